//! The gateway's own modem: one AT command at a time.

use std::{collections::VecDeque, time::Duration};

use a2gw_core::{Access, Fault, FaultKind, Secret};
use tokio::time::{Instant, sleep};

use super::at::{self, Decoder, Line, ModemError};
use super::privacy::is_public;
use super::state_files::StateFiles;
use crate::Wire;

/// The timeout for commands that involve the SIM or the network.
const SIM_TIMEOUT: Duration = Duration::from_secs(20);
const SEND_TIMEOUT: Duration = Duration::from_secs(60);
/// Enough to list a full memory, at two lines for each message.
const MAX_REPLY_LINES: usize = 1024;
const ESCAPE: &[u8] = b"\x1B";
const DELAY_AFTER_ESCAPE: Duration = Duration::from_millis(300);
/// One ring takes several seconds, so none is missed at this rate.
const CALL_POLL_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Modem {
    pub(super) wire: Wire,
    pub(super) timeout: Duration,
    decoder: Decoder,
    lines: VecDeque<Line>,
    /// Whether the modem's memory should be listed.
    pub(super) may_have_messages: bool,
    is_calling: bool,
    /// How the call has ended. The modem may report that in the middle of its reply to another
    /// command.
    call_end: Option<String>,
}

/// The last line of a reply, and the lines before it.
type Reply = (Line, Vec<String>);

/// The result of a call.
pub(super) enum Call {
    /// The call rang until the gateway hung up.
    Rung,
    /// The call rang, and was picked up.
    Answered,
    /// The modem did not show that the call was ringing.
    NotRinging,
    /// The call ended early, with `BUSY` or the like.
    Ended(String),
    Failed(ModemError),
}

impl Call {
    fn conclusion(&self) -> Result<&'static str, Fault> {
        match self {
            Self::Rung => Ok("the call has rung"),
            Self::Answered => Ok("the call has been answered"),
            Self::NotRinging => Err(refused("the call is not seen to ring")),
            Self::Ended(how) => Err(refused(format!("the call has ended with {how}"))),
            Self::Failed(error) => Err(refused(error.describe())),
        }
    }
}

fn refused(detail: impl Into<String>) -> Fault {
    Fault::new(FaultKind::Refused, detail)
}

fn command_refused(command: &str, error: &ModemError) -> Fault {
    refused(format!("the modem answers {command} with {}", error.describe()))
}

impl Modem {
    pub(super) fn new(wire: Wire, timeout: Duration) -> Self {
        Self {
            wire: wire.recording_only(is_public),
            timeout,
            decoder: Decoder::default(),
            lines: VecDeque::new(),
            may_have_messages: false,
            is_calling: false,
            call_end: None,
        }
    }

    /// The next line, or `None` at the deadline. Cancel-safe.
    pub(super) async fn line(&mut self, deadline: Instant) -> Result<Option<Line>, Fault> {
        while self.lines.is_empty() && Instant::now() < deadline {
            let bytes = self.wire.receive_until(deadline).await?;
            self.lines.extend(bytes.iter().filter_map(|&byte| self.decoder.hear(byte)));
        }
        self.may_have_messages |= self.lines.front() == Some(&Line::NewMessage);
        if let Some(Line::CallEnded(how)) = self.lines.front() {
            self.call_end = Some(how.clone());
        }
        Ok(self.lines.pop_front())
    }

    async fn reply(&mut self, timeout: Duration, access: Access) -> Result<Reply, Fault> {
        let reply = self.await_reply(timeout).await;
        let conclusion = match &reply {
            Ok((Line::Error(error), _)) => Err(refused(error.describe())),
            Ok((Line::Prompt, _)) => Ok("the modem waits for the message"),
            Ok(_) => Ok("OK"),
            Err(fault) => Err(fault.clone()),
        };
        self.wire.conclude(access, conclusion.as_ref());
        reply
    }

    async fn await_reply(&mut self, timeout: Duration) -> Result<Reply, Fault> {
        let mut deadline = Instant::now() + timeout;
        let mut lines = Vec::new();
        while let Some(line) = self.line(deadline).await?.filter(|_| lines.len() < MAX_REPLY_LINES)
        {
            match line {
                Line::Other(text) => {
                    deadline += self.wire.transmission_time(text.len());
                    lines.push(text);
                }
                Line::NewMessage | Line::CallEnded(_) => {}
                last => return Ok((last, lines)),
            }
        }
        // Bytes that are stuck in a buffer could still send a message or start a call.
        self.wire.discard_unsent().await;
        let silence = "the modem does not answer; check its power, its cable and `baud`";
        Err(self.wire.no_answer(FaultKind::Silence, silence))
    }

