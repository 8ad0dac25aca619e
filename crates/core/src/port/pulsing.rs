//! The actor's pulses: a press that a caller asks for, and a release that the actor owes.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use super::Actor;
use super::presence::State;
use super::releases::Release;
use crate::write::{Item, still_pulsing};
use crate::{Caller, Driver, Outcome, Raw, WriteResult, WrittenValue};

/// At a stop, a pulse that has longer to go is cut short.
const LONGEST_PULSE_AT_STOP: Duration = Duration::from_millis(500);
/// At a stop, no release starts later than this.
const RELEASE_AT_STOP: Duration = Duration::from_secs(2);

impl<D: Driver> Actor<D> {
    /// Takes up the releases that an earlier run could not send.
    pub(super) async fn recall_releases(&mut self) {
        for file in self.releases.left_over().await {
            let tags = self.stations.iter().enumerate().flat_map(|(index, station)| {
                station.device.tags().iter().map(move |tag| (index, station.device.station(), tag))
            });
            // On an ordinary bit, the 0 would be a write that no one has asked for.
            let mut tags =
                tags.filter(|(.., tag)| tag.options().writable && tag.options().pulse.is_some());
            match tags
                .find(|(_, number, tag)| self.releases.file(*number, tag).as_ref() == Some(&file))
            {
                Some((station, _, tag)) => {
                    tracing::warn!(device = %tag.device(), tag = %tag.name(), "a release is still owed");
                    self.releases.resume(station, tag, Some(file));
                }
                None => tracing::warn!(
                    "a release is owed to an address that is no longer a pulse, so it is not sent; \
                     check that the bit is off, and delete {}",
                    file.display()
                ),
            }
        }
        self.publish_releases();
    }

    /// Records the releases for a frame's presses. The error is the write's result.
    pub(super) async fn owe_releases(
        &mut self,
        station: usize,
        frame: &[Item],
    ) -> Result<(), WriteResult> {
        let device = Arc::clone(&self.stations[station].device);
        if let Some(press) = presses(frame).find(|(item, _)| device.is_pulsing(&item.tag)) {
            return Err(still_pulsing(&press.0.tag));
        }
        for (item, _) in presses(frame) {
            if let Err(error) = self.releases.owe(station, device.station(), &item.tag).await {
                self.end_presses(frame, false).await;
                let detail =
                    format!("not sent: its release cannot be recorded ({error}); check `data_dir`");
                let health = self.gateway.health("pulses");
                // A standing report has the first cause, such as a read-only disk.
                if health.report().working {
                    health.broken(format!("a pulse was {detail}"));
                }
                return Err(WriteResult::new(Outcome::Throttled, detail));
            }
        }
        self.publish_releases();
        Ok(())
    }

    /// Times the releases of a frame that may have been applied, or else forgets them.
    pub(super) async fn end_presses(&mut self, frame: &[Item], applied: bool) {
        for (item, length) in presses(frame) {
            if applied {
                self.releases.put_off(&item.tag, self.now() + length);
            } else {
                self.releases.settle(&item.tag).await;
            }
        }
        self.publish_releases();
    }

    /// The release that is due next, among the stations that can be reached.
    pub(super) fn next_release(&self) -> Option<Release> {
        let owed = self.releases.all().iter();
        owed.filter(|each| self.presence.state(each.station) == State::Live)
            .min_by_key(|r| r.due)
            .cloned()
    }

    pub(super) async fn release(&mut self, Release { station, tag, failures, .. }: Release) {
        let mut frame = [Item { tag: Arc::clone(&tag), raw: Raw::Bit(false) }];
        let (device, name) = (tag.device(), tag.name());
        if let Ok(Some(failure)) | Err(failure) = self.send(station, &mut frame, None).await {
            if failures == 0 {
                let detail = failure.detail;
                tracing::error!(%device, tag = %name, detail, "a release has failed, and stays owed");
            }
            self.releases.failed(&tag, self.now());
        } else {
            if failures > 0 {
                tracing::info!(%device, tag = %name, "the release has arrived");
            }
            let value = [WrittenValue::new(name, true.into(), false.into())];
            let result = WriteResult::plain(Outcome::Accepted);
            self.port.queue.audit.record_write(
                &Caller::new("gateway", "release"),
                device,
                value.into_iter(),
                &result,
                true,
                None,
            );
            self.releases.settle(&tag).await;
            // A poll may have seen the press.
            if let Some(point) = self.stations[station].targets[tag.index].1 {
                self.scheduler.hurry(point, self.now());
            }
        }
        self.publish_releases();
    }

    /// Tries each release once more, briefly. What fails is left to the next run.
    pub(super) async fn release_before_stopping(&mut self) {
        let mut owed = self.releases.all().to_vec();
        owed.retain(|release| self.presence.state(release.station) != State::Silent);
        owed.sort_by_key(|release| release.due);
        let latest = self.now() + LONGEST_PULSE_AT_STOP;
        let deadline = self.now() + RELEASE_AT_STOP;
        for release in owed {
            if self.now() >= deadline {
                break;
            }
            sleep(release.due.min(latest).saturating_sub(self.now())).await;
            self.release(release).await;
        }
    }

    pub(super) fn warn_of_owed_releases(&self, station: usize) {
        for Release { tag, .. } in self.releases.all().iter().filter(|owed| owed.station == station)
        {
            tracing::error!(device = %tag.device(), tag = %tag.name(), "a release stays owed until the device can be reached");
        }
    }

    fn publish_releases(&self) {
        for (index, station) in self.stations.iter().enumerate() {
            let owed = self.releases.all().iter().filter(|release| release.station == index);
            station.device.set_pulsing(owed.map(|release| Arc::clone(&release.tag)).collect());
        }
    }
}

/// The items that start a pulse, each with its length.
fn presses(frame: &[Item]) -> impl Iterator<Item = (&Item, Duration)> {
    frame.iter().filter_map(|item| Some((item, item.tag.options().pulse?)))
}
