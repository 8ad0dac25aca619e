//! The task that owns a port: it keeps the port open, and decides what the line does next.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, sleep_until};

use super::presence::{Presence, State};
use super::refusals::{Refusals, Standing};
use super::spec::Point;
use crate::schedule::{Next, Role, Scheduler};
use crate::{Access, Device, Driver, Fault, FaultKind, Gateway, Port, PortSpec, Status, Timing};

const REOPEN_AFTER: Duration = Duration::from_secs(1);
/// While other work is due, writes get this many times its last exchange's time before its next.
const WRITE_SHARE: u32 = 2;
/// However short that was, a few writes may follow each other.
const SHORTEST_WRITE_TURN: Duration = Duration::from_millis(200);
/// However long it was, as after a timeout, the other work is not kept waiting.
const LONGEST_WRITE_TURN: Duration = Duration::from_secs(1);

/// What the line can be used for, beside writes.
enum Work {
    Poll(Vec<usize>),
    Probe(usize),
    /// Points among which one is refused.
    Inquiry(Vec<usize>),
    /// A point that was refused.
    Retry(usize),
}

pub(super) struct Station<A> {
    pub(super) device: Arc<Device>,
    /// For each tag, its address and its point.
    pub(super) targets: Vec<(A, Option<usize>)>,
}

pub(crate) struct Actor<D: Driver> {
    pub(super) gateway: Gateway,
    pub(super) port: Arc<Port>,
    pub(super) timing: Timing,
    pub(super) driver: D,
    pub(super) stations: Vec<Station<D::Address>>,
    pub(super) points: Vec<Point<D::Address>>,
    pub(super) scheduler: Scheduler,
    pub(super) presence: Presence,
    pub(super) refusals: Refusals,
    /// The plan that the cache's age limits follow.
    pub(super) published_plan: u64,
    pub(super) warned_of_overload: bool,
    started: Instant,
    /// Why the port has to be opened again.
    lost: Option<String>,
    /// The port's last problem that was logged. It is forgotten once a station answers.
    logged_problem: Option<String>,
    /// The time left for writes before other work that is due goes first.
    write_turn: Duration,
    /// Probes and inquiries take turns with polls.
    polled_last: bool,
}

impl<D: Driver> Actor<D> {
    pub(crate) fn new(
        gateway: Gateway,
        port: Arc<Port>,
        spec: &PortSpec<D::Address>,
        devices: Vec<Arc<Device>>,
        driver: D,
    ) -> Self {
        let (points, scheduler) = spec.schedule();
        let stations = devices.into_iter().zip(&spec.devices).map(|(device, spec)| Station {
            device,
            targets: spec.tags.iter().map(|(_, address, _)| (address.clone(), None)).collect(),
        });
        let mut stations: Vec<_> = stations.collect();
        for (index, point) in points.iter().enumerate() {
            for &tag in &point.tags {
                stations[point.station].targets[tag].1 = Some(index);
            }
        }
        Self {
            gateway,
            port,
            timing: spec.timing,
            driver,
            presence: Presence::new(spec.timing, stations.len(), Duration::ZERO),
            refusals: Refusals::new(points.len()),
            stations,
            points,
            scheduler,
            published_plan: 0,
            warned_of_overload: false,
            started: Instant::now(),
            lost: None,
            logged_problem: None,
            write_turn: SHORTEST_WRITE_TURN,
            polled_last: true,
        }
    }

    pub(crate) async fn run(mut self) {
        let stopping = self.gateway.stopping().clone();
        while let Some(opened) = stopping.run_until_cancelled(self.driver.open()).await {
            self.lost = opened.err();
            if self.lost.is_none() {
                self.set_port_problem(None);
                self.presence = Presence::new(self.timing, self.stations.len(), self.now());
                while self.lost.is_none() && !stopping.is_cancelled() {
                    self.step().await;
                }
            }
            if let Some(problem) = self.lost.take() {
                if self.logged_problem.as_ref() != Some(&problem) {
                    tracing::warn!(port = %self.port.name(), "{problem}");
                    self.logged_problem = Some(problem.clone());
                }
                self.set_port_problem(Some(problem));
            }
            // At once, or a replugged adapter comes back under another name.
            self.driver.close().await;
            stopping.run_until_cancelled(sleep(REOPEN_AFTER)).await;
        }
        self.set_port_problem(Some("the gateway has stopped".into()));
    }

