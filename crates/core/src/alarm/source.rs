//! What an alarm is raised for, whatever its device and its tag are called.

use serde::{Deserialize, Serialize};

use crate::Scaling;

/// It is stored with a listed alarm, to find that alarm's condition again after an edit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AlarmSource {
    controller: String,
    address: Option<String>,
    /// The limit, or for a bit the state that is the alarm.
    threshold: Option<f64>,
    /// The values of raw 0 and 1, by which a limit has its meaning.
    scale: Option<[f64; 2]>,
}

impl AlarmSource {
    pub(super) fn of_controller(controller: &str) -> Self {
        Self { controller: controller.into(), address: None, threshold: None, scale: None }
    }

    pub(super) fn of_point(
        controller: &str,
        address: String,
        threshold: Option<f64>,
        scaling: Scaling,
    ) -> Self {
        Self {
            controller: controller.into(),
            address: Some(address),
            threshold,
            scale: threshold.map(|_| [0, 1].map(|raw| scaling.value(raw))),
        }
    }

    /// Whether both are about one address of one controller, by whatever rule.
    pub(super) fn is_same_point(&self, other: &Self) -> bool {
        (&self.controller, &self.address) == (&other.controller, &other.address)
    }
}
