//! The names of Home Assistant's classes, for an editor to offer.

use std::collections::BTreeSet;

use super::class_table::{BINARY_SENSOR_CLASSES, BUTTON_CLASSES, COVER_CLASSES};
use super::class_table::{NUMBER_CLASSES, SWITCH_CLASSES, VALVE_CLASSES};

/// Every `device_class` that some tag or equipment can have.
#[doc(hidden)]
pub fn device_classes() -> BTreeSet<&'static str> {
    let others =
        [BINARY_SENSOR_CLASSES, BUTTON_CLASSES, COVER_CLASSES, SWITCH_CLASSES, VALVE_CLASSES];
    NUMBER_CLASSES.iter().map(|class| class.name).chain(others.concat()).collect()
}

/// Every `state_class` that some number can have.
#[doc(hidden)]
pub fn state_classes() -> BTreeSet<&'static str> {
    NUMBER_CLASSES.iter().flat_map(|class| class.state_classes).copied().collect()
}
