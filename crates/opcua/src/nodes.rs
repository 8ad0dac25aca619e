//! The nodes and their ids. A variable's value is not kept here, but read from the cache.

use std::sync::Arc;

use a2gw_core::{Device, Gateway, ScalarType, Tag};
use opcua::nodes::{AccessLevel, ObjectBuilder, VariableBuilder};
use opcua::server::address_space::AddressSpace;
use opcua::types::{DataTypeId, DataValue, ExtensionObject, Identifier, NodeId, ObjectId};
use opcua::types::{QualifiedName, Range, VariableTypeId};

use crate::{units, values};

pub(crate) const NAMESPACE: &str = "urn:a2gw:tags";

/// The gateway's tags as nodes. `namespace` is the index of [`NAMESPACE`].
pub(crate) struct Nodes {
    pub(crate) gateway: Gateway,
    pub(crate) namespace: u16,
}

impl Nodes {
    pub(crate) fn id(&self, tag: &Tag) -> NodeId {
        NodeId::new(self.namespace, format!("{}.{}", tag.device(), tag.name()))
    }

    /// The device's name and the tag's name in a node id. A part that the id lacks is empty.
    pub(crate) fn names(id: &NodeId) -> (&str, &str) {
        let Identifier::String(text) = &id.identifier else { return ("", "") };
        text.as_ref().split_once('.').unwrap_or((text.as_ref(), ""))
    }

    pub(crate) fn find(&self, id: &NodeId) -> Option<(Arc<Device>, Arc<Tag>)> {
        let (device, tag) = Self::names(id);
        let device = self.gateway.find_device(device)?;
        let tag = Arc::clone(device.find_tag(tag)?);
        Some((device, tag))
    }

    pub(crate) fn address_space(&self) -> AddressSpace {
        let mut space = AddressSpace::new();
        space.add_namespace(NAMESPACE, self.namespace);
        for device in self.gateway.devices() {
            let name = &**device.name();
            let folder = NodeId::new(self.namespace, name.to_owned());
            ObjectBuilder::new(&folder, QualifiedName::new(self.namespace, name), name)
                .is_folder()
                .organized_by(ObjectId::ObjectsFolder)
                .insert(&mut space);
            device.tags().iter().for_each(|tag| self.add_variable(&mut space, &folder, tag));
        }
        space
    }

    fn add_variable(&self, space: &mut AddressSpace, folder: &NodeId, tag: &Tag) {
        let (id, name, options) = (self.id(tag), &**tag.name(), tag.options());
        let has_history = tag.is_readable() && self.gateway.history().is_some();
        let mut access = AccessLevel::CURRENT_READ;
        access.set(AccessLevel::CURRENT_WRITE, options.writable);
        access.set(AccessLevel::HISTORY_READ, has_history);
        VariableBuilder::new(&id, QualifiedName::new(self.namespace, name), name)
            .description(options.label.as_deref().unwrap_or_default())
            .data_type(values::data_type(tag))
            .access_level(access)
            .user_access_level(access)
            .historizing(has_history)
            // An AnalogItemType must have a range (Part 8, 5.3.2).
            .has_type_definition(match (is_number(tag), options.known_range()) {
                (true, Some(_)) => VariableTypeId::AnalogItemType,
                (true, None) => VariableTypeId::BaseAnalogType,
                (false, _) => VariableTypeId::DataItemType,
            })
            .organized_by(folder)
            .insert(space);

        for (property, kind, value) in properties(tag) {
            let own_id = NodeId::new(self.namespace, format!("{}.{name}.{property}", tag.device()));
            VariableBuilder::new(&own_id, property, property)
                .data_type(kind)
                .value(value)
                .has_type_definition(VariableTypeId::PropertyType)
                .property_of(&id)
                .insert(space);
        }
    }

    /// The value of a tag's property.
    pub(crate) fn property(&self, id: &NodeId) -> Option<DataValue> {
        let (device, rest) = Self::names(id);
        let (device, (tag, wanted)) = (self.gateway.find_device(device)?, rest.split_once('.')?);
        let (.., value) = properties(device.find_tag(tag)?).find(|(name, ..)| *name == wanted)?;
        Some(DataValue::value_only(value))
    }
}

fn is_number(tag: &Tag) -> bool {
    match tag.scalar_type() {
        ScalarType::Integer | ScalarType::Float => true,
        ScalarType::Bit | ScalarType::Text => false,
    }
}

/// The name, the type and the value of each of a tag's properties. Only a number has any.
fn properties(tag: &Tag) -> impl Iterator<Item = (&'static str, DataTypeId, ExtensionObject)> {
    let range = tag.options().known_range().map(|(low, high)| {
        ("EURange", DataTypeId::Range, ExtensionObject::from_message(Range { low, high }))
    });
    let unit =
        tag.options().unit.as_deref().map(units::information).map(ExtensionObject::from_message);
    let all = range
        .into_iter()
        .chain(unit.map(|unit| ("EngineeringUnits", DataTypeId::EUInformation, unit)));
    all.filter(|_| is_number(tag))
}

#[cfg(test)]
mod tests {
    use a2gw_core::fixtures::add_idle_device;
    use a2gw_core::internal::ComputedTag;
    use a2gw_core::{DeviceSpec, Float, Kind, Quality, Raw, TagOptions};
    use opcua::nodes::NodeType;
    use opcua::types::Variant;

    use super::*;

    /// The nodes of a gateway whose only tag is the float `d.x`.
    fn nodes_of_float(options: TagOptions) -> Nodes {
        let mut device = DeviceSpec::new("d".parse().unwrap(), 0);
        let (name, definition) = ("x".parse().unwrap(), "a / b".into());
        device.computed_tags.push(ComputedTag { name, kind: Kind::Float, definition, options });
        let gateway = Gateway::with_wall_clock(jiff::Timestamp::now);
        add_idle_device(&gateway, device);
        Nodes { gateway, namespace: 2 }
    }

    #[tokio::test]
    async fn a_float_is_a_double_with_its_unit_and_its_range() {
        let mut options = TagOptions::default();
        options.unit = Some("bar".into());
        (options.min, options.max) = (Some(-0.5), Some(10.25));
        let nodes = nodes_of_float(options);
        let (id, space) = (NodeId::new(2, "d.x"), nodes.address_space());
        let Some(NodeType::Variable(variable)) = space.find(&id) else { panic!("no variable") };
        assert_eq!(variable.data_type(), DataTypeId::Double);

        let property = |id| nodes.property(&NodeId::new(2, id)).unwrap().value.unwrap();
        let range = ExtensionObject::from_message(Range { low: -0.5, high: 10.25 });
        assert_eq!(property("d.x.EURange"), range.into());
        let unit = ExtensionObject::from_message(units::information("bar"));
        assert_eq!(property("d.x.EngineeringUnits"), unit.into());

        let ((device, tag), now) = (nodes.find(&id).unwrap(), nodes.gateway.now());
        let third = Raw::Float(Float::new(1.0 / 3.0).unwrap());
        device.set_computed(&tag, Ok((third, Quality::Good, now)));
        let served = values::live(&device.sample(&tag), now);
        assert_eq!(served.value, Some(Variant::Double(1.0 / 3.0)));
    }
}
