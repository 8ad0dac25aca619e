//! One tag's keys.

use std::fmt;
use std::time::Duration;

use a2gw_core::{Address as _, Interval, Kind, Meaning, Scaling, TagOptions};
use a2gw_drivers::alpha2::Target;
use a2gw_modbus::Place;
use alpha2::Area;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, Error, MapAccess, Visitor};

use super::address::{AnyAddress, Dialect};
use super::alarm::AlarmEntry;
use super::names::Names;
use super::problem::KeyError;

const PULSES: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(60);

/// An address alone, or a table.
pub(super) struct TagEntry(pub(super) TagTable);

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TagTable {
    pub(super) address: String,
    pub(super) r#type: Option<Type>,
    label: Option<String>,
    unit: Option<String>,
    pub(super) scale: Option<f64>,
    offset: Option<f64>,
    deadband: Option<f64>,
    min: Option<f64>,
    max: Option<f64>,
    states: Option<Names>,
    bits: Option<Names>,
    #[serde(default)]
    writable: bool,
    write_limit: Option<String>,
    pub(super) pulse: Option<Interval>,
    poll: Option<Interval>,
    stale_after: Option<Interval>,
    alarm: Option<AlarmEntry>,
    modbus_address: Option<u16>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Type {
    Bit,
    Word,
    TimeSwitch,
    PidError,
    SmsStatus,
}

impl<'de> Deserialize<'de> for TagEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = TagTable;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an address such as \"CW5\", or { address = \"CW5\", ... }")
            }

            fn visit_str<E: Error>(self, address: &str) -> Result<TagTable, E> {
                Ok(TagTable::at(address))
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<TagTable, A::Error> {
                TagTable::deserialize(MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_struct("tag", &[], Either).map(Self)
    }
}

/// A period that no line could keep would only slow all the others, in proportion.
pub(super) fn check_poll(poll: Option<Interval>) -> Result<(), KeyError> {
    let fix = "use \"10ms\" or more, or \"0s\" for as often as the line allows";
    require(poll.is_none_or(|Interval(poll)| poll.is_zero() || poll.as_millis() >= 10), "poll", fix)
}

fn require(holds: bool, key: &'static str, fix: impl Into<String>) -> Result<(), KeyError> {
    if holds { Ok(()) } else { Err((key, fix.into())) }
}

/// How a device's values come.
#[derive(Clone, Copy)]
pub(super) enum Pace {
    /// They are asked for this often.
    Polled(Duration),
    /// They come unasked, and are stale after this long.
    Unasked(Duration),
}

pub(super) const NOT_POLLED: &str =
    "this device is not polled; say how long it may be silent with `stale_after`";

impl TagTable {
    pub(super) fn at(address: &str) -> Self {
        Self { address: address.to_owned(), ..Self::default() }
    }

    pub(super) fn set_up(
        &self,
        dialect: Dialect<'_>,
        pace: Pace,
    ) -> Result<(AnyAddress, TagOptions), KeyError> {
        let (target, mut options) = dialect.read(self)?;
        options.label = self.label.clone().or(options.label);
        self.set_up_pace(pace, &mut options)?;
        self.set_up_word(&target, &mut options)?;
        self.set_up_writing(&target, &mut options)?;
        self.set_up_modbus(&target, &mut options)?;
        if let Some(alarm) = &self.alarm {
            let kind = target.read_cost().map(|_| target.kind());
            options.alarm = alarm.rule(kind, options.span()).map_err(|why| ("alarm", why))?;
        }
        Ok((target, options))
    }

    fn set_up_pace(&self, pace: Pace, options: &mut TagOptions) -> Result<(), KeyError> {
        check_poll(self.poll)?;
        let stale_after = self.stale_after.map(|limit| limit.0);
        (options.poll, options.stale_after) = match pace {
            Pace::Polled(usual) => (self.poll.map_or(usual, |poll| poll.0), stale_after),
            Pace::Unasked(_) if self.poll.is_some() => return Err(("poll", NOT_POLLED.into())),
            Pace::Unasked(usual) => (Duration::ZERO, stale_after.or(Some(usual))),
        };
        let too_short = format!("must be longer than `poll`, which is {}", Interval(options.poll));
        require(stale_after.is_none_or(|limit| limit > options.poll), "stale_after", too_short)
    }

    fn set_up_modbus(&self, target: &AnyAddress, options: &mut TagOptions) -> Result<(), KeyError> {
        let Some(start) = self.modbus_address else { return Ok(()) };
        let (address, kind) = (target.to_string(), target.kind());
        let has_own = Place::fixed(&address, kind).is_some();
        require(
            !has_own,
            "modbus_address",
            format!("{address} has its place in the fixed map; remove it"),
        )?;
        options.modbus_address = Some(start);
        let fits = Place::of(&address, kind, options).is_some_and(Place::is_for_tags);
        require(fits, "modbus_address", "the whole tag has to lie within 0 to 899, counted from 0")
    }

    fn set_up_word(&self, target: &AnyAddress, options: &mut TagOptions) -> Result<(), KeyError> {
        let scaling = [("scale", self.scale), ("offset", self.offset)];
        let limits = [("min", self.min), ("max", self.max), ("deadband", self.deadband)];
        let first =
            |keys: &[(&'static str, Option<f64>)]| keys.iter().find(|k| k.1.is_some()).map(|k| k.0);
        let for_numbers = first(&scaling).or(first(&limits)).or(self.unit.as_ref().map(|_| "unit"));
        let meaning = self.meaning()?.or(options.meaning.take().map(|names| ("address", names)));

        if let Some(key) =
            for_numbers.or(meaning.as_ref().map(|m| m.0)).filter(|_| target.kind() != Kind::Word)
        {
            let fix = match target
                .alpha2()
                .and_then(Target::address)
                .filter(|address| address.area() == Area::LinkOutput)
            {
                Some(output) => format!(
                    "{output} is an AS-interface output. The analogue input that Mitsubishi also \
                     writes as A0{n} is \"AI{n}\" here",
                    n = output.number()
                ),
                None => format!("remove it, as this {target} is not one"),
            };
            return Err((key, format!("`{key}` is for words; {fix}")));
        }
        if let Some((key, names)) = for_numbers.zip(meaning.as_ref().map(|meaning| meaning.0)) {
            return Err((
                key,
                format!("is for numbers, and `{names}` gives this word names; remove one"),
            ));
        }
        if let Some((key, Meaning::Bits(_))) = meaning {
            let fits = options.raw_limits.1 <= 0xFFFF;
            require(fits, key, "is for up to 16 bits; give each half its own tag")?;
        }
        if options.scaling != Scaling::default() {
            let key = first(&scaling).or(meaning.as_ref().map(|meaning| meaning.0));
            let fix = match target.alpha2() {
                Some(_) => "`clock_adjust` is always in seconds a day".to_owned(),
                None => format!("{target} is scaled by its decimal point; remove it"),
            };
            key.map_or(Ok(()), |key| Err((key, fix)))?;
        } else {
            options.scaling = Scaling::new(self.scale.unwrap_or(1.0), self.offset.unwrap_or(0.0))
                .map_err(|message| ("scale", message))?;
        }
        options.meaning = meaning.map(|(_, meaning)| meaning);
        options.unit = self.unit.clone().or(options.unit.take());
        options.deadband = self.deadband.unwrap_or_default();
        require(options.deadband >= 0.0, "deadband", "must be 0 or more")?;

        let (lowest, highest) = options.range();
        options.min = self.min.map(|min| min.max(lowest)).or(options.min);
        options.max = self.max.map(|max| max.min(highest)).or(options.max);
        let fix = format!(
            "no value could be written; put `min` a step or more below `max`, within {lowest} to {highest}"
        );
        require(options.has_writable_value(), "min", fix)
    }

    /// The names for the word, with the key that gives them.
    fn meaning(&self) -> Result<Option<(&'static str, Meaning)>, KeyError> {
        let mut given = [
            self.states.clone().map(|names| ("states", Meaning::States(names.0))),
            self.bits.clone().map(|names| ("bits", Meaning::Bits(names.0))),
            (self.r#type == Some(Type::PidError)).then(|| ("type", Meaning::pid_error())),
            (self.r#type == Some(Type::SmsStatus)).then(|| ("type", Meaning::sms_status())),
        ]
        .into_iter()
        .flatten();
        let Some((key, meaning)) = given.next() else { return Ok(None) };
        if let Some((other, _)) = given.next() {
            return Err((key, format!("`{other}` also gives this word names; remove one")));
        }
        meaning.check().map_err(|message| (key, message))?;
        Ok(Some((key, meaning)))
    }

    fn set_up_writing(
        &self,
        target: &AnyAddress,
        options: &mut TagOptions,
    ) -> Result<(), KeyError> {
        options.writable = self.writable;
        if self.writable {
            let fix = format!("{target} can only be read; remove `writable`");
            require(target.write_cost().is_some(), "writable", fix)?;
        } else {
            let fix = format!("{target} can only be written; add `writable = true`");
            require(target.read_cost().is_some(), "writable", fix)?;
            require(self.pulse.is_none(), "pulse", "a pulse is a write; add `writable = true`")?;
        }
        if let Some(limit) = self.write_limit.as_deref() {
            let limit = Some(limit).filter(|limit| !limit.trim().eq_ignore_ascii_case("none"));
            options.write_limit =
                limit.map(str::parse).transpose().map_err(|why| ("write_limit", why))?;
        }
        if let Some(Interval(pulse)) = self.pulse {
            require(
                PULSES.contains(&pulse),
                "pulse",
                "must be from 10ms to 60s, such as \"200ms\"",
            )?;
            options.pulse = Some(pulse);
        }
        Ok(())
    }
}
