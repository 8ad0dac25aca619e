//! The α2's [`Driver`]. It adapts to each station where the manual leaves its behaviour open.

use std::time::Duration;

use a2gw_core::{Access, Address as _, Driver, Fault, FaultKind, LineModel, Raw};
use alpha2::{Reply, Request, Station};
use tokio::time::{Instant, sleep_until};

use super::bus::{Answer, Bus, Timeouts};
use super::clock_reader::ClockReader;
use super::deafness::Deafness;
use super::master::Master;
use super::notices::{Adaptation, Notices};
use super::target::Target;
use super::translate;
use crate::Transport;
use crate::trace::{PortTrace, TraceSink};

/// A station that is known to be there gets twice the time of its line checks, plus this.
const QUICK_TIMEOUT_MARGIN: Duration = Duration::from_millis(60);
/// In this time, a clock has surely advanced.
const CLOCK_TICK: Duration = Duration::from_millis(1100);

/// The master of a line of α2 controllers.
pub struct Alpha2 {
    master: Master,
    timeout: Duration,
    stations: [Learned; 16],
    notices: Notices,
}

/// What has been learned about one station.
#[derive(Default)]
struct Learned {
    /// How long its slower line checks have taken lately.
    check_time: Duration,
    deafness: Deafness,
    clock: ClockReader,
    /// The reads that it does not answer at all. Only the clock's and the display's can be here.
    ignored: Vec<Request>,
}

impl Alpha2 {
    /// A master that waits `timeout` for each reply frame, on top of its wire time.
    pub fn new(transport: Transport, timeout: Duration) -> Self {
        Self {
            notices: Notices::new(transport.endpoint.to_string()),
            master: Master::new(Bus::new(transport)),
            timeout,
            stations: Default::default(),
        }
    }

    /// Traces every frame, and the result of every exchange, to `sink` under the name `port`.
    pub fn traced(mut self, port: &str, sink: Option<TraceSink>) -> Self {
        self.master.bus().trace.output = sink.map(|sink| PortTrace::new(port, sink));
        self
    }

    /// Tells `output`, instead of the log, how the driver has adapted to a controller.
    #[doc(hidden)]
    pub fn with_notices_to(mut self, output: fn(&str)) -> Self {
        self.notices.redirect(output);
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

    fn learned(&mut self, station: Station) -> &mut Learned {
        &mut self.stations[usize::from(station.number())]
    }

    /// How long to wait for a station that has just answered a line check, where silence is likely.
    fn quick_timeout(&mut self, station: Station) -> Duration {
        (2 * self.learned(station).check_time + QUICK_TIMEOUT_MARGIN).min(self.timeout)
    }

    /// Sends a line check, and waits until the station hears again.
    async fn line_check(&mut self, station: Station, timeout: Duration) -> Result<(), Fault> {
        let timeouts = Timeouts { first: timeout, next: self.timeout };
        let may_be_deaf = self.learned(station).deafness.wait_after_late_reply().await;
        let mut began = Instant::now();
        let mut result = self.master.line_check(station, timeouts).await;
        if may_be_deaf && result.as_ref().is_err_and(|fault| fault.kind == FaultKind::Silence) {
            began = Instant::now();
            result = self.master.line_check(station, timeouts).await;
        }
        result?;
        self.note_long_ack(station);
        let learned = self.learned(station);
        // The time depends on where the controller is in its scan, so a short one proves little.
        learned.check_time = began.elapsed().max(learned.check_time * 3 / 4);
        learned.deafness.wait_after_check().await;
        Ok(())
    }

    async fn measure_deafness(&mut self, station: Station) -> Result<(), Fault> {
        let timeouts = Timeouts { first: self.quick_timeout(station), next: self.timeout };
        let deafness = &mut self.stations[usize::from(station.number())].deafness;
        deafness.measure(&mut self.master, station, timeouts).await?;
        if !deafness.pause().is_zero() {
            self.notices.give(station, Adaptation::PauseAfterLineCheck(deafness.pause()));
        }
        Ok(())
    }

    async fn command(
        &mut self,
        request: &Request,
        access: Access,
        timeout: Duration,
    ) -> Result<Answer, Fault> {
        let began = Instant::now();
        let answer = self.master.command(request, access, Timeouts::each(timeout)).await;
        self.learned(request.station()).deafness.request_ended(began, answer.as_ref().err());
        answer
    }

    /// Reads the clock or its adjustment.
    async fn read_clock(&mut self, request: &Request, target: Target) -> Result<Raw, Fault> {
        let station = request.station();
        let mut answer = self.command_that_may_be_ignored(request, target).await?;
        if let Some(before) = self.learned(station).clock.wants_to_watch(&answer) {
            let began = Instant::now();
            self.check(station.number(), Access::Read, self.timeout).await?;
            sleep_until(began + CLOCK_TICK).await;
            answer = self.command(request, Access::Read, self.timeout).await?;
            self.learned(station).clock.watch(&before, &answer, began.elapsed());
        }
        let value = self.learned(station).clock.value(answer, target);
        if self.learned(station).clock.has_unusual_layout() {
            self.notices.give(station, Adaptation::UnusualClockLayout);
        }
        value
    }

    async fn read_display(&mut self, request: &Request) -> Result<Raw, Fault> {
        let (station, target) = (request.station(), Target::Display);
        let answer = self.command_that_may_be_ignored(request, target).await?;
        match answer.map_err(|failure| translate::fault(&failure, Some(&target)))? {
            Reply::Display(text) => {
                if text.contains(char::REPLACEMENT_CHARACTER) {
                    self.notices.give(station, Adaptation::UnlistedCharacter);
                }
                Ok(Raw::Text(text.into()))
            }
            reply => Err(translate::wrong_reply(&reply)),
        }
    }

    /// Old firmware may meet a command that it lacks with silence. That counts as a refusal if it
    /// happens twice, and the station answers a read after each time. From then on, a retry gets
    /// only a short wait, so that it does not hold up the other tags.
    async fn command_that_may_be_ignored(
        &mut self,
        request: &Request,
        target: Target,
    ) -> Result<Answer, Fault> {
        let station = request.station();
        let quick = self.quick_timeout(station);
        let ignored = &mut self.learned(station).ignored;
        let was_ignored = ignored.extract_if(.., |each| each == request).count() > 0;
        let timeouts = if was_ignored { vec![quick] } else { vec![self.timeout, quick] };
        for timeout in timeouts {
            let silence = match self.command(request, Access::Read, timeout).await {
                Err(fault) if fault.kind == FaultKind::Silence => fault,
                answer => return answer,
            };
            let strays = self.master.bus().strays();
            match self.check(station.number(), Access::Write, self.timeout).await {
                Err(fault) if fault.kind == FaultKind::PortLost => return Err(fault),
                // Stray bytes may be the reply, and then it is only late.
                Ok(()) if self.master.bus().strays() == strays => {}
                _ => return Err(silence),
            }
        }
        self.learned(station).ignored.push(request.clone());
        Err(translate::ignored(target))
    }

    fn note_long_ack(&mut self, station: Station) {
        if self.master.bus().was_long_ack() {
            self.notices.give(station, Adaptation::LongAck);
        }
    }
}

impl Driver for Alpha2 {
    type Address = Target;

