//! Reads a device's tags, and finds those that conflict.

use std::collections::HashMap;

use a2gw_core::internal::{ActionTag, ComputedTag, ModbusPlace};
use a2gw_core::{Address, Kind, Name, TagOptions};
use a2gw_util::KeyError;

use super::tag_table::{TagEntry, TagTable};
use super::tree::Node;
use super::{DeviceDraft, Findings, Protocol, UpdateMode, action, computed_tag};

const SECRET_KEYS: [&str; 5] = ["password", "token", "url", "pin", "sha256"];

/// One entry of [`DeviceSpec::tags`](a2gw_core::DeviceSpec::tags).
pub(crate) type TagSpec<A> = (Name, A, TagOptions);

/// Adds the tags to `draft`, or the driver's default tags if there are none.
pub(super) fn read<P: Protocol>(device: &P::Device, draft: &mut DeviceDraft<'_, '_, P::Address>) {
    let (device_name, update_mode) = (draft.spec.name.clone(), draft.update_mode);
    let names = draft.findings().names(&["devices", &device_name, "tags"]);
    if draft.configured_tags().next().is_none() {
        let default_tag = |text: String| {
            read_addressed::<P>(&text.parse().ok()?, TagTable::at(&text), device, update_mode)
                .ok()
                .map(|(tag, _)| tag)
        };
        draft.spec.tags =
            P::default_addresses(device).into_iter().filter_map(default_tag).collect();
        return;
    }
    let mut claims = Claims::<P> { writers: Vec::new(), modbus: HashMap::new() };
    draft.spec.tags.reserve_exact(names.len());
    for name in &names {
        let path = ["devices", &device_name, "tags", name];
        let text = draft.findings().tree().find(&path).and_then(Node::as_text);
        let is_no_address = |text| P::address(device, &TagTable::at(text)).is_err();
        // The usual message would quote it.
        if SECRET_KEYS.contains(&&**name) && text.is_some_and(is_no_address) {
            let message = "is read as a tag, and is no address; if it belongs to a service, put \
                           that service's [header] above it";
            draft.findings().error(&path, message);
            continue;
        }
        let tag = draft.findings().retry(|findings| {
            let TagEntry(table) = findings.read(&path)?;
            findings.check(&path, read_one::<P>(name, table, device, update_mode))
        });
        let Some((tag, warnings)) = tag else { continue };
        for (key, warning) in warnings {
            draft.findings().warn(&[&path[..], &[key]].concat(), warning);
        }
        if let Err((earlier, conflict)) = claims.add(name, &tag) {
            draft.conflict(earlier, name, &conflict);
        }
        match tag {
            ValidatedTag::Addressed(tag) => draft.spec.tags.push(tag),
            ValidatedTag::Action(tag) => draft.spec.actions.push(tag),
            ValidatedTag::Computed(tag) => draft.spec.computed_tags.push(tag),
        }
    }
}

/// Finds the errors in a device's tags that do not depend on its driver.
pub(super) fn check_without_driver(device: &str, findings: &mut Findings<'_>) {
    for name in findings.names(&["devices", device, "tags"]) {
        findings.read::<TagEntry>(&["devices", device, "tags", &name]);
    }
}

enum ValidatedTag<A> {
    Addressed(TagSpec<A>),
    Action(ActionTag<A>),
    Computed(ComputedTag),
}

/// A tag, and the warnings about it.
type Validated<T> = Result<(T, Vec<KeyError>), KeyError>;

fn read_one<P: Protocol>(
    name: &Name,
    table: TagTable,
    device: &P::Device,
    update_mode: UpdateMode,
) -> Validated<ValidatedTag<P::Address>> {
    table.check_source()?;
    if let Some(steps) = &table.action {
        let action = action::read::<P>(name, steps, &table, device, update_mode)?;
        let warnings = action::limit_warning(&action).into_iter().collect();
        return Ok((ValidatedTag::Action(action), warnings));
    }
    if table.address.is_empty() {
        return Ok((ValidatedTag::Computed(computed_tag::read::<P>(name, &table)?), Vec::new()));
    }
    let (tag, warnings) = read_addressed::<P>(name, table, device, update_mode)?;
    Ok((ValidatedTag::Addressed(tag), warnings))
}

