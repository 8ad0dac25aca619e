//! A tag's `alarm`.

use a2gw_core::{AlarmPriority, AlarmRule, Interval, Kind};
use schemars::JsonSchema;
use serde::Deserialize;

use super::deserialize::keys_of;
use super::table_or_flag::{OptionalTable, TableOrFlag};

/// A table, `true` for a bit that is in alarm when it is on, or `false` for none.
pub(super) type AlarmEntry = TableOrFlag<AlarmTable>;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct AlarmTable {
    /// For a number: the alarm is raised above this value, after scaling.
    high: Option<f64>,
    /// For a number: the alarm is raised below this value, after scaling.
    low: Option<f64>,
    /// How far the value must come back inside the limit before the alarm clears.
    #[schemars(extend("default" = 0))]
    hysteresis: Option<f64>,
    /// For a bit: the state that raises the alarm.
    #[schemars(extend("default" = true))]
    when: Option<bool>,
    /// How long the condition has to last before the alarm is raised.
    #[schemars(extend("default" = "0s"))]
    delay: Option<Interval>,
    /// What the alarm says. By default it is made from the label and the limit.
    message: Option<String>,
    /// How urgent the alarm is, which decides who is told, and how loudly.
    #[schemars(extend("default" = AlarmPriority::default()))]
    priority: Option<AlarmPriority>,
}

pub(super) fn alarm_keys() -> &'static [&'static str] {
    keys_of::<AlarmTable>()
}

impl OptionalTable for AlarmTable {
    const EXPECTED: &str =
        "true for a bit, or { high = 80, ... }, which in a tag list is a column alarm.high";
}

impl AlarmEntry {
    /// `kind` is `None` for a tag that cannot be read. `span` is the range of the tag's values.
    pub(super) fn rule(
        &self,
        kind: Option<Kind>,
        span: (f64, f64),
    ) -> Result<Option<Box<AlarmRule>>, String> {
        let Some(table) = &self.0 else { return Ok(None) };
        let mut rule = AlarmRule::default();
        rule.high = table.high;
        rule.low = table.low;
        rule.hysteresis = table.hysteresis.unwrap_or_default();
        rule.delay = table.delay.map(|delay| delay.0).unwrap_or_default();
        rule.message.clone_from(&table.message);
        rule.priority = table.priority.unwrap_or_default();
        match (kind, table.high.or(table.low)) {
            (Some(Kind::Bit), None) if table.hysteresis.is_none() => {
                rule.when = table.when.or(Some(true));
            }
            (Some(Kind::Bit), _) => {
                return Err("a bit has no limits; give `when = true` or `when = false`".into());
            }
            (Some(Kind::Word | Kind::Float), Some(_)) if table.when.is_none() => {
                check_limits(&rule, span)?;
            }
            (Some(Kind::Word | Kind::Float), _) => {
                return Err("a word needs `high` or `low`, and no `when`".into());
            }
            _ => {
                return Err(
                    "only a bit or a word that can be read can have an alarm; remove it".into()
                );
            }
        }
        Ok(Some(Box::new(rule)))
    }
}

fn check_limits(rule: &AlarmRule, (lowest, highest): (f64, f64)) -> Result<(), String> {
    let (low, high) = (rule.low.unwrap_or(lowest), rule.high.unwrap_or(highest));
    if !(lowest..=highest).contains(&low) || !(lowest..=highest).contains(&high) {
        Err(format!(
            "the limits are in the tag's unit, after `scale` and `offset`, and must be within \
             {lowest} to {highest}"
        ))
    } else if low > high {
        Err("`low` is above `high`; swap them".into())
    } else if !(0.0..=high - low).contains(&rule.hysteresis) {
        Err(format!("`hysteresis` must be from 0 to {}, or the alarm could not clear", high - low))
    } else {
        Ok(())
    }
}
