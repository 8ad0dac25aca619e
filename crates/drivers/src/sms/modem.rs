//! The gateway's own modem: one AT command at a time.

use std::{collections::VecDeque, time::Duration};

use a2gw_core::{Fault, FaultKind, Secret};
use tokio::time::{Instant, sleep};

use super::at::{self, Decoder, Line, ModemError};
use super::ledger::Ledger;
use crate::transport::Wire;

/// For what involves the SIM or the network.
const SLOW: Duration = Duration::from_secs(20);
const SENDING: Duration = Duration::from_secs(60);
/// Two for each message of a full memory.
const MOST_LINES: usize = 1024;
const ESCAPE: &[u8] = b"\x1B";
const AFTER_ESCAPE: Duration = Duration::from_millis(300);

pub(super) struct Modem {
    pub(super) wire: Wire,
    pub(super) timeout: Duration,
    decoder: Decoder,
    lines: VecDeque<Line>,
    pub(super) has_mail: bool,
    is_calling: bool,
}

/// The last line of a reply, and the lines before it.
type Reply = (Line, Vec<String>);

/// How a call has gone.
pub(super) enum Call {
    Rung,
    NotRinging,
    Ended(String),
    Failed(ModemError),
}

fn trouble(detail: impl Into<String>) -> Fault {
    Fault::new(FaultKind::Refused, detail)
}

impl Modem {
    pub(super) fn new(wire: Wire, timeout: Duration) -> Self {
        Self {
            wire,
            timeout,
            decoder: Decoder::default(),
            lines: VecDeque::new(),
            has_mail: false,
            is_calling: false,
        }
    }

    /// The next line, or `None` at the deadline. It can be cancelled.
    pub(super) async fn line(&mut self, deadline: Instant) -> Result<Option<Line>, Fault> {
        while self.lines.is_empty() && Instant::now() < deadline {
            let bytes = self.wire.receive_until(deadline).await?;
            self.lines.extend(bytes.iter().filter_map(|&byte| self.decoder.hear(byte)));
        }
        self.has_mail |= self.lines.front() == Some(&Line::Arrival);
        Ok(self.lines.pop_front())
    }

    async fn reply(&mut self, patience: Duration) -> Result<Reply, Fault> {
        let (mut deadline, mut lines) = (Instant::now() + patience, Vec::new());
        while let Some(line) = self.line(deadline).await?.filter(|_| lines.len() < MOST_LINES) {
            match line {
                Line::Other(text) => {
                    deadline += self.wire.time_of(text.len());
                    lines.push(text);
                }
                Line::Arrival | Line::CallEnded(_) => {}
                last => return Ok((last, lines)),
            }
        }
        Err(Fault::new(
            FaultKind::Silence,
            "the modem does not answer; check its power, its cable and `baud`",
        ))
    }

    /// `None` if the modem refuses it, which some do.
    async fn try_to(&mut self, command: &str) -> Result<Option<Vec<String>>, Fault> {
        match self.ask(command, self.timeout).await {
            Err(fault) if fault.is_objection() => Ok(None),
            asked => asked.map(Some),
        }
    }

    async fn ask(&mut self, command: &str, patience: Duration) -> Result<Vec<String>, Fault> {
        self.wire.pause().await;
        self.wire.send(format!("{command}\r").as_bytes()).await?;
        match self.reply(patience).await? {
            (Line::Error(error), _) => {
                Err(trouble(format!("the modem answers {command} with {}", error.in_words())))
            }
            (_, lines) => Ok(lines),
        }
    }

    /// Ends a half-sent message and a call, and forgets what has been said.
    pub(super) async fn abort(&mut self) -> Result<(), Fault> {
        self.wire.send(ESCAPE).await?;
        if std::mem::take(&mut self.is_calling) {
            sleep(AFTER_ESCAPE).await;
            self.wire.send(b"AT+CHUP\r").await?;
        }
        sleep(AFTER_ESCAPE).await;
        (self.decoder, self.lines) = Default::default();
        self.wire.clear().await
    }

