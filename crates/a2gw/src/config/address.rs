//! A tag's address, whichever driver its port has.

use std::fmt;

use a2gw_core::internal::ModbusPlace;
use a2gw_core::{Address, AlarmRule, Cost, Interval, Kind, Scaling, TagOptions, WriteLimit};
use a2gw_drivers::alpha2::Target;
use a2gw_drivers::frames::{Field, FrameList};
use a2gw_drivers::{f2, sms};
use alpha2::{Area, Clock, Model};

use super::problem::KeyError;
use super::tag_table::{TagTable, Type};

/// Seconds a day for each step of the clock's adjustment.
const ADJUST_STEP: f64 = 0.25;
const CLOCK_ERROR_BIT: u8 = 4;

/// It serves to check and to describe a port. A driver gets its own type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum AnyAddress {
    Alpha2(Target),
    F2(f2::Item),
    Frames(Box<Field>),
    Sms(Box<sms::Target>),
}

macro_rules! of_any {
    ($any:expr, $address:ident => $answer:expr) => {
        match $any {
            AnyAddress::Alpha2($address) => $answer,
            AnyAddress::F2($address) => $answer,
            AnyAddress::Frames($address) => $answer,
            AnyAddress::Sms($address) => $answer,
        }
    };
}

impl AnyAddress {
    pub(crate) fn alpha2(&self) -> Option<Target> {
        if let Self::Alpha2(target) = self { Some(*target) } else { None }
    }

    pub(crate) fn f2(&self) -> Option<f2::Item> {
        if let Self::F2(item) = self { Some(*item) } else { None }
    }

    pub(crate) fn field(&self) -> Option<&Field> {
        if let Self::Frames(field) = self { Some(field) } else { None }
    }

    pub(crate) fn sms(&self) -> Option<&sms::Target> {
        if let Self::Sms(target) = self { Some(target) } else { None }
    }

    /// Whether writing one changes the other.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Frames(ours), Self::Frames(theirs)) => ours.overlaps(theirs),
            (Self::F2(ours), Self::F2(theirs)) => ours.with_scale(None) == theirs.with_scale(None),
            _ => self == other,
        }
    }
}

impl Address for AnyAddress {
    fn kind(&self) -> Kind {
        of_any!(self, address => address.kind())
    }

    fn read_cost(&self) -> Option<Cost> {
        of_any!(self, address => address.read_cost())
    }

    fn write_cost(&self) -> Option<Cost> {
        of_any!(self, address => address.write_cost())
    }

    fn modbus_place(&self) -> Option<ModbusPlace> {
        of_any!(self, address => address.modbus_place())
    }

    fn fault_flag(&self) -> Option<Self> {
        self.alpha2()?.fault_flag().map(Self::Alpha2)
    }

    fn partner(&self) -> Option<Self> {
        self.alpha2()?.partner().map(Self::Alpha2)
    }
}

impl fmt::Display for AnyAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        of_any!(self, address => address.fmt(f))
    }
}

/// How one device's addresses are written.
#[derive(Clone, Copy)]
pub(super) enum Dialect<'a> {
    Alpha2(Option<Model>),
    F2,
    Frames(&'a FrameList),
    Sms,
}

impl Dialect<'_> {
    /// A tag's address, and the options that it has by that alone.
    pub(super) fn read(self, tag: &TagTable) -> Result<(AnyAddress, TagOptions), KeyError> {
        let wrong = |why| ("address", why);
        let no_pulse = || Err(("pulse", "this address cannot be pulsed; remove it".into()));
        match self {
            Self::Alpha2(model) => {
                let target = alpha2_target(tag, model)?;
                let is_bit = target.kind() == Kind::Bit && target.address().is_some();
                if tag.pulse.is_some() && !is_bit {
                    return Err((
                        "pulse",
                        format!("is for bits such as K1 or CB1, and not for {target}"),
                    ));
                }
                Ok((AnyAddress::Alpha2(target), usual_options(target)))
            }
            _ if tag.r#type.is_some() => {
                Err(("type", "with this driver, the address tells the type; remove it".into()))
            }
            Self::F2 | Self::Frames(_) if tag.pulse.is_some() => no_pulse(),
            Self::F2 => {
                let item = tag.address.parse::<f2::Item>().map_err(wrong)?.with_scale(tag.scale);
                Ok((AnyAddress::F2(item), item.usual_options()))
            }
            Self::Frames(list) => {
                let field = list.field(&tag.address).map_err(wrong)?;
                let options = field.usual_options();
                Ok((AnyAddress::Frames(field.into()), options))
            }
            Self::Sms => {
                let target: sms::Target = tag.address.parse().map_err(wrong)?;
                let timed = |Interval(time)| target.ringing_for(time);
                let Some(target) = tag.pulse.map_or(Some(target.clone()), timed) else {
                    return no_pulse();
                };
                let options = target.usual_options();
                Ok((AnyAddress::Sms(target.into()), options))
            }
        }
    }
}

/// The options that an α2's tag has by its address alone.
pub(crate) fn usual_options(target: Target) -> TagOptions {
    let mut options = TagOptions::default();
    options.label = target.address().and_then(alpha2::Address::label);
    options.write_limit = target.is_eeprom_backed().then(WriteLimit::default);
    if target.address() == alpha2::Address::new(Area::SystemBit, CLOCK_ERROR_BIT).ok() {
        options.alarm = Some(Box::new(AlarmRule::clock_error()));
    }
    if target.address().is_some_and(|address| address.area() == Area::AnalogInput) {
        // 0 to 10 V, by the Programming Manual.
        options.raw_range = Some((0, 500));
    }
    if target == Target::ClockAdjust {
        let limit = |steps: &i8| Some(f64::from(*steps) * ADJUST_STEP);
        (options.min, options.max) =
            (limit(Clock::ADJUSTMENTS.start()), limit(Clock::ADJUSTMENTS.end()));
        options.scaling = Scaling::new(ADJUST_STEP, 0.0).unwrap_or_default();
        options.unit = Some("s/d".into());
    }
    options
}

fn alpha2_target(tag: &TagTable, model: Option<Model>) -> Result<Target, KeyError> {
    let target: Target = tag.address.parse().map_err(|message| ("address", message))?;
    if let Some((model, address)) =
        model.zip(target.address()).filter(|(model, at)| !model.has(*at))
    {
        let fix = match (model.count(address.area()), address.area().prefix()) {
            (0, _) => "only the DC models (-D) have analogue inputs".to_owned(),
            (count, prefix) => format!("use {prefix}1 to {prefix}{count}, or correct `model`"),
        };
        return Err(("address", format!("an {model} has no {address}; {fix}")));
    }
    let cw = target.address().filter(|address| address.area() == Area::CommunicationWord);
    match (tag.r#type, target.kind(), cw) {
        (Some(Type::TimeSwitch), _, Some(cw)) => Ok(Target::TimeSwitch(cw)),
        (None, ..) | (Some(Type::Bit), Kind::Bit, _) | (Some(Type::Word), Kind::Word, _) => {
            Ok(target)
        }
        (Some(Type::PidError | Type::SmsStatus), _, Some(_)) => Ok(target),
        _ => Err(("type", format!("{target} cannot have this type; only a CW has a choice"))),
    }
}
