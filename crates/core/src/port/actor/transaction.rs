//! Executes one caller's write: the reads that precede it, its frames and its read-back.
//!
//! In this file, `Err` means that nothing of the write has been applied, and holds its result.

use std::{collections::HashMap, sync::Arc};

use super::line::{Line, Readings};
use super::pulses::Pulses;
use super::reads_for_writes::{confirm_types, read_back};
use super::transmit::transmit;
use super::write_rules::{self, FrameOutcome, ReadBack};
use crate::write::{Item, Job};
use crate::{Address, Device, Driver, Outcome, WriteResult};

/// Executes a job, and returns the result for its caller. No value is applied more than once.
pub(super) async fn execute(
    line: &mut Line<impl Driver>,
    pulses: &Pulses,
    station: usize,
    job: &Job,
) -> WriteResult {
    let device = Arc::clone(&line.devices()[station]);
    job.refresh_old_values(|name| device.value_of(name));
    match (Transaction { line, pulses, job, station, device }).run().await {
        Ok(result) | Err(result) => result,
    }
}

struct Transaction<'a, D: Driver> {
    line: &'a mut Line<D>,
    pulses: &'a Pulses,
    job: &'a Job,
    station: usize,
    device: Arc<Device>,
}

/// The outcome of sending a write's frames.
struct Sent {
    /// The values that may have been applied.
    items: Vec<Item>,
    /// The write's result if a frame failed. `None` if every frame was acknowledged.
    failure: Option<WriteResult>,
}

impl<D: Driver> Transaction<'_, D> {
    async fn run(mut self) -> Result<WriteResult, WriteResult> {
        let points: Vec<_> = self.job.items().filter_map(|item| self.point_of(item)).collect();
        confirm_types(self.line, &points).await?;
        self.check_refused_points()?;
        let mut readings = self.read_unchanged().await;
        let frames = self.frames_without(&readings);
        self.device.recent_writes().check_limits(frames.iter().flatten().map(|item| &*item.tag))?;

        let sent = self.send_frames(frames).await?;
        self.release_before_read_back(&sent.items).await;
        readings.extend(self.read_back(&sent.items).await);

        let reading = |item: &Item| readings.get(&self.point_of(item)?);
        let mut result = sent.failure.unwrap_or_else(|| {
            let compare = |item| ReadBack::compare(item, reading(item));
            let values = sent.items.iter().map(|item| (&**item.tag.name(), compare(item)));
            write_rules::result_of_read_back(&values.collect::<Vec<_>>())
        });
        let values = self.job.items().filter_map(|item| Some((&item.tag, reading(item)?)));
        result.values = values.map(|(tag, raw)| (tag.name().clone(), tag.value(raw))).collect();
        Ok(result)
    }

    fn check_refused_points(&self) -> Result<(), WriteResult> {
        for item in self.job.items() {
            let Some(point) = self.point_of(item) else { continue };
            // A point with a partner is a clock or its adjustment. Those can be set even if they
            // cannot be read.
            if self.line.map().point(point).partner.is_some() {
                continue;
            }
            let state = self.line.machine().point_state(point);
            if !write_rules::may_write_point(state, self.job.size().values, item.is_press()) {
                let why = self.device.sample(&item.tag).detail.unwrap_or_default();
                let detail = format!("`{}` is refused: {why}", item.tag.name());
                return Err(WriteResult::new(Outcome::Invalid, detail));
            }
        }
        Ok(())
    }

    /// Finds the EEPROM-backed points that already hold the value to be written, as HMIs rewrite
    /// their set points cyclically. The cache gives the candidates, and a fresh read confirms them.
    async fn read_unchanged(&mut self) -> Readings {
        let matches_cache = |item: &&Item| {
            self.device.sample(&item.tag).raw.is_some_and(|raw| item.raw.is_confirmed_by(&raw))
        };
        let candidates: HashMap<_, _> = (self.job.items().filter(matches_cache))
            .filter_map(|item| Some((self.point_of(item)?, &item.raw)))
            .filter(|&(point, _)| self.line.map().address(point).is_eeprom_backed())
            .collect();
        let job = self.job;
        let may_skip = |count: usize| {
            let has_limit = |item: &Item| item.tag.options().write_limit.is_some();
            !job.keeps_frames_whole() || count == job.size().values && job.items().all(has_limit)
        };
        if !may_skip(candidates.len()) {
            return Readings::new();
        }
        let mut points: Vec<_> = candidates.keys().copied().collect();
        points.sort_unstable();
        let (mut readings, _) = self.line.read_all(&points).await;
        readings.retain(|point, fresh| candidates[point].is_confirmed_by(fresh));
        if may_skip(readings.len()) { readings } else { Readings::new() }
    }

    fn frames_without(&self, unchanged: &Readings) -> Vec<Vec<Item>> {
        let mut frames = self.job.frames().to_vec();
        for frame in &mut frames {
            frame.retain(|item| {
                self.point_of(item).is_none_or(|point| !unchanged.contains_key(&point))
            });
        }
        frames.retain(|frame| !frame.is_empty());
        frames
    }

    /// Sends the frames in order, up to the first that fails.
    async fn send_frames(&mut self, frames: Vec<Vec<Item>>) -> Result<Sent, WriteResult> {
        let mut items = Vec::new();
        for mut frame in frames {
            let failure = match self.record_and_transmit(&mut frame).await {
                FrameOutcome::Acknowledged => None,
                FrameOutcome::MaybeApplied(failure) => Some(failure),
                FrameOutcome::NotApplied(unsent) if items.is_empty() => return Err(unsent),
                FrameOutcome::NotApplied(unsent) => {
                    let failure = write_rules::partly_sent(frame[0].tag.name(), unsent);
                    return Ok(Sent { items, failure: Some(failure) });
                }
            };
            self.job.note_maybe_applied();
            items.extend(frame);
            if failure.is_some() {
                return Ok(Sent { items, failure });
            }
        }
        Ok(Sent { items, failure: None })
    }

    /// Transmits a frame. Beforehand, its releases and the event log's entry are recorded.
    /// Afterwards, it is counted towards the write limits.
    async fn record_and_transmit(&mut self, frame: &mut [Item]) -> FrameOutcome {
        if let Err(unsent) = self.pulses.before_frame(self.line, self.station, frame).await {
            return FrameOutcome::NotApplied(unsent);
        }
        self.job.record_as_in_flight().await;
        let outcome = transmit(self.line, self.station, frame, Some(self.job)).await;
        self.pulses.after_frame(self.line, self.station, frame, &outcome).await;
        if outcome.may_have_been_applied() {
            self.device.recent_writes().count(frame);
        }
        outcome
    }

    /// Sends the releases that would fall due during the read-back, which would otherwise lengthen
    /// their pulses. Such a pulse may be part of this same write.
    async fn release_before_read_back(&mut self, sent: &[Item]) {
        if sent.iter().all(Item::is_press) {
            return;
        }
        while let Some(release) =
            self.line.machine().release_before_read_back(sent.len(), self.line.now())
        {
            self.pulses.release_when_due(self.line, release).await;
        }
    }

    /// Reads back every value except the presses. This is done after a rejection too, because a
    /// rejected frame may have been applied in part.
    async fn read_back(&mut self, sent: &[Item]) -> Readings {
        let lasting = sent.iter().filter(|item| !item.is_press());
        let points: Vec<_> = lasting.filter_map(|item| self.point_of(item)).collect();
        read_back(self.line, self.station, &points).await
    }

    fn point_of(&self, item: &Item) -> Option<usize> {
        self.line.map().point_of_tag(self.station, item.tag.index)
    }
}
