//! What an alarm is raised for, whatever its device and its tag are called.

use serde::{Deserialize, Serialize};

use crate::{AlarmKind, Device, Tag};

/// It is stored with a listed alarm, to find that alarm's condition again after an edit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Source {
    controller: String,
    address: Option<String>,
    /// The limit, or for a bit the state that is the alarm.
    threshold: Option<f64>,
    /// The values of raw 0 and 1, by which a limit has its meaning.
    scale: Option<[f64; 2]>,
}

impl Source {
    pub(super) fn of_device(device: &Device) -> Self {
        let controller = device.controller.to_string();
        Self { controller, address: None, threshold: None, scale: None }
    }

    pub(super) fn of_tag(tag: &Tag, kind: AlarmKind) -> Self {
        let threshold = tag.alarm_rule(kind).and_then(|rule| match kind {
            AlarmKind::High => rule.high,
            AlarmKind::Low => rule.low,
            _ => rule.when.map(f64::from),
        });
        Self {
            controller: tag.controller().into(),
            address: Some(tag.source().to_string()),
            threshold,
            scale: threshold.map(|_| [0, 1].map(|raw| tag.options().scaling.value(raw))),
        }
    }

    /// Whether both are about one address of one controller, by whatever rule.
    pub(super) fn is_same_point(&self, other: &Self) -> bool {
        (&self.controller, &self.address) == (&other.controller, &other.address)
    }
}
