//! Performs exchanges through the driver. Each is reported to the state machine, and its
//! consequences are published before the next one starts.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep_until};

use super::publisher::Publisher;
use crate::driver::pack;
use crate::port::inspection::{Inspection, InspectionRequest};
use crate::port::points::PointMap;
use crate::port::state_machine::{Consequence, StateMachine};
use crate::{Access, Device, Driver, Fault, FaultKind, Gateway, Port, Raw};

/// An idle actor wakes this often, to show that it is not stuck.
const MAX_IDLE: Duration = Duration::from_secs(5);

/// The values that have been read, by point.
pub(super) type Readings = HashMap<usize, Raw>;

pub(super) struct Line<D: Driver> {
    gateway: Gateway,
    port: Arc<Port>,
    driver: D,
    map: Arc<PointMap<D::Address>>,
    machine: StateMachine,
    publisher: Publisher<D::Address>,
    /// Zero on the state machine's clock.
    started: Instant,
    /// Why the port has to be opened again.
    problem: Option<String>,
}

/// A read that has been sent.
struct ReadExchange {
    began: Instant,
    result: Result<Vec<Raw>, Fault>,
}

impl<D: Driver> Line<D> {
    pub(super) fn new(
        gateway: Gateway,
        port: Arc<Port>,
        driver: D,
        map: Arc<PointMap<D::Address>>,
        machine: StateMachine,
        publisher: Publisher<D::Address>,
    ) -> Self {
        let started = Instant::now();
        Self { gateway, port, driver, map, machine, publisher, started, problem: None }
    }

    /// The time on the state machine's clock.
    pub(super) fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    pub(super) fn port(&self) -> &Port {
        &self.port
    }

    pub(super) fn devices(&self) -> &[Arc<Device>] {
        self.publisher.devices()
    }

    pub(super) fn map(&self) -> &PointMap<D::Address> {
        &self.map
    }

    pub(super) fn machine(&self) -> &StateMachine {
        &self.machine
    }

    pub(super) fn machine_mut(&mut self) -> &mut StateMachine {
        &mut self.machine
    }

    /// Tries to open the port. [`is_open`](Self::is_open) then gives the result.
    pub(super) async fn open(&mut self) {
        self.problem = self.driver.open().await.err();
        if self.is_open() {
            self.port.meter().set_open(None);
            self.machine.port_opened(self.now());
        }
    }

    /// Whether the port was opened, and has not been lost since. It is only meaningful between
    /// `open` and `close`.
    pub(super) fn is_open(&self) -> bool {
        self.problem.is_none()
    }

    /// Closes the port. If it had a problem, that is published first.
    pub(super) async fn close(&mut self) {
        if let Some(problem) = self.problem.take() {
            self.port.log_problem(&problem);
            self.show_closed(&problem);
        }
        self.driver.close().await;
        self.port.meter().note_progress();
    }

    /// Shows the port as closed, and all its devices as offline.
    pub(super) fn show_closed(&mut self, reason: &str) {
        self.machine.port_closed(self.now());
        self.publisher.port_closed(reason);
    }

    /// Waits until the given time, a new write, read request or inspection, bytes on the line, a
    /// stop or a reload.
    pub(super) async fn idle(&mut self, until: Option<Duration>) {
        let latest = self.now() + MAX_IDLE;
        let until = until.map_or(latest, |until| until.min(latest));
        tokio::select! {
            biased;
            () = self.port.ending().cancelled() => {}
            () = self.port.queue().arrival() => {}
            () = self.port.inspections().arrival() => {}
            () = self.port.read_requests().arrival() => {}
            () = sleep_until(self.started + until) => {}
            heard = self.driver.listen() => self.problem = heard.err().map(|fault| fault.detail),
        }
    }

    pub(super) fn collect_late_replies(&mut self, now: Duration) {
        while let Some(number) = self.driver.take_late_reply() {
            if let Some(station) = self.map.station_with_number(number) {
                self.machine.late_reply(station, now);
            }
        }
    }

