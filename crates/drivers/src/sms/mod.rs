//! α2 controllers that have a GSM modem, reached by SMS through a modem on the gateway's port.

mod answers;
mod at;
mod ledger;
mod listener;
mod modem;
mod pdu;
mod screen;
mod target;

use std::{path::PathBuf, str::FromStr};

use a2gw_core::Secret;

pub use listener::Sms;
pub use target::Target;

/// The modem on a port, and the controllers that it reaches.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    /// The SIM's.
    pub pin: Option<Secret>,
    /// Messages and calls in any 24 hours.
    pub daily_limit: u16,
    /// Where the tries of the PIN and the day's messages are recorded.
    pub folder: PathBuf,
    /// For each of the port's devices: its number, and the password of its SMR blocks.
    pub remotes: Vec<(Phone, Option<Secret>)>,
}

/// A phone number: digits, with a `+` before them if it is international.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phone(String);

impl Phone {
    /// With no spaces or dashes.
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
        // Shorter ones are emergency numbers and services.
        let is_number =
            (6..=20).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number
            .then_some(Self(plain))
            .ok_or_else(|| format!("{text:?} is no phone number such as \"+49 171 2345678\""))
    }
}
