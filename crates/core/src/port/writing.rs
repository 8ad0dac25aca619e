//! The actor's writes: each is sent at most once, read back, and given its outcome.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::time::Instant;

use super::Actor;
use super::presence::State;
use super::refusals::Standing;
use crate::driver::pack;
use crate::write::{Item, Job, STOPPING, not_sent};
use crate::{Access, Address, Driver, Fault, FaultKind, Outcome, Raw, WriteResult};

/// Tries of a frame that is proven not to have been applied.
const TRIES: u32 = 3;

/// The values that were read for points.
type Readings = HashMap<usize, Raw>;

impl<D: Driver> Actor<D> {
    pub(super) async fn carry_out(&mut self, job: Job) {
        let result = match self.station_index(job.station) {
            Some(station) => self.attempt(station, &job).await.unwrap_or_else(|early| early),
            None => WriteResult::new(Outcome::Offline, "the device is not on this port"),
        };
        job.finish(result);
    }

    /// The error is the result of a write of which nothing was applied.
    async fn attempt(&mut self, station: usize, job: &Job) -> Result<WriteResult, WriteResult> {
        self.confirm_types(station, job).await?;
        let mut sent = Vec::new();
        let mut failure = None;
        for frame in &job.frames {
            match self.send(station, frame, Some(job).filter(|_| sent.is_empty())).await {
                Ok(refusal) => {
                    sent.extend(frame);
                    failure = refusal;
                }
                Err(unsent) if sent.is_empty() => return Err(unsent),
                Err(_) => {
                    let first = frame[0].tag.name();
                    let detail = format!("only the values before `{first}` could be sent");
                    failure = Some(WriteResult::new(Outcome::Unknown, detail));
                }
            }
            if failure.is_some() {
                break;
            }
        }
        Ok(self.conclude(station, &sent, failure).await)
    }

    /// A value of the wrong size would shift the rest of its frame onto other addresses.
    async fn confirm_types(&mut self, station: usize, job: &Job) -> Result<(), WriteResult> {
        let unconfirmed = |actor: &Self| -> Vec<usize> {
            let points = job.items().filter_map(|item| actor.point(station, item));
            let open = |&point: &usize| {
                actor.points[point].address.type_varies()
                    && matches!(
                        actor.refusals.standing(point),
                        Standing::Unread | Standing::Suspect { .. }
                    )
            };
            points.filter(open).collect()
        };
        let points = unconfirmed(self);
        if self.read_all(&points).await.1.is_some_and(|fault| fault.is_objection()) {
            while let Some(&point) = unconfirmed(self).first()
                && self.read(&[point]).await.err().is_none_or(|fault| fault.is_objection())
            {
            }
        }
        if !unconfirmed(self).is_empty() {
            return Err(not_sent("the controller does not answer"));
        }

        // Alone, a refused address may be tried; with others, they could be applied without it.
        let alone = job.items().count() == 1;
        for item in job.items() {
            let standing = self.point(station, item).map(|point| self.refusals.standing(point));
            if matches!(standing, Some(Standing::Refused { wrong_type, .. }) if wrong_type || !alone)
            {
                let why =
                    self.stations[station].device.sample(&item.tag).detail.unwrap_or_default();
                let detail = format!("`{}` is refused: {why}", item.tag.name());
                return Err(WriteResult::new(Outcome::Invalid, detail));
            }
        }
        Ok(())
    }

