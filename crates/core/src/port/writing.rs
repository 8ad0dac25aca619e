//! The actor's writes: each is sent at most once, read back, and given its outcome.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use super::Actor;
use super::preparing::Readings;
use super::presence::State;
use crate::write::{Item, Job, STOPPING, not_sent};
use crate::{Access, Driver, Fault, FaultKind, Outcome, Raw, WriteResult};

/// Tries of a frame that is proven not to have been applied.
const TRIES: u32 = 3;

impl<D: Driver> Actor<D> {
    pub(super) async fn carry_out(&mut self, job: Job) {
        let result = match self.station_index(job.station) {
            Some(station) => {
                job.note_old_values(&self.stations[station].device);
                self.attempt(station, &job).await.unwrap_or_else(|early| early)
            }
            None => WriteResult::new(Outcome::Offline, "the device is not on this port"),
        };
        job.finish(result);
    }

    /// The error is the result of a write of which nothing was applied.
    async fn attempt(&mut self, station: usize, job: &Job) -> Result<WriteResult, WriteResult> {
        self.confirm_types(station, job).await?;
        let mut readings = self.find_unchanged(station, job).await;
        let mut frames = job.frames.clone();
        for frame in &mut frames {
            frame.retain(|item| {
                self.point(station, item).is_none_or(|p| !readings.contains_key(&p))
            });
        }
        frames.retain(|frame| !frame.is_empty());
        self.stations[station].device.check_limits(frames.iter().flatten())?;

        let (mut sent, mut failure) = (Vec::new(), None);
        for mut frame in frames {
            match self.dispatch(station, &mut frame, job).await {
                Ok(refusal) => {
                    job.note_partly_applied();
                    sent.extend(frame);
                    failure = refusal;
                }
                Err(unsent) if sent.is_empty() => return Err(unsent),
                Err(unsent) => {
                    let (first, why) = (frame[0].tag.name(), unsent.detail.unwrap_or_default());
                    let detail = format!("only the values before `{first}` could be sent; {why}");
                    failure = Some(WriteResult::new(Outcome::Unknown, detail));
                }
            }
            if failure.is_some() {
                break;
            }
        }

        // A press in this write is not kept waiting by the read-back of the rest.
        let has_read_back = sent.iter().any(|item| item.tag.options().pulse.is_none());
        while let Some(release) = self.next_release().filter(|release| {
            has_read_back
                && release.failures == 0
                && release.due < self.now() + self.time_to_write(sent.len()) / 2
        }) {
            sleep(release.due.saturating_sub(self.now())).await;
            self.release(release).await;
        }
        readings.extend(self.read_back(station, &sent).await);
        let reading =
            |item: &Item| self.point(station, item).and_then(|point| readings.get(&point));
        let mut result = failure.unwrap_or_else(|| judge(&sent, reading));
        let values = job.items().filter_map(|item| Some((&item.tag, reading(item)?)));
        result.values = values.map(|(tag, raw)| (tag.name().clone(), tag.value(raw))).collect();
        Ok(result)
    }

    /// Sends a frame, and keeps the books on it.
    async fn dispatch(
        &mut self,
        station: usize,
        frame: &mut [Item],
        job: &Job,
    ) -> Result<Option<WriteResult>, WriteResult> {
        self.owe_releases(station, frame).await?;
        job.record_as_sending().await;
        let result = self.send(station, frame, Some(job)).await;
        self.end_presses(frame, result.is_ok()).await;
        if result.is_ok() {
            self.stations[station].device.spend_limits(frame);
        }
        result
    }

    /// Sends a frame. `Ok` is for one that may have been applied, with the failure if it had one.
    /// A release has no `job`, and never lapses.
    pub(super) async fn send(
        &mut self,
        station: usize,
        frame: &mut [Item],
        job: Option<&Job>,
    ) -> Result<Option<WriteResult>, WriteResult> {
        let partners = self.read_partners(station, frame).await?;
        let number = self.stations[station].device.station();
        let mut tries = 0;
        loop {
            self.clear_to_send(station, job).await?;
            let mut values = partners.clone();
            for item in &mut *frame {
                item.raw = self.resolve(station, &item.raw)?;
                values.push((
                    self.stations[station].targets[item.tag.index].0.clone(),
                    item.raw.clone(),
                ));
            }
            if let Some(job) = job.filter(|job| !job.is_partly_applied()) {
                let worst = &mut self.port.meter.lock().report.worst_write_wait;
                *worst = Some(job.queued.elapsed()).max(*worst);
            }
            job.map_or(Ok(()), |job| job.commit())?;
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
            if job.is_some_and(|job| !job.is_partly_applied()) && self.port.ending.is_cancelled() {
                return Err(not_sent(self.port.queue.closed_because().unwrap_or(STOPPING)));
            }
            let lapsed = job.and_then(|job| job.lapsed());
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
    async fn read_back(&mut self, station: usize, sent: &[Item]) -> Readings {
        let lasting = sent.iter().filter(|item| item.tag.options().pulse.is_none());
        let points: Vec<_> = lasting.filter_map(|item| self.point(station, item)).collect();
        let readings = match self.presence.state(station) {
            State::Live => self.read_all(&points).await.0,
            State::Doubtful | State::Silent => Readings::new(),
        };
        Arc::clone(&self.stations[station].device).update(|cache| {
            for point in points {
                let tags = &self.points[point].tags;
                if readings.contains_key(&point) {
                    tags.iter().for_each(|&tag| cache.announce_any_change(tag));
                } else {
                    tags.iter().for_each(|&tag| cache.doubt(tag));
                    self.scheduler.hurry(point, self.now());
                }
            }
        });
        readings
    }

    /// About how long so many values take to write and to read back.
    pub(super) fn time_to_write(&self, values: usize) -> Duration {
        const BYTES_FOR_A_VALUE: usize = 10;
        let line = self.port.line;
        line.byte_time * (2 * usize::from(line.framing_bytes) + BYTES_FOR_A_VALUE * values) as u32
            + 2 * line.turnaround()
    }

    pub(super) fn point(&self, station: usize, item: &Item) -> Option<usize> {
        self.stations[station].targets[item.tag.index].1
    }
}

/// The outcome of a write that was acknowledged in full.
fn judge<'a>(sent: &[Item], reading: impl Fn(&Item) -> Option<&'a Raw>) -> WriteResult {
    let differs = |item: &&Item| reading(item).is_some_and(|read| !item.raw.is_read_as(read));
    let mut unread = sent.iter().filter(|item| reading(item).is_none()).peekable();
    if let Some(item) = sent.iter().find(differs) {
        let name = item.tag.name();
        let detail =
            format!("the controller took `{name}`, but its program or a terminal has changed it");
        WriteResult::new(Outcome::Overridden, detail)
    } else if unread.peek().is_none() {
        WriteResult::plain(Outcome::Confirmed)
    } else if unread.any(|item| item.tag.readable && item.tag.options().pulse.is_none()) {
        WriteResult::new(Outcome::Accepted, "acknowledged, but it could not be read back")
    } else {
        WriteResult::plain(Outcome::Accepted)
    }
}
