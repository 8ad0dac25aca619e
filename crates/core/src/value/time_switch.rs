//! A time switch as JSON.

use alpha2::{Repeat, TimeSwitch, TimeSwitchError};
use jiff::civil::{Date, Time};
use serde::{Deserialize, Serialize};
use serde_json::Value;

const EXAMPLE: &str = r#"{"repeat": "weekly", "days": ["mon"], "at": "10:00", "state": true}"#;
/// In the controller's order. The JSON lists them from Monday.
const DAYS: [&str; 7] = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];

#[derive(Serialize, Deserialize)]
#[serde(tag = "repeat", rename_all = "lowercase", deny_unknown_fields)]
enum Json {
    Weekly { weeks: Option<Vec<usize>>, days: Vec<String>, at: String, state: bool },
    Once { year: i16, month: i8, day: i8, at: String, state: bool },
    Monthly { day: i8, at: String, state: bool },
    Yearly { month: i8, day: i8, at: String, state: bool },
}

/// The JSON for a time switch, or null if the bits are not a valid one.
pub(crate) fn value(bits: u32) -> Value {
    let Ok(switch) = TimeSwitch::from_bits(bits) else { return Value::Null };
    let (at, state) = (switch.at().strftime("%H:%M").to_string(), switch.state());
    let json = match switch.repeat() {
        Repeat::Weekly { weeks, days } => Json::Weekly {
            weeks: Some((1..=5).filter(|week| weeks[week - 1]).collect()),
            days: (1..=7).filter(|day| days[day % 7]).map(|day| DAYS[day % 7].to_owned()).collect(),
            at,
            state,
        },
        Repeat::Once(date) => {
            Json::Once { year: date.year(), month: date.month(), day: date.day(), at, state }
        }
        Repeat::Monthly { day } => Json::Monthly { day, at, state },
        Repeat::Yearly { month, day } => Json::Yearly { month, day, at, state },
    };
    serde_json::to_value(json).unwrap_or_default()
}

pub(crate) fn bits(value: &Value) -> Result<u32, String> {
    if !value.is_object() {
        return Err(super::wrong_type(&format!("a time switch such as {EXAMPLE}"), value));
    }
    let json = Json::deserialize(value)
        .map_err(|error| format!("{:.200}; a time switch is like {EXAMPLE}", error.to_string()))?;
    let (repeat, at, state) = match json {
        Json::Weekly { weeks, days, at, state } => (weekly(weeks, &days)?, at, state),
        Json::Once { year, month, day, at, state } => {
            let date =
                Date::new(year, month, day).map_err(|_| TimeSwitchError::Date.to_string())?;
            (Repeat::Once(date), at, state)
        }
        Json::Monthly { day, at, state } => (Repeat::Monthly { day }, at, state),
        Json::Yearly { month, day, at, state } => (Repeat::Yearly { month, day }, at, state),
    };
    let switch = Time::strptime("%H:%M", at)
        .map_err(|_| TimeSwitchError::Time)
        .and_then(|at| TimeSwitch::new(repeat, at, state));
    switch.map(TimeSwitch::to_bits).map_err(|error| error.to_string())
}

fn weekly(weeks: Option<Vec<usize>>, days: &[String]) -> Result<Repeat, String> {
    let weeks = weeks.unwrap_or_else(|| (1..=5).collect());
    if weeks.is_empty() || weeks.iter().any(|week| !(1..=5).contains(week)) {
        return Err("`weeks` must list weeks of the month from 1 to 5; leave it out for all".into());
    }
    let days: Vec<_> = days.iter().map(|day| day.to_lowercase()).collect();
    if days.is_empty() || days.iter().any(|day| !DAYS.contains(&day.as_str())) {
        return Err(format!("`days` must list some of {DAYS:?}"));
    }
    Ok(Repeat::Weekly {
        weeks: std::array::from_fn(|week| weeks.contains(&(week + 1))),
        days: DAYS.map(|name| days.iter().any(|day| day == name)),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_manuals_four_examples_have_their_json() {
        for (raw, text) in [
            (
                0x800A_A501,
                r#"{"repeat":"weekly","weeks":[1],"days":["mon","wed","fri"],"at":"10:00","state":true}"#,
            ),
            (
                0x8185_4600,
                r#"{"repeat":"once","year":2002,"month":2,"day":20,"at":"12:00","state":false}"#,
            ),
            (0x8903_9447, r#"{"repeat":"monthly","day":25,"at":"08:35","state":true}"#),
            (0x9119_891F, r#"{"repeat":"yearly","month":12,"day":24,"at":"18:15","state":true}"#),
        ] {
            assert_eq!(value(raw).to_string(), text);
            assert_eq!(bits(&serde_json::from_str(text).unwrap()), Ok(raw));
        }
    }

    #[test]
    fn a_weekly_entry_without_weeks_acts_in_all() {
        let sundays = json!({"repeat": "weekly", "days": ["Sun"], "at": "0:00", "state": false});
        assert_eq!(bits(&sundays), Ok(0x80F8_1000));
    }

    #[test]
    fn what_could_never_act_is_refused_with_the_reason() {
        for (mut entry, words) in [
            (json!({"repeat": "once", "year": 2023, "month": 2, "day": 29}), "no such date"),
            (json!({"repeat": "once", "year": 2054, "month": 1, "day": 1}), "1998 to 2053"),
            (json!({"repeat": "yearly", "month": 4, "day": 31}), "no such date"),
            (json!({"repeat": "monthly", "day": 1, "month": 2}), "`month`"),
            (json!({"repeat": "monthly", "day": 1, "at": "24:00"}), "23:59"),
            (json!({"repeat": "weekly", "days": []}), "`days`"),
            (json!({"repeat": "weekly", "days": ["mon"], "weeks": [0]}), "`weeks`"),
            (json!({"repeat": "daily"}), "`weekly`"),
        ] {
            entry["state"] = true.into();
            entry.as_object_mut().unwrap().entry("at").or_insert("10:00".into());
            assert!(bits(&entry).unwrap_err().contains(words), "{entry}");
        }
    }
}
