//! A tag's settings, and the conversions between raw values and users' values that they define.

use std::{ops::RangeInclusive, time::Duration};

use serde_json::Value;

use crate::entity_options::EntityOptions;
use crate::value::{clock, time_switch, wrong_type};
use crate::{AlarmRule, Float, Input, Kind, Meaning, Raw, Scaling, WriteLimit};

/// A tag's settings, apart from its name and its source.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TagOptions {
    /// Free text for people.
    pub label: Option<String>,
    /// The unit of the value.
    pub unit: Option<String>,
    /// Turns a raw word or float into the value.
    pub scaling: Scaling,
    /// The lowest and the highest raw word that the address can hold.
    pub raw_limits: (i32, u32),
    /// The raw words that occur in normal use, if the address implies them, as an analogue input does.
    #[doc(hidden)]
    pub raw_range: Option<(i32, i32)>,
    /// The most characters that a text can have, if it has such a limit. Modbus needs one.
    pub length: Option<u8>,
    /// The tag's first Modbus address, if its driver gives it no fixed place.
    pub modbus_address: Option<u16>,
    /// Names that users see instead of a word's number. They replace the scaling.
    pub meaning: Option<Meaning>,
    /// How far a number has to move before the change is announced to subscribers.
    pub deadband: f64,
    /// The lowest value that may be written.
    pub min: Option<f64>,
    /// The highest value that may be written.
    pub max: Option<f64>,
    /// Whether the tag may be written at all.
    pub writable: bool,
    /// How often the tag may be written.
    pub write_limit: Option<WriteLimit>,
    /// False keeps a writable word or time switch out of its device's saved settings.
    #[doc(hidden)]
    pub setting: bool,
    /// Makes a bit a push button: a write sets it, and the gateway resets it after this time.
    pub pulse: Option<Duration>,
    /// Has the gateway toggle a bit at this period, so that the program can tell that it is there.
    #[doc(hidden)]
    pub heartbeat: Option<Duration>,
    /// How often to read the tag. Zero is as often as the line allows.
    pub poll: Duration,
    /// Whether the tag is read more often while it moves. `poll` is then the longest that it may
    /// go unread.
    #[doc(hidden)]
    pub is_poll_auto: bool,
    /// The age at which the value is stale. By default that follows from the polling schedule.
    pub stale_after: Option<Duration>,
    /// When the tag is in alarm.
    pub alarm: Option<Box<AlarmRule>>,
    /// `Some` if the tag is a total.
    #[doc(hidden)]
    pub total: Option<TotalTrend>,
    /// How the tag appears in Home Assistant, if the configuration says so.
    #[doc(hidden)]
    pub home_assistant: Option<Box<EntityOptions>>,
}

/// How a total moves while it counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TotalTrend {
    /// It only grows.
    Rising,
    /// It can fall too, as the integral of a negative number does.
    EitherWay,
}

impl Default for TagOptions {
    fn default() -> Self {
        Self {
            label: None,
            unit: None,
            scaling: Scaling::default(),
            raw_limits: (i16::MIN.into(), i16::MAX.unsigned_abs().into()),
            raw_range: None,
            length: None,
            modbus_address: None,
            meaning: None,
            deadband: 0.0,
            min: None,
            max: None,
            writable: false,
            write_limit: None,
            setting: true,
            pulse: None,
            heartbeat: None,
            poll: Duration::from_secs(1),
            is_poll_auto: false,
            stale_after: None,
            alarm: None,
            total: None,
            home_assistant: None,
        }
    }
}

impl TagOptions {
    /// The lowest and the highest value that a word can have.
    pub fn span(&self) -> (f64, f64) {
        self.span_of(Kind::Word)
    }

    /// The lowest and the highest value that a word can be set to.
    pub fn range(&self) -> (f64, f64) {
        self.range_of(Kind::Word)
    }

    /// Like [`span`](Self::span), for a word or a float. A raw float has the range of an `f32`.
    #[doc(hidden)]
    pub fn span_of(&self, kind: Kind) -> (f64, f64) {
        let raw_ends = match kind {
            Kind::Float => [f32::MIN, f32::MAX].map(f64::from),
            Kind::Bit | Kind::Word | Kind::TimeSwitch | Kind::Text | Kind::Clock => {
                [self.raw_limits.0.into(), self.raw_limits.1.into()]
            }
        };
        let [one, other] = raw_ends.map(|raw| self.scaling.apply(raw));
        (one.min(other), one.max(other))
    }

    /// Like [`range`](Self::range), for a word or a float.
    #[doc(hidden)]
    pub fn range_of(&self, kind: Kind) -> (f64, f64) {
        let (lowest, highest) = self.span_of(kind);
        (lowest.max(self.min.unwrap_or(lowest)), highest.min(self.max.unwrap_or(highest)))
    }

