use jiff::civil::{Date, Time, Weekday};

/// The year that the year field counts from.
const EPOCH: i16 = 1990;
/// The years that the year field may hold.
const YEARS: std::ops::RangeInclusive<i16> = 1998..=2053;
/// In a leap year, every yearly date exists.
const LEAP_YEAR: i16 = 2000;

/// The days on which a time switch acts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// On days of the week.
    Weekly {
        /// Which weeks of the month, from the first to the fifth.
        weeks: [bool; 5],
        /// Which days, from Sunday to Saturday.
        days: [bool; 7],
    },
    /// On one date, from 1998 to 2053.
    Once(Date),
    /// On a day of every month.
    Monthly {
        /// 1 to 31.
        day: i8,
    },
    /// On a date of every year.
    Yearly {
        /// 1 to 12.
        month: i8,
        /// A day that the month has.
        day: i8,
    },
}

/// One entry of a Time Switch block. Its date and time are always valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeSwitch {
    repeat: Repeat,
    at: Time,
    state: bool,
}

/// Why something is not a time switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TimeSwitchError {
    /// The leading bits match none of the forms of [`Repeat`].
    #[error("it is neither a weekly nor a dated entry")]
    Form,
    /// The year is out of range.
    #[error("the year must be from 1998 to 2053")]
    Year,
    /// The month or the day does not exist.
    #[error("there is no such date")]
    Date,
    /// The time does not exist, or has seconds.
    #[error("the time must be from 00:00 to 23:59")]
    Time,
}

impl TimeSwitch {
    /// An entry that switches its block to `state`, at a whole minute.
    pub fn new(repeat: Repeat, at: Time, state: bool) -> Result<Self, TimeSwitchError> {
        match repeat {
            _ if at.second() != 0 || at.subsec_nanosecond() != 0 => Err(TimeSwitchError::Time),
            Repeat::Once(date) if !YEARS.contains(&date.year()) => Err(TimeSwitchError::Year),
            Repeat::Monthly { day } if !(1..=31).contains(&day) => Err(TimeSwitchError::Date),
            Repeat::Yearly { month, day } if Date::new(LEAP_YEAR, month, day).is_err() => {
                Err(TimeSwitchError::Date)
            }
            _ => Ok(Self { repeat, at, state }),
        }
    }

    /// The days on which the entry acts.
    pub const fn repeat(self) -> Repeat {
        self.repeat
    }

    /// The time at which the entry acts.
    pub const fn at(self) -> Time {
        self.at
    }

    /// The state that the entry switches its block to.
    pub const fn state(self) -> bool {
        self.state
    }

    /// Whether the entry may act on a date. The manual does not say how weeks of a month are
    /// counted, so a weekly entry is taken to act in all of them.
    pub fn may_act_on(self, date: Date) -> bool {
        match self.repeat {
            Repeat::Weekly { days, .. } => {
                Weekday::Sunday.cycle_forward().zip(days).any(|day| day == (date.weekday(), true))
            }
            Repeat::Once(only) => date == only,
            Repeat::Monthly { day } => date.day() == day,
            Repeat::Yearly { month, day } => (date.month(), date.day()) == (month, day),
        }
    }

    /// Reads the 32 bits of a [`Value::TimeSwitch`](crate::Value::TimeSwitch).
    pub fn from_bits(bits: u32) -> Result<Self, TimeSwitchError> {
        let field = |shift: u32, width: u32| (bits >> shift & ((1 << width) - 1)) as i8;
        let flag = |shift: usize| bits >> shift & 1 == 1;
        let (year, month, day) = (EPOCH + i16::from(field(21, 6)), field(17, 4), field(12, 5));
        let repeat = match field(27, 5) {
            _ if bits >> 24 == 0x80 => Repeat::Weekly {
                weeks: std::array::from_fn(|week| flag(19 + week)),
                days: std::array::from_fn(|day| flag(12 + day)),
            },
            0b10000 => {
                Repeat::Once(Date::new(year, month, day).map_err(|_| TimeSwitchError::Date)?)
            }
            0b10001 => Repeat::Monthly { day },
            0b10010 => Repeat::Yearly { month, day },
            _ => return Err(TimeSwitchError::Form),
        };
        let at = Time::new(field(7, 5), field(1, 6), 0, 0).map_err(|_| TimeSwitchError::Time)?;
        Self::new(repeat, at, flag(0))
    }

    /// The entry's 32 bits. Unused fields are filled as in the manual's examples.
    pub fn to_bits(self) -> u32 {
        let dated = |kind: u32, year: i16, month: i8, day: i8| {
            kind << 15 | ((year - EPOCH) as u32) << 9 | (month as u32) << 5 | day as u32
        };
        let days = match self.repeat {
            Repeat::Weekly { weeks, days } => {
                days.iter().chain(&weeks).rev().fold(0, |bits, &on| bits << 1 | u32::from(on))
            }
            Repeat::Once(date) => dated(0, date.year(), date.month(), date.day()),
            Repeat::Monthly { day } => dated(1, *YEARS.start(), 1, day),
            Repeat::Yearly { month, day } => dated(2, *YEARS.start(), month, day),
        };
        let (hour, minute) = (self.at.hour() as u32, self.at.minute() as u32);
        1 << 31 | days << 12 | hour << 7 | minute << 1 | u32::from(self.state)
    }
}