    /// One exchange, or a wait for something to do.
    async fn step(&mut self) {
        let now = self.now();
        while let Some(number) = self.driver.take_latecomer() {
            if let Some(station) = self.station_index(number) {
                self.presence.heard_late(station, now);
            }
        }
        let is_live = |station| self.presence.state(station) == State::Live;
        let can_be_asked = |point: usize| is_live(self.points[point].station);
        let (probe, retry) = (self.presence.next_probe(), self.refusals.next_retry(can_be_asked));
        let due = |chore: Option<(Duration, usize)>| chore.filter(|c| c.0 <= now).map(|c| c.1);
        let chore = (due(probe).map(Work::Probe))
            .or_else(|| self.refusals.inquiry(can_be_asked).map(Work::Inquiry))
            .or(due(retry).map(Work::Retry));
        let (poll, next_poll) = match self.scheduler.next(now) {
            Next::Read(frame) => (Some(Work::Poll(frame)), None),
            Next::Idle(until) => (None, until),
        };
        let work = if self.polled_last { chore.or(poll) } else { poll.or(chore) };

        if (work.is_none() || !self.write_turn.is_zero())
            && let Some(job) =
                self.port.queue.take(|job| self.station_index(job.station).is_some_and(is_live))
        {
            self.carry_out(job).await;
            self.write_turn = self.write_turn.saturating_sub(self.now() - now);
        } else if let Some(work) = work {
            self.polled_last = matches!(work, Work::Poll(_));
            self.perform(work).await;
            self.write_turn =
                ((self.now() - now) * WRITE_SHARE).clamp(SHORTEST_WRITE_TURN, LONGEST_WRITE_TURN);
        } else {
            self.write_turn = self.write_turn.max(SHORTEST_WRITE_TURN);
            let chores = [probe, retry].map(|chore| chore.map(|(at, _)| at));
            self.idle(chores.into_iter().chain([next_poll]).flatten().min()).await;
        }
    }

    async fn perform(&mut self, work: Work) {
        match work {
            Work::Poll(frame) => self.poll(&frame).await,
            Work::Probe(station) => self.probe(station).await,
            Work::Inquiry(frame) => drop(self.read(&frame).await),
            Work::Retry(point) => {
                let began = self.now();
                drop(self.read(&[point]).await);
                self.refusals.charge_retry(self.now() - began, self.now());
            }
        }
    }

    async fn idle(&mut self, until: Option<Duration>) {
        tokio::select! {
            biased;
            () = self.gateway.stopping().cancelled() => {}
            () = self.port.queue.arrival.notified() => {}
            () = sleep_until(self.started + until.unwrap_or_default()), if until.is_some() => {}
            heard = self.driver.listen() => self.lost = heard.err().map(|fault| fault.detail),
        }
    }

    async fn probe(&mut self, station: usize) {
        // A line check changes nothing, so stopping need not wait for it.
        let stopping = self.gateway.stopping().clone();
        if let Some(Ok(())) = stopping.run_until_cancelled(self.check(station)).await
            && self.points.iter().all(|point| point.station != station)
        {
            self.note_answer(station);
        }
    }

    /// Makes sure that the next reply from a station can be trusted.
    pub(super) async fn prepare(&mut self, station: usize, access: Access) -> Result<(), Fault> {
        if self.driver.needs_check(self.stations[station].device.station(), access) {
            self.check(station).await?;
        }
        Ok(())
    }

