//! One device, as a client of the shared line sees it.

use std::{collections::HashMap, sync::Arc};

use a2gw_core::{Device, Input, Kind, Quality, Raw, Sample, Tag};
use a2gw_drivers::alpha2::Target;
use alpha2::{Address, Area, Nak, Value, ValueType};
use jiff::{SignedDuration, Timestamp};

use crate::reply::{self, ClockStatus};
use crate::request::{Command, Refusal};

/// The system bit that is on during summer time.
const SUMMER_TIME_BIT: u8 = 5;

pub(crate) struct Controller {
    pub(crate) device: Arc<Device>,
    /// A time switch is listed under its CW, like a word.
    tags: HashMap<Target, Arc<Tag>>,
}

/// Why a read has no reply.
pub(crate) enum Unread {
    /// A value is not fresh, so the client gets silence, as from a controller that is off.
    NotFresh,
    Refused(Refusal),
}

impl Controller {
    pub(crate) fn new(device: Arc<Device>) -> Self {
        let mut tags = HashMap::new();
        for tag in device.tags() {
            // If several tags share an address, the writable one wins, as writes need its limits.
            if let Ok(target) = tag.address().parse::<Target>()
                && (tag.options().writable || !tags.contains_key(&target))
            {
                tags.insert(target, Arc::clone(tag));
            }
        }
        Self { device, tags }
    }

    /// `None` if the address has no tag.
    pub(crate) fn type_of(&self, address: Address) -> Option<ValueType> {
        let is_time_switch = self.tags.get(&Target::Numbered(address))?.kind() == Kind::TimeSwitch;
        Some(if is_time_switch { ValueType::TimeSwitch } else { ValueType::of(address.area()) })
    }

    fn tag(&self, target: Target) -> Result<&Arc<Tag>, Refusal> {
        let no_tag = || Refusal(Nak::DEVICE, format!("there is no tag for `{target}`; add one"));
        self.tags.get(&target).ok_or_else(no_tag)
    }

    /// The samples of these targets, all of one moment and all fresh.
    fn samples(&self, targets: impl IntoIterator<Item = Target>) -> Result<Vec<Sample>, Unread> {
        let tags: Result<Vec<_>, _> = targets.into_iter().map(|target| self.tag(target)).collect();
        let tags = tags.map_err(Unread::Refused)?;
        let samples: Vec<_> =
            self.device.read(|sample| tags.iter().map(|tag| sample(tag).clone()).collect());
        if let Some(refused) = samples.iter().find(|sample| sample.quality == Quality::Refused) {
            let why = format!("the tag for {} is `refused`", refused.tag.address());
            return Err(Unread::Refused(Refusal(Nak::DEVICE, why)));
        }
        // A controller sends the value of a faulty sensor too, and has a system bit for the fault.
        let is_fresh =
            |sample: &Sample| matches!(sample.quality, Quality::Good | Quality::SensorFault);
        samples.iter().all(is_fresh).then_some(samples).ok_or(Unread::NotFresh)
    }

    pub(crate) fn read(&self, addresses: &[Address]) -> Result<Vec<u8>, Unread> {
        let value = |sample: Sample| match sample.raw? {
            Raw::Bit(on) => Some(Value::Bit(on)),
            Raw::Word(word) => word.try_into().ok().map(Value::Word),
            Raw::TimeSwitch(bits) => Some(Value::TimeSwitch(bits)),
            _ => None,
        };
        let samples = self.samples(addresses.iter().copied().map(Target::Numbered))?;
        let values: Option<Vec<_>> = samples.into_iter().map(value).collect();
        values.map(|values| reply::values(&values)).ok_or(Unread::NotFresh)
    }

    pub(crate) fn read_display(&self) -> Result<Vec<u8>, Unread> {
        match &self.samples([Target::Display])?[..] {
            [Sample { raw: Some(Raw::Text(text)), .. }] => Ok(reply::display(text)),
            _ => Err(Unread::NotFresh),
        }
    }

    pub(crate) fn read_clock(&self, now: Timestamp) -> Result<Vec<u8>, Unread> {
        let [
            Sample { raw: Some(Raw::Clock { time, valid }), time: Some(read_at), .. },
            Sample { raw: Some(Raw::Word(adjust)), .. },
        ] = self.samples([Target::Clock, Target::ClockAdjust])?[..]
        else {
            return Err(Unread::NotFresh);
        };
        // The clock has run on since it was read.
        let time = time.saturating_add(now.duration_since(read_at).max(SignedDuration::ZERO));
        let status = match (valid, self.is_summer_time(now)) {
            (false, _) => ClockStatus::Invalid,
            (true, true) => ClockStatus::Summer,
            (true, false) => ClockStatus::Winter,
        };
        Ok(reply::clock(time, status, adjust as i8))
    }

    /// The controller's own bit if that has a tag, and otherwise what the device's time zone says.
    fn is_summer_time(&self, now: Timestamp) -> bool {
        let bit = Address::new(Area::SystemBit, SUMMER_TIME_BIT).map(Target::Numbered);
        match self.samples(bit).as_deref() {
            Ok([sample]) => sample.raw == Some(Raw::Bit(true)),
            _ => self.device.time_zone().to_offset_info(now).dst().is_dst(),
        }
    }

    /// The tags and the values that a command writes. A read writes none.
    pub(crate) fn inputs(&self, command: &Command) -> Result<Vec<(&str, Input)>, Refusal> {
        let raw = |value| match value {
            Value::Bit(on) => Raw::Bit(on),
            Value::Word(word) => Raw::Word(word.into()),
            Value::TimeSwitch(bits) => Raw::TimeSwitch(bits),
        };
        let values = match *command {
            Command::Write(ref values) => {
                values.iter().map(|&(at, value)| (Target::Numbered(at), raw(value))).collect()
            }
            Command::Run(run) => vec![(Target::Run, Raw::Bit(run))],
            Command::SetClock(time, adjust) => {
                // The command always has an adjustment, even if the client only means to set the time.
                let may_adjust =
                    self.tag(Target::ClockAdjust).is_ok_and(|tag| tag.options().writable);
                let adjust = may_adjust.then_some((Target::ClockAdjust, Raw::Word(adjust.into())));
                [(Target::Clock, Raw::Clock { time, valid: true })]
                    .into_iter()
                    .chain(adjust)
                    .collect()
            }
            Command::Read(_) | Command::ReadClock | Command::ReadDisplay => Vec::new(),
        };
        let input = |(target, raw)| Ok((&**self.tag(target)?.name(), Input::Raw(raw)));
        values.into_iter().map(input).collect()
    }
}
