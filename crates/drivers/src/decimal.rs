//! A number that is written out in digits, as in ` -61.5`.
#![deny(clippy::indexing_slicing)]

use std::fmt;

use a2gw_core::{Scaling, TagOptions};

/// With more digits, a raw value would not fit in 32 bits.
const MAX_DIGITS: u8 = 9;

/// The format of a fixed-width decimal number. The raw value is the digits without the point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Decimal {
    pub(crate) width: u8,
    decimals: u8,
}

impl Decimal {
    /// Parses `decimal5` or `decimal5.1`: the total width, and the number of digits after the
    /// point.
    pub(crate) fn parse(format: &str) -> Option<Self> {
        let sizes = format.strip_prefix("decimal")?;
        let (width, decimals) = sizes.split_once('.').unwrap_or((sizes, "0"));
        let (width, decimals): (u8, u8) = (width.parse().ok()?, decimals.parse().ok()?);
        let fits = decimals == 0 || u16::from(decimals) + 2 <= width.into();
        ((1..=MAX_DIGITS).contains(&width) && fits).then_some(Self { width, decimals })
    }

    pub(crate) fn set_limits_and_scaling(self, options: &mut TagOptions) {
        let digits = u32::from(self.width - u8::from(self.decimals > 0));
        // A minus sign takes the place of one digit.
        let lowest =
            if digits > u32::from(self.decimals) + 1 { 1 - 10_i32.pow(digits - 1) } else { 0 };
        options.raw_limits = (lowest, 10_u32.pow(digits) - 1);
        options.scaling = Scaling::new(1.0 / f64::from(10_u32.pow(self.decimals.into())), 0.0)
            .unwrap_or_default();
    }

    /// Parses `text`, which must have exactly the right number of decimals. That way, an address
    /// that is off by a character gives an error instead of a wrong value.
    pub(crate) fn read(self, text: &str) -> Result<i64, String> {
        let read = || {
            let signed = text.trim_matches(' ');
            let digits = signed.strip_prefix(['-', '+']).unwrap_or(signed).trim_start_matches(' ');
            let (whole, fraction) =
                if self.decimals > 0 { digits.split_once('.')? } else { (digits, "") };
            let is_valid = !whole.is_empty() && fraction.len() == usize::from(self.decimals);
            let digits = Some([whole, fraction].concat())
                .filter(|all| all.bytes().all(|b| b.is_ascii_digit()));
            let number: i64 = digits.filter(|_| is_valid)?.parse().ok()?;
            Some(if signed.starts_with('-') { -number } else { number })
        };
        read().ok_or_else(|| {
            format!("{text:?} is not a number of the form {self}; check the tag's address")
        })
    }

    pub(crate) fn write(self, raw: i64) -> String {
        let (width, decimals) = (usize::from(self.width), usize::from(self.decimals));
        format!("{:0width$.decimals$}", raw as f64 / f64::from(10_u32.pow(self.decimals.into())))
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.decimals {
            0 => write!(f, "decimal{}", self.width),
            decimals => write!(f, "decimal{}.{decimals}", self.width),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_number_with_its_decimals_is_read() {
        let tenths = Decimal::parse("decimal5.1").unwrap();
        for (text, raw) in [(" 61.5", 615), ("- 2.5", -25), ("-00.5", -5), ("+1.0 ", 10)] {
            assert_eq!(tenths.read(text), Ok(raw));
        }
        for text in ["     ", "  615", "61.55", "   .5", "6 1.5", "--1.5", "1.5°C", "1e1.0"] {
            assert!(tenths.read(text).is_err(), "{text}");
        }
        assert!(Decimal::parse("decimal4").unwrap().read("61.5").is_err());
    }

    #[test]
    fn every_number_within_the_limits_fills_its_place_exactly() {
        for format in ["decimal1", "decimal3", "decimal3.1", "decimal5.1", "decimal9", "decimal9.7"]
        {
            let (decimal, mut options) = (Decimal::parse(format).unwrap(), TagOptions::default());
            decimal.set_limits_and_scaling(&mut options);
            for raw in [options.raw_limits.0.into(), 0, 1, options.raw_limits.1.into()] {
                let text = decimal.write(raw);
                assert_eq!((text.len(), decimal.read(&text)), (decimal.width.into(), Ok(raw)));
            }
        }
        assert_eq!(Decimal::parse("decimal5.1").unwrap().write(-25), "-02.5");
    }
}
