use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use serde_json::Value;

use crate::{
    Address, AlarmRule, Cost, Input, Kind, Meaning, Name, Raw, Scaling, WriteLimit, value,
};

/// All that a user can say about a tag, beside its name and its address.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TagOptions {
    /// Free text for people.
    pub label: Option<String>,
    /// The unit of the value.
    pub unit: Option<String>,
    /// Turns a raw word into the value.
    pub scaling: Scaling,
    /// The lowest and the highest raw number that its address can hold.
    pub raw_limits: (i32, u32),
    /// The raw numbers that it takes in normal use, where its address tells, as an analogue input's does.
    pub raw_range: Option<(i32, i32)>,
    /// The characters that a text has room for, where its address does not tell.
    pub length: Option<u8>,
    /// Its place in the Modbus map, where its address has none.
    pub modbus_address: Option<u16>,
    /// Names that stand in for a word's number, and for its scaling.
    pub meaning: Option<Meaning>,
    /// How far a word's value has to move before subscribers are told.
    pub deadband: f64,
    /// The lowest value that may be written.
    pub min: Option<f64>,
    /// The highest value that may be written.
    pub max: Option<f64>,
    /// Whether it may be written at all.
    pub writable: bool,
    /// How often it may be written.
    pub write_limit: Option<WriteLimit>,
    /// For a bit that is set for this long, and then reset.
    pub pulse: Option<Duration>,
    /// How often to read it. Zero is as often as the line allows.
    pub poll: Duration,
    /// The age at which its value is stale, if not the one that follows from the schedule.
    pub stale_after: Option<Duration>,
    /// When it is in alarm.
    pub alarm: Option<Box<AlarmRule>>,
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
            pulse: None,
            poll: Duration::from_secs(1),
            stale_after: None,
            alarm: None,
        }
    }
}

impl TagOptions {
    /// The lowest and the highest value that a word can have.
    pub fn span(&self) -> (f64, f64) {
        let ends = [*self.raws().start(), *self.raws().end()].map(|raw| self.scaling.value(raw));
        (ends[0].min(ends[1]), ends[0].max(ends[1]))
    }

    fn raws(&self) -> RangeInclusive<i64> {
        self.raw_limits.0.into()..=self.raw_limits.1.into()
    }

    /// Whether every raw number fits 16 bits with a sign.
    pub fn fits_a_word(&self) -> bool {
        i16::try_from(self.raw_limits.0).is_ok() && i16::try_from(self.raw_limits.1).is_ok()
    }

    /// The raw number for 16 bits that names have given.
    pub(crate) fn named_word(&self, word: i16) -> Result<i64, String> {
        let is_bits = matches!(self.meaning, Some(Meaning::Bits(_)));
        let raw = if is_bits && self.raw_limits.0 == 0 {
            word.cast_unsigned().into()
        } else {
            word.into()
        };
        Some(raw)
            .filter(|raw| self.raws().contains(raw))
            .ok_or(format!("its address cannot hold {raw}"))
    }

    /// The lowest and the highest value that a word can be set to.
    pub fn range(&self) -> (f64, f64) {
        let (lowest, highest) = self.span();
        (lowest.max(self.min.unwrap_or(lowest)), highest.min(self.max.unwrap_or(highest)))
    }

    /// The range of its values in normal use, for a client to scale a gauge or a deadband by.
    /// `None` if neither its address nor `min` and `max` give both ends.
    pub fn known_range(&self) -> Option<(f64, f64)> {
        let ends =
            self.raw_range.map(|(low, high)| [low, high].map(|raw| self.scaling.value(raw.into())));
        let (low, high) = ends.map(|[a, b]| (a.min(b), a.max(b))).unzip();
        self.min.or(low).zip(self.max.or(high)).filter(|(low, high)| low < high)
    }

    /// The value as users see it.
    pub fn value(&self, raw: &Raw) -> Value {
        value::show(raw, self)
    }