    /// The range of the values in normal use, by which a client can scale a gauge or a deadband.
    /// `None` unless `raw_range`, `min` and `max` together give both ends.
    #[doc(hidden)]
    pub fn known_range(&self) -> Option<(f64, f64)> {
        let ends =
            self.raw_range.map(|(low, high)| [low, high].map(|raw| self.scaling.value(raw.into())));
        let (low, high) = ends.map(|[a, b]| (a.min(b), a.max(b))).unzip();
        self.min.or(low).zip(self.max.or(high)).filter(|(low, high)| low < high)
    }

    /// Why a tag at an address is not one of its device's settings, or `None` if it is one.
    #[doc(hidden)]
    pub fn why_no_setting(&self, kind: Kind, is_readable: bool) -> Option<&'static str> {
        if !matches!(kind, Kind::Word | Kind::TimeSwitch) {
            Some("it is neither a word nor a time switch")
        } else if !self.writable {
            Some("it is not `writable`")
        } else if !is_readable {
            Some("it cannot be read")
        } else {
            (!self.setting).then_some("it has `setting = false`")
        }
    }

    /// Whether every raw word fits an `i16`.
    pub fn fits_a_word(&self) -> bool {
        i16::try_from(self.raw_limits.0).is_ok() && i16::try_from(self.raw_limits.1).is_ok()
    }

    /// Whether any raw word gives a value between `min` and `max`.
    pub fn has_writable_value(&self) -> bool {
        let (min, max) = self.range();
        let middle = (min + max) / 2.0;
        self.word(if self.scaling.is_unit_step() { middle.round() } else { middle }).is_ok()
    }

    /// The value as users see it. A raw write passes through this too, so it must not round.
    pub fn value(&self, raw: &Raw) -> Value {
        match raw {
            Raw::Bit(on) => (*on).into(),
            Raw::Word(word) => match &self.meaning {
                Some(meaning) => meaning.value(*word),
                None => self.scaling.number(*word).into(),
            },
            Raw::Float(float) => self.scaling.float(*float).into(),
            Raw::TimeSwitch(bits) => time_switch::value(*bits),
            Raw::Text(text) => (**text).into(),
            Raw::Clock { time, .. } => time.to_string().into(),
            Raw::Now => "now".into(),
        }
    }

    /// The scaled value of a bit, a word or a float as a number, even if the word has names.
    #[doc(hidden)]
    pub fn number(&self, raw: &Raw) -> Option<f64> {
        match raw {
            Raw::Bit(on) => Some((*on).into()),
            Raw::Word(word) => Some(self.scaling.value(*word)),
            Raw::Float(float) => Some(self.scaling.float(*float)),
            Raw::TimeSwitch(_) | Raw::Text(_) | Raw::Clock { .. } | Raw::Now => None,
        }
    }

    /// The raw value to send for `input`. The error says why `input` does not suit the tag.
    pub fn raw(&self, kind: Kind, input: &Input) -> Result<Raw, String> {
        let value = match input {
            Input::Value(value) => value,
            // A raw input is converted to a value first, so that it gets the same checks as any
            // other.
            Input::Raw(raw) => &self.value(raw),
        };
        let number = || value.as_f64().ok_or_else(|| wrong_type("a number", value));
        match (kind, &self.meaning) {
            (Kind::Bit, _) => parse_bit(value).map(Raw::Bit),
            (Kind::Word, Some(meaning)) => self.named_word(meaning.word(value)?).map(Raw::Word),
            (Kind::Word, None) => self.word(number()?).map(Raw::Word),
            (Kind::Float, _) => self.float(number()?).map(Raw::Float),
            (Kind::TimeSwitch, _) => time_switch::bits(value).map(Raw::TimeSwitch),
            (Kind::Text, _) => self.text(value).map(|text| Raw::Text(text.into())),
            (Kind::Clock, _) => clock::parse(value),
        }
    }

    fn raw_words(&self) -> RangeInclusive<i64> {
        self.raw_limits.0.into()..=self.raw_limits.1.into()
    }

    /// The raw word for the 16 bits that a state's name or a list of bits stands for.
    fn named_word(&self, word: i16) -> Result<i64, String> {
        let is_unsigned = matches!(self.meaning, Some(Meaning::Bits(_))) && self.raw_limits.0 == 0;
        let raw = if is_unsigned { word.cast_unsigned().into() } else { word.into() };
        Some(raw)
            .filter(|raw| self.raw_words().contains(raw))
            .ok_or(format!("its address cannot hold {raw}"))
    }

    /// The raw word nearest to `value`. Both `value` and that word's value must be in range.
    fn word(&self, value: f64) -> Result<i64, String> {
        let (min, max) = self.range();
        if !(min..=max).contains(&value) {
            return Err(format!("{value:?} is out of range; write {min} to {max}"));
        }
        if self.scaling.is_unit_step() && value.fract() != 0.0 {
            return Err(format!("{value} has a fraction; write a whole number"));
        }
        let exact = self.scaling.invert(value);
        // Rounding must not cross a limit that lies between two steps.
        [exact.round(), exact.floor(), exact.ceil()]
            .into_iter()
            .map(|raw| raw as i64)
            .find(|&raw| (min..=max).contains(&self.scaling.value(raw)))
            .ok_or_else(|| format!("no step of the scale lies between {min} and {max}"))
    }

    fn float(&self, value: f64) -> Result<Float, String> {
        let (min, max) = self.range_of(Kind::Float);
        Float::new(self.scaling.invert(value))
            .filter(|_| (min..=max).contains(&value))
            .ok_or_else(|| format!("{value:?} is out of range; write {min:?} to {max:?}"))
    }

    fn text<'a>(&self, value: &'a Value) -> Result<&'a str, String> {
        let text = value.as_str().ok_or_else(|| wrong_type("text", value))?;
        let is_printable = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        match self.length {
            Some(length) if !is_printable || text.len() > length.into() => {
                Err(format!("expected up to {length} printable ASCII characters"))
            }
            _ => Ok(text),
        }
    }
}

