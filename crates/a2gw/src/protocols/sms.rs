//! `driver = "alpha2-sms"`: α2 controllers with a GSM modem, reached through a modem on the port.

use std::path::{Path, PathBuf};
use std::time::Duration;

use a2gw_core::{Gateway, Interval, LineModel, Secret, TagOptions};
use a2gw_drivers::sms::{self, Phone, Sms, Target};
use a2gw_drivers::{TraceSink, Transport};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;

use super::alpha2::MAKER;
use crate::config::serial::LineDefaults;
use crate::config::{ConfiguredPort, DeviceDraft, Findings, PortFuture, Protocol, TagTable};

const DEFAULT_DAILY_LIMIT: u16 = 20;
/// Long enough for a daily report that is a little late.
const MAX_SILENCE: Duration = Duration::from_secs(25 * 3600);
/// A message is valid for five minutes, and its answer takes time too.
const MAX_WRITE_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Deserialize, JsonSchema)]
pub(crate) struct PortKeys {
    /// The SIM's PIN, in quotes.
    pin: Option<Secret>,
    /// A file that holds `pin`.
    pin_file: Option<PathBuf>,
    /// The most outgoing messages and calls in any 24 hours.
    #[schemars(extend("default" = DEFAULT_DAILY_LIMIT))]
    daily_limit: Option<u16>,
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct DeviceKeys {
    /// The controller's phone number, usually with the country code. Required.
    phone: Option<String>,
    /// The 4-digit password of the controller's SMR blocks, in quotes.
    password: Option<Secret>,
    /// A file that holds `password`.
    password_file: Option<PathBuf>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Settings {
    pin: Option<Secret>,
    daily_limit: u16,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Device {
    phone: Phone,
    password: Option<Secret>,
}

impl Protocol for Settings {
    const NAME: &str = "alpha2-sms";
    const NEEDS_DATA_DIR: bool = true;

    type Address = Target;
    type PortKeys = PortKeys;
    type DeviceKeys = DeviceKeys;
    type Device = Device;

    fn defaults() -> LineDefaults {
        let mut defaults =
            LineDefaults { max_write_timeout: MAX_WRITE_TIMEOUT, ..Default::default() };
        defaults.timing.timeout = Duration::from_secs(5);
        defaults.timing.write_timeout = Duration::from_secs(60);
        defaults
    }

    fn port(keys: &PortKeys, folder: &Path) -> Result<Self, KeyError> {
        let pin = secret_digits(keys.pin.clone(), keys.pin_file.as_deref(), folder, 8);
        Ok(Self {
            pin: pin.map_err(|message| ("pin", message))?,
            daily_limit: keys.daily_limit.unwrap_or(DEFAULT_DAILY_LIMIT),
        })
    }

    fn max_silence(_: &PortKeys) -> Option<Duration> {
        Some(MAX_SILENCE)
    }

    fn device(
        _: &PortKeys,
        keys: &DeviceKeys,
        draft: &mut DeviceDraft<'_, '_, Target>,
    ) -> Option<Device> {
        let phone = keys.phone.as_deref().unwrap_or_default().parse::<Phone>();
        let phone = draft.check(phone.map_err(|message| ("phone", message)))?;
        let password =
            secret_digits(keys.password.clone(), keys.password_file.as_deref(), draft.folder, 4);
        let password = draft.check(password.map_err(|message| ("password", message)))?;
        draft.spec.maker = Some(MAKER);
        draft.spec.identity = phone.as_str().into();
        Some(Device { phone, password })
    }

    fn default_addresses(_: &Device) -> Vec<String> {
        vec!["display".into()]
    }

    fn address(_: &Device, tag: &TagTable) -> Result<(Target, TagOptions), KeyError> {
        let target: Target = tag.address.parse().map_err(|message| ("address", message))?;
        // On `ring`, the pulse is the length of the call.
        let target =
            tag.pulse.and_then(|Interval(time)| target.ringing_for(time)).unwrap_or(target);
        let options = target.usual_options();
        Ok((target, options))
    }

    fn can_pulse(target: &Target) -> bool {
        target.ringing_for(Duration::ZERO).is_some()
    }

    /// Refuses a command that contains another, as the controller matches each one anywhere in a
    /// message.
    fn complete_device(_: &DeviceKeys, _: &Device, draft: &mut DeviceDraft<'_, '_, Target>) {
        const CONFLICT: &str = "have commands of which one is part of the other, so one message \
                                would trigger both blocks; rename one, also in the controller";
        let writers = draft.spec.tags.iter().filter(|(_, _, options)| options.writable);
        let writers: Vec<_> =
            writers.map(|(name, target, _)| (name.clone(), target.clone())).collect();
        for (index, (name, target)) in writers.iter().enumerate() {
            // Two writers of the very same address have been reported already.
            let is_confused = |other: &Target| other != target && other.is_confused_with(target);
            if let Some((earlier, _)) =
                writers[..index].iter().find(|(_, other)| is_confused(other))
            {
                draft.conflict(earlier, name, CONFLICT);
            }
        }
    }

    fn line_model(&self, _: &[Device], transport: &Transport, _: Duration) -> LineModel {
        Sms::line_model(transport)
    }

    fn validate(port: &ConfiguredPort<Self>, findings: &mut Findings<'_>) {
        let name = |index: usize| &port.spec.devices[index].name;
        for (index, device) in port.devices.iter().enumerate() {
            if let Some(other) =
                port.devices[..index].iter().position(|each| each.phone == device.phone)
            {
                let message =
                    format!("is also that of `{}`; correct one of the two numbers", name(other));
                findings.error(&["devices", name(index), "phone"], message);
            }
        }
    }

    fn start(
        port: ConfiguredPort<Self>,
        gateway: &Gateway,
        trace: Option<TraceSink>,
    ) -> PortFuture {
        let ConfiguredPort { spec, transport, settings, devices, data_dir } = port;
        let settings = sms::Settings {
            pin: settings.pin,
            daily_limit: settings.daily_limit,
            folder: data_dir.unwrap_or_default().join("modems"),
            remotes: devices.into_iter().map(|each| (each.phone, each.password)).collect(),
        };
        Box::pin(gateway.add_listening_port(&spec, Sms::new(&spec, transport, settings, trace)))
    }
}

/// A PIN or a password of 4 to `max_digits` digits, from its key or from its file.
fn secret_digits(
    mut secret: Option<Secret>,
    file: Option<&Path>,
    folder: &Path,
    max_digits: usize,
) -> Result<Option<Secret>, String> {
    Secret::load(&mut secret, file, folder)?;
    let secret = secret.map(|secret| Secret::from(secret.reveal().trim()));
    let is_valid = |digits: &str| {
        (4..=max_digits).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    if secret.as_ref().is_none_or(|secret| is_valid(secret.reveal())) {
        Ok(secret)
    } else if max_digits == 4 {
        Err("must be 4 digits in quotes, with any leading zeros".into())
    } else {
        Err(format!("must be 4 to {max_digits} digits in quotes"))
    }
}
