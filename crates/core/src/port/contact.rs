//! The actor's line checks, and what it concludes when a station answers or does not.

use std::sync::Arc;

use tokio::time::Instant;

use super::Actor;
use super::presence::State;
use super::refusals::Standing;
use crate::schedule::Role;
use crate::{Access, Driver, Fault, FaultKind, Status};

impl<D: Driver> Actor<D> {
    pub(super) async fn probe(&mut self, station: usize) {
        // A line check changes nothing, so stopping need not wait for it.
        let stopping = self.port.ending.clone();
        if let Some(Ok(())) = stopping.run_until_cancelled(self.check(station, Access::Read)).await
            && self.points_of(station).is_empty()
        {
            self.note_answer(station);
        }
    }

    /// Makes sure that the next reply from a station can be trusted.
    pub(super) async fn prepare(&mut self, station: usize, access: Access) -> Result<(), Fault> {
        if self.driver.needs_check(self.stations[station].device.station(), access) {
            self.check(station, access).await?;
        }
        Ok(())
    }

    async fn check(&mut self, station: usize, access: Access) -> Result<(), Fault> {
        let began = Instant::now();
        let device = Arc::clone(&self.stations[station].device);
        let before = self.presence.state(station);
        let result =
            self.driver.check(device.station(), access, self.presence.patience(station)).await;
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
        match fault.filter(|fault| !fault.is_rejection()) {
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

    pub(super) fn set_port_problem(&mut self, problem: Option<String>) {
        if let Some(problem) = &problem {
            (0..self.stations.len()).for_each(|station| self.set_offline(station, problem));
        }
        let report = &mut self.port.meter.lock().report;
        (report.open, report.detail) = (problem.is_none(), problem);
    }

    fn set_offline(&mut self, station: usize, detail: &str) {
        let device = &self.stations[station].device;
        if device.status() == Status::Online {
            self.warn_of_owed_releases(station);
        }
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
        let is_hidden = self.points[point].tags.is_empty();
        let role = match (state, self.refusals.standing(point)) {
            (State::Silent, _) | (_, Standing::Refused { .. }) => Role::Absent,
            (State::Live, Standing::Unread | Standing::Sound) if is_hidden => Role::Companion,
            _ if is_hidden => Role::Absent,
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
}
