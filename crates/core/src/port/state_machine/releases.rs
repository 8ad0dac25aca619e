//! When the pending releases are due. A pulse's press sets a bit, and its release resets that bit.
//! A release stays pending until the controller has acknowledged it.

use std::time::Duration;

use a2gw_util::Backoff;

const RETRY: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(10));
/// At a stop, a pulse with more time left than this is cut short.
const MAX_PULSE_AT_STOP: Duration = Duration::from_millis(500);
/// No release starts later than this after a stop.
const RELEASE_WINDOW_AT_STOP: Duration = Duration::from_secs(2);

/// Identifies a pulse by the indexes of its station and its tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pulse {
    pub(crate) station: usize,
    pub(crate) tag: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Release {
    pub(crate) pulse: Pulse,
    pub(crate) due: Duration,
    /// Whether an earlier attempt has failed.
    pub(crate) is_retry: bool,
}

#[derive(Debug, Default)]
pub(super) struct Releases(Vec<(Release, Backoff)>);

impl Releases {
    /// Adds a release that is due at once.
    pub(super) fn add(&mut self, pulse: Pulse) {
        self.0.push((Release { pulse, due: Duration::ZERO, is_retry: false }, RETRY));
    }

    pub(super) fn set_due(&mut self, pulse: Pulse, due: Duration) {
        if let Some((release, _)) = self.find(pulse) {
            release.due = due;
        }
    }

    pub(super) fn failed(&mut self, pulse: Pulse, now: Duration) {
        if let Some((release, backoff)) = self.find(pulse) {
            release.due = now + backoff.next_delay();
            release.is_retry = true;
        }
    }

    /// Returns whether the release was pending.
    pub(super) fn remove(&mut self, pulse: Pulse) -> bool {
        let was_pending = self.find(pulse).is_some();
        self.0.retain(|(release, _)| release.pulse != pulse);
        was_pending
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Release> {
        self.0.iter().map(|&(release, _)| release)
    }

    fn find(&mut self, pulse: Pulse) -> Option<&mut (Release, Backoff)> {
        self.0.iter_mut().find(|(release, _)| release.pulse == pulse)
    }
}

/// The releases that get one last attempt before the port's task ends.
#[derive(Debug)]
pub(crate) struct FinalReleases {
    remaining: std::vec::IntoIter<Release>,
    stopped_at: Duration,
}

impl FinalReleases {
    pub(super) fn new(mut releases: Vec<Release>, stopped_at: Duration) -> Self {
        releases.sort_by_key(|release| release.due);
        Self { remaining: releases.into_iter(), stopped_at }
    }

    /// The next release to send, or `None` if there is none or it is too late to start one.
    pub(crate) fn next(&mut self, now: Duration) -> Option<Release> {
        if now >= self.stopped_at + RELEASE_WINDOW_AT_STOP {
            return None;
        }
        let release = self.remaining.next()?;
        Some(Release { due: release.due.min(self.stopped_at + MAX_PULSE_AT_STOP), ..release })
    }
}
