//! The address and the `type` of an α2's tag.

use std::collections::HashMap;

use a2gw_core::internal::{ModbusPlace, Poll};
use a2gw_core::{Address as _, AlarmRule, Kind, Scaling, TagOptions, WriteLimit};
use a2gw_drivers::alpha2::Target;
use a2gw_util::KeyError;
use alpha2::{Address, Area, Clock, Model};

use crate::config::{DeviceDraft, TagSpec, TagTable, TagType, address_without_space};

/// Seconds a day for each step of the clock's adjustment.
const ADJUST_STEP: f64 = 0.25;
/// The system bit with which the controller reports that its clock has failed.
const CLOCK_ERROR_BIT: u8 = 4;

pub(super) fn parse(tag: &TagTable, model: Option<Model>) -> Result<Target, KeyError> {
    let target: Target = tag.address.parse().or_else(|message| {
        let without_space = address_without_space(&tag.address).and_then(|text| text.parse().ok());
        let hint = analogue_hint(&tag.address).map(|hint| format!("; {hint}")).unwrap_or_default();
        without_space.ok_or(("address", format!("{message}{hint}")))
    })?;
    if let Some((model, address)) = model.zip(target.address()) {
        check_model_has(model, address)?;
    }
    let cw = target.address().filter(|address| address.area() == Area::CommunicationWord);
    let target = match (tag.r#type, target.kind(), cw) {
        (Some(TagType::TimeSwitch), _, Some(cw)) => Target::TimeSwitch(cw),
        (None, ..)
        | (Some(TagType::Bit), Kind::Bit, _)
        | (Some(TagType::Word), Kind::Word, _)
        | (Some(TagType::Text), Kind::Text, _)
        | (Some(TagType::PidError | TagType::SmsStatus), _, Some(_)) => target,
        _ => {
            let hint = analogue_hint(&tag.address).map(|hint| format!(", and {hint}"));
            let hint = hint.unwrap_or_default();
            let message = format!("{target} cannot have this type; only a CW has a choice{hint}");
            return Err(("type", message));
        }
    };
    explain_misplaced_keys(tag, target)?;
    Ok(target)
}

/// Mitsubishi writes `A01` for both the first analogue input and the first AS-interface output.
pub(super) fn analogue_hint(address: &str) -> Option<String> {
    let number = address.trim().strip_prefix(['A', 'a'])?.trim_start().strip_prefix('0')?;
    let input = Address::new(Area::AnalogInput, number.parse().ok()?).ok()?;
    Some(format!(
        "the analogue input that Mitsubishi writes as A0{} is \"{input}\" here",
        input.number()
    ))
}

pub(super) fn is_numbered_bit(target: Target) -> bool {
    matches!(target, Target::Numbered(address) if address.area().holds_bits())
}

pub(super) fn is_in_fixed_map(place: ModbusPlace) -> bool {
    let targets = (Address::all().map(Target::Numbered))
        .chain(Area::CommunicationWord.addresses().map(Target::TimeSwitch))
        .chain([Target::Display, Target::Clock, Target::ClockAdjust, Target::Run]);
    targets.filter_map(|target| target.modbus_place()).any(|fixed| {
        fixed.layout.is_coils() == place.layout.is_coils()
            && place.addresses().any(|at| fixed.addresses().contains(&at))
    })
}

fn check_model_has(model: Model, address: Address) -> Result<(), KeyError> {
    if model.has(address) {
        return Ok(());
    }
    let fix = match (model.count(address.area()), address.area().prefix()) {
        (0, _) => "only the DC models (-D) have analogue inputs".to_owned(),
        (count, prefix) => format!("use {prefix}1 to {prefix}{count}, or correct `model`"),
    };
    Err(("address", format!("an {model} has no {address}; {fix}")))
}

/// Refuses keys that do not suit the address. The common checks would too, but they cannot name
/// the likely cause.
fn explain_misplaced_keys(tag: &TagTable, target: Target) -> Result<(), KeyError> {
    if tag.pulse.is_some() && !is_numbered_bit(target) {
        return Err(("pulse", format!("is for bits such as K1 or CB1, and not for {target}")));
    }
    if let Some(output) = target.address().filter(|address| address.area() == Area::LinkOutput)
        && let Some(key) = tag.number_key().or(tag.names_key())
    {
        let message = format!(
            "`{key}` is for words; {output} is an AS-interface output. The analogue input that \
             Mitsubishi also writes as A0{n} is \"AI{n}\" here",
            n = output.number()
        );
        return Err((key, message));
    }
    match tag.scaling_key().or(tag.names_key()).filter(|_| target == Target::ClockAdjust) {
        Some(key) => Err((key, "`clock_adjust` is always in seconds a day".into())),
        None => Ok(()),
    }
}

/// The controller's program makes a CW either a word or a time switch, so its tags must agree.
pub(super) fn check_types_agree(draft: &mut DeviceDraft<'_, '_, Target>) {
    let (mut first_tags, mut conflicts) = (HashMap::new(), Vec::new());
    let of_tags = draft.spec.tags.iter().map(|(name, target, _)| (name, target));
    let of_actions = draft.spec.actions.iter();
    let of_actions = of_actions.flat_map(|tag| tag.addresses().map(|target| (&tag.name, target)));
    for (name, target) in of_tags.chain(of_actions) {
        let Some(address) = target.address() else { continue };
        let (earlier, earlier_target) = *first_tags.entry(address).or_insert((name, target));
        if earlier_target != target {
            conflicts.push((earlier.clone(), name.clone(), address));
        }
    }
    for (earlier, later, address) in conflicts {
        let conflict = format!("give {address} two types; it is a word or a time switch");
        draft.conflict(&earlier, &later, &conflict);
    }
}

/// The options that follow from an address alone.
pub(crate) fn default_options(target: Target) -> TagOptions {
    let mut options = TagOptions::default();
    options.label = target.address().and_then(Address::label);
    options.write_limit = target.is_eeprom_backed().then(WriteLimit::default);
    if target.address() == Address::new(Area::SystemBit, CLOCK_ERROR_BIT).ok() {
        options.alarm = Some(Box::new(AlarmRule::clock_error()));
    }
    if target.address().is_some_and(|address| address.area() == Area::AnalogInput) {
        // 0 to 10 V, by the Programming Manual.
        options.raw_range = Some((0, 500));
    }
    if let Target::Cut(cut) = target {
        cut.set_options(&mut options);
    }
    if target == Target::ClockAdjust {
        let seconds = |steps: &i8| Some(f64::from(*steps) * ADJUST_STEP);
        options.min = seconds(Clock::ADJUSTMENTS.start());
        options.max = seconds(Clock::ADJUSTMENTS.end());
        options.scaling = Scaling::new(ADJUST_STEP, 0.0).unwrap_or_default();
        options.unit = Some("s/d".into());
        // It suits only one controller's crystal, and each write sets the clock back a little.
        options.setting = false;
    }
    options
}

/// A read-only tag that is named after its address. A cut's address is not a name, so it has none.
pub(crate) fn plain_tag(target: Target, poll: Poll) -> Option<TagSpec<Target>> {
    let mut options = default_options(target);
    options.set_poll(poll, target.kind());
    Some((target.to_string().parse().ok()?, target, options))
}