    /// Makes the requested tags due. The scheduler fits them in, so they delay no pulse's release.
    pub(super) fn take_read_requests(&mut self, now: Duration) {
        for request in self.port.read_requests().take() {
            let Some(station) = self.map.station_with_number(request.station_number) else {
                continue;
            };
            for point in request.tags.iter().filter_map(|&tag| self.map.point_of_tag(station, tag))
            {
                self.machine.point_outdated(point, now);
            }
            // This fails only if the caller has gone.
            let _ = request.taken.send(Instant::now());
        }
    }

    pub(super) async fn probe(&mut self, station: usize) {
        // A line check changes nothing in the controller, so a stop need not wait for it.
        let ending = self.port.ending().clone();
        if let Some(Ok(())) = ending.run_until_cancelled(self.check(station, Access::Read)).await {
            self.machine.probe_succeeded(station, self.now());
            self.apply_consequences();
        }
    }

    /// Sends a line check if the driver could not otherwise trust the station's next reply.
    pub(super) async fn check_if_needed(
        &mut self,
        station: usize,
        access: Access,
    ) -> Result<(), Fault> {
        if self.driver.needs_check(self.map.station_number(station), access) {
            self.check(station, access).await?;
        }
        Ok(())
    }

    async fn check(&mut self, station: usize, access: Access) -> Result<(), Fault> {
        let began = Instant::now();
        let timeout = self.machine.check_timeout(station);
        let result = self.driver.check(self.map.station_number(station), access, timeout).await;
        let fault = result.as_ref().err();
        self.port.meter().count_exchange(began, fault.map(|fault| fault.kind));
        self.machine.check_ended(station, fault, began.elapsed(), self.now());
        if result.is_ok() {
            self.publisher.check_answered(station);
        }
        self.apply_consequences();
        result
    }

    /// Reads a frame that the scheduler has chosen.
    pub(super) async fn poll(&mut self, frame: &[usize]) {
        if let Ok(values) = self.read(frame).await {
            self.machine.poll_succeeded(&frame[..values.len()], self.now());
            self.port.meter().set_refresh_time(self.machine.refresh_time());
        }
    }

    /// Reads points of one station and one lane into the cache. The driver may leave out some
    /// points at the end of the frame, and then there are fewer values than points.
    pub(super) async fn read(&mut self, frame: &[usize]) -> Result<Vec<Raw>, Fault> {
        let station = self.map.point(frame[0]).station;
        let mut exchange = self.check_and_read(station, frame).await?;
        // If the process was frozen meanwhile, the reply may date from before that pause, so the
        // read is repeated.
        if self.gateway.pauses().any_since(exchange.began) {
            exchange = self.check_and_read(station, frame).await?;
        }
        let ReadExchange { began, result } = exchange;
        match &result {
            Ok(values) => {
                let read = &frame[..values.len()];
                self.machine.points_read(read, began.elapsed(), self.now());
                self.apply_consequences();
                let is_usable = |point| self.machine.is_usable(point, read);
                let moved = self.publisher.store(station, read, values, is_usable);
                let now = self.now();
                for point in moved.into_iter().flat_map(|point| self.map.copies_of(point)) {
                    self.machine.point_moved(point, now);
                }
            }
            Err(fault) if fault.is_rejection() => {
                self.machine.read_rejected(frame, fault, self.now());
                self.apply_consequences();
            }
            Err(_) => {}
        }
        // This comes last, so that whoever sees a device come online finds its first values there.
        self.request_ended(station, began, result.as_ref().err());
        result
    }

    /// `Err` means that the line check failed, so that no read was sent.
    async fn check_and_read(
        &mut self,
        station: usize,
        frame: &[usize],
    ) -> Result<ReadExchange, Fault> {
        self.check_if_needed(station, Access::Read).await?;
        let addresses: Vec<_> =
            frame.iter().map(|&point| self.map.address(point).clone()).collect();
        let began = Instant::now();
        let result = self.driver.read(self.map.station_number(station), &addresses).await;
        Ok(ReadExchange { began, result })
    }

