/// A finite number with double precision, within the range of single precision (±3.4e38).
///
/// JSON has no NaN and no infinity. The range lets every value fit two Modbus registers, and keeps
/// the history's sums from overflowing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Float(f64);

// Only NaN differs from itself, and a `Float` is never NaN.
impl Eq for Float {}

impl Float {
    /// `None` if `number` is NaN, or beyond the range of an `f32`.
    pub fn new(number: f64) -> Option<Self> {
        // Adding zero turns -0 into 0.
        (number as f32).is_finite().then_some(Self(number + 0.0))
    }

    /// Converts by way of the shortest decimal that gives this `f32`, so that 0.1 stays 0.1 and
    /// does not become 0.10000000149.
    pub fn from_f32(number: f32) -> Option<Self> {
        Self::new(number.to_string().parse().ok()?)
    }

    /// Rounds a number with a fraction to twelve digits. That hides the noise of binary arithmetic,
    /// in which 61.3 − 40.1 is 21.199999999999996.
    #[doc(hidden)]
    pub fn without_noise(number: f64) -> f64 {
        if number.fract() == 0.0 {
            return number;
        }
        match 11.0 - number.abs().log10().floor() {
            // These powers of ten are exact, and dividing by one is far quicker than printing.
            decimals @ 0.0..=22.0 => {
                let power = (0..decimals as u8).fold(1.0, |power, _| power * 10.0);
                (number * power).round() / power
            }
            _ => format!("{number:.11e}").parse().unwrap_or(number),
        }
    }

    /// The number.
    pub fn get(self) -> f64 {
        self.0
    }

    /// The nearest single-precision number.
    pub fn to_f32(self) -> f32 {
        self.0 as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_single_precision_can_reach_is_a_float() {
        assert_eq!([f64::NAN, f64::INFINITY, -1e39].map(Float::new), [None; 3]);
        assert_eq!([f32::NAN, f32::NEG_INFINITY].map(Float::from_f32), [None, None]);
        assert_eq!(Float::from_f32(f32::MAX).unwrap().to_f32(), f32::MAX);
    }

    #[test]
    fn noise_is_what_follows_the_twelfth_digit() {
        for exponent in -40..12 {
            for digits in [61.3 - 40.1, 1.0 / 3.0, -2.0 / 3.0, 0.1 + 0.2, 0.999_999_999_999_9] {
                let number: f64 = digits * 10_f64.powi(exponent);
                let printed: f64 = format!("{number:.11e}").parse().unwrap();
                assert_eq!(Float::without_noise(number), printed, "{number}");
            }
        }
    }

    #[test]
    fn single_precision_brings_no_false_digits() {
        assert_eq!(Float::from_f32(f32::from_bits(0x3DCC_CCCD)).unwrap().get(), 0.1);
    }
}
