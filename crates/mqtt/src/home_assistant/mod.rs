//! Presents the devices to Home Assistant, through its MQTT discovery.
//!
//! Free text from the configuration, such as a label, is never put into a template, where Home
//! Assistant would evaluate it. The names of devices and tags need no escaping.

mod announcer;
mod availability;
mod check;
mod class_names;
mod class_table;
mod classes;
mod device_entities;
mod discovery;
mod entity;
mod equipment_entities;
mod scales;
mod tag_entities;
#[cfg(test)]
mod tests;

pub(crate) use announcer::{Announced, Announcer};
pub(crate) use availability::Availability;
pub use check::{check_equipment_entity, check_tag_entity};
pub use class_names::{device_classes, state_classes};
pub(crate) use discovery::entities_in;
