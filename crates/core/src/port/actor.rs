//! The task that owns a port: it keeps the port open, and decides what the line does next.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, sleep_until};

use super::presence::{Presence, State};
use super::refusals::Refusals;
use super::releases::{Release, Releases};
use super::spec::Point;
use super::{REOPEN_AFTER, STOPPED};
use crate::schedule::{Next, Scheduler};
use crate::{Device, Driver, Gateway, Port, PortSpec, Raw, Timing};

/// An actor with nothing to do still shows that it is alive.
const LONGEST_IDLE: Duration = Duration::from_secs(5);
/// While other work is due, writes get this many times its last exchange's time before its next.
const WRITE_SHARE: u32 = 2;
/// However short that was, a few writes may follow each other.
const SHORTEST_WRITE_TURN: Duration = Duration::from_millis(200);
/// However long it was, as after a timeout, the other work is not kept waiting.
const LONGEST_WRITE_TURN: Duration = Duration::from_secs(1);
/// About the longest that a probe or a retry takes.
const USUAL_CHORE: Duration = Duration::from_millis(250);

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
    pub(super) fallbacks: HashMap<A, Raw>,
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
    pub(super) releases: Releases,
    /// The plan that the cache's age limits follow.
    pub(super) published_plan: u64,
    pub(super) warned_of_overload: bool,
    started: Instant,
    /// Why the port has to be opened again.
    pub(super) lost: Option<String>,
    /// The port's last problem that was logged. It is forgotten once a station answers.
    pub(super) logged_problem: Option<String>,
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
            fallbacks: spec.fallbacks.iter().cloned().collect(),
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
            releases: Releases::new(spec.releases_folder.clone(), &spec.path),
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
        let stopping = self.port.ending.clone();
        self.recall_releases().await;
        while let Some(opened) = stopping.run_until_cancelled(self.driver.open()).await {
            self.lost = opened.err();
            if self.lost.is_none() {
                self.set_port_problem(None);
                self.presence = Presence::new(self.timing, self.stations.len(), self.now());
                while self.lost.is_none() && !stopping.is_cancelled() {
                    self.step().await;
                }
                if self.lost.is_none() {
                    self.release_before_stopping().await;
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
            self.port.meter.lock().progressed = Instant::now();
            stopping.run_until_cancelled(sleep(REOPEN_AFTER)).await;
        }
        // A port that is only retired hands its values over.
        if self.gateway.stopping().is_cancelled() {
            self.set_port_problem(Some(STOPPED.into()));
        }
    }

    /// One exchange, or a wait for something to do.
    async fn step(&mut self) {
        self.port.meter.lock().progressed = Instant::now();
        let now = self.now();
        while let Some(number) = self.driver.take_late_reply() {
            if let Some(station) = self.station_index(number) {
                self.presence.heard_late(station, now);
            }
        }
        let release = self.next_release();
        let time_left =
            release.as_ref().map_or(Duration::MAX, |Release { due, .. }| due.saturating_sub(now));
        let is_retry = release.as_ref().is_some_and(|release| release.failures > 0);
        let next_release = release.as_ref().map(|release| release.due);
        if let Some(release) = release.filter(|_| time_left.is_zero()) {
            return self.release(release).await;
        }

        // A release that keeps failing is late already, and must not hold back everything else.
        let time_left = if is_retry { Duration::MAX } else { time_left };

        let is_live = |station| self.presence.state(station) == State::Live;
        // What could still be under way when a pulse has to end is put off, or cut to fit.
        let has_time = time_left > USUAL_CHORE;
        let can_be_asked = |point: usize| has_time && is_live(self.points[point].station);
        let probe = self.presence.next_probe().filter(|_| has_time);
        let retry = self.refusals.next_retry(can_be_asked);
        let due = |chore: Option<(Duration, usize)>| chore.filter(|c| c.0 <= now).map(|c| c.1);
        let chore = (due(probe).map(Work::Probe))
            .or_else(|| self.refusals.inquiry(can_be_asked).map(Work::Inquiry))
            .or(due(retry).map(Work::Retry));
        let (poll, next_poll) = match self.scheduler.next(now) {
            Next::Read(mut frame) => {
                self.scheduler.trim(&mut frame, time_left);
                (Some(frame).filter(|frame| !frame.is_empty()).map(Work::Poll), None)
            }
            Next::Idle(until) => (None, until),
        };
        let work = if self.polled_last { chore.or(poll) } else { poll.or(chore) };

        if (work.is_none() || !self.write_turn.is_zero())
            && let Some(job) = self.port.queue.take_if(
                |job| self.station_index(job.station).is_some_and(is_live),
                |job| self.time_to_write(job.items().count()) < time_left,
            )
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
            self.idle(chores.into_iter().chain([next_poll, next_release]).flatten().min()).await;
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
        let latest = self.now() + LONGEST_IDLE;
        tokio::select! {
            biased;
            () = self.port.ending.cancelled() => {}
            () = self.port.queue.arrival.notified() => {}
            () = sleep_until(self.started + until.map_or(latest, |until| until.min(latest))) => {}
            heard = self.driver.listen() => self.lost = heard.err().map(|fault| fault.detail),
        }
    }

    pub(super) fn station_index(&self, number: u8) -> Option<usize> {
        self.stations.iter().position(|station| station.device.station() == number)
    }

    pub(super) fn now(&self) -> Duration {
        self.started.elapsed()
    }
}
