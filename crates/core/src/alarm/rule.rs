//! When a tag is in alarm.

use std::time::Duration;

use crate::AlarmKind;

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

    /// The kinds of alarm that the rule defines.
    pub(super) fn kinds(&self) -> impl Iterator<Item = AlarmKind> {
        let bit = if self.is_clock_error { AlarmKind::ClockError } else { AlarmKind::Bit };
        let kinds = [
            self.high.and(Some(AlarmKind::High)),
            self.low.and(Some(AlarmKind::Low)),
            self.when.and(Some(bit)),
        ];
        kinds.into_iter().flatten()
    }

    /// The limit for this kind of alarm, or a bit's alarm state as 0 or 1.
    pub(super) fn threshold(&self, kind: AlarmKind) -> Option<f64> {
        match kind {
            AlarmKind::High => self.high,
            AlarmKind::Low => self.low,
            _ => self.when.map(f64::from),
        }
    }

    /// Whether `value` raises this kind of alarm, or keeps it if it `is_active`.
    pub(super) fn holds(&self, kind: AlarmKind, value: f64, is_active: bool) -> Option<bool> {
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