    async fn check(&mut self, station: usize) -> Result<(), Fault> {
        let began = Instant::now();
        let device = Arc::clone(&self.stations[station].device);
        let before = self.presence.state(station);
        let result = self.driver.check(device.station(), self.presence.patience(station)).await;
        self.port.meter.lock().count(began, result.as_ref().err().map(|fault| fault.kind));
        match &result {
            Ok(()) => {
                self.presence.checked(station, self.now());
                device.update(|cache| cache.last_reply = Some(Instant::now()));
                if before != State::Live {
                    self.assign_roles(station);
                }
            }
            Err(fault) => {
                self.presence.missed_check(station, began.elapsed(), self.now());
                self.note_miss(station, fault);
            }
        }
        result
    }

    /// Draws the conclusions from a read or a write that has just ended.
    pub(super) fn note_exchange(&mut self, station: usize, began: Instant, fault: Option<&Fault>) {
        self.port.meter.lock().count(began, fault.map(|fault| fault.kind));
        match fault.filter(|fault| !fault.is_objection()) {
            None => self.note_answer(station),
            Some(fault) => {
                self.presence.failed(station, began.elapsed(), self.now());
                self.note_miss(station, fault);
            }
        }
    }

    fn note_answer(&mut self, station: usize) {
        self.presence.answered(station, self.now());
        self.logged_problem = None;
        let device = &self.stations[station].device;
        let returns = device.status() != Status::Online;
        device.update(|cache| {
            cache.last_reply = Some(Instant::now());
            if returns {
                cache.set_status(Status::Online);
            }
        });
        if returns {
            tracing::info!(device = %device.name(), "online");
        }
    }

    fn note_miss(&mut self, station: usize, fault: &Fault) {
        if fault.kind == FaultKind::PortLost {
            self.lost = Some(fault.detail.clone());
        } else if self.presence.state(station) == State::Silent {
            let device = &self.stations[station].device;
            if !matches!(device.status(), Status::Offline(_)) {
                tracing::warn!(device = %device.name(), "offline: {}", fault.detail);
            }
            self.set_offline(station, &fault.detail);
        } else {
            self.assign_roles(station);
        }
    }

    fn set_port_problem(&mut self, problem: Option<String>) {
        if let Some(problem) = &problem {
            (0..self.stations.len()).for_each(|station| self.set_offline(station, problem));
        }
        let report = &mut self.port.meter.lock().report;
        (report.open, report.detail) = (problem.is_none(), problem);
    }

    fn set_offline(&mut self, station: usize, detail: &str) {
        let device = &self.stations[station].device;
        device.update(|cache| cache.set_status(Status::Offline(detail.into())));
        self.port.queue.turn_away(device.station(), detail);
        let now = self.now();
        for point in self.points_of(station) {
            // It may come back with another program.
            self.refusals.set(point, Standing::Unread);
            self.scheduler.set_role(point, Role::Absent, now);
        }
    }

    fn assign_roles(&mut self, station: usize) {
        self.points_of(station).for_each(|point| self.assign_role(point));
    }

    /// Brings a point's part in the schedule in line with what is known of it and its station.
    pub(super) fn assign_role(&mut self, point: usize) {
        let state = self.presence.state(self.points[point].station);
        let role = match (state, self.refusals.standing(point)) {
            (State::Silent, _) | (_, Standing::Refused { .. }) => Role::Absent,
            (State::Doubtful, Standing::Unread) => Role::Absent,
            (State::Doubtful, _) | (_, Standing::Suspect { .. }) => Role::Paused,
            (State::Live, Standing::Unread | Standing::Sound) => Role::Polled,
        };
        self.scheduler.set_role(point, role, self.now());
    }

    fn points_of(&self, station: usize) -> std::ops::Range<usize> {
        let first = |station| self.points.partition_point(|point| point.station < station);
        first(station)..first(station + 1)
    }

    pub(super) fn station_index(&self, number: u8) -> Option<usize> {
        self.stations.iter().position(|station| station.device.station() == number)
    }

    pub(super) fn now(&self) -> Duration {
        self.started.elapsed()
    }
}