fn read_addressed<P: Protocol>(
    name: &Name,
    mut table: TagTable,
    device: &P::Device,
    update_mode: UpdateMode,
) -> Validated<TagSpec<P::Address>> {
    table.drop_neutral_keys();
    let (address, defaults) = P::address(device, &table)?;
    if !P::HAS_TAG_TYPES {
        table.check_type_agrees(&address)?;
    }
    if table.pulse.is_some() && !P::can_pulse(&address) {
        return Err(("pulse", "this address cannot be pulsed; remove it".into()));
    }
    if table.heartbeat.is_some() && !P::can_have_heartbeat(&address) {
        return Err((
            "heartbeat",
            format!("is for a CB of an α2 on a cable, and not for {address}"),
        ));
    }
    let mut warnings = table.drop_descriptions(address.kind());
    warnings.extend(P::address_warning(&table, &address));
    let options = table.options(&address, defaults, update_mode)?;
    if table.setting == Some(true)
        && let Some(why) = options.why_no_setting(address.kind(), address.read_cost().is_some())
    {
        warnings.push(("setting", format!("this tag is not saved as a setting, as {why}")));
    }
    Ok(((name.clone(), address, options), warnings))
}

/// The addresses that a device's earlier tags write, and the Modbus addresses that they occupy.
struct Claims<'a, P: Protocol> {
    writers: Vec<(P::Address, &'a Name)>,
    /// The key is (is a coil, Modbus address).
    modbus: HashMap<(bool, usize), Occupant<'a, P::Address>>,
}

/// A tag's address, if it has one, and its name.
type Occupant<'a, A> = (Option<A>, &'a Name);

impl<'a, P: Protocol> Claims<'a, P> {
    /// The error is an earlier tag that this one conflicts with, and how.
    fn add(
        &mut self,
        name: &'a Name,
        tag: &ValidatedTag<P::Address>,
    ) -> Result<(), (&'a Name, String)> {
        let (address, place) = match tag {
            ValidatedTag::Addressed((_, address, options)) => {
                if options.writable || options.heartbeat.is_some() {
                    self.add_writer(name, address)?;
                }
                (Some(address), ModbusPlace::of(address.modbus_place(), address.kind(), options))
            }
            ValidatedTag::Action(tag) => (None, ModbusPlace::configured(Kind::Bit, &tag.options)),
            ValidatedTag::Computed(tag) => (None, ModbusPlace::configured(tag.kind, &tag.options)),
        };
        place.map_or(Ok(()), |place| self.add_place(name, address, place))
    }

    fn add_writer(
        &mut self,
        name: &'a Name,
        address: &P::Address,
    ) -> Result<(), (&'a Name, String)> {
        if let Some((_, earlier)) =
            self.writers.iter().find(|(other, _)| P::overlaps(other, address))
        {
            return Err((
                earlier,
                format!("can both write {address}; keep `writable` or `heartbeat` on one"),
            ));
        }
        self.writers.push((address.clone(), name));
        Ok(())
    }

    fn add_place(
        &mut self,
        name: &'a Name,
        address: Option<&P::Address>,
        place: ModbusPlace,
    ) -> Result<(), (&'a Name, String)> {
        for at in place.addresses() {
            let claim = self.modbus.entry((place.layout.is_coils(), at));
            let (other, earlier) = claim.or_insert_with(|| (address.cloned(), name));
            // Tags on one address show the same raw value, so they can share a place.
            if *earlier != name && (address.is_none() || other.as_ref() != address) {
                return Err((earlier, format!("are both at the Modbus address {at}; move one")));
            }
        }
        Ok(())
    }
}
