//! What an alarm is raised for, independent of the names of its device and its tag.

use serde::{Deserialize, Serialize};

use crate::Scaling;

/// Stored with each listed alarm, to find its condition again after the configuration has changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AlarmSource {
    controller: String,
    /// The tag's [`TagSource`](crate::tag::TagSource) as text. `None` for an alarm about the whole
    /// controller.
    address: Option<String>,
    /// The limit, or a bit's alarm state as 0 or 1.
    threshold: Option<f64>,
    /// The scaled values of raw 0 and 1. With another scaling, the same limit is another condition.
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

    /// Whether both are about the same point of the same controller, even if their limits differ.
    pub(super) fn is_same_point(&self, other: &Self) -> bool {
        (&self.controller, &self.address) == (&other.controller, &other.address)
    }
}
