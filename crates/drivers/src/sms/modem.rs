//! The gateway's own modem: one AT command at a time.

use std::{collections::VecDeque, time::Duration};

use a2gw_core::{Fault, FaultKind, Secret};
use tokio::time::{Instant, sleep};

use super::at::{self, Decoder, Line, ModemError};
use super::ledger::Ledger;
use crate::Wire;

/// For what involves the SIM or the network.
const SLOW: Duration = Duration::from_secs(20);
const SENDING: Duration = Duration::from_secs(60);
/// Two for each message of a full memory.
const MOST_LINES: usize = 1024;
const ESCAPE: &[u8] = b"\x1B";
const AFTER_ESCAPE: Duration = Duration::from_millis(300);
/// A ring takes some seconds, so none passes unseen.
const WATCH_CALL_EVERY: Duration = Duration::from_millis(500);

pub(super) struct Modem {
    pub(super) wire: Wire,
    pub(super) timeout: Duration,
    decoder: Decoder,
    lines: VecDeque<Line>,
    pub(super) has_mail: bool,
    is_calling: bool,
    /// How the call has ended. The modem may say so amid the reply to another command.
    call_end: Option<String>,
}

/// The last line of a reply, and the lines before it.
type Reply = (Line, Vec<String>);

/// How a call has gone.
pub(super) enum Call {
    Rung,
    /// It has rung, and was picked up.
    Answered,
    NotRinging,
    Ended(String),
    Failed(ModemError),
}

fn trouble(detail: impl Into<String>) -> Fault {
    Fault::new(FaultKind::Refused, detail)
}

