//! The actor's loop: it keeps the port open, and performs one piece of work at a time.

use std::{sync::Arc, time::Duration};

use super::actions::Actions;
use super::line::Line;
use super::publisher::Publisher;
use super::pulses::Pulses;
use super::release_files::ReleaseFiles;
use super::transaction;
use crate::port::handle::{REOPEN_RETRY, STOPPED};
use crate::port::points::PointMap;
use crate::port::state_machine::{Liveness, StateMachine, Work};
use crate::write::Job;
use crate::{Driver, Gateway, PortSpec};

impl Gateway {
    /// Adds a port and its devices, and returns its actor, which runs until [`stop`](Self::stop).
    /// A device replaces any device of the same name, and inherits its controller's cached values.
    pub fn add_port<D: Driver>(
        &self,
        spec: &PortSpec<D::Address>,
        driver: D,
    ) -> impl Future<Output = ()> + Send + use<D> {
        let (port, devices) = self.register(spec);
        let map = Arc::new(PointMap::new(spec));
        let machine = StateMachine::new(spec.line, spec.timing, devices.len(), map.points());
        let publisher = Publisher::new(self.clone(), Arc::clone(&port), devices, Arc::clone(&map));
        let line = Line::new(self.clone(), port, driver, map, machine, publisher);
        let files = ReleaseFiles::new(spec.releases_folder.clone(), &spec.path);
        Actor { line, pulses: Pulses::new(files), actions: Actions::new() }.run()
    }
}

struct Actor<D: Driver> {
    line: Line<D>,
    pulses: Pulses,
    actions: Actions<D>,
}

impl<D: Driver> Actor<D> {
    async fn run(mut self) {
        let ending = self.line.port().ending().clone();
        self.pulses.load_pending(&mut self.line).await;
        let mut retry = REOPEN_RETRY;
        while ending.run_until_cancelled(self.line.open()).await.is_some() {
            if self.line.is_open() {
                while self.line.is_open() && !ending.is_cancelled() {
                    self.step().await;
                }
                self.actions.finish_before_stopping(&mut self.line, &self.pulses).await;
                self.actions.give_up(&mut self.line);
                if self.line.is_open() {
                    self.pulses.release_before_stopping(&mut self.line).await;
                }
            }
            // Close at once, or a replugged adapter comes back under another name.
            self.line.close().await;
            ending.run_until_cancelled(retry.wait()).await;
        }
        // After a reload, the port that replaces this one takes over the values as they are.
        if self.line.gateway().stopping().is_cancelled() {
            self.line.show_closed(STOPPED);
        }
    }

    /// Decides on one piece of work, and performs it.
    async fn step(&mut self) {
        self.line.port().meter().note_progress();
        let began = self.line.now();
        self.line.collect_late_replies(began);
        self.line.take_read_requests(began);
        let waiting_write =
            self.line.port().queue().peek(|job| self.is_reachable(job), |job| job.size());
        let has_inspection = self.line.port().inspections().is_waiting();
        self.line.machine_mut().set_inspection_waiting(has_inspection);
        let work = self.line.machine_mut().next_work(began, waiting_write);
        match &work {
            Work::Release(release) => self.pulses.release(&mut self.line, *release).await,
            Work::Resume(paused) => self.actions.resume(&mut self.line, *paused).await,
            Work::Write => self.write(began).await,
            Work::Poll(frame) => self.line.poll(frame).await,
            Work::Probe(station) => self.line.probe(*station).await,
            // The state machine learns the result of every read.
            Work::Bisect(frame) => drop(self.line.read(frame).await),
            Work::Retry(point) => drop(self.line.read(&[*point]).await),
            Work::Inspect => self.line.inspect().await,
            Work::Idle { until } => self.line.idle(*until).await,
        }
        self.actions.end_stranded(&mut self.line);
        let now = self.line.now();
        self.line.machine_mut().work_ended(&work, now - began, now);
    }

    async fn write(&mut self, now: Duration) {
        // The write may just have been withdrawn, and the next in the queue may be a longer one.
        let fits = |job: &Job| self.line.machine().has_time_to_write(job.size(), now);
        if let Some(job) = self.line.port().queue().take_if(|job| self.is_reachable(job), fits)
            && let Some(station) = self.line.map().station_with_number(job.station_number())
            && let Some(job) = self.actions.begin(&mut self.line, station, job).await
        {
            job.finish(transaction::execute(&mut self.line, &self.pulses, station, &job).await);
        }
    }

    fn is_reachable(&self, job: &Job) -> bool {
        let station = self.line.map().station_with_number(job.station_number());
        station.is_some_and(|station| self.line.machine().liveness(station) == Liveness::Live)
    }
}