    /// Like [`command`](Self::command), for a command that some modems lack. `None` if the modem
    /// refuses it.
    async fn optional_command(&mut self, command: &str) -> Result<Option<Vec<String>>, Fault> {
        match self.command(command, self.timeout).await {
            Err(fault) if fault.is_rejection() => Ok(None),
            asked => asked.map(Some),
        }
    }

    /// Sends an AT command, and returns the lines before its `OK`. A modem error is a fault.
    async fn command(&mut self, command: &str, timeout: Duration) -> Result<Vec<String>, Fault> {
        match self.exchange(command, timeout).await? {
            (Line::Error(error), _) => Err(command_refused(command, &error)),
            (_, lines) => Ok(lines),
        }
    }

    async fn exchange(&mut self, command: &str, timeout: Duration) -> Result<Reply, Fault> {
        self.wire.pause().await;
        self.wire.send(format!("{command}\r").as_bytes()).await?;
        self.reply(timeout, Access::Read).await
    }

    /// Cancels a half-sent message, hangs up a call, and discards what the modem has sent so far.
    pub(super) async fn abort(&mut self) -> Result<(), Fault> {
        self.wire.send(ESCAPE).await?;
        if std::mem::take(&mut self.is_calling) {
            sleep(DELAY_AFTER_ESCAPE).await;
            self.wire.send(b"AT+CHUP\r").await?;
        }
        sleep(DELAY_AFTER_ESCAPE).await;
        (self.decoder, self.lines) = Default::default();
        self.wire.clear().await
    }

