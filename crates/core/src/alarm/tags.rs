//! Which alarms a tag has, and whether a sample raises them.

use super::AlarmSource;
use crate::{AlarmKind, AlarmRule, Kind, Quality, Sample, Tag};

impl Tag {
    pub(super) fn alarm_kinds(&self) -> impl Iterator<Item = AlarmKind> {
        let configured = self.options().alarm.as_deref().map(AlarmRule::kinds);
        configured.into_iter().flatten().chain(self.built_in_alarm())
    }

    /// The alarm that the quality `sensor_fault` raises, with no configuration.
    fn built_in_alarm(&self) -> Option<AlarmKind> {
        match self.kind() {
            // The input that has the fault raises the alarm.
            _ if self.is_computed() => None,
            Kind::Clock => Some(AlarmKind::ClockError),
            Kind::Word | Kind::Float => Some(AlarmKind::SensorFault),
            Kind::Bit | Kind::TimeSwitch | Kind::Text => None,
        }
    }

    /// The configured rule for this kind of alarm. `None` for the built-in alarm.
    pub(super) fn alarm_rule(&self, kind: AlarmKind) -> Option<&AlarmRule> {
        self.options().alarm.as_deref().filter(|_| self.built_in_alarm() != Some(kind))
    }

    pub(super) fn alarm_source(&self, kind: AlarmKind) -> AlarmSource {
        let threshold = self.alarm_rule(kind).and_then(|rule| rule.threshold(kind));
        let address = self.source().to_string();
        AlarmSource::of_point(self.controller(), address, threshold, self.options().scaling)
    }
}

impl Sample {
    /// Whether the condition for this kind of alarm is met. `None` if the value cannot be trusted.
    pub(super) fn is_alarming(&self, kind: AlarmKind, is_active: bool) -> Option<bool> {
        match (self.tag.alarm_rule(kind), self.quality) {
            (Some(rule), Quality::Good) => rule.is_met(kind, self.number()?, is_active),
            (None, Quality::Good) => Some(false),
            (None, Quality::SensorFault) => Some(true),
            _ => None,
        }
    }

    pub(super) fn alarm_message(&self, kind: AlarmKind) -> String {
        let options = self.tag.options();
        let name = options.label.as_deref().unwrap_or(self.tag.name());
        let unit = options.unit.as_ref().map_or(String::new(), |unit| format!(" {unit}"));
        match (self.tag.alarm_rule(kind), kind) {
            (None, _) => format!("{name}: {}", self.detail.as_deref().unwrap_or_default()),
            (Some(AlarmRule { message: Some(message), .. }), _) => message.clone(),
            (Some(AlarmRule { high: Some(high), .. }), AlarmKind::High) => {
                format!("{name} is above {high}{unit}")
            }
            (Some(AlarmRule { low: Some(low), .. }), AlarmKind::Low) => {
                format!("{name} is below {low}{unit}")
            }
            (_, AlarmKind::ClockError) => {
                "The controller reports a clock error; set its clock".into()
            }
            (Some(rule), _) => {
                format!("{name} is {}", if rule.when == Some(true) { "on" } else { "off" })
            }
        }
    }
}
