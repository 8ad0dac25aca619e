//! Records and sends the releases of pulses. A caller asks for the press, which sets a bit, and the
//! actor must then reset that bit whatever happens. The state machine decides when the release is
//! due.

use std::{path::Path, sync::Arc, time::Duration};

use tokio::time::sleep;

use super::line::Line;
use super::release_files::ReleaseFiles;
use super::transmit::transmit;
use super::write_rules::FrameOutcome;
use crate::port::state_machine::{Pulse, Release};
use crate::write::{Item, still_pulsing};
use crate::{Caller, Device, Driver, Outcome, Raw, Tag, WriteResult, WrittenValue};

pub(super) struct Pulses {
    files: ReleaseFiles,
}

impl Pulses {
    pub(super) fn new(files: ReleaseFiles) -> Self {
        Self { files }
    }

    /// Loads the releases that an earlier run could not send.
    pub(super) async fn load_pending(&self, line: &mut Line<impl Driver>) {
        for file in self.files.list().await {
            let Some(pulse) = self.pulse_of_file(line.devices(), &file) else {
                tracing::warn!(
                    "a release is pending for an address that is no longer a pulse, so it is not \
                     sent; check that the bit is off, and delete {}",
                    file.display()
                );
                continue;
            };
            let tag = tag_of(line, pulse);
            let (device, name) = (tag.device(), tag.name());
            tracing::warn!(%device, tag = %name, "a pulse's release is still pending");
            line.machine_mut().release_recorded(pulse);
        }
        publish_pulsing_tags(line);
    }

    fn pulse_of_file(&self, devices: &[Arc<Device>], file: &Path) -> Option<Pulse> {
        // On a bit that is no longer a pulse, the 0 would be a write that no one has asked for.
        let is_match = |tag: &Arc<Tag>| {
            tag.options().writable
                && tag.options().pulse.is_some()
                && self.files.path_of(tag).as_deref() == Some(file)
        };
        devices.iter().enumerate().find_map(|(station, device)| {
            Some(Pulse { station, tag: device.tags().iter().position(is_match)? })
        })
    }

    /// Records a release for each press in a frame, before the frame is sent. With `Err`, the frame
    /// must not be sent.
    pub(super) async fn before_frame(
        &self,
        line: &mut Line<impl Driver>,
        station: usize,
        frame: &[Item],
    ) -> Result<(), WriteResult> {
        let device = &line.devices()[station];
        if let Some((tag, _)) = presses(frame).find(|(tag, _)| device.is_pulsing(tag)) {
            return Err(still_pulsing(tag));
        }
        for (tag, _) in presses(frame) {
            if let Err(error) = self.files.create(tag).await {
                self.cancel_presses(line, station, frame).await;
                let detail =
                    format!("not sent: its release cannot be recorded ({error}); check `data_dir`");
                let health = line.gateway().health("pulses");
                // Keep an earlier report, which has the original cause, such as a read-only disk.
                if health.report().working {
                    health.broken(format!("a pulse was {detail}"));
                }
                return Err(WriteResult::new(Outcome::Throttled, detail));
            }
            line.machine_mut().release_recorded(Pulse { station, tag: tag.index });
        }
        publish_pulsing_tags(line);
        Ok(())
    }

    /// Starts timing the pulses of a frame that may have been applied, or else cancels them.
    pub(super) async fn after_frame(
        &self,
        line: &mut Line<impl Driver>,
        station: usize,
        frame: &[Item],
        outcome: &FrameOutcome,
    ) {
        if !outcome.may_have_been_applied() {
            return self.cancel_presses(line, station, frame).await;
        }
        let now = line.now();
        for (tag, length) in presses(frame) {
            line.machine_mut().pressed(Pulse { station, tag: tag.index }, length, now);
        }
    }

    async fn cancel_presses(&self, line: &mut Line<impl Driver>, station: usize, frame: &[Item]) {
        for (tag, _) in presses(frame) {
            self.end_pulse(line, Pulse { station, tag: tag.index }).await;
        }
        publish_pulsing_tags(line);
    }

    /// Sends a release now. If that fails, it stays pending.
    pub(super) async fn release(&self, line: &mut Line<impl Driver>, release: Release) {
        let Release { pulse, is_retry, .. } = release;
        let tag = tag_of(line, pulse);
        let (device, name) = (tag.device(), tag.name());
        let mut frame = [Item { tag: Arc::clone(&tag), raw: Raw::Bit(false) }];
        match transmit(line, pulse.station, &mut frame, None).await {
            FrameOutcome::Acknowledged => {
                if is_retry {
                    tracing::info!(%device, tag = %name, "a pulse's pending release has been acknowledged");
                }
                record_release(line, &tag);
                self.end_pulse(line, pulse).await;
                // A poll may have cached the bit while it was set.
                if let Some(point) = line.map().point_of_tag(pulse.station, pulse.tag) {
                    let now = line.now();
                    line.machine_mut().point_outdated(point, now);
                }
                publish_pulsing_tags(line);
            }
            FrameOutcome::MaybeApplied(failure) | FrameOutcome::NotApplied(failure) => {
                if !is_retry {
                    tracing::error!(
                        %device,
                        tag = %name,
                        detail = failure.detail,
                        "a pulse's release has failed, and stays pending",
                    );
                }
                let now = line.now();
                line.machine_mut().release_failed(pulse, now);
            }
        }
    }

    /// Waits until a release is due, and sends it.
    pub(super) async fn release_when_due(&self, line: &mut Line<impl Driver>, release: Release) {
        sleep(release.due.saturating_sub(line.now())).await;
        self.release(line, release).await;
    }

    /// Gives each release one last attempt. Those that fail, or for which there is no time, are
    /// left to the next run. A release in flight is never cancelled, as [`Driver`] requires.
    pub(super) async fn release_before_stopping(&self, line: &mut Line<impl Driver>) {
        let mut releases = line.machine().final_releases(line.now());
        while let Some(release) = releases.next(line.now()) {
            self.release_when_due(line, release).await;
        }
    }

    async fn end_pulse(&self, line: &mut Line<impl Driver>, pulse: Pulse) {
        if line.machine_mut().pulse_ended(pulse) {
            let tag = tag_of(line, pulse);
            self.files.remove(&tag).await;
        }
    }
}

/// The tags in a frame that start a pulse, each with the pulse's length.
fn presses(frame: &[Item]) -> impl Iterator<Item = (&Tag, Duration)> {
    frame.iter().filter_map(|item| Some((&*item.tag, item.tag.options().pulse?)))
}

fn tag_of(line: &Line<impl Driver>, pulse: Pulse) -> Arc<Tag> {
    Arc::clone(&line.devices()[pulse.station].tags()[pulse.tag])
}

/// Tells each device which of its tags have a pending release.
fn publish_pulsing_tags(line: &Line<impl Driver>) {
    for (station, device) in line.devices().iter().enumerate() {
        let pulses = line.machine().pulses().filter(|pulse| pulse.station == station);
        device.set_pulsing(pulses.map(|pulse| pulse.tag).collect());
    }
}

/// Puts an acknowledged release into the event log, as a write by the gateway itself.
fn record_release(line: &Line<impl Driver>, tag: &Tag) {
    let value = WrittenValue::new(tag.name(), true.into(), false.into());
    line.gateway().log().record_write(
        &Caller::new("gateway", "release"),
        tag.device(),
        std::iter::once(value),
        &WriteResult::plain(Outcome::Accepted),
        true,
        None,
    );
}
