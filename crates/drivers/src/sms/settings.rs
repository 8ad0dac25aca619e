//! The settings of a port that has a modem.

use std::path::PathBuf;

use a2gw_core::Secret;

use super::Phone;

/// The modem on a port, and the controllers that it reaches.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    /// The SIM's PIN.
    pub pin: Option<Secret>,
    /// The maximum number of messages and calls in any 24 hours.
    pub daily_limit: u16,
    /// The folder that records PIN attempts, the day's messages and unanswered commands.
    pub folder: PathBuf,
    /// For each of the port's devices: its number, and the password of its SMR blocks.
    pub remotes: Vec<(Phone, Option<Secret>)>,
}
