//! Mitsubishi's F1 and F2 controllers, through the interface unit F2-232GF.

mod codec;
mod item;

use std::{fmt, time::Duration};

use a2gw_core::{Access, Driver, Fault, FaultKind, LineModel, PortSpec, Raw};
use tokio::time::{Instant, sleep};

use codec::{EOT, Exchange, Failure};
pub use item::Item;

use crate::{TraceSink, Transport, Wire};

// Command codes.
const TYPE: u8 = 0x00;
const MODE: u8 = 0x01;
const CHANGE_CONSTANT: u8 = 0x13;
const WAITING_TIME: u8 = 0x30;
/// The unit needs 1 ms after the last ACK.
const RESET_TIME: Duration = Duration::from_millis(2);
/// How long to wait, after resetting the unit, for a reply that was already in flight.
const DELAY_AFTER_EOT: Duration = Duration::from_millis(150);

/// The host of one F2-232GF.
pub struct F2 {
    wire: Wire,
    timeout: Duration,
    waiting_time: Option<Duration>,
    /// Whether the last exchange succeeded, so that the unit is waiting for an ENQ.
    is_in_sync: bool,
}

impl F2 {
    /// A driver for the port `spec`. With a `waiting_time`, of up to 100 ms in steps of 10 ms, the
    /// unit is told to delay its replies.
    pub fn new(
        spec: &PortSpec<Item>,
        transport: Transport,
        waiting_time: Option<Duration>,
        trace: Option<TraceSink>,
    ) -> Self {
        Self {
            wire: Wire::traced(transport, &spec.name, trace),
            timeout: spec.timing.timeout,
            waiting_time,
            is_in_sync: false,
        }
    }

    /// How long exchanges take with a unit that needs `reply_delay` to begin each reply.
    pub fn line_model(transport: &Transport, reply_delay: Duration) -> LineModel {
        // The enquiry, the bytes around the reply, and the ACK.
        let framing_bytes = 5 + 4 + 1;
        let turnaround = reply_delay + RESET_TIME + transport.pause;
        LineModel::new(transport.framing.byte_time(), framing_bytes, item::CAPACITY, turnaround)
    }

    /// Runs one exchange, and returns the text of its reply.
    async fn command(&mut self, command: u8, data: &str, access: Access) -> Result<Vec<u8>, Fault> {
        self.is_in_sync = false;
        let (mut exchange, mut send) = Exchange::begin(command, data, &[], access == Access::Read);
        let mut end = None;
        let mut has_heard = false;
        let mut deadline = Instant::now();
        let end = loop {
            if !send.is_empty() {
                self.wire.send(&send).await?;
                deadline = Instant::now() + self.wire.transmission_time(send.len()) + self.timeout;
            }
            if let Some(end) = end {
                break end;
            }
            let bytes = self.wire.receive_until(deadline).await?;
            if bytes.is_empty() || Instant::now() > deadline + DELAY_AFTER_EOT {
                let silence = "the unit does not answer; check the cable, and its switches against `baud`, `data_bits` and `parity`";
                let fault = if has_heard {
                    garbled()
                } else {
                    self.wire.no_answer(FaultKind::Silence, silence)
                };
                if access == Access::Write {
                    self.wire.discard_unsent().await;
                }
                return Err(fault);
            }
            // The line is half duplex, so bytes that arrived before we send again cannot be a reply
            // to that. They are dropped.
            let mut steps = bytes.iter().map(|&byte| exchange.hear(byte));
            let step =
                steps.find(|step| !step.send.is_empty() || step.end.is_some()).unwrap_or_default();
            (send, end) = (step.send, step.end);
            has_heard = true;
        };
        sleep(self.wire.transmission_time(send.len()) + RESET_TIME).await;
        self.is_in_sync = end.is_ok();
        end.map_err(|failure| explain(&failure, access))
    }

    /// Runs a command that changes `what`, and has an ACK for its reply.
    async fn change(&mut self, command: u8, what: &str, data: &str) -> Result<(), Fault> {
        let result = self.command(command, data, Access::Write).await.map(drop);
        let text = format_args!("ACK for {what} {data}");
        self.wire.conclude(Access::Write, result.as_ref().map(|()| text));
        result
    }

