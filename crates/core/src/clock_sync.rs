//! Keeps a controller's clock right. It avoids setting the clock near a time switch or a summer-time
//! changeover, where a jump could skip or repeat an action.

use std::{sync::Arc, time::Duration};

use alpha2::{Clock, TimeSwitch};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use tokio::time::sleep;

use crate::{Caller, Device, Gateway, Input, Kind, Outcome, Quality, Raw, Sample};

const CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// Keeps a clock from being set over and over, if setting it does not help.
const WAIT_AFTER_SETTING: Duration = Duration::from_secs(3600);
/// A controller changes to summer time by its own rule, which may differ from the time zone's by an
/// hour or two.
const CHANGEOVER_MARGIN: SignedDuration = SignedDuration::from_hours(3);
const SWITCH_MARGIN: SignedDuration = SignedDuration::from_mins(5);
/// A correction of up to this size waits while any time switch lies between the old time and the
/// new. A larger one might always cross some daily switch, so only the old and the new time are
/// checked.
const MAX_FULLY_CHECKED_JUMP: SignedDuration = SignedDuration::from_hours(3);

#[derive(Debug, PartialEq, Eq)]
enum Decision {
    Leave,
    Wait(&'static str),
    Set,
}

impl Gateway {
    /// Sets a device's clock whenever it is off by more than `tolerance`, until
    /// [`stop`](Self::stop). The device needs a clock tag, which need not be writable.
    pub async fn sync_clock<F: Future<Output = bool>>(
        self,
        device: Arc<Device>,
        tolerance: Duration,
        host_is_synchronised: impl Fn() -> F,
    ) {
        let caller = Caller::new("gateway", "clock_sync").privileged();
        let mut logged_reason = None;
        let syncing = async {
            loop {
                sleep(CHECK_INTERVAL).await;
                let samples = device.snapshot().samples;
                let Some(clock) = samples.iter().find(|sample| sample.tag.kind() == Kind::Clock)
                else {
                    continue;
                };
                let decision = decide(clock, &samples, tolerance, device.time_zone(), self.now());
                let wait_reason = match decision {
                    Decision::Leave => None,
                    Decision::Wait(reason) => Some(reason),
                    Decision::Set if !host_is_synchronised().await => {
                        Some("this host's clock is not synchronised; see `timedatectl`")
                    }
                    Decision::Set => {
                        let write =
                            device.write(&caller, &[(clock.tag.name(), Input::Raw(Raw::Now))]);
                        let outcome = write.result().await.outcome;
                        if !matches!(outcome, Outcome::Offline | Outcome::Throttled) {
                            sleep(WAIT_AFTER_SETTING).await;
                        }
                        None
                    }
                };
                if let Some(reason) = wait_reason.filter(|_| logged_reason != wait_reason) {
                    tracing::warn!(device = %device.name(), "`clock_sync` waits: {reason}");
                }
                logged_reason = wait_reason;
            }
        };
        self.stopping().run_until_cancelled(syncing).await;
    }
}

fn decide(
    clock: &Sample,
    samples: &[Sample],
    tolerance: Duration,
    zone: &TimeZone,
    now: Timestamp,
) -> Decision {
    match clock.quality {
        Quality::Good | Quality::SensorFault => {}
        Quality::Refused => return Decision::Wait("the controller's clock cannot be read"),
        Quality::Waiting | Quality::Stale | Quality::Offline => return Decision::Leave,
    }
    let (&Some(Raw::Clock { time: shown, valid }), Some(read_at)) = (&clock.raw, clock.time) else {
        return Decision::Leave;
    };
    let ahead = shown.duration_since(zone.to_datetime(read_at));
    if valid && ahead.unsigned_abs() <= tolerance {
        return Decision::Leave;
    }

    let local = zone.to_datetime(now);
    if !Clock::YEARS.contains(&local.year()) {
        return Decision::Wait("this host's date is wrong");
    }
    let since = now.min(read_at) - CHANGEOVER_MARGIN;
    if zone.following(since).next().is_some_and(|next| next.timestamp() < now + CHANGEOVER_MARGIN) {
        return Decision::Wait("a summer-time changeover is near");
    }

    let controller_time = local.saturating_add(ahead);
    let spans = if ahead.abs() <= MAX_FULLY_CHECKED_JUMP {
        [(local.min(controller_time), local.max(controller_time)); 2]
    } else {
        [(local, local), (controller_time, controller_time)]
    };
    for sample in samples.iter().filter(|sample| sample.tag.kind() == Kind::TimeSwitch) {
        if sample.quality == Quality::Refused {
            continue;
        }
        let (Quality::Good, &Some(Raw::TimeSwitch(bits))) = (sample.quality, &sample.raw) else {
            return Decision::Wait("a time switch has not been read");
        };
        if let Ok(switch) = TimeSwitch::from_bits(bits)
            && spans.iter().any(|&span| is_near(switch, span))
        {
            return Decision::Wait("a time switch is near");
        }
    }
    Decision::Set
}

/// Whether a switch acts in or near a span of time. The span must be shorter than a day.
fn is_near(switch: TimeSwitch, (from, to): (DateTime, DateTime)) -> bool {
    let span = from.saturating_sub(SWITCH_MARGIN)..=to.saturating_add(SWITCH_MARGIN);
    [span.start().date(), span.end().date()]
        .into_iter()
        .any(|date| switch.may_act_on(date) && span.contains(&date.to_datetime(switch.at())))
}
