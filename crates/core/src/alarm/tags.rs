//! Which alarms a tag has, and whether a sample raises them.

use super::AlarmSource;
use crate::{AlarmKind, AlarmRule, Kind, Quality, Sample, Tag};

impl Tag {
    pub(super) fn alarm_kinds(&self) -> impl Iterator<Item = AlarmKind> {
        let own = self.options().alarm.as_deref().map(AlarmRule::kinds);
        own.into_iter().flatten().chain(self.built_in_alarm())
    }

    fn built_in_alarm(&self) -> Option<AlarmKind> {
        match self.kind() {
            Kind::Clock => Some(AlarmKind::ClockError),
            Kind::Word | Kind::Float => Some(AlarmKind::SensorFault),
            Kind::Bit | Kind::TimeSwitch | Kind::Text => None,
        }
    }

    /// The rule behind one of its kinds of alarm, unless that is built in.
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
    /// Whether the condition holds. A value that cannot be trusted says nothing.
    pub(super) fn is_alarming(&self, kind: AlarmKind, is_active: bool) -> Option<bool> {
        match (self.tag.alarm_rule(kind), self.quality) {
            (Some(rule), Quality::Good) => rule.holds(kind, self.number()?, is_active),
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