    pub(super) async fn set_up(
        &mut self,
        pin: Option<&Secret>,
        state: &mut StateFiles,
    ) -> Result<(), Fault> {
        self.abort().await?;
        // A modem may use the first command only to detect the baud rate.
        if self.optional_command("AT").await.is_err() {
            self.abort().await?;
        }
        self.command("ATE0V1", self.timeout).await?;
        self.command("AT+CMEE=1", self.timeout).await?;
        self.unlock(pin, state).await?;
        self.command("AT+CMGF=0", self.timeout).await?;
        // The modem must list the same memory that it receives into.
        if self.optional_command(r#"AT+CPMS="SM","SM","SM""#).await?.is_none() {
            self.optional_command(r#"AT+CPMS="ME","ME","ME""#).await?;
        }
        self.optional_command("AT+CNMI=2,1").await.map(drop)
    }

    async fn unlock(&mut self, pin: Option<&Secret>, state: &mut StateFiles) -> Result<(), Fault> {
        let lines = self.command("AT+CPIN?", SIM_TIMEOUT).await?;
        let pin = match (at::fields(&lines, "+CPIN").as_slice(), pin) {
            (["READY"], _) => return Ok(()),
            (["SIM PIN"], Some(pin)) => pin,
            (["SIM PIN"], None) => {
                return Err(refused("the SIM needs its PIN; give the port a `pin`"));
            }
            (other, _) => {
                return Err(refused(format!(
                    "the SIM wants {:?}; unlock it in a phone",
                    other.concat()
                )));
            }
        };
        let tries = self.optional_command(r#"AT+CPINR="SIM PIN""#).await?.unwrap_or_default();
        state
            .begin_pin_attempt(at::fields(&tries, "+CPINR").get(1) == Some(&"3"))
            .await
            .map_err(refused)?;
        self.wire.send_secret(format!("AT+CPIN=\"{}\"\r", pin.reveal()).as_bytes()).await?;
        if let (Line::Error(error), _) = self.reply(SIM_TIMEOUT, Access::Read).await? {
            return Err(refused(format!("the SIM has not taken the PIN ({})", error.describe())));
        }
        state.pin_was_right().await;
        Ok(())
    }

    /// Whether the modem is registered, at home or roaming, and its RSSI from `AT+CSQ`.
    pub(super) async fn network(&mut self) -> Result<(bool, Option<u8>), Fault> {
        let rssi = at::fields(&self.command("AT+CSQ", self.timeout).await?, "+CSQ")
            .first()
            .and_then(|rssi| rssi.parse().ok());
        // `+CEREG` is for LTE.
        for name in ["+CREG", "+CEREG"] {
            let lines = self.optional_command(&format!("AT{name}?")).await?.unwrap_or_default();
            if matches!(at::fields(&lines, name).get(1), Some(&("1" | "5" | "6" | "7"))) {
                return Ok((true, rssi));
            }
        }
        Ok((false, rssi))
    }

    /// The index and the PDU of each received message in the modem's memory.
    pub(super) async fn stored(&mut self) -> Result<Vec<(u16, String)>, Fault> {
        const LIST: &str = "AT+CMGL=4";
        self.may_have_messages = false;
        let error = match self.exchange(LIST, SIM_TIMEOUT).await? {
            (Line::Error(error), _) => error,
            (_, lines) => return Ok(at::listed(&lines)),
        };
        // Some modems give an error instead of an empty list. The message count shows whether the
        // error is a real one.
        let memory = self.optional_command("AT+CPMS?").await?.unwrap_or_default();
        let count = at::fields(&memory, "+CPMS").get(1).and_then(|count| count.parse::<u16>().ok());
        match (count, &error) {
            (Some(0), _) | (None, ModemError::Message(320 | 321 | 500)) => Ok(Vec::new()),
            // The modem has announced a message since the listing, which explains the count.
            _ if self.may_have_messages => Ok(Vec::new()),
            _ => Err(command_refused(LIST, &error)),
        }
    }

    pub(super) async fn delete(&mut self, index: u16) -> Result<(), Fault> {
        self.command(&format!("AT+CMGD={index}"), SIM_TIMEOUT).await.map(drop)
    }

    /// Starts a message. On `Ok`, the modem is waiting for a PDU of this length.
    pub(super) async fn begin_message(&mut self, length: usize) -> Result<(), Fault> {
        self.wire.send(format!("AT+CMGS={length}\r").as_bytes()).await?;
        match self.reply(self.timeout, Access::Write).await?.0 {
            Line::Prompt => Ok(()),
            Line::Error(error) => {
                Err(refused(format!("the modem takes no message ({})", error.describe())))
            }
            _ => Err(refused("the modem does not ask for the message")),
        }
    }

    /// Sends the PDU. `Ok(None)` means that the modem has sent the message, `Ok(Some)` has the
    /// modem's error, and `Err` means that the modem has not replied.
    pub(super) async fn end_message(&mut self, pdu: &str) -> Result<Option<ModemError>, Fault> {
        // The PDU contains the controller's password.
        self.wire.send_secret(format!("{pdu}\x1A").as_bytes()).await?;
        Ok(if let (Line::Error(error), _) = self.reply(SEND_TIMEOUT, Access::Write).await? {
            Some(error)
        } else {
            None
        })
    }

    /// Makes a voice call for this long, or until it is answered.
    pub(super) async fn ring(&mut self, phone: &str, time: Duration) -> Result<Call, Fault> {
        self.is_calling = true;
        self.call_end = None;
        self.wire.send(format!("ATD{phone};\r").as_bytes()).await?;
        self.wire.conclude(Access::Write, Ok("a call is dialled"));
        let call = self.watch_call(Instant::now() + time).await?;
        self.wire.conclude(Access::Write, call.conclusion().as_ref());
        self.abort().await?;
        // Some modems know only this way to hang up. The reply also shows that the modem was still
        // connected.
        self.optional_command("ATH").await?;
        self.may_have_messages = true;
        Ok(call)
    }

    async fn watch_call(&mut self, deadline: Instant) -> Result<Call, Fault> {
        const ACTIVE: &str = "0";
        const ALERTING: &str = "3";
        let (mut has_dialled, mut has_rung, mut was_listed) = (false, false, false);
        // Until the modem has said OK to the number, any byte would abort the call.
        let mut next_poll = deadline;
        loop {
            let line = self.line(next_poll).await?;
            if let Some(how) = self.call_end.take() {
                return Ok(Call::Ended(how));
            }
            match line {
                Some(Line::Error(error)) => return Ok(Call::Failed(error)),
                Some(Line::Ok) => {
                    has_dialled = true;
                    next_poll = Instant::now();
                }
                Some(_) => {}
                None => {
                    let state = self.state_of_call().await?;
                    let is_over = Instant::now() >= deadline;
                    match state.as_deref() {
                        // Voicemail answers without ringing.
                        Some(ACTIVE) if has_rung => return Ok(Call::Answered),
                        Some(ACTIVE) => return Ok(Call::NotRinging),
                        Some(ALERTING) if is_over => return Ok(Call::Rung),
                        _ if !is_over || self.call_end.is_some() => {}
                        // If the modem never lists calls, its OK to the dial command has to
                        // suffice.
                        None if has_dialled && !was_listed => return Ok(Call::Rung),
                        _ => return Ok(Call::NotRinging),
                    }
                    has_rung |= state.as_deref() == Some(ALERTING);
                    was_listed |= state.is_some();
                    next_poll = deadline.min(Instant::now() + CALL_POLL_INTERVAL);
                }
            }
        }
    }

    /// The call's state code from `AT+CLCC`. `None` if the modem lists no call.
    async fn state_of_call(&mut self) -> Result<Option<String>, Fault> {
        let lines = match self.command("AT+CLCC", self.timeout).await {
            Err(fault) if fault.kind == FaultKind::PortLost => return Err(fault),
            asked => asked.unwrap_or_default(),
        };
        Ok(at::fields(&lines, "+CLCC").get(2).map(|&state| state.into()))
    }
}
