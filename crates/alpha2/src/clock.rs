use std::ops::RangeInclusive;

use jiff::civil::DateTime;

/// A reading of a controller's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clock {
    /// Local time.
    pub time: DateTime,
    /// The drift correction, in steps of 0.25 s a day.
    pub adjust: i8,
    /// Whether the time is summer time.
    pub summer_time: bool,
    /// False if the controller knows that its time is wrong, as after a long power cut.
    pub valid: bool,
}

impl Clock {
    /// The drift corrections that the controller accepts.
    pub const ADJUSTMENTS: RangeInclusive<i8> = -41..=83;
    /// The years accepted in a reply and allowed in a request. The manual gives no range.
    pub const YEARS: RangeInclusive<i16> = 1990..=2099;

    /// The size of the reply's data, in bytes.
    pub(crate) const SIZE: usize = 10;

    /// The layout is inferred, so the data is rejected unless every field is plausible.
    pub(crate) fn decode(data: &[u8]) -> Option<Self> {
        let &[low, high, ref rest @ ..] = data else { return None };
        let [month, day, hour, minute, second, status, weekday, adjust] =
            <[u8; 8]>::try_from(rest).ok()?.map(u8::cast_signed);
        let year = i16::from_le_bytes([low, high]);
        let time = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
        let fits = Self::YEARS.contains(&year)
            && Self::ADJUSTMENTS.contains(&adjust)
            && matches!(status, -1..=1)
            && time.weekday().to_sunday_zero_offset() == weekday;
        fits.then_some(Self { time, adjust, summer_time: status == 1, valid: status != -1 })
    }

    pub(crate) fn encode(time: DateTime, adjust: i8) -> Option<Vec<u8>> {
        let rest = [time.month(), time.day(), time.hour(), time.minute(), time.second(), adjust];
        (Self::YEARS.contains(&time.year()) && Self::ADJUSTMENTS.contains(&adjust))
            .then(|| [&time.year().to_le_bytes()[..], &rest.map(i8::cast_unsigned)].concat())
    }
}
