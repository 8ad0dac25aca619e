//! Keeps a controller's clock right, at moments when a jump disturbs nothing that is known of.

use std::{sync::Arc, time::Duration};

use alpha2::{Clock, TimeSwitch};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use tokio::time::sleep;

use crate::{Caller, Device, Gateway, Input, Kind, Outcome, Quality, Raw, Sample};

const LOOK_EVERY: Duration = Duration::from_secs(60);
/// If setting a clock does not help, it is not done over and over.
const REST_AFTER_SETTING: Duration = Duration::from_secs(3600);
/// A controller changes to summer time by its own rule, which may be an hour or two off ours.
const CHANGEOVER_MARGIN: SignedDuration = SignedDuration::from_hours(3);
const SWITCH_MARGIN: SignedDuration = SignedDuration::from_mins(5);
/// A longer jump passes some daily switch whenever it is made, so only its ends are kept clear.
const LONGEST_CLEAR_JUMP: SignedDuration = SignedDuration::from_hours(3);

#[derive(Debug, PartialEq, Eq)]
enum Verdict {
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
        let mut logged = None;
        let syncing = async {
            loop {
                sleep(LOOK_EVERY).await;
                let samples = device.snapshot().samples;
                let Some(clock) = samples.iter().find(|s| s.tag.kind() == Kind::Clock) else {
                    continue;
                };
                let hindrance =
                    match judge(clock, &samples, tolerance, device.time_zone(), self.now()) {
                        Verdict::Leave => None,
                        Verdict::Wait(reason) => Some(reason),
                        Verdict::Set if !host_is_synchronised().await => {
                            Some("this host's clock is not synchronised; see `timedatectl`")
                        }
                        Verdict::Set => {
                            let write =
                                device.write(&caller, &[(clock.tag.name(), Input::Raw(Raw::Now))]);
                            if !matches!(
                                write.result().await.outcome,
                                Outcome::Offline | Outcome::Throttled
                            ) {
                                sleep(REST_AFTER_SETTING).await;
                            }
                            None
                        }
                    };
                if let Some(reason) = hindrance.filter(|_| logged != hindrance) {
                    tracing::warn!(device = %device.name(), "`clock_sync` waits: {reason}");
                }
                logged = hindrance;
            }
        };
        self.stopping().run_until_cancelled(syncing).await;
    }
}

fn judge(
    clock: &Sample,
    samples: &[Sample],
    tolerance: Duration,
    zone: &TimeZone,
    now: Timestamp,
) -> Verdict {
    let (shown, read_at, valid) = match (clock.quality, &clock.raw, clock.time) {
        (
            Quality::Good | Quality::SensorFault,
            &Some(Raw::Clock { time, valid }),
            Some(read_at),
        ) => (time, read_at, valid),
        (Quality::Refused, ..) => return Verdict::Wait("the controller's clock cannot be read"),
        _ => return Verdict::Leave,
    };
    let ahead = shown.duration_since(zone.to_datetime(read_at));
    if valid && ahead.unsigned_abs() <= tolerance {
        return Verdict::Leave;
    }

    let local = zone.to_datetime(now);
    if !Clock::YEARS.contains(&local.year()) {
        return Verdict::Wait("this host's date is wrong");
    }
    let since = now.min(read_at) - CHANGEOVER_MARGIN;
    if zone.following(since).next().is_some_and(|next| next.timestamp() < now + CHANGEOVER_MARGIN) {
        return Verdict::Wait("a summer-time changeover is near");
    }

    let theirs = local.saturating_add(ahead);
    let spans = if ahead.abs() <= LONGEST_CLEAR_JUMP {
        [(local.min(theirs), local.max(theirs)); 2]
    } else {
        [(local, local), (theirs, theirs)]
    };
    for sample in samples.iter().filter(|sample| sample.tag.kind() == Kind::TimeSwitch) {
        match (sample.quality, &sample.raw) {
            (Quality::Refused, _) => {}
            (Quality::Good, &Some(Raw::TimeSwitch(bits))) => {
                if TimeSwitch::from_bits(bits)
                    .is_ok_and(|s| spans.iter().any(|&span| is_near(s, span)))
                {
                    return Verdict::Wait("a time switch is near");
                }
            }
            _ => return Verdict::Wait("a time switch has not been read"),
        }
    }
    Verdict::Set
}

/// Whether a switch acts in or near a span, which is shorter than a day.
fn is_near(switch: TimeSwitch, (from, to): (DateTime, DateTime)) -> bool {
    let span = from.saturating_sub(SWITCH_MARGIN)..=to.saturating_add(SWITCH_MARGIN);
    [span.start().date(), span.end().date()]
        .into_iter()
        .any(|date| switch.may_act_on(date) && span.contains(&date.to_datetime(switch.at())))
}
