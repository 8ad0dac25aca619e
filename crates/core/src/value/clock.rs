//! A clock's time as users write it.

use alpha2::Clock;
use jiff::civil::DateTime;
use serde_json::Value;

use super::Raw;

pub(crate) fn parse(value: &Value) -> Result<Raw, String> {
    let text = value.as_str().unwrap_or_default().trim();
    if text.eq_ignore_ascii_case("now") {
        return Ok(Raw::Now);
    }
    // The general parser would take a bare date as midnight, and ignore an offset.
    let formats = ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"];
    let time = formats.into_iter().find_map(|format| DateTime::strptime(format, text).ok());
    let time = time.filter(|time| Clock::YEARS.contains(&time.year()) && !text.ends_with(":60"));
    time.map(|time| Raw::Clock { time, valid: true }).ok_or_else(|| {
        "expected \"now\", or a local time that exists, from 1990 to 2099 and with no zone, such as \
         \"2004-05-30T10:11:00\""
            .to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_local_time_is_taken() {
        let time = jiff::civil::datetime(2004, 5, 30, 10, 11, 0, 0);
        for text in ["2004-05-30T10:11:00", "2004-05-30 10:11"] {
            assert_eq!(parse(&text.into()), Ok(Raw::Clock { time, valid: true }));
        }
        for text in [
            "2004-05-30",
            "2004-05-30T10:11:00Z",
            "2004-05-30T10:11:00+02:00",
            "2004-05-30T10:11:60",
            "2003-02-29T10:11:00",
            "1970-01-01T00:00:00",
        ] {
            assert!(parse(&text.into()).is_err(), "{text}");
        }
    }
}
