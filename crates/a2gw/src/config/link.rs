//! A port's `driver`, and what that has to know beside the port's tags.

use std::{path::Path, time::Duration};

use a2gw_core::{LineModel, Secret};
use a2gw_drivers::frames::{FrameList, Master, Role};
use a2gw_drivers::{Transport, alpha2::Alpha2, f2::F2, sms};
use serde::Deserialize;

use super::problem::KeyError;

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Driver {
    #[default]
    Alpha2,
    Frames,
    #[serde(rename = "f2-232gf")]
    #[value(name = "f2-232gf")]
    F2,
    Alpha2Sms,
}

impl Driver {
    /// Each entry is a key, whether it is given, and the driver that it is for.
    pub(super) fn refuse_others(self, keys: &[(&'static str, bool, Self)]) -> Result<(), KeyError> {
        let Some(&(key, _, owner)) =
            keys.iter().find(|(_, is_given, owner)| *is_given && *owner != self)
        else {
            return Ok(());
        };
        let name = clap::ValueEnum::to_possible_value(&owner).unwrap_or_default();
        Err((
            key,
            format!(
                "is for a port with `driver = \"{}\"`; remove it, or correct that",
                name.get_name()
            ),
        ))
    }
}

#[derive(Clone, PartialEq)]
pub(crate) enum Link {
    Alpha2,
    F2 {
        waiting_time: Option<Duration>,
    },
    /// For each device: its frames, and how long it may be silent if it is the master.
    Frames {
        role: Role,
        lists: Vec<FrameList>,
        silences: Vec<Duration>,
    },
    Sms(sms::Settings),
}

impl Link {
    pub(crate) fn is_polled(&self) -> bool {
        !matches!(self, Self::Frames { role: Role::Slave, .. } | Self::Sms(_))
    }

    pub(super) fn line_model(&self, transport: &Transport, scan: Duration) -> LineModel {
        match self {
            Self::Alpha2 => Alpha2::line_model(transport, scan),
            Self::F2 { waiting_time } => {
                F2::line_model(transport, scan + waiting_time.unwrap_or_default())
            }
            Self::Frames { lists, .. } => Master::line_model(transport, lists, scan),
            Self::Sms(_) => sms::Sms::line_model(transport),
        }
    }
}

/// A PIN or a password of 4 to `most` digits, from its key or from its file.
pub(super) fn secret_digits(
    key: &'static str,
    given: &Option<Secret>,
    file: Option<&Path>,
    folder: &Path,
    most: usize,
) -> Result<Option<Secret>, KeyError> {
    let mut secret = given.clone();
    Secret::load(&mut secret, file, folder).map_err(|why| (key, why))?;
    let is_sound = |digits: &str| {
        (4..=most).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    match secret.as_ref().is_none_or(|secret| is_sound(secret.reveal())) {
        true => Ok(secret),
        false if most == 4 => {
            Err((key, "must be 4 digits in quotes, with any leading zeros".into()))
        }
        false => Err((key, format!("must be 4 to {most} digits in quotes"))),
    }
}
