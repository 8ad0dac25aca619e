//! When a tag is in alarm.

use std::time::Duration;

use crate::{AlarmKind, Kind, Quality, Sample, Tag};

/// A tag's `alarm`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct AlarmRule {
    /// A word above this is in alarm.
    pub high: Option<f64>,
    /// A word below this is in alarm.
    pub low: Option<f64>,
    /// How far back within its limit the word has to be for the alarm to clear.
    pub hysteresis: f64,
    /// A bit in this state is in alarm.
    pub when: Option<bool>,
    /// How long the condition has to last.
    pub delay: Duration,
    /// What to say in place of the usual words.
    pub message: Option<String>,
    is_clock_error: bool,
}

impl AlarmRule {
    /// For the bit with which a controller reports that its clock has failed.
    pub fn clock_error() -> Self {
        Self { when: Some(true), is_clock_error: true, ..Self::default() }
    }

    /// Whether `value` raises this kind of alarm, or keeps it if it `is_active`.
    fn holds(&self, kind: AlarmKind, value: f64, is_active: bool) -> Option<bool> {
        let margin = if is_active { self.hysteresis } else { 0.0 };
        // 80.3 - 0.1 is to be 80.2, and no neighbour.
        let decimal = |limit: f64| (limit * 1e9).round() / 1e9;
        Some(match kind {
            AlarmKind::High => decimal(value) > decimal(self.high? - margin),
            AlarmKind::Low => decimal(value) < decimal(self.low? + margin),
            _ => (value != 0.0) == self.when?,
        })
    }

    /// Whether a move from one value to the other could raise or clear an alarm.
    pub(crate) fn tells_apart(&self, one: f64, other: f64) -> bool {
        let cases = [AlarmKind::High, AlarmKind::Low].map(|kind| [(kind, false), (kind, true)]);
        let differs =
            |&(kind, active)| self.holds(kind, one, active) != self.holds(kind, other, active);
        cases.as_flattened().iter().any(differs)
    }
}

impl Tag {
    pub(super) fn alarm_kinds(&self) -> impl Iterator<Item = AlarmKind> {
        let own = self.options().alarm.as_deref().map(|rule| {
            let bit = if rule.is_clock_error { AlarmKind::ClockError } else { AlarmKind::Bit };
            [
                rule.high.and(Some(AlarmKind::High)),
                rule.low.and(Some(AlarmKind::Low)),
                rule.when.and(Some(bit)),
            ]
        });
        own.into_iter().flatten().chain([self.built_in_alarm()]).flatten()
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
