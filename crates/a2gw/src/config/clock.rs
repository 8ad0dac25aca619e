//! The keys of an α2 that are about its clock.

use std::time::Duration;

use a2gw_core::{DeviceSpec, Input, Interval, Kind};
use a2gw_drivers::alpha2::Target;
use jiff::tz::TimeZone;

use super::address::{AnyAddress, usual_options};
use super::devices::DeviceTable;
use super::plain_tag;
use super::problem::KeyError;

/// A clock is read to the second, and set to the second.
const LEAST_CLOCK_TOLERANCE: Duration = Duration::from_secs(5);
const CLOCK_POLL: Duration = Duration::from_secs(60);

impl DeviceTable {
    pub(super) fn set_up_clock(&self, spec: &mut DeviceSpec<AnyAddress>) -> Result<(), KeyError> {
        if let Some(seconds) = self.clock_adjust {
            let raw =
                usual_options(Target::ClockAdjust).raw(Kind::Word, &Input::Value(seconds.into()));
            spec.fallbacks.push((
                AnyAddress::Alpha2(Target::ClockAdjust),
                raw.map_err(|why| ("clock_adjust", why))?,
            ));
        }
        let has_clock = |spec: &DeviceSpec<AnyAddress>| {
            spec.tags.iter().any(|tag| tag.1.alpha2() == Some(Target::Clock))
        };
        if let Some(Interval(tolerance)) = self.clock_sync {
            if tolerance < LEAST_CLOCK_TOLERANCE {
                let fix = "is how far the clock may be off; give \"5s\" or more, or remove it";
                return Err(("clock_sync", fix.into()));
            } else if !has_clock(spec) && self.tags.contains_key("clock") {
                return Err((
                    "clock_sync",
                    "needs a tag with `address = \"clock\"`; add one".into(),
                ));
            } else if !has_clock(spec) {
                let clock = plain_tag(Target::Clock, CLOCK_POLL);
                spec.tags.extend(
                    clock.map(|(name, at, options)| (name, AnyAddress::Alpha2(at), options)),
                );
            }
        }
        spec.time_zone = match self.time_zone.as_deref().map(str::trim) {
            Some(name) => TimeZone::get(name).or_else(|_| TimeZone::posix(name)).map_err(|_| {
                let fix = "use a name such as \"Europe/Berlin\", with the package tzdata installed";
                ("time_zone", format!("{name:?} is not a time zone; {fix}"))
            })?,
            // UTC in place of an unknown zone would set the clock wrong, and without being asked.
            None if self.clock_sync.is_some() => TimeZone::try_system().map_err(|_| {
                (
                    "clock_sync",
                    "this host has no time zone; give the device a `time_zone`".to_owned(),
                )
            })?,
            None if has_clock(spec) => TimeZone::system(),
            None => TimeZone::UTC,
        };
        Ok(())
    }
}
