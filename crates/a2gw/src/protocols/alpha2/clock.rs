//! The keys of an α2 that are about its clock.

use std::time::Duration;

use a2gw_core::{Input, Interval, Kind};
use a2gw_drivers::alpha2::Target;
use a2gw_util::KeyError;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::address::{default_options, plain_tag};
use crate::config::DeviceDraft;

/// The clock is read and set only to the second, so it can seem a few seconds off when it is not.
const MIN_TOLERANCE: Duration = Duration::from_secs(5);
const CLOCK_POLL: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
pub(crate) struct ClockKeys {
    time_zone: Option<String>,
    clock_sync: Option<Interval>,
    clock_adjust: Option<f64>,
}

impl ClockKeys {
    pub(super) fn apply(&self, draft: &mut DeviceDraft<'_, '_, Target>) -> Result<(), KeyError> {
        if let Some(seconds) = self.clock_adjust {
            let raw =
                default_options(Target::ClockAdjust).raw(Kind::Word, &Input::Value(seconds.into()));
            let raw = raw.map_err(|why| ("clock_adjust", why))?;
            draft.spec.fallbacks.push((Target::ClockAdjust, raw));
        }
        let has_clock_tag = draft.spec.tags.iter().any(|(_, target, _)| *target == Target::Clock);
        if let Some(Interval(tolerance)) = self.clock_sync {
            if tolerance < MIN_TOLERANCE {
                let fix = "is how far the clock may be off; give \"5s\" or more, or remove it";
                return Err(("clock_sync", fix.into()));
            }
            if !has_clock_tag {
                add_clock_tag(draft)?;
            }
            draft.clock_sync = Some(tolerance);
        }
        draft.spec.time_zone = self.time_zone(has_clock_tag)?;
        Ok(())
    }

    fn time_zone(&self, has_clock_tag: bool) -> Result<TimeZone, KeyError> {
        match self.time_zone.as_deref().map(str::trim) {
            Some(name) => TimeZone::get(name).or_else(|_| TimeZone::posix(name)).map_err(|_| {
                let fix = "use a name such as \"Europe/Berlin\", with the package tzdata installed";
                ("time_zone", format!("{name:?} is not a time zone; {fix}"))
            }),
            // Falling back to UTC here would have the gateway set the clock to a wrong time.
            None if self.clock_sync.is_some() => TimeZone::try_system().map_err(|_| {
                ("clock_sync", "this host has no time zone; give the device a `time_zone`".into())
            }),
            None if has_clock_tag => Ok(TimeZone::system()),
            None => Ok(TimeZone::UTC),
        }
    }
}

fn add_clock_tag(draft: &mut DeviceDraft<'_, '_, Target>) -> Result<(), KeyError> {
    let is_name_taken = draft.configured_tags().any(|name| &**name == "clock");
    if is_name_taken {
        return Err(("clock_sync", "needs a tag with `address = \"clock\"`; add one".into()));
    }
    draft.spec.tags.extend(plain_tag(Target::Clock, CLOCK_POLL));
    Ok(())
}
