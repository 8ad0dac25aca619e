//! The keys of one tag. docs/architecture.md shows how to add one.

use std::{fmt, ops::RangeInclusive, time::Duration};

use a2gw_core::internal::{ModbusPlace, Poll};
use a2gw_core::{Address, Interval, Kind, Meaning, Scaling, TagOptions};
use a2gw_modbus::Place;
use a2gw_mqtt::check_tag_entity;
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, Error, MapAccess, Visitor};

use super::UpdateMode;
use super::action_step::StepEntry;
use super::alarm::AlarmEntry;
use super::home_assistant::HomeAssistantEntry;
use super::names::Names;
use super::total::TotalTable;

const PULSE_LENGTHS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(60);
const HEARTBEAT_PERIODS: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(3600);

/// A tag in either of its forms: `flow = "AI1"`, or `flow = { address = "AI1", ... }`.
pub(super) struct TagEntry(pub(super) TagTable);

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TagTable {
    /// Where the value is on the device, such as `"I1"` or `"CW5"`. A tag has this, or else an
    /// `action`, a `formula` or a `total`.
    // Empty for a tag that has one of the next keys in its place.
    #[serde(default)]
    pub(crate) address: String,
    /// The steps that a write of `true` sends: tables of raw values, and pauses, as in `[{ CB2 =
    /// true }, "100ms", { CW15 = 0 }]`.
    pub(super) action: Option<Vec<StepEntry>>,
    /// A Jinja expression over other tags, such as `"flow - back"`.
    pub(super) formula: Option<String>,
    /// A sum over time of another tag, such as `{ on_time = "burner" }`.
    pub(super) total: Option<TotalTable>,
    /// What a CW or a formula holds. Any other address tells its own type.
    pub(crate) r#type: Option<TagType>,
    /// A description of the tag, as free text.
    label: Option<String>,
    /// The unit of a number, such as `"°C"`.
    unit: Option<String>,
    /// For a number: value = raw × scale + offset.
    #[schemars(extend("default" = 1))]
    pub(crate) scale: Option<f64>,
    /// For a number: what is added after `scale`.
    #[schemars(extend("default" = 0))]
    offset: Option<f64>,
    /// How far a number must move before the change is published and recorded.
    #[schemars(extend("default" = 0))]
    deadband: Option<f64>,
    /// The lowest value that may be written, after scaling.
    min: Option<f64>,
    /// The highest value that may be written, after scaling.
    max: Option<f64>,
    /// Names for a word's values: `{ 0 = "off", 1 = "auto" }`, or `["off", "auto"]`.
    states: Option<Names>,
    /// Names for a word's bits, such as `{ 0 = "frost", 3 = "door" }`.
    bits: Option<Names>,
    /// Whether the tag may be written.
    #[schemars(extend("default" = false))]
    pub(super) writable: Option<bool>,
    /// The most writes in any second, minute, hour or day, such as `"10/h"`; or `"none"`. For a CW
    /// the default is `"200/d"`.
    write_limit: Option<String>,
    /// Whether a writable word or time switch is saved and restored with the settings of its device.
    pub(super) setting: Option<bool>,
    /// For a bit: how long a write of `true` sets it, such as `"200ms"`.
    pub(crate) pulse: Option<Interval>,
    /// For a CB: how often the gateway inverts it, such as `"2s"`.
    pub(super) heartbeat: Option<Interval>,
    /// How often the tag is read: `"auto"`, or a period. By default it is the device's `poll`.
    poll: Option<Poll>,
    /// The age at which the value is `stale`.
    stale_after: Option<Interval>,
    /// When the tag is in alarm: `true` for a bit that is on, or a table such as `{ high = 85 }`.
    alarm: Option<AlarmEntry>,
    /// For a tag outside the α2's fixed map: its coil or its first register, counted from 0.
    pub(super) modbus_address: Option<u16>,
    /// How the tag appears in Home Assistant, or `false` to leave it out.
    home_assistant: Option<HomeAssistantEntry>,
}

