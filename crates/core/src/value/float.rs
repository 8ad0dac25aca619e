/// A finite number. JSON has no NaN and no infinity, so neither may become a tag's value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Float(f64);

// Only NaN differs from itself.
impl Eq for Float {}

impl Float {
    /// `None` for NaN and infinity.
    pub fn new(number: f64) -> Option<Self> {
        // Adding zero turns -0 into 0.
        number.is_finite().then_some(Self(number + 0.0))
    }

    /// The shortest decimal that gives this single-precision number: 0.1, and not 0.10000000149.
    pub fn from_f32(number: f32) -> Option<Self> {
        Self::new(number.to_string().parse().ok()?)
    }

    /// The number.
    pub fn get(self) -> f64 {
        self.0
    }

    /// The nearest single-precision number, or `None` beyond that type's range.
    pub fn to_f32(self) -> Option<f32> {
        Some(self.0 as f32).filter(|number| number.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_finite_numbers_are_floats() {
        assert_eq!([f64::NAN, f64::INFINITY].map(Float::new), [None, None]);
        assert_eq!([f32::NAN, f32::NEG_INFINITY].map(Float::from_f32), [None, None]);
        assert_eq!(Float::new(1e39).unwrap().to_f32(), None);
    }

    #[test]
    fn single_precision_brings_no_false_digits() {
        assert_eq!(Float::from_f32(f32::from_bits(0x3DCC_CCCD)).unwrap().get(), 0.1);
    }
}