    async fn read_status(&mut self, command: u8) -> Result<Raw, Fault> {
        let code = self.status_code(command).await;
        let name = if command == TYPE { "type" } else { "mode" };
        let text = code.as_ref().map(|code| fmt::from_fn(move |f| write!(f, "{name} {code}")));
        self.wire.conclude(Access::Read, text);
        Ok(Raw::Word(code?.into()))
    }

    async fn status_code(&mut self, command: u8) -> Result<u8, Fault> {
        self.wire.clear().await?;
        let text = self.command(command, "", Access::Read).await?;
        // One of the manual's figures has the command before the data, and the others do not.
        let without_command =
            text.strip_prefix(format!("{command:02X}").as_bytes()).filter(|rest| rest.len() == 2);
        Ok(match (command, without_command.unwrap_or(&text)) {
            (_, b"00") => 0,
            (MODE, &[b'0', digit @ (b'1' | b'2')]) => digit - b'0',
            (TYPE, &[b'3', digit @ b'0'..=b'9']) => digit,
            _ => {
                self.is_in_sync = false;
                return Err(garbled());
            }
        })
    }
}

fn garbled() -> Fault {
    Fault::new(
        FaultKind::Garbled,
        "the unit's reply is not understood; check `data_bits`, `parity` and the cable",
    )
}

fn explain(failure: &Failure, access: Access) -> Fault {
    let &Failure::Nak(code) = failure else { return garbled() };
    let why = match code {
        0 => "a sum check error; check the cable",
        1 => "a parity error; check `parity`",
        2 => "a framing error; check `baud` and `data_bits`",
        4 => "an error in the command's data; check that the program has this step",
        5 => "an unknown command",
        6 => "a command that cannot be carried out while the controller runs",
        _ => "another error",
    };
    // The exchange has already retried, so the actor must not send a write again.
    let kind = if code <= 2 && access == Access::Read {
        FaultKind::NotReceived
    } else {
        FaultKind::Refused
    };
    Fault::new(kind, format!("the unit answers NAK {code:02}, {why}"))
}

impl Driver for F2 {
    type Address = Item;

    async fn open(&mut self) -> Result<(), String> {
        self.is_in_sync = false;
        self.wire.open(self.timeout).await
    }

    async fn close(&mut self) {
        self.wire.close().await;
    }

    fn needs_check(&self, _: u8, _: Access) -> bool {
        !self.is_in_sync
    }

    async fn check(&mut self, _: u8, _: Access, _: Duration) -> Result<(), Fault> {
        if !self.is_in_sync {
            self.wire.send(&[EOT]).await?;
            sleep(DELAY_AFTER_EOT + self.wire.transmission_time(16)).await;
            if let Some(time) = self.waiting_time {
                self.wire.clear().await?;
                let code = format!("{:02X}", time.as_millis() / 10);
                let result = self.change(WAITING_TIME, "the waiting time", &code).await;
                result.map_err(|fault| match fault.is_rejection() {
                    true => Fault::new(
                        FaultKind::Garbled,
                        format!("{}; remove `waiting_time`", fault.detail),
                    ),
                    false => fault,
                })?;
            }
        }
        self.read_status(MODE).await.map(drop)
    }

    async fn wait_for_line(&mut self) -> Result<(), Fault> {
        self.wire.clear().await
    }

    async fn read(&mut self, _: u8, items: &[Item]) -> Result<Vec<Raw>, Fault> {
        Ok(vec![self.read_status(if items == [Item::Type] { TYPE } else { MODE }).await?])
    }

    async fn write(&mut self, _: u8, values: &[(Item, Raw)]) -> Result<(), Fault> {
        let &[(Item::Constant { step, has_point }, Raw::Word(digits @ 0..=999))] = values else {
            return Err(Fault::new(
                FaultKind::Refused,
                "not sent: only one constant can be written",
            ));
        };
        // The highest digit comes last: K123 is 231F, and K12.3 is 231E.
        let data = format!(
            "{step:04}{:02}{}{}",
            digits % 100,
            digits / 100,
            if has_point { 'E' } else { 'F' }
        );
        self.change(CHANGE_CONSTANT, "the step and its constant", &data).await
    }

    async fn listen(&mut self) -> Result<(), Fault> {
        self.wire.receive().await.map(drop)
    }
}
