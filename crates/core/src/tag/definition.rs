use std::sync::Arc;

use compact_str::ToCompactString;
use serde_json::Value;

use super::{ActionStep, ActionTag, ComputedTag, ModbusPlace, TagOptions, TagRole, TagSource};
use crate::write::WriteSize;
use crate::{Address, Cost, Kind, Name, Raw};

/// The device that a tag belongs to. All its tags share one.
#[derive(Debug)]
pub(crate) struct Owner {
    pub(crate) device: Name,
    pub(crate) controller: Arc<str>,
    pub(crate) port: Name,
    pub(crate) station: u8,
}

/// A named value of a device.
#[derive(Debug)]
pub struct Tag {
    owner: Arc<Owner>,
    name: Name,
    source: TagSource,
    kind: Kind,
    role: Option<TagRole>,
    modbus_place: Option<ModbusPlace>,
    /// Shared with other tags that have the same.
    options: Arc<TagOptions>,
    /// The tag's position among its device's tags.
    pub(crate) index: usize,
    pub(crate) readable: bool,
    /// `None` if the source cannot be written.
    pub(crate) write_cost: Option<Cost>,
    /// What the tag adds to the duration of a write.
    pub(crate) write_size: WriteSize,
}

/// The cost of a tag that never shares a frame with another.
const NO_COST: Cost = Cost { lane: 0, request: 0, reply: 0 };

impl Tag {
    /// If one of the `similar` tags has the same options, they are stored only once.
    pub(crate) fn at_address(
        owner: Arc<Owner>,
        index: usize,
        (name, address, options): &(Name, impl Address, TagOptions),
        similar: [Option<&Arc<Self>>; 2],
    ) -> Self {
        let kind = address.kind();
        let mut known = similar.into_iter().flatten().map(|tag| &tag.options);
        let shared = known.find(|known| ***known == *options).cloned();
        Self {
            owner,
            name: name.clone(),
            source: TagSource::Address(address.to_compact_string()),
            kind,
            role: address.role(),
            modbus_place: ModbusPlace::of(address.modbus_place(), kind, options),
            options: shared.unwrap_or_else(|| Arc::new(options.clone())),
            index,
            readable: address.read_cost().is_some(),
            write_cost: address.write_cost(),
            write_size: WriteSize::of_frame([address]),
        }
    }

    pub(crate) fn action(owner: Arc<Owner>, index: usize, spec: &ActionTag<impl Address>) -> Self {
        let frames = spec.steps.iter().filter(|step| !step.values().is_empty()).count() as u32;
        let pause_time = spec.steps.iter().map(ActionStep::pause).sum();
        Self {
            owner,
            name: spec.name.clone(),
            source: TagSource::Action(spec.to_string()),
            kind: Kind::Bit,
            role: None,
            modbus_place: ModbusPlace::configured(Kind::Bit, &spec.options),
            options: TagOptions { writable: true, pulse: None, ..spec.options.clone() }.into(),
            index,
            readable: false,
            write_cost: Some(NO_COST),
            write_size: WriteSize { frames, pause_time, ..WriteSize::of_frame(spec.addresses()) },
        }
    }

    pub(crate) fn computed(owner: Arc<Owner>, index: usize, spec: &ComputedTag) -> Self {
        Self {
            owner,
            name: spec.name.clone(),
            source: TagSource::Computed(spec.definition.clone()),
            kind: spec.kind,
            role: None,
            modbus_place: ModbusPlace::configured(spec.kind, &spec.options),
            options: TagOptions { pulse: None, stale_after: None, ..spec.options.clone() }.into(),
            index,
            readable: true,
            write_cost: Some(NO_COST),
            write_size: WriteSize::default(),
        }
    }

    /// The name of the tag's device.
    pub fn device(&self) -> &Name {
        &self.owner.device
    }

