//! The α2's dedicated protocol.

mod bus;
pub(crate) mod modbus_map;
mod sync;
mod target;
mod trace;
mod translate;

use std::time::Duration;

use a2gw_core::{Access, Driver, Fault, FaultKind, LineModel, Raw};
use alpha2::{Area, Failure, Reply, Request, Station};
use tokio::time::Instant;

use bus::Bus;
use sync::StationSync;
pub use target::Target;
use trace::FrameTrace;

use crate::Transport;
pub use crate::trace::{TRACE_HEADER, TraceSink};

/// The master of a line of α2 controllers.
pub struct Alpha2 {
    bus: Bus,
    stations: [StationSync; 16],
}

impl Alpha2 {
    /// A master that waits `timeout` for each reply frame, on top of its wire time.
    pub fn new(transport: Transport, timeout: Duration) -> Self {
        Self { bus: Bus::new(transport, timeout), stations: Default::default() }
    }

    /// Traces every frame, and the result of every exchange, to `sink` under the name `port`.
    pub fn traced(mut self, port: &str, sink: Option<TraceSink>) -> Self {
        self.bus.trace = sink.map(|sink| FrameTrace::new(port, sink));
        self
    }

    /// How long exchanges take over a transport, with controllers whose scan time is `scan`.
    pub fn line_model(transport: &Transport, scan: Duration) -> LineModel {
        // Nine bytes around the request's addresses, five for the "complete" frame, and nine around
        // the values.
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

    fn sync(&mut self, station: Station) -> &mut StationSync {
        &mut self.stations[usize::from(station.number())]
    }

    /// Runs a read or a write. Unless it succeeds, the station needs a line check next. `subject`
    /// is the target that an error message refers to.
    async fn command(
        &mut self,
        request: &Request,
        access: Access,
        subject: Option<&Target>,
    ) -> Result<Reply, Fault> {
        let station = request.station();
        if self.sync(station).needs_check(access) {
            return Err(Fault::new(
                FaultKind::NotReceived,
                "not sent: a line check must come first",
            ));
        }
        let had_pending_reply = self.sync(station).begin_exchange();
        let answer = self.bus.exchange(request, access, self.bus.timeout).await?;
        self.sync(station).end_exchange(had_pending_reply, answer.is_ok(), access);
        answer.map_err(|failure| {
            let kind = match failure {
                Failure::NotReceived => FaultKind::NotReceived,
                Failure::Unexpected(_) => FaultKind::Mismatch,
                _ => FaultKind::Refused,
            };
            Fault::new(kind, translate::explain(&failure, subject))
        })
    }
}

impl Driver for Alpha2 {
    type Address = Target;

    async fn open(&mut self) -> Result<(), String> {
        self.stations.iter_mut().for_each(StationSync::require_check);
        self.bus.open().await
    }

    async fn close(&mut self) {
        self.bus.close().await;
    }

    fn needs_check(&self, station: u8, access: Access) -> bool {
        self.stations.get(usize::from(station)).is_none_or(|sync| sync.needs_check(access))
    }

    async fn check(&mut self, station: u8, access: Access, timeout: Duration) -> Result<(), Fault> {
        let station = parse_station(station)?;
        let had_pending_reply = self.sync(station).begin_exchange();
        let answer =
            self.bus.exchange(&Request::line_check(station), Access::Read, timeout).await?;
        answer.map_err(|failure| {
            Fault::new(FaultKind::NotReceived, translate::explain(&failure, None))
        })?;
        self.sync(station).end_exchange(had_pending_reply, true, Access::Read);
        // The line check's ACK may be a late one for an earlier request, and so could the next
        // write's. So read first: only a read's reply can be matched to its request, by its count.
        if self.sync(station).needs_check(access) {
            let one_bit: Vec<_> =
                Area::SystemBit.addresses().take(1).map(Target::Numbered).collect();
            self.read(station.number(), &one_bit).await.map_err(|fault| {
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
        let subject = targets.first();
        if let [target] = targets
            && let Some(request) = translate::dedicated_read(station, *target)
        {
            return translate::values(
                self.command(&request, Access::Read, subject).await?,
                targets,
            );
        }
        let began = Instant::now();
        let mut items = translate::read_items(targets)?;
        let wanted = self.sync(station).make_count_unique(&mut items, began);
        let request = Request::read(station, &items).map_err(translate::not_sent)?;
        let reply = self.command(&request, Access::Read, subject).await;
        self.sync(station).end_read(items.len(), reply.is_ok(), began);
        translate::values(reply?, &targets[..wanted])
    }

    async fn write(&mut self, station: u8, values: &[(Target, Raw)]) -> Result<(), Fault> {
        let station = parse_station(station)?;
        let request = translate::write(station, values)?;
        let subject = values.first().map(|(target, _)| target);
        self.bus.has_stray_bytes = false;
        let Err(mut fault) = self.command(&request, Access::Write, subject).await else {
            return Ok(());
        };
        // A NAK proves that the write was not applied only if it came instead of the "complete"
        // frame. Stray bytes before it or after it may be that frame, so look for them with a line
        // check.
        if fault.kind == FaultKind::NotReceived {
            let checked = self.check(station.number(), Access::Read, self.bus.timeout).await;
            if self.bus.has_stray_bytes {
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
