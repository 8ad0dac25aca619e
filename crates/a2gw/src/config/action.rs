//! A tag's `action`.

use std::time::Duration;

use a2gw_core::internal::{ActionStep, ActionTag};
use a2gw_core::{Address, Input, Interval, Name, PortSpec, Raw, TagOptions, WriteLimit};
use a2gw_util::KeyError;
use serde_json::Value;

use super::action_step::StepEntry;
use super::no_address::NoAddress;
use super::{Findings, Protocol, TagTable, TagType, UpdateMode};

const MAX_STEPS: usize = 32;
/// The limit on the sum of an action's pauses. Its caller waits for all of them, and so does a reload.
pub(crate) const MAX_PAUSE_TIME: Duration = Duration::from_secs(60);

pub(super) fn read<P: Protocol>(
    name: &Name,
    entries: &[StepEntry],
    table: &TagTable,
    device: &P::Device,
    update_mode: UpdateMode,
) -> Result<ActionTag<P::Address>, KeyError> {
    if matches!(update_mode, UpdateMode::Unsolicited(_)) {
        return Err(("action", "is only for a device that is polled; remove this tag".into()));
    }
    let steps = steps::<P>(entries, device).map_err(|why| ("action", why))?;
    let mut action = ActionTag { name: name.clone(), steps, options: TagOptions::default() };
    if action.addresses().any(Address::is_eeprom_backed) {
        action.options.write_limit = Some(WriteLimit::default());
    }
    action.options = NoAddress::Action.options::<P>(table, action.options)?;
    Ok(action)
}

/// A warning, if the action can be throttled. An action may be a stop, which must not be.
pub(super) fn limit_warning<A: Address>(action: &ActionTag<A>) -> Option<KeyError> {
    let limit = action.options.write_limit?;
    let reason = match action.addresses().find(|address| address.is_eeprom_backed()) {
        Some(address) => format!(", which spares the EEPROM behind {address}"),
        None => String::new(),
    };
    let warning = format!(
        "this action is throttled beyond its `write_limit` of {limit}{reason}; if it must always \
         be sent, as a stop must, set `write_limit = \"none\"`"
    );
    Some(("write_limit", warning))
}

fn steps<P: Protocol>(
    entries: &[StepEntry],
    device: &P::Device,
) -> Result<Vec<ActionStep<P::Address>>, String> {
    let is_frame = |entry| matches!(entry, Some(&StepEntry::Frame(_)));
    if !is_frame(entries.first()) || !is_frame(entries.last()) {
        return Err("must begin and end with values, as in [{ CB1 = true }]".into());
    }
    if entries.len() > MAX_STEPS {
        return Err(format!("has more than {MAX_STEPS} steps; put values that go together in one"));
    }
    let step = |(index, entry): (usize, &StepEntry)| match entry {
        StepEntry::Pause(Interval(length)) => Ok(ActionStep::Pause(*length)),
        StepEntry::Frame(values) => frame::<P>(values, device)
            .map(ActionStep::Frame)
            .map_err(|why| format!("step {}: {why}", index + 1)),
    };
    let steps: Vec<_> = entries.iter().enumerate().map(step).collect::<Result<_, _>>()?;
    if steps.iter().map(ActionStep::pause).sum::<Duration>() > MAX_PAUSE_TIME {
        let most = Interval(MAX_PAUSE_TIME);
        return Err(format!(
            "pauses for more than {most}; leave long times to the controller's program"
        ));
    }
    Ok(steps)
}

fn frame<P: Protocol>(
    entries: &[(String, Value)],
    device: &P::Device,
) -> Result<Vec<(P::Address, Raw)>, String> {
    let mut values: Vec<(P::Address, Raw)> = Vec::new();
    for (text, value) in entries {
        let mut table = TagTable::at(text);
        table.r#type = value.is_object().then_some(TagType::TimeSwitch);
        let (address, options) =
            P::address(device, &table).map_err(|(_, why)| format!("`{text:.64}`: {why}"))?;
        if address.write_cost().is_none() {
            return Err(format!("{address} can only be read"));
        } else if address.partner().is_some() {
            return Err(format!("an action cannot set `{address}`; give it a writable tag"));
        } else if values.iter().any(|(other, _)| P::overlaps(other, &address)) {
            return Err(format!("{address} is there twice; put the second in a step of its own"));
        }
        let raw = options.raw(address.kind(), &Input::Value(value.clone()));
        let raw = raw.map_err(|why| format!("{address}: {why}"))?;
        values.push((address, raw));
    }
    if values.is_empty() {
        return Err("there is no value; write one such as { CB1 = true }".into());
    }
    Ok(values)
}

/// Refuses each step whose values the line cannot carry in one frame.
pub(super) fn check_frames_fit<A: Address>(port: &PortSpec<A>, findings: &mut Findings<'_>) {
    for device in &port.devices {
        for action in &device.actions {
            let fits = |step: &ActionStep<A>| {
                port.line.fits_one_frame(step.values().iter().filter_map(|(at, _)| at.write_cost()))
            };
            if let Some(index) = action.steps.iter().position(|step| !fits(step)) {
                let number = index + 1;
                let fix =
                    format!("step {number}: these values do not fit one frame; split the step");
                findings.error(&["devices", &device.name, "tags", &action.name, "action"], fix);
            }
        }
    }
}