fn parse_bit(value: &Value) -> Result<bool, String> {
    match (value.as_bool(), value.as_f64()) {
        (Some(on), _) => Ok(on),
        (_, Some(number @ (0.0 | 1.0))) => Ok(number == 1.0),
        _ => Err(wrong_type("true or false", value)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn scaled(scale: f64, offset: f64) -> TagOptions {
        TagOptions { scaling: Scaling::new(scale, offset).unwrap(), ..TagOptions::default() }
    }

    /// As a client sees it: printed as JSON, and parsed again.
    fn round_trip(options: &TagOptions, raw: i16) -> Result<i16, String> {
        let word = options.word(options.scaling.number(raw.into()).to_string().parse().unwrap());
        word.map(|word| word.try_into().unwrap())
    }

    #[test]
    fn every_raw_value_survives_the_trip_to_a_value_and_back() {
        for (scale, offset) in [(1.0, 0.0), (0.1, 0.0), (0.5, -50.0), (-0.01, 7.3), (1. / 3., 0.0)]
        {
            let options = scaled(scale, offset);
            for raw in i16::MIN..=i16::MAX {
                assert_eq!(round_trip(&options, raw), Ok(raw), "{scale} {offset}");
            }
        }
    }

    #[test]
    fn a_value_between_steps_goes_to_the_nearest_within_the_limits() {
        let options = TagOptions { max: Some(80.07), ..scaled(0.1, 0.0) };
        assert_eq!(options.word(5.1), Ok(51));
        assert_eq!(options.word(55.099998), Ok(551));
        assert_eq!(options.word(-0.26), Ok(-3));
        assert_eq!(options.word(80.07), Ok(800));
        assert!(options.word(80.08).unwrap_err().contains("-3276.8 to 80.07"));
    }

    #[test]
    fn a_float_is_scaled_and_range_checked_but_not_rounded() {
        let options = TagOptions { max: Some(80.0), ..scaled(0.5, -50.0) };
        let raw = |value: Value| options.raw(Kind::Float, &Input::Value(value));
        let float = |number| Raw::Float(Float::new(number).unwrap());
        assert_eq!(options.value(&float(140.25)), 20.125);
        assert_eq!(raw(20.125.into()), Ok(float(140.25)));
        assert!(raw(80.001.into()).unwrap_err().contains("out of range"));
        assert!(raw((-1e39).into()).unwrap_err().contains("out of range"));
        assert_eq!(raw("20".into()), Err("expected a number, not text".into()));
    }

    #[test]
    fn a_range_is_known_only_if_both_its_ends_are() {
        let input = TagOptions { raw_range: Some((0, 500)), ..scaled(-0.5, 200.0) };
        assert_eq!(input.known_range(), Some((-50.0, 200.0)));
        assert_eq!(TagOptions { max: Some(90.0), ..input }.known_range(), Some((-50.0, 90.0)));
        assert_eq!(TagOptions { max: Some(90.0), ..scaled(0.1, 0.0) }.known_range(), None);
    }

    #[test]
    fn a_plain_word_takes_only_whole_numbers_that_fit() {
        for value in [1.6, 32768.0, -32769.0, 65516.0, 1e300] {
            assert!(TagOptions::default().word(value).is_err(), "{value}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 5000, ..Default::default() })]

        #[test]
        fn any_scaling_that_is_accepted_keeps_raw_values_apart(
            digits in -1e3..1e3_f64, exponent in -9..6, offset in -1e6..1e6_f64, raw: i16,
        ) {
            if let Ok(scaling) = Scaling::new(digits * 10f64.powi(exponent), offset) {
                let options = TagOptions { scaling, ..TagOptions::default() };
                prop_assert_eq!(round_trip(&options, raw), Ok(raw));
            }
        }
    }
}