    async fn open(&mut self) -> Result<(), String> {
        self.master.open(self.timeout).await
    }

    async fn close(&mut self) {
        self.master.bus().close().await;
    }

    fn needs_check(&self, station: u8, access: Access) -> bool {
        let Ok(station) = Station::new(station) else { return true };
        let deafness = &self.stations[usize::from(station.number())].deafness;
        self.master.needs_check(station, access)
            || access == Access::Write && deafness.may_ignore_next_request()
    }

    async fn check(&mut self, station: u8, access: Access, timeout: Duration) -> Result<(), Fault> {
        let station = parse_station(station)?;
        // For a station that has not missed a reply, a read does as well as a line check, and
        // cannot make the station deaf.
        let is_in_sync = !self.master.needs_check(station, Access::Read);
        let deafness = &self.learned(station).deafness;
        if is_in_sync && !deafness.pause().is_zero() {
            return self.master.test_read(station, Timeouts::each(self.timeout)).await;
        } else if !(is_in_sync && access == Access::Write && deafness.may_ignore_next_request()) {
            self.line_check(station, timeout).await?;
        }
        // A read that is ignored can be repeated, and a write cannot.
        let deafness = &self.learned(station).deafness;
        if deafness.is_suspected() || access == Access::Write && deafness.may_ignore_next_request()
        {
            self.measure_deafness(station).await?;
        }
        // The line check's ACK may be a late one for an earlier request, and so could the next
        // write's. So read first: only a read's reply can be matched to its request, by its count.
        if self.master.needs_check(station, access) {
            let began = Instant::now();
            let result = self.master.test_read(station, Timeouts::each(self.timeout)).await;
            self.learned(station).deafness.request_ended(began, result.as_ref().err());
            result?;
        }
        Ok(())
    }

    async fn wait_for_line(&mut self) -> Result<(), Fault> {
        self.master.bus().wait_for_line().await
    }

    async fn read(&mut self, station: u8, targets: &[Target]) -> Result<Vec<Raw>, Fault> {
        let station = parse_station(station)?;
        if let &[target] = targets
            && let Some(request) = translate::dedicated_read(station, target)
        {
            return Ok(vec![match target {
                Target::Display => self.read_display(&request).await?,
                _ => self.read_clock(&request, target).await?,
            }]);
        }
        let began = Instant::now();
        let values = self.master.read(station, targets, Timeouts::each(self.timeout)).await;
        self.learned(station).deafness.request_ended(began, values.as_ref().err());
        values
    }

    async fn write(&mut self, station: u8, values: &[(Target, Raw)]) -> Result<(), Fault> {
        let station = parse_station(station)?;
        let request = translate::write(station, values)?;
        let store_time: Duration = values.iter().map(|(target, _)| target.max_store_time()).sum();
        let strays = self.master.bus().strays();
        let mut fault = match self.command(&request, Access::Write, self.timeout + store_time).await
        {
            Ok(Ok(_)) => {
                self.note_long_ack(station);
                return Ok(());
            }
            Ok(Err(failure)) => {
                translate::fault(&failure, values.first().map(|(target, _)| target))
            }
            Err(fault) => fault,
        };
        // A NAK proves that the write was not applied only if it came instead of the "complete"
        // frame. Stray bytes before it or after it may be that frame, so look for them with a line
        // check.
        if fault.kind == FaultKind::NotReceived {
            let checked = self.check(station.number(), Access::Read, self.timeout).await;
            if self.master.bus().strays() != strays {
                fault.kind = FaultKind::Garbled;
            } else if checked.is_err() {
                fault.kind = FaultKind::Refused;
            }
        }
        Err(fault)
    }

    async fn listen(&mut self) -> Result<(), Fault> {
        self.master.bus().listen().await
    }

    fn take_late_reply(&mut self) -> Option<u8> {
        let station = Station::new(self.master.bus().take_late_reply()?).ok()?;
        self.learned(station).deafness.replied_late();
        Some(station.number())
    }

    fn take_latecomer(&mut self) -> Option<u8> {
        self.take_late_reply()
    }
}

fn parse_station(number: u8) -> Result<Station, Fault> {
    Station::new(number).map_err(|error| Fault::new(FaultKind::Refused, error.to_string()))
}