    /// Sends a frame. `Ok` is for one that may have been applied, with the failure if it had one.
    /// Only the first frame of a job, for which `first_of` is given, can still lapse.
    async fn send(
        &mut self,
        station: usize,
        frame: &[Item],
        first_of: Option<&Job>,
    ) -> Result<Option<WriteResult>, WriteResult> {
        let targets = &self.stations[station].targets;
        let values: Vec<_> = frame
            .iter()
            .map(|item| (targets[item.tag.index].0.clone(), item.raw.clone()))
            .collect();
        let number = self.stations[station].device.station();
        let mut tries = 0;
        loop {
            self.clear_to_send(station, first_of).await?;
            if let Some(job) = first_of {
                let worst = &mut self.port.meter.lock().report.worst_write_wait;
                *worst = Some(job.queued.elapsed()).max(*worst);
            }
            let began = Instant::now();
            let fault = self.driver.write(number, &values).await.err();
            self.note_exchange(station, began, fault.as_ref());
            tries += 1;
            let Some(Fault { kind, detail }) = fault else { return Ok(None) };
            match kind {
                FaultKind::NotReceived
                    if tries < TRIES && self.presence.state(station) != State::Silent => {}
                FaultKind::NotReceived => return Err(WriteResult::new(Outcome::Rejected, detail)),
                FaultKind::Refused | FaultKind::Mismatch => {
                    return Ok(Some(WriteResult::new(Outcome::Rejected, detail)));
                }
                FaultKind::Silence | FaultKind::Garbled | FaultKind::PortLost => {
                    let detail = "sent, but no sound answer came, so it may or may not have been \
                                  applied; read the tag before trying again";
                    return Ok(Some(WriteResult::new(Outcome::Unknown, detail)));
                }
            }
        }
    }

    /// All waiting comes before the last look at whether the job is still wanted.
    async fn clear_to_send(
        &mut self,
        station: usize,
        job: Option<&Job>,
    ) -> Result<(), WriteResult> {
        loop {
            let checked = self.prepare(station, Access::Write).await;
            self.driver.wait_for_line().await.map_err(|fault| not_sent(&fault.detail))?;
            if job.is_some() && self.gateway.stopping().is_cancelled() {
                return Err(not_sent(STOPPING));
            }
            let lapsed = job.and_then(Job::lapsed);
            match checked {
                Ok(()) => return lapsed.map_or(Ok(()), Err),
                // It is there, but noise has hit the line check.
                Err(Fault { kind: FaultKind::NotReceived | FaultKind::Garbled, .. })
                    if self.presence.state(station) != State::Silent =>
                {
                    lapsed.map_or(Ok(()), Err)?;
                }
                Err(fault) => return Err(not_sent(&fault.detail)),
            }
        }
    }

    /// Reads back what was sent, also after a refusal, as a frame may have been applied in part.
    async fn conclude(
        &mut self,
        station: usize,
        sent: &[&Item],
        failure: Option<WriteResult>,
    ) -> WriteResult {
        let points: Vec<_> = sent.iter().filter_map(|item| self.point(station, item)).collect();
        let readings = match self.presence.state(station) {
            State::Live => self.read_all(&points).await.0,
            State::Doubtful | State::Silent => Readings::new(),
        };
        let device = Arc::clone(&self.stations[station].device);
        for &point in points.iter().filter(|point| !readings.contains_key(point)) {
            device.update(|cache| self.points[point].tags.iter().for_each(|&tag| cache.doubt(tag)));
            self.scheduler.hurry(point, self.now());
        }

        let read_back = sent.iter().filter_map(|item| {
            self.point(station, item).and_then(|point| readings.get(&point)).map(|raw| (item, raw))
        });
        let mut result = failure.unwrap_or_else(|| {
            match read_back.clone().find(|(item, raw)| item.raw != **raw) {
                Some((item, _)) => WriteResult::new(
                    Outcome::Overridden,
                    format!(
                        "the controller took `{}`, but its program or a terminal has changed it",
                        item.tag.name()
                    ),
                ),
                None if readings.len() < points.len() => {
                    WriteResult::new(Outcome::Accepted, "acknowledged, but the read-back was lost")
                }
                None => {
                    let all_read = points.len() == sent.len();
                    let outcome = if all_read { Outcome::Confirmed } else { Outcome::Accepted };
                    WriteResult { outcome, values: Vec::new(), detail: None }
                }
            }
        });
        result.values =
            read_back.map(|(item, raw)| (item.tag.name().clone(), item.tag.value(raw))).collect();
        result
    }

    /// Reads points in as few frames as they fit, up to the first fault.
    async fn read_all(&mut self, points: &[usize]) -> (Readings, Option<Fault>) {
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

    fn point(&self, station: usize, item: &Item) -> Option<usize> {
        self.stations[station].targets[item.tag.index].1
    }
}
