//! InfluxDB's line protocol, as far as its versions 1 and 2 and VictoriaMetrics agree on it.

use std::collections::BTreeMap;
use std::fmt::Write;

use a2gw_core::{Name, Quality, Recorded};
use serde_json::Value;

/// What every line begins with: the measurement and the InfluxDB tags from `tags` in `[influx]`.
pub(super) fn prefix(measurement: &Name, tags: &BTreeMap<Name, String>) -> Result<String, String> {
    let mut prefix = measurement.to_string();
    for (key, value) in tags {
        if ["device", "tag", "time"].contains(&&**key) || key.starts_with('_') {
            return Err(format!("the name `{key}` is taken; use another, such as `site`"));
        }
        // The servers disagree on what a backslash in a tag means.
        if value.is_empty() || value.contains(|c: char| c.is_control() || c == '\\' || c == '"') {
            return Err(format!("`{key}` must be one line of text, with no backslash or quote"));
        }
        let escaped = value.replace(',', "\\,").replace('=', "\\=").replace(' ', "\\ ");
        let _ = write!(prefix, ",{key}={escaped}");
    }
    Ok(prefix)
}

/// One sample as a line. Numbers go in `value` and all else in `text`, as a server refuses a field
/// whose type changes. Only a good sample has either.
pub(super) fn line(prefix: &str, sample: &Recorded) -> String {
    let quality = sample.quality.map_or(0, Quality::code);
    let mut line =
        format!("{prefix},device={},tag={} quality={quality}i", sample.device, sample.tag);
    let text = match (sample.number(), &sample.value) {
        (Some(number), _) => {
            let _ = write!(line, ",value={number}");
            None
        }
        _ if sample.quality != Some(Quality::Good) => None,
        (_, Value::Null) => None,
        (_, Value::String(text)) => Some(text.clone()),
        (_, other) => Some(other.to_string()),
    };
    if let Some(text) = text {
        let escaped = text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let _ = write!(line, ",text=\"{}\"", escaped.replace(char::is_control, " "));
    }
    let _ = writeln!(line, " {}", sample.time.as_millisecond());
    line
}

/// The measurement and the InfluxDB tags of a line. An `=` within such a tag is escaped, so none
/// can contain ` quality=`.
pub(super) fn series(line: &str) -> &str {
    line.split_once(" quality=").map_or(line, |(series, _)| series)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_kind_of_value_has_its_field() {
        let fields = |value, raw, quality| {
            let (device, tag) = ("d".parse().unwrap(), "t".parse().unwrap());
            let time = jiff::Timestamp::from_millisecond(1500).unwrap();
            let line =
                line("m", &Recorded { device, tag, value, raw, quality: Some(quality), time });
            line.strip_prefix("m,device=d,tag=t ")
                .unwrap()
                .strip_suffix(" 1500\n")
                .unwrap()
                .to_owned()
        };
        assert_eq!(fields(json!(-2.5), Some(-25), Quality::Good), "quality=1i,value=-2.5");
        assert_eq!(fields(json!(1.5e-7), None, Quality::Good), "quality=1i,value=0.00000015");
        assert_eq!(fields(json!(3.0), None, Quality::Good), "quality=1i,value=3");
        assert_eq!(fields(json!(true), Some(1), Quality::Good), "quality=1i,value=1");
        assert_eq!(fields(json!("auto"), Some(5), Quality::Good), "quality=1i,value=5");
        assert_eq!(fields(json!(61.5), Some(223), Quality::Offline), "quality=4i");
        assert_eq!(fields(json!("a\"\nb\\"), None, Quality::Good), r#"quality=1i,text="a\"\nb\\""#);
    }

    #[test]
    fn a_tag_stays_one_tag() {
        let with = |key: &str, value: &str| {
            prefix(&"m".parse().unwrap(), &[(key.parse().unwrap(), value.into())].into())
        };
        assert_eq!(with("site", "a b,c=d").unwrap(), r"m,site=a\ b\,c\=d");
        for (key, value) in [("site", "a\nb"), ("site", "a\\"), ("site", ""), ("device", "a")] {
            assert!(with(key, value).is_err(), "{key} {value}");
        }
    }
}
