//! The actor's reads, and how they reach the cache.

use std::sync::Arc;

use tokio::time::Instant;

use super::Actor;
use super::preparing::Readings;
use super::refusals::Standing;
use super::spec::Point;
use crate::driver::pack;
use crate::{Access, Driver, Fault, Raw};

/// A value is stale after this many of the periods that the line delivers, and one timeout.
const STALE_PERIODS: u32 = 3;

impl<D: Driver> Actor<D> {
    /// Reads a frame that the scheduler has chosen. What is not read stays due.
    pub(super) async fn poll(&mut self, frame: &[usize]) {
        if let Ok(values) = self.read(frame).await {
            let read = &frame[..values.len()];
            let served: Vec<_> =
                read.iter().copied().filter(|&p| self.can_judge(p, read)).collect();
            self.scheduler.served(&served, self.now());
            self.port.meter.lock().report.refresh_time = self.scheduler.refresh_time();
        }
    }

    /// Reads points of one lane, or the first of them, and acts on whatever comes of it.
    pub(super) async fn read(&mut self, frame: &[usize]) -> Result<Vec<Raw>, Fault> {
        let station = self.points[frame[0]].station;
        let (mut began, mut result) = self.ask(station, frame).await?;
        // A reply that has waited out a pause is as old as the pause.
        if self.gateway.pauses().any_since(began) {
            (began, result) = self.ask(station, frame).await?;
        }
        match &result {
            Ok(values) => {
                let frame = &frame[..values.len()];
                let quiet = began.elapsed().saturating_sub(self.scheduler.wire_time(frame));
                self.scheduler.set_thinking(station, self.presence.thought(station, quiet));
                self.clear(frame);
                self.publish_plan();
                self.store(station, frame, values);
            }
            Err(fault) if fault.is_rejection() => self.suspect(frame, fault),
            Err(_) => {}
        }
        // Last, so that whoever sees a device come online finds its first values there.
        self.note_exchange(station, began, result.as_ref().err());
        result
    }

    /// One read, and when it began. The error is that of the line check before it.
    async fn ask(
        &mut self,
        station: usize,
        frame: &[usize],
    ) -> Result<(Instant, Result<Vec<Raw>, Fault>), Fault> {
        self.prepare(station, Access::Read).await?;
        let addresses: Vec<_> = frame.iter().map(|&p| self.points[p].address.clone()).collect();
        let number = self.stations[station].device.station();
        Ok((Instant::now(), self.driver.read(number, &addresses).await))
    }

    /// Reads points in as few frames as they fit, up to the first fault.
    pub(super) async fn read_all(&mut self, points: &[usize]) -> (Readings, Option<Fault>) {
        let mut costs: Vec<_> = points.iter().map(|&p| (p, self.points[p].cost)).collect();
        costs.sort_by_key(|(_, cost)| cost.lane);
        let mut readings = Readings::new();
        for frame in pack(costs, self.port.line.capacity) {
            let mut unread = frame.as_slice();
            while !unread.is_empty() {
                match self.read(unread).await {
                    Ok(values) => {
                        let read;
                        (read, unread) = unread.split_at(values.len());
                        readings.extend(read.iter().copied().zip(values));
                    }
                    Err(fault) => return (readings, Some(fault)),
                }
            }
        }
        (readings, None)
    }

    /// A value counts only beside its sensor's flag, unless the controller has no such flag.
    fn can_judge(&self, point: usize, frame: &[usize]) -> bool {
        self.points[point].fault_flag.is_none_or(|flag| {
            frame.contains(&flag)
                || matches!(self.refusals.standing(flag), Standing::Refused { .. })
        })
    }

    fn store(&self, station: usize, frame: &[usize], values: &[Raw]) {
        let at = (Instant::now(), self.gateway.now());
        let read = || frame.iter().copied().zip(values);
        self.stations[station].device.update(|cache| {
            for (point, raw) in read().filter(|&(point, _)| self.can_judge(point, frame)) {
                let Point { fault_flag, tags, .. } = &self.points[point];
                let is_flagged = |flag| read().any(|each| each == (flag, &Raw::Bit(true)));
                let fault = match raw {
                    Raw::Clock { valid: false, .. } => {
                        Some("the controller's time is not valid; set its clock")
                    }
                    _ if fault_flag.is_some_and(is_flagged) => {
                        Some("the controller flags this input's sensor; check it and its wires")
                    }
                    _ => None,
                };
                tags.iter().for_each(|&tag| cache.store(tag, raw, fault, at));
            }
        });
    }

    fn clear(&mut self, frame: &[usize]) {
        for &point in frame {
            match self.refusals.standing(point) {
                Standing::Sound => continue,
                Standing::Refused { .. } => {
                    let (point, stations) = (&self.points[point], &self.stations);
                    let device = stations[point.station].device.name();
                    tracing::info!(%device, address = %point.address, "no longer refused");
                }
                Standing::Unread | Standing::Suspect { .. } => {}
            }
            self.refusals.set(point, Standing::Sound);
            self.assign_role(point);
        }
    }

    fn suspect(&mut self, frame: &[usize], fault: &Fault) {
        let was_refused = matches!(self.refusals.standing(frame[0]), Standing::Refused { .. });
        if let Some(culprit) = self.refusals.objected(frame, fault, self.now()) {
            let point = &self.points[culprit];
            let device = &self.stations[point.station].device;
            if !was_refused {
                let address = &point.address;
                tracing::warn!(device = %device.name(), %address, "refused: {}", fault.detail);
            }
            let detail = Arc::<str>::from(fault.detail.as_str());
            device.update(|cache| {
                point.tags.iter().for_each(|&tag| cache.refuse(tag, detail.clone()));
            });
        }
        frame.iter().for_each(|&point| self.assign_role(point));
    }

    /// Passes a new plan on to the cache's age limits, the port's report and the log.
    fn publish_plan(&mut self) {
        let plan = self.scheduler.plan_number();
        if std::mem::replace(&mut self.published_plan, plan) == plan {
            return;
        }
        for station in &self.stations {
            station.device.update(|cache| {
                for (tag, &(_, point)) in station.targets.iter().enumerate() {
                    let Some(point) = point else { continue };
                    let period = self.scheduler.expected_period(point);
                    cache.set_default_age_limit(tag, period * STALE_PERIODS + self.timing.timeout);
                }
            });
        }
        let stretch = self.scheduler.stretch();
        self.port.meter.lock().report.overloaded = stretch > 1.0;
        if stretch > 1.0 && !std::mem::replace(&mut self.warned_of_overload, true) {
            tracing::warn!(
                port = %self.port.name(),
                "the line is overloaded, so every period takes about {stretch:.2} times as long; \
                 lengthen `poll` or remove tags, and see `a2gw check`",
            );
        }
    }
}
