//! The keys of an α2 that are about its clock.

use std::time::Duration;

use a2gw_core::internal::Poll;
use a2gw_core::{Input, Interval, Kind};
use a2gw_drivers::alpha2::Target;
use a2gw_util::KeyError;
use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::Deserialize;

use super::address::{default_options, plain_tag};
use super::time_zone;
use crate::config::DeviceDraft;

/// The clock is read and set only to the second, so it can seem a few seconds off when it is not.
const MIN_TOLERANCE: Duration = Duration::from_secs(5);
const CLOCK_POLL: Duration = Duration::from_secs(60);

#[derive(Deserialize, JsonSchema)]
pub(crate) struct ClockKeys {
    /// The time zone of the controller's clock, such as `"Europe/Berlin"`. By default it is the
    /// host's.
    time_zone: Option<String>,
    /// How far the controller's clock may be off before the gateway sets it, such as `"30s"`. By
    /// default it is never set.
    clock_sync: Option<Interval>,
    /// The clock's adjustment in seconds a day. It is written along with the time if the
    /// controller's own cannot be read.
    clock_adjust: Option<f64>,
}

impl ClockKeys {
    pub(super) fn apply(&self, draft: &mut DeviceDraft<'_, '_, Target>) {
        if let Some(seconds) = self.clock_adjust {
            let raw =
                default_options(Target::ClockAdjust).raw(Kind::Word, &Input::Value(seconds.into()));
            let raw = draft.check(raw.map_err(|why| ("clock_adjust", why)));
            draft.spec.fallbacks.extend(raw.map(|raw| (Target::ClockAdjust, raw)));
        }
        let has_clock_tag = draft.spec.tags.iter().any(|(_, target, _)| *target == Target::Clock);
        if let Some(Interval(tolerance)) = self.clock_sync {
            let result = if tolerance < MIN_TOLERANCE {
                let fix = "is how far the clock may be off; give \"5s\" or more, or remove it";
                Err(("clock_sync", fix.into()))
            } else if has_clock_tag {
                Ok(())
            } else {
                add_clock_tag(draft)
            };
            draft.clock_sync = draft.check(result).map(|()| tolerance);
        }
        if draft.is_shared {
            add_adjust_tag(draft);
        }
        self.apply_time_zone(draft);
    }

    /// With no `time_zone`, the draft keeps the host's.
    fn apply_time_zone(&self, draft: &mut DeviceDraft<'_, '_, Target>) {
        if let Some(name) = &self.time_zone {
            let parsed = time_zone::parse(name.trim()).map_err(|why| ("time_zone", why));
            let Some((zone, warning)) = draft.check(parsed) else { return };
            warning.into_iter().for_each(|warning| draft.warn("time_zone", warning));
            draft.spec.time_zone = zone;
        } else if self.clock_sync.is_some() {
            // Falling back to UTC here would have the gateway set the clock to a wrong time.
            draft.check(TimeZone::try_system().map_err(|_| {
                ("clock_sync", "this host has no time zone; give the device a `time_zone`".into())
            }));
        }
    }
}

fn add_clock_tag(draft: &mut DeviceDraft<'_, '_, Target>) -> Result<(), KeyError> {
    let is_name_taken = draft.configured_tags().any(|name| name == "clock");
    if is_name_taken {
        return Err(("clock_sync", "needs a tag with `address = \"clock\"`; add one".into()));
    }
    draft.spec.tags.extend(plain_tag(Target::Clock, Poll::Every(CLOCK_POLL)));
    Ok(())
}

/// A shared line's reply to a read of the clock has the adjustment too.
fn add_adjust_tag(draft: &mut DeviceDraft<'_, '_, Target>) {
    let tag_of = |wanted| draft.spec.tags.iter().find(|(_, target, _)| *target == wanted);
    if let (Some((_, _, clock)), None) = (tag_of(Target::Clock), tag_of(Target::ClockAdjust))
        && draft.configured_tags().all(|name| name != "clock_adjust")
    {
        let tag = plain_tag(Target::ClockAdjust, clock.configured_poll());
        draft.spec.tags.extend(tag);
    }
}