    pub(super) async fn set_up(
        &mut self,
        pin: Option<&Secret>,
        ledger: &Ledger,
    ) -> Result<(), Fault> {
        self.abort().await?;
        // The first command may only teach it the baud rate.
        if self.try_to("AT").await.is_err() {
            self.abort().await?;
        }
        self.ask("ATE0V1", self.timeout).await?;
        self.ask("AT+CMEE=1", self.timeout).await?;
        self.unlock(pin, ledger).await?;
        self.ask("AT+CMGF=0", self.timeout).await?;
        // It has to list the memory that it receives into.
        if self.try_to(r#"AT+CPMS="SM","SM","SM""#).await?.is_none() {
            self.try_to(r#"AT+CPMS="ME","ME","ME""#).await?;
        }
        self.try_to("AT+CNMI=2,1").await.map(drop)
    }

    async fn unlock(&mut self, pin: Option<&Secret>, ledger: &Ledger) -> Result<(), Fault> {
        let lines = self.ask("AT+CPIN?", SLOW).await?;
        let pin = match (at::fields(&lines, "+CPIN").as_slice(), pin) {
            (["READY"], _) => return Ok(()),
            (["SIM PIN"], Some(pin)) => pin,
            (["SIM PIN"], None) => {
                return Err(trouble("the SIM needs its PIN; give the port a `pin`"));
            }
            (other, _) => {
                return Err(trouble(format!(
                    "the SIM wants {:?}; unlock it in a phone",
                    other.concat()
                )));
            }
        };
        ledger.begin_pin().await.map_err(trouble)?;
        self.wire.send_secret(format!("AT+CPIN=\"{}\"\r", pin.reveal()).as_bytes()).await?;
        if let (Line::Error(error), _) = self.reply(SLOW).await? {
            return Err(trouble(format!("the SIM has not taken the PIN ({})", error.in_words())));
        }
        ledger.pin_was_right().await;
        Ok(())
    }

    /// Whether it is registered, at home or roaming, and the signal by `AT+CSQ`.
    pub(super) async fn network(&mut self) -> Result<(bool, Option<u8>), Fault> {
        let rssi = at::fields(&self.ask("AT+CSQ", self.timeout).await?, "+CSQ")
            .first()
            .and_then(|rssi| rssi.parse().ok());
        // The second is for LTE.
        for name in ["+CREG", "+CEREG"] {
            let lines = self.try_to(&format!("AT{name}?")).await?.unwrap_or_default();
            if matches!(at::fields(&lines, name).get(1), Some(&("1" | "5" | "6" | "7"))) {
                return Ok((true, rssi));
            }
        }
        Ok((false, rssi))
    }

    pub(super) async fn stored(&mut self) -> Result<Vec<(u16, String)>, Fault> {
        self.has_mail = false;
        Ok(at::listed(&self.ask("AT+CMGL=4", SLOW).await?))
    }

    pub(super) async fn delete(&mut self, index: u16) -> Result<(), Fault> {
        self.ask(&format!("AT+CMGD={index}"), SLOW).await.map(drop)
    }

    /// Has it wait for a PDU of this length.
    pub(super) async fn begin_message(&mut self, length: usize) -> Result<(), Fault> {
        self.wire.send(format!("AT+CMGS={length}\r").as_bytes()).await?;
        match self.reply(self.timeout).await?.0 {
            Line::Prompt => Ok(()),
            Line::Error(error) => {
                Err(trouble(format!("the modem takes no message ({})", error.in_words())))
            }
            _ => Err(trouble("the modem does not ask for the message")),
        }
    }

    pub(super) async fn end_message(&mut self, pdu: &str) -> Result<Option<ModemError>, Fault> {
        // It has the controller's password.
        self.wire.send_secret(format!("{pdu}\x1A").as_bytes()).await?;
        Ok(if let (Line::Error(error), _) = self.reply(SENDING).await? {
            Some(error)
        } else {
            None
        })
    }

    /// Makes a voice call for this long.
    pub(super) async fn ring(&mut self, phone: &str, time: Duration) -> Result<Call, Fault> {
        self.is_calling = true;
        self.wire.send(format!("ATD{phone};\r").as_bytes()).await?;
        let (deadline, mut has_dialled) = (Instant::now() + time, false);
        let call = loop {
            match self.line(deadline).await? {
                Some(Line::Error(error)) => break Call::Failed(error),
                Some(Line::CallEnded(how)) => break Call::Ended(how),
                Some(line) => has_dialled |= line == Line::Ok,
                None => break self.state_of_call(has_dialled).await?,
            }
        };
        self.abort().await?;
        // Some modems know only this way to hang up. It also shows that the modem was there.
        self.try_to("ATH").await?;
        self.has_mail = true;
        Ok(call)
    }

    /// A modem that lists no calls is believed if it has said OK to the number.
    async fn state_of_call(&mut self, has_dialled: bool) -> Result<Call, Fault> {
        const ALERTING: &str = "3";
        let lines = match self.ask("AT+CLCC", self.timeout).await {
            Err(fault) if fault.kind == FaultKind::PortLost => return Err(fault),
            asked => asked.unwrap_or_default(),
        };
        let is_ringing =
            at::fields(&lines, "+CLCC").get(2).map_or(has_dialled, |state| *state == ALERTING);
        Ok(if is_ringing { Call::Rung } else { Call::NotRinging })
    }
}
