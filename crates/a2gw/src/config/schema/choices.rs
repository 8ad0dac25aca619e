//! The choices of the keys that serde reads as any text, and that are checked later.

use a2gw_mqtt::{device_classes, state_classes};
use alpha2::Model;
use schemars::{Schema, SchemaGenerator, json_schema};

pub(crate) fn device_class(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "enum": device_classes() })
}

pub(crate) fn state_class(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "enum": state_classes() })
}

/// Offers the α2's models. With another driver, any text is a model.
pub(crate) fn model(_: &mut SchemaGenerator) -> Schema {
    let models = [Model::Al14Ac, Model::Al14Dc, Model::Al24Ac, Model::Al24Dc];
    let names = models.map(|model| model.to_string());
    json_schema!({ "anyOf": [{ "type": "string", "enum": names }, { "type": "string" }] })
}
