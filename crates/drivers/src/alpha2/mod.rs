//! The α2's dedicated protocol.

mod bus;
pub(crate) mod modbus_map;
mod step;
mod target;
mod trace;
mod translate;

use std::time::Duration;

use a2gw_core::{Access, Driver, Fault, FaultKind, LineModel, Raw};
use alpha2::{Area, Failure, Reply, Request, Station};
use tokio::time::Instant;

use bus::Bus;
use step::Step;
pub use target::Target;
use trace::FrameTrace;

use crate::Transport;
pub use crate::trace::{TRACE_HEADER, TraceSink};

/// The master of a line of α2 controllers.
pub struct Alpha2 {
    bus: Bus,
    steps: [Step; 16],
}

impl Alpha2 {
    /// A master that waits `timeout` for each reply frame, on top of its wire time.
    pub fn new(transport: Transport, timeout: Duration) -> Self {
        Self { bus: Bus::new(transport, timeout), steps: Default::default() }
    }

    /// Hands a line of text to `sink` for every frame and every conclusion, under a port's name.
    pub fn traced(mut self, port: &str, sink: Option<TraceSink>) -> Self {
        self.bus.trace = sink.map(|sink| FrameTrace::new(port, sink));
        self
    }

    /// How long exchanges take over a transport, with controllers whose scan time is `scan`.
    pub fn line_model(transport: &Transport, scan: Duration) -> LineModel {
        // Nine bytes around the request's addresses, "complete", and nine around the values.
        let framing_bytes = 9 + 5 + 9;
        // Each of the two reply frames comes at least 5 ms late.
        let turnaround = scan + Duration::from_millis(10) + transport.pause;
        LineModel::new(
            transport.framing.byte_time(),
            framing_bytes,
            Request::CAPACITY as u16,
            turnaround,
        )
    }

    fn step(&mut self, station: Station) -> &mut Step {
        &mut self.steps[usize::from(station.number())]
    }

    /// Runs a read or a write. Until that has gone well, the station is out of step.
    async fn command(
        &mut self,
        request: &Request,
        access: Access,
        about: Option<&Target>,
    ) -> Result<Reply, Fault> {
        let station = request.station();
        if self.step(station).needs_check(access) {
            return Err(Fault::new(
                FaultKind::NotReceived,
                "not sent: a line check must come first",
            ));
        }
        let answers_are_owed = self.step(station).begin();
        let answer = self.bus.exchange(request, access, self.bus.timeout).await?;
        self.step(station).answered(answers_are_owed, answer.is_ok(), access);
        answer.map_err(|failure| {
            let kind = match failure {
                Failure::NotReceived => FaultKind::NotReceived,
                Failure::Unexpected(_) => FaultKind::Mismatch,
                _ => FaultKind::Refused,
            };
            Fault::new(kind, translate::explain(&failure, about))
        })
    }
}

impl Driver for Alpha2 {
    type Address = Target;

    async fn open(&mut self) -> Result<(), String> {
        self.steps.iter_mut().for_each(Step::lose);
        self.bus.open().await
    }

    async fn close(&mut self) {
        self.bus.close().await;
    }

    fn needs_check(&self, station: u8, access: Access) -> bool {
        self.steps.get(usize::from(station)).is_none_or(|step| step.needs_check(access))
    }

    async fn check(
        &mut self,
        station: u8,
        access: Access,
        patience: Duration,
    ) -> Result<(), Fault> {
        let station = parse_station(station)?;
        let answers_are_owed = self.step(station).begin();
        let answer =
            self.bus.exchange(&Request::line_check(station), Access::Read, patience).await?;
        answer.map_err(|failure| {
            Fault::new(FaultKind::NotReceived, translate::explain(&failure, None))
        })?;
        self.step(station).answered(answers_are_owed, true, Access::Read);
        // That ACK may be an old one, and so could be a write's. Only a read's reply shows its age.
        if self.step(station).needs_check(access) {
            let marker: Vec<_> =
                Area::SystemBit.addresses().take(1).map(Target::Numbered).collect();
            self.read(station.number(), &marker).await.map_err(|fault| {
                Fault::new(
                    if fault.is_rejection() { FaultKind::Garbled } else { fault.kind },
                    fault.detail,
                )
            })?;
        }
        Ok(())
    }

    async fn wait_for_line(&mut self) -> Result<(), Fault> {
        self.bus.wait_for_line().await
    }

    async fn read(&mut self, station: u8, targets: &[Target]) -> Result<Vec<Raw>, Fault> {
        let station = parse_station(station)?;
        let about = targets.first();
        if let [target] = targets
            && let Some(request) = translate::own_read(station, *target)
        {
            return translate::values(self.command(&request, Access::Read, about).await?, targets);
        }
        let began = Instant::now();
        let mut items = translate::read_items(targets)?;
        let wanted = self.step(station).give_identity(&mut items, began);
        let request = Request::read(station, &items).map_err(translate::unsendable)?;
        let reply = self.command(&request, Access::Read, about).await;
        self.step(station).read_ended(items.len(), reply.is_ok(), began);
        translate::values(reply?, &targets[..wanted])
    }

    async fn write(&mut self, station: u8, values: &[(Target, Raw)]) -> Result<(), Fault> {
        let station = parse_station(station)?;
        let request = translate::write(station, values)?;
        let about = values.first().map(|(target, _)| target);
        self.bus.heard_stray = false;
        let Err(mut fault) = self.command(&request, Access::Write, about).await else {
            return Ok(());
        };
        // The NAK was not in place of "complete" if that came damaged before it, or comes after it.
        if fault.kind == FaultKind::NotReceived {
            let checked = self.check(station.number(), Access::Read, self.bus.timeout).await;
            if self.bus.heard_stray {
                fault.kind = FaultKind::Garbled;
            } else if checked.is_err() {
                fault.kind = FaultKind::Refused;
            }
        }
        Err(fault)
    }

    async fn listen(&mut self) -> Result<(), Fault> {
        self.bus.listen().await
    }

    fn take_late_reply(&mut self) -> Option<u8> {
        self.bus.take_late_reply()
    }

    fn take_latecomer(&mut self) -> Option<u8> {
        self.take_late_reply()
    }
}

fn parse_station(number: u8) -> Result<Station, Fault> {
    Station::new(number).map_err(|error| Fault::new(FaultKind::Refused, error.to_string()))
}