fn refusal(command: &str, error: &ModemError) -> Fault {
    trouble(format!("the modem answers {command} with {}", error.in_words()))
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
            call_end: None,
        }
    }

    /// The next line, or `None` at the deadline. It can be cancelled.
    pub(super) async fn line(&mut self, deadline: Instant) -> Result<Option<Line>, Fault> {
        while self.lines.is_empty() && Instant::now() < deadline {
            let bytes = self.wire.receive_until(deadline).await?;
            self.lines.extend(bytes.iter().filter_map(|&byte| self.decoder.hear(byte)));
        }
        self.has_mail |= self.lines.front() == Some(&Line::Arrival);
        if let Some(Line::CallEnded(how)) = self.lines.front() {
            self.call_end = Some(how.clone());
        }
        Ok(self.lines.pop_front())
    }

    async fn reply(&mut self, patience: Duration) -> Result<Reply, Fault> {
        let (mut deadline, mut lines) = (Instant::now() + patience, Vec::new());
        while let Some(line) = self.line(deadline).await?.filter(|_| lines.len() < MOST_LINES) {
            match line {
                Line::Other(text) => {
                    deadline += self.wire.transmission_time(text.len());
                    lines.push(text);
                }
                Line::Arrival | Line::CallEnded(_) => {}
                last => return Ok((last, lines)),
            }
        }
        // What is stuck on the way may be a message or a call.
        self.wire.discard_unsent().await;
        let silence = "the modem does not answer; check its power, its cable and `baud`";
        Err(self.wire.no_answer(FaultKind::Silence, silence))
    }

    /// `None` if the modem refuses it, which some do.
    async fn try_to(&mut self, command: &str) -> Result<Option<Vec<String>>, Fault> {
        match self.ask(command, self.timeout).await {
            Err(fault) if fault.is_rejection() => Ok(None),
            asked => asked.map(Some),
        }
    }

    async fn ask(&mut self, command: &str, patience: Duration) -> Result<Vec<String>, Fault> {
        match self.exchange(command, patience).await? {
            (Line::Error(error), _) => Err(refusal(command, &error)),
            (_, lines) => Ok(lines),
        }
    }

    async fn exchange(&mut self, command: &str, patience: Duration) -> Result<Reply, Fault> {
        self.wire.pause().await;
        self.wire.send(format!("{command}\r").as_bytes()).await?;
        self.reply(patience).await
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
        ledger: &mut Ledger,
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

    async fn unlock(&mut self, pin: Option<&Secret>, ledger: &mut Ledger) -> Result<(), Fault> {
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
        let tries = self.try_to(r#"AT+CPINR="SIM PIN""#).await?.unwrap_or_default();
        ledger
            .begin_pin(at::fields(&tries, "+CPINR").get(1) == Some(&"3"))
            .await
            .map_err(trouble)?;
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
        const LIST: &str = "AT+CMGL=4";
        self.has_mail = false;
        let error = match self.exchange(LIST, SLOW).await? {
            (Line::Error(error), _) => error,
            (_, lines) => return Ok(at::listed(&lines)),
        };
        // Some modems have no empty list, and give an error. The count tells that from a real one.
        let memory = self.try_to("AT+CPMS?").await?.unwrap_or_default();
        let count = at::fields(&memory, "+CPMS").get(1).and_then(|count| count.parse::<u16>().ok());
        match (count, &error) {
            (Some(0), _) | (None, ModemError::Message(320 | 321 | 500)) => Ok(Vec::new()),
            // It has arrived since.
            _ if self.has_mail => Ok(Vec::new()),
            _ => Err(refusal(LIST, &error)),
        }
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

    /// Makes a voice call for this long, or until it is answered.
    pub(super) async fn ring(&mut self, phone: &str, time: Duration) -> Result<Call, Fault> {
        (self.is_calling, self.call_end) = (true, None);
        self.wire.send(format!("ATD{phone};\r").as_bytes()).await?;
        let call = self.watch_call(Instant::now() + time).await?;
        self.abort().await?;
        // Some modems know only this way to hang up. It also shows that the modem was there.
        self.try_to("ATH").await?;
        self.has_mail = true;
        Ok(call)
    }

    async fn watch_call(&mut self, deadline: Instant) -> Result<Call, Fault> {
        const ACTIVE: &str = "0";
        const ALERTING: &str = "3";
        let (mut has_dialled, mut has_rung, mut was_listed) = (false, false, false);
        // Until the modem has said OK to the number, any byte would abort the call.
        let mut look_at = deadline;
        loop {
            let line = self.line(look_at).await?;
            if let Some(how) = self.call_end.take() {
                return Ok(Call::Ended(how));
            }
            match line {
                Some(Line::Error(error)) => return Ok(Call::Failed(error)),
                Some(Line::Ok) => (has_dialled, look_at) = (true, Instant::now()),
                Some(_) => {}
                None => {
                    let state = self.state_of_call().await?;
                    let is_over = Instant::now() >= deadline;
                    match state.as_deref() {
                        // A mailbox answers without ringing.
                        Some(ACTIVE) if has_rung => return Ok(Call::Answered),
                        Some(ACTIVE) => return Ok(Call::NotRinging),
                        Some(ALERTING) if is_over => return Ok(Call::Rung),
                        _ if !is_over || self.call_end.is_some() => {}
                        // A modem that lists no calls is believed if it has said OK to the number.
                        None if has_dialled && !was_listed => return Ok(Call::Rung),
                        _ => return Ok(Call::NotRinging),
                    }
                    has_rung |= state.as_deref() == Some(ALERTING);
                    was_listed |= state.is_some();
                    look_at = deadline.min(Instant::now() + WATCH_CALL_EVERY);
                }
            }
        }
    }

    /// As `AT+CLCC` has it.
    async fn state_of_call(&mut self) -> Result<Option<String>, Fault> {
        let lines = match self.ask("AT+CLCC", self.timeout).await {
            Err(fault) if fault.kind == FaultKind::PortLost => return Err(fault),
            asked => asked.unwrap_or_default(),
        };
        Ok(at::fields(&lines, "+CLCC").get(2).map(|&state| state.into()))
    }
}