    /// What to send for `input`, or why it does not suit.
    pub fn raw(&self, kind: Kind, input: &Input) -> Result<Raw, String> {
        let value = match input {
            Input::Value(value) => value,
            // The same checks, whichever way a value comes.
            Input::Raw(raw) => &self.value(raw),
        };
        value::parse(value, kind, self)
    }

    /// Whether any step of the scale lies within `min` and `max`.
    pub fn has_writable_value(&self) -> bool {
        let (min, max) = self.range();
        let middle = (min + max) / 2.0;
        self.word(if self.scaling.counts() { middle.round() } else { middle }).is_ok()
    }

    /// The raw word nearest to `value`. Both must be within the range.
    pub(crate) fn word(&self, value: f64) -> Result<i64, String> {
        let (min, max) = self.range();
        if !(min..=max).contains(&value) {
            return Err(format!("{value:?} is out of range; write {min} to {max}"));
        }
        if self.scaling.counts() && value.fract() != 0.0 {
            return Err(format!("{value} has a fraction; write a whole number"));
        }
        let exact = self.scaling.invert(value);
        // A limit between two steps must not be passed by rounding.
        [exact.round(), exact.floor(), exact.ceil()]
            .into_iter()
            .map(|raw| raw as i64)
            .find(|&raw| (min..=max).contains(&self.scaling.value(raw)))
            .ok_or_else(|| format!("no step of the scale lies between {min} and {max}"))
    }
}

/// Where a device is connected. All its tags share one.
#[derive(Debug)]
pub(crate) struct Connection {
    pub(crate) controller: Arc<str>,
    pub(crate) port: Name,
    pub(crate) station: u8,
}

/// A named address of a device.
#[derive(Debug)]
pub struct Tag {
    device: Name,
    connection: Arc<Connection>,
    name: Name,
    address: String,
    kind: Kind,
    options: TagOptions,
    /// Its place among its device's tags.
    pub(crate) index: usize,
    pub(crate) readable: bool,
    pub(crate) write_cost: Option<Cost>,
}

impl Tag {
    pub(crate) fn new(
        device: Name,
        connection: Arc<Connection>,
        name: Name,
        address: &impl Address,
        options: TagOptions,
        index: usize,
    ) -> Self {
        Self {
            device,
            connection,
            name,
            address: address.to_string(),
            kind: address.kind(),
            readable: address.read_cost().is_some(),
            write_cost: address.write_cost(),
            options,
            index,
        }
    }

    /// Its device's name.
    pub fn device(&self) -> &Name {
        &self.device
    }

    /// The machine behind its device, whatever that is called: its port's path, its station and
    /// its identity. With the address, it tells the same point after a rename.
    pub fn controller(&self) -> &str {
        &self.connection.controller
    }

    /// The name of its device's port, and its device's number on that.
    pub fn port_and_station(&self) -> (&Name, u8) {
        (&self.connection.port, self.connection.station)
    }

    /// Its name within the device.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its address in the usual spelling, such as `CW5`.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// The type of its raw value.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether it has a value at all.
    pub fn is_readable(&self) -> bool {
        self.readable
    }

    /// Its configuration.
    pub fn options(&self) -> &TagOptions {
        &self.options
    }

    pub(crate) fn value(&self, raw: &Raw) -> Value {
        self.options.value(raw)
    }

    /// Whether subscribers who know of one value should be told of the other.
    pub(crate) fn is_news(&self, known: &Raw, read: &Raw) -> bool {
        match (known, read) {
            (&Raw::Word(known), &Raw::Word(read)) if known != read => {
                let TagOptions { scaling, deadband, alarm, .. } = &self.options;
                let [old, new] = [known, read].map(|word| scaling.value(word));
                scaling.distance(known - read) >= *deadband
                    || alarm.as_ref().is_some_and(|rule| rule.tells_apart(old, new))
            }
            _ => known != read,
        }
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