    /// The tag's name within its device.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The address in its canonical spelling, such as `CW5`. It is for people to read, and not for
    /// code to parse. It is empty if the tag has none.
    pub fn address(&self) -> &str {
        match &self.source {
            TagSource::Address(address) => address,
            TagSource::Computed(_) | TagSource::Action(_) => "",
        }
    }

    /// The type of the raw value.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// False for a write-only tag, which never has a value.
    pub fn is_readable(&self) -> bool {
        self.readable
    }

    /// The tag's settings.
    pub fn options(&self) -> &TagOptions {
        &self.options
    }

    pub(crate) fn value(&self, raw: &Raw) -> Value {
        self.options.value(raw)
    }

    #[doc(hidden)]
    pub fn is_computed(&self) -> bool {
        matches!(self.source, TagSource::Computed(_))
    }

    pub(crate) fn is_action(&self) -> bool {
        matches!(self.source, TagSource::Action(_))
    }

    /// Whether `read` differs enough from the last `announced` value to be announced. A move within
    /// the deadband counts only if it could raise or clear an alarm.
    pub(crate) fn is_worth_announcing(&self, announced: &Raw, read: &Raw) -> bool {
        let TagOptions { scaling, deadband, alarm, .. } = &*self.options;
        let (old, new, distance) = match (announced, read) {
            _ if announced == read => return false,
            (&Raw::Word(old), &Raw::Word(new)) => {
                (scaling.value(old), scaling.value(new), scaling.distance(old - new))
            }
            (Raw::Float(old), Raw::Float(new)) => {
                let [old, new] = [old, new].map(|float| scaling.float(*float));
                (old, new, (old - new).abs())
            }
            _ => return true,
        };
        distance >= *deadband
            || alarm.as_ref().is_some_and(|rule| rule.may_change_between(old, new))
    }
}

/// Plumbing for the services. This is not public API.
impl Tag {
    /// Where the value comes from.
    #[doc(hidden)]
    pub fn source(&self) -> &TagSource {
        &self.source
    }

    /// Whether the tag is a push button, which acts on `true` and ignores `false`. A pulse and an
    /// action are.
    #[doc(hidden)]
    pub fn is_button(&self) -> bool {
        self.options.pulse.is_some() || self.is_action()
    }

    /// Why the tag is not one of its device's settings, or `None` if it is one.
    #[doc(hidden)]
    pub fn why_no_setting(&self) -> Option<&'static str> {
        match self.source {
            TagSource::Address(_) => self.options.why_no_setting(self.kind, self.readable),
            TagSource::Computed(_) | TagSource::Action(_) => Some("it has no address"),
        }
    }

    /// What the tag stands for on its controller, if that is something special.
    #[doc(hidden)]
    pub fn role(&self) -> Option<TagRole> {
        self.role
    }

    /// Where the tag is in its device's Modbus map, if it is there.
    #[doc(hidden)]
    pub fn modbus_place(&self) -> Option<ModbusPlace> {
        self.modbus_place
    }

    /// The lowest and the highest value that can be written. `None` unless the tag is a float, or a
    /// word without names.
    #[doc(hidden)]
    pub fn range(&self) -> Option<(f64, f64)> {
        let is_number = self.kind.is_numeric() && self.options.meaning.is_none();
        is_number.then(|| self.options.range_of(self.kind))
    }

    /// The difference between two neighbouring values. Only a word without names has one.
    #[doc(hidden)]
    pub fn step(&self) -> Option<f64> {
        self.range().filter(|_| self.kind == Kind::Word).map(|_| self.options.scaling.distance(1))
    }

    /// Identifies the physical controller by its port's path, its station and its identity.
    /// Together with the tag's source, it identifies the tag even after a rename.
    #[doc(hidden)]
    pub fn controller(&self) -> &str {
        &self.owner.controller
    }

    /// The name of the device's port, and the device's station number.
    #[doc(hidden)]
    pub fn port_and_station(&self) -> (&Name, u8) {
        (&self.owner.port, self.owner.station)
    }
}
