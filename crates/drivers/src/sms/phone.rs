//! Phone numbers.

use std::str::FromStr;

/// A phone number: digits, with a `+` before them if it is international.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phone(String);

impl Phone {
    /// The number, with no spaces or dashes.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Phone {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = text.replace([' ', '-'], "");
        let plain = plain.strip_prefix("00").map(|rest| format!("+{rest}")).unwrap_or(plain);
        let digits = plain.strip_prefix('+').unwrap_or(&plain);
        // Numbers with fewer than 6 digits are emergency and service numbers.
        let is_number =
            (6..=20).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number
            .then_some(Self(plain))
            .ok_or_else(|| format!("{text:?} is no phone number such as \"+49 171 2345678\""))
    }
}