/// The value of `type`.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TagType {
    Bit,
    Word,
    Text,
    TimeSwitch,
    PidError,
    SmsStatus,
}

impl<'de> Deserialize<'de> for TagEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct AddressOrTable;

        impl<'de> Visitor<'de> for AddressOrTable {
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

        deserializer.deserialize_struct("tag", &[], AddressOrTable).map(Self)
    }
}

fn require(holds: bool, key: &'static str, fix: impl Into<String>) -> Result<(), KeyError> {
    if holds { Ok(()) } else { Err((key, fix.into())) }
}

/// Those of the keys that are given.
fn given<const N: usize>(keys: [(&'static str, bool); N]) -> impl Iterator<Item = &'static str> {
    keys.into_iter().filter_map(|(key, is_given)| is_given.then_some(key))
}

fn first_given<const N: usize>(keys: [(&'static str, bool); N]) -> Option<&'static str> {
    given(keys).next()
}

impl TagTable {
    pub(super) fn at(address: &str) -> Self {
        Self { address: address.to_owned(), ..Self::default() }
    }

    /// Checks that exactly one key says where the tag's value comes from.
    pub(super) fn check_source(&self) -> Result<(), KeyError> {
        let mut sources = given([
            ("address", !self.address.is_empty()),
            ("action", self.action.is_some()),
            ("formula", self.formula.is_some()),
            ("total", self.total.is_some()),
        ]);
        match (sources.next(), sources.next()) {
            (None, _) => {
                let fix =
                    "`address` is missing; add it, or else a `formula`, an `action` or a `total`";
                Err(("address", fix.into()))
            }
            (Some(first), Some(second)) => {
                Err((second, format!("the tag also has `{first}`; keep one, or make two tags")))
            }
            (Some(_), None) => Ok(()),
        }
    }

    /// Those of the given keys that not every tag without an address can have.
    pub(super) fn given_keys(&self) -> impl Iterator<Item = &'static str> {
        given([
            ("type", self.r#type.is_some()),
            ("states", self.states.is_some()),
            ("bits", self.bits.is_some()),
            ("write_limit", self.write_limit.is_some()),
            ("setting", self.setting == Some(true)),
            ("pulse", self.pulse.is_some()),
            ("heartbeat", self.heartbeat.is_some()),
            ("poll", self.poll.is_some()),
            ("stale_after", self.stale_after.is_some()),
        ])
    }

    /// The first key that changes what a raw number means.
    pub(crate) fn scaling_key(&self) -> Option<&'static str> {
        first_given([("scale", self.scale.is_some()), ("offset", self.offset.is_some())])
    }

    /// The first key that only a number can have.
    pub(crate) fn number_key(&self) -> Option<&'static str> {
        self.scaling_key().or(first_given([
            ("min", self.min.is_some()),
            ("max", self.max.is_some()),
            ("deadband", self.deadband.is_some()),
            ("unit", self.unit.is_some()),
        ]))
    }

    /// The first key that gives names to a word's values or bits.
    pub(crate) fn names_key(&self) -> Option<&'static str> {
        first_given([("states", self.states.is_some()), ("bits", self.bits.is_some())])
    }

    /// Forgets the keys that change nothing. A tag list often has `scale` 1 in every row, even for
    /// a bit.
    pub(super) fn drop_neutral_keys(&mut self) {
        self.scale = self.scale.filter(|&scale| scale != 1.0);
        self.offset = self.offset.filter(|&offset| offset != 0.0);
        self.deadband = self.deadband.filter(|&deadband| deadband != 0.0);
    }

    /// Forgets the keys that only describe what a bit or a list of states can be anyway. Returns
    /// the warnings about these, and about doubtful names.
    pub(super) fn drop_descriptions(&mut self, kind: Kind) -> Vec<KeyError> {
        let names = self.states.as_ref().or(self.bits.as_ref());
        let doubt = self.names_key().zip(names.and_then(|names| names.doubt.clone()));
        let mut warnings: Vec<_> = doubt.into_iter().collect();
        let span = match kind {
            Kind::Bit => Some((0.0, 1.0)),
            _ => self.states.as_ref().and_then(Names::span),
        };
        if span.is_some() && span == self.min.zip(self.max) {
            (self.min, self.max) = (None, None);
        }
        if kind == Kind::Bit && self.states.take_if(|names| names.span() == span).is_some() {
            warnings.push(("states", "is ignored, as a bit is always `true` or `false`".into()));
        }
        warnings
    }

    /// For a driver whose addresses tell their type.
    pub(super) fn check_type_agrees(&self, address: &impl Address) -> Result<(), KeyError> {
        let agrees = matches!(
            (self.r#type, address.kind()),
            (None, _)
                | (Some(TagType::Bit), Kind::Bit)
                | (Some(TagType::Word), Kind::Word)
                | (Some(TagType::Text), Kind::Text)
        );
        require(agrees, "type", "with this driver, the address tells the type; remove it")
    }

    /// Applies the keys to `options`, which are the defaults for `address`.
    pub(super) fn options(
        &self,
        address: &impl Address,
        mut options: TagOptions,
        update_mode: UpdateMode,
    ) -> Result<TagOptions, KeyError> {
        options.label = self.label.clone().or(options.label);
        self.apply_value_keys(address, &mut options)?;
        self.apply_write_keys(address, &mut options)?;
        self.apply_heartbeat(&mut options)?;
        self.apply_modbus_address(address, &mut options)?;
        if let Some(alarm) = &self.alarm {
            let readable_kind = address.read_cost().map(|_| address.kind());
            let span = options.span_of(address.kind());
            options.alarm = alarm.rule(readable_kind, span).map_err(|why| ("alarm", why))?;
        }
        update_mode.apply(self.poll, self.stale_after, address.kind(), &mut options)?;
        options.home_assistant = self.home_assistant.as_ref().map(|entry| entry.options().into());
        check_tag_entity(address.kind(), address.read_cost().is_some(), &options)
            .map_err(|why| ("home_assistant", why))?;
        Ok(options)
    }

    fn apply_value_keys(
        &self,
        address: &impl Address,
        options: &mut TagOptions,
    ) -> Result<(), KeyError> {
        let kind = address.kind();
        let from_address = options.meaning.take().map(|names| ("address", names));
        let (names_key, meaning) = self.meaning()?.or(from_address).unzip();

        let misplaced_key = self.number_key().filter(|_| !kind.is_numeric());
        if let Some(key) = misplaced_key.or(names_key.filter(|_| kind != Kind::Word)) {
            let fix = format!("remove it, as this {address} is not a word");
            return Err((key, format!("`{key}` is for words; {fix}")));
        }
        if let Some((key, names_key)) = self.number_key().zip(names_key) {
            let fix =
                format!("is for numbers, and `{names_key}` gives this word names; remove one");
            return Err((key, fix));
        }
        if let (Some(key), Some(Meaning::Bits(_))) = (names_key, &meaning) {
            let fits = options.raw_limits.1 <= 0xFFFF;
            require(fits, key, "is for up to 16 bits; give each half its own tag")?;
        }
        if options.scaling == Scaling::default() {
            options.scaling = Scaling::new(self.scale.unwrap_or(1.0), self.offset.unwrap_or(0.0))
                .map_err(|message| ("scale", message))?;
        } else if let Some(key) = self.scaling_key().or(names_key) {
            return Err((key, format!("{address} is scaled by its decimal point; remove it")));
        }
        options.meaning = meaning;
        options.unit = self.unit.clone().or(options.unit.take());
        options.deadband = self.deadband.unwrap_or_default();
        require(options.deadband >= 0.0, "deadband", "must be 0 or more")?;
        self.apply_range(kind, options)
    }

    /// `min` and `max` can only narrow the range that the address has.
    fn apply_range(&self, kind: Kind, options: &mut TagOptions) -> Result<(), KeyError> {
        let (lowest, highest) = options.range_of(kind);
        options.min = self.min.map(|min| min.max(lowest)).or(options.min);
        options.max = self.max.map(|max| max.min(highest)).or(options.max);
        if kind == Kind::Float {
            let (min, max) = options.range_of(kind);
            return require(min <= max, "min", "no value could be written; put `min` below `max`");
        }
        let fix = format!(
            "no value could be written; put `min` a step or more below `max`, within {lowest} to \
             {highest}, which is the word's range after `scale` and `offset`"
        );
        require(options.has_writable_value(), "min", fix)
    }

    /// The names for the word, with the key that gives them.
    fn meaning(&self) -> Result<Option<(&'static str, Meaning)>, KeyError> {
        let mut given = [
            self.states.clone().map(|names| ("states", Meaning::States(names.numbered))),
            self.bits.clone().map(|names| ("bits", Meaning::Bits(names.numbered))),
            (self.r#type == Some(TagType::PidError)).then(|| ("type", Meaning::pid_error())),
            (self.r#type == Some(TagType::SmsStatus)).then(|| ("type", Meaning::sms_status())),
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

    fn apply_write_keys(
        &self,
        address: &impl Address,
        options: &mut TagOptions,
    ) -> Result<(), KeyError> {
        options.writable = self.writable.unwrap_or(self.action.is_some());
        if options.writable {
            let fix = format!("{address} can only be read; remove `writable`");
            require(address.write_cost().is_some(), "writable", fix)?;
        } else {
            let fix = format!("{address} can only be written; add `writable = true`");
            require(address.read_cost().is_some(), "writable", fix)?;
            require(self.pulse.is_none(), "pulse", "a pulse is a write; add `writable = true`")?;
        }
        if let Some(limit) = self.write_limit.as_deref() {
            let limit = Some(limit).filter(|limit| !limit.trim().eq_ignore_ascii_case("none"));
            options.write_limit =
                limit.map(str::parse).transpose().map_err(|why| ("write_limit", why))?;
        }
        options.setting = self.setting.unwrap_or(options.setting);
        if let Some(Interval(pulse)) = self.pulse {
            let fix = "must be from 10ms to 60s, such as \"200ms\"";
            require(PULSE_LENGTHS.contains(&pulse), "pulse", fix)?;
            options.pulse = Some(pulse);
        }
        Ok(())
    }

    fn apply_heartbeat(&self, options: &mut TagOptions) -> Result<(), KeyError> {
        let Some(Interval(period)) = self.heartbeat else { return Ok(()) };
        let fix = "must be from 100ms to 1h, such as \"2s\"";
        require(HEARTBEAT_PERIODS.contains(&period), "heartbeat", fix)?;
        require(!options.writable, "writable", "only the gateway writes a heartbeat; remove it")?;
        require(
            options.write_limit.is_none(),
            "write_limit",
            "would stop the heartbeat; remove it",
        )?;
        options.heartbeat = Some(period);
        Ok(())
    }

    fn apply_modbus_address(
        &self,
        address: &impl Address,
        options: &mut TagOptions,
    ) -> Result<(), KeyError> {
        let Some(start) = self.modbus_address else { return Ok(()) };
        let fix = format!("{address} has its place in the fixed map; remove it");
        require(address.modbus_place().is_none(), "modbus_address", fix)?;
        options.modbus_address = Some(start);
        let place = ModbusPlace::configured(address.kind(), options).ok_or_else(|| {
            ("modbus_address", format!("{address} is a text of no fixed length; remove it"))
        })?;
        let fits = Place::from(place).is_for_tags();
        require(fits, "modbus_address", "the whole tag has to lie within 0 to 899, counted from 0")
    }
}
