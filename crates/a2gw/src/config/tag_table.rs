//! One tag's keys.

use std::fmt;
use std::time::Duration;

use a2gw_core::{
    Address as _, AlarmRule, Interval, Kind, Meaning, Scaling, TagOptions, WriteLimit,
};
use a2gw_drivers::alpha2::Target;
use alpha2::{Area, Clock, Model};
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, Error, MapAccess, Visitor};

use super::alarm::AlarmEntry;
use super::names::Names;
use super::problem::KeyError;

/// Seconds a day for each step of the clock's adjustment.
pub(crate) const ADJUST_STEP: f64 = 0.25;
const CLOCK_ERROR_BIT: u8 = 4;
const PULSES: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(60);

/// An address alone, or a table.
pub(super) struct TagEntry(pub(super) TagTable);

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TagTable {
    address: String,
    r#type: Option<Type>,
    label: Option<String>,
    unit: Option<String>,
    scale: Option<f64>,
    offset: Option<f64>,
    deadband: Option<f64>,
    min: Option<f64>,
    max: Option<f64>,
    states: Option<Names>,
    bits: Option<Names>,
    #[serde(default)]
    writable: bool,
    write_limit: Option<String>,
    pulse: Option<Interval>,
    poll: Option<Interval>,
    stale_after: Option<Interval>,
    alarm: Option<AlarmEntry>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Type {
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
                Ok(TagTable { address: address.to_owned(), ..TagTable::default() })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<TagTable, A::Error> {
                TagTable::deserialize(MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_struct("tag", &[], Either).map(Self)
    }
}

/// The options that a tag has by its address alone.
pub(crate) fn usual_options(target: Target) -> TagOptions {
    let mut options = TagOptions::default();
    options.label = target.address().and_then(alpha2::Address::label);
    options.write_limit = target.wears().then(WriteLimit::default);
    if target.address() == alpha2::Address::new(Area::SystemBit, CLOCK_ERROR_BIT).ok() {
        options.alarm = Some(Box::new(AlarmRule::clock_error()));
    }
    if target == Target::ClockAdjust {
        let limit = |steps: &i8| Some(f64::from(*steps) * ADJUST_STEP);
        (options.min, options.max) =
            (limit(Clock::ADJUSTMENTS.start()), limit(Clock::ADJUSTMENTS.end()));
        options.scaling = Scaling::new(ADJUST_STEP, 0.0).unwrap_or_default();
        options.unit = Some("s/d".into());
    }
    options
}

/// A period that no line could keep would only slow all the others, in proportion.
pub(super) fn check_poll(poll: Option<Interval>) -> Result<(), KeyError> {
    let fix = "use \"10ms\" or more, or \"0s\" for as often as the line allows";
    require(poll.is_none_or(|Interval(poll)| poll.is_zero() || poll.as_millis() >= 10), "poll", fix)
}

fn require(holds: bool, key: &'static str, fix: impl Into<String>) -> Result<(), KeyError> {
    if holds { Ok(()) } else { Err((key, fix.into())) }
}

impl TagTable {
    pub(super) fn set_up(
        &self,
        model: Option<Model>,
        poll: Duration,
    ) -> Result<(Target, TagOptions), KeyError> {
        let target = self.target(model)?;
        let mut options = usual_options(target);
        options.label = self.label.clone().or(options.label);
        check_poll(self.poll)?;
        options.poll = self.poll.map_or(poll, |poll| poll.0);
        options.stale_after = self.stale_after.map(|limit| limit.0);
        let too_short = format!("must be longer than `poll`, which is {}", Interval(options.poll));
        require(
            options.stale_after.is_none_or(|limit| limit > options.poll),
            "stale_after",
            too_short,
        )?;
        self.set_up_word(target, &mut options)?;
        self.set_up_writing(target, &mut options)?;
        if let Some(alarm) = &self.alarm {
            let kind = target.read_cost().map(|_| target.kind());
            options.alarm = alarm.rule(kind, options.scaling).map_err(|why| ("alarm", why))?;
        }
        Ok((target, options))
    }

    fn target(&self, model: Option<Model>) -> Result<Target, KeyError> {
        let target: Target = self.address.parse().map_err(|message| ("address", message))?;
        if let Some((model, address)) =
            model.zip(target.address()).filter(|(model, at)| !model.has(*at))
        {
            let fix = match (model.count(address.area()), address.area().prefix()) {
                (0, _) => "only the DC models (-D) have analogue inputs".to_owned(),
                (count, prefix) => format!("use {prefix}1 to {prefix}{count}, or correct `model`"),
            };
            return Err(("address", format!("an {model} has no {address}; {fix}")));
        }
        let cw = target.address().filter(|address| address.area() == Area::CommunicationWord);
        match (self.r#type, target.kind(), cw) {
            (Some(Type::TimeSwitch), _, Some(cw)) => Ok(Target::TimeSwitch(cw)),
            (None, ..) | (Some(Type::Bit), Kind::Bit, _) | (Some(Type::Word), Kind::Word, _) => {
                Ok(target)
            }
            (Some(Type::PidError | Type::SmsStatus), _, Some(_)) => Ok(target),
            _ => Err(("type", format!("{target} cannot have this type; only a CW has a choice"))),
        }
    }

    fn set_up_word(&self, target: Target, options: &mut TagOptions) -> Result<(), KeyError> {
        let scaling = [("scale", self.scale), ("offset", self.offset)];
        let limits = [("min", self.min), ("max", self.max), ("deadband", self.deadband)];
        let first =
            |keys: &[(&'static str, Option<f64>)]| keys.iter().find(|k| k.1.is_some()).map(|k| k.0);
        let for_numbers = first(&scaling).or(first(&limits)).or(self.unit.as_ref().map(|_| "unit"));
        let meaning = self.meaning()?;

        if let Some(key) =
            for_numbers.or(meaning.as_ref().map(|m| m.0)).filter(|_| target.kind() != Kind::Word)
        {
            let fix = match target.address().filter(|address| address.area() == Area::LinkOutput) {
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
        if target == Target::ClockAdjust {
            let key = first(&scaling).or(meaning.as_ref().map(|meaning| meaning.0));
            key.map_or(Ok(()), |key| {
                Err((key, "`clock_adjust` is always in seconds a day".to_owned()))
            })?;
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

    fn set_up_writing(&self, target: Target, options: &mut TagOptions) -> Result<(), KeyError> {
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
            let is_bit = target.kind() == Kind::Bit && target.address().is_some();
            require(
                is_bit,
                "pulse",
                format!("is for bits such as K1 or CB1, and not for {target}"),
            )?;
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