    /// Reads points of one station in as few frames as possible, and stops at the first fault.
    /// Returns the values so far, and that fault.
    pub(super) async fn read_all(&mut self, points: &[usize]) -> (Readings, Option<Fault>) {
        let mut costs: Vec<_> =
            points.iter().map(|&point| (point, self.map.point(point).cost)).collect();
        costs.sort_by_key(|(_, cost)| cost.lane);
        let mut readings = Readings::new();
        for frame in pack(costs, self.port.line_model().capacity) {
            let mut unread = frame.as_slice();
            while !unread.is_empty() {
                match self.read(unread).await {
                    Ok(values) => {
                        let (read, rest) = unread.split_at(values.len());
                        for point in self.map.torn_by(read) {
                            self.machine.point_outdated(point, self.now());
                        }
                        readings.extend(read.iter().copied().zip(values));
                        unread = rest;
                    }
                    Err(fault) => return (readings, Some(fault)),
                }
            }
        }
        (readings, None)
    }

    /// Performs the waiting inspection. The state machine hears nothing of it, and a refusal or
    /// silence is not counted as a fault of the line, since a scan asks for what may not be there.
    pub(super) async fn inspect(&mut self) {
        let Some(InspectionRequest { station, inspection, answer }) =
            self.port.inspections().take()
        else {
            return;
        };
        let Ok(inspection) = inspection.downcast::<Inspection<D::Address>>() else { return };
        let began = Instant::now();
        let result = match *inspection {
            Inspection::Check(timeout) => {
                self.driver.check(station, Access::Read, timeout).await.map(|()| Vec::new())
            }
            Inspection::Read(_) if self.driver.needs_check(station, Access::Read) => {
                Err(Fault::new(FaultKind::NotReceived, "the station has missed a reply"))
            }
            Inspection::Read(addresses) => self.driver.read(station, &addresses).await,
        };
        self.port.meter().count_exchange(began, None);
        if let Err(Fault { kind: FaultKind::PortLost, detail }) = &result {
            self.problem = Some(detail.clone());
        }
        let _ = answer.send(result);
    }

    /// Waits until a request could go out at once.
    pub(super) async fn wait_until_free(&mut self) -> Result<(), Fault> {
        self.driver.wait_for_line().await
    }

    /// Writes one frame, once. The caller has made the line check, and has waited for the line.
    pub(super) async fn write(
        &mut self,
        station: usize,
        values: &[(D::Address, Raw)],
    ) -> Result<(), Fault> {
        let began = Instant::now();
        let result = self.driver.write(self.map.station_number(station), values).await;
        self.request_ended(station, began, result.as_ref().err());
        result
    }

    fn request_ended(&mut self, station: usize, began: Instant, fault: Option<&Fault>) {
        self.port.meter().count_exchange(began, fault.map(|fault| fault.kind));
        self.machine.request_ended(station, fault, began.elapsed(), self.now());
        self.apply_consequences();
    }

    fn apply_consequences(&mut self) {
        while let Some(consequence) = self.machine.next_consequence() {
            match consequence {
                Consequence::Online { station } => self.publisher.online(station),
                Consequence::Offline { station, detail } => {
                    self.publisher.offline(station, &detail);
                }
                Consequence::PortLost { detail } => self.problem = Some(detail),
                Consequence::PointRefused { point, detail, is_new } => {
                    self.publisher.point_refused(point, &detail, is_new);
                }
                Consequence::PointRecovered { point } => self.publisher.point_recovered(point),
                Consequence::PlanChanged { stretch } => {
                    self.publisher.plan_changed(stretch, |point| {
                        (self.machine.expected_period(point), self.machine.age_limit(point))
                    });
                }
            }
        }
    }
}
