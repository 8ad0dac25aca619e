//! Aligns the steps of a summary to a time zone's clock.

use std::time::Duration;

use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

/// In milliseconds, as are the other constants.
const HOUR: i64 = 3_600_000;
const WEEK: i64 = 7 * 24 * HOUR;
/// The first Monday after the epoch, 1970-01-05.
const FIRST_MONDAY: i64 = 4 * 24 * HOUR;

/// Parses a name such as `Europe/Berlin`, or an offset such as `+01:00` or `UTC+1`.
pub(super) fn zone(text: &str) -> Result<TimeZone, String> {
    // The `+` of an offset arrives as a space, unless it was encoded.
    let text = text.trim().replace(' ', "+");
    let parser = jiff::fmt::temporal::DateTimeParser::new();
    parser.parse_time_zone(as_offset(&text).as_ref().unwrap_or(&text)).map_err(|_| {
        format!(
            "`zone`: {:?} is not a time zone; use an offset such as +01:00, or a name such as \
             Europe/Berlin, which needs the package tzdata on the gateway",
            format!("{text:.64}")
        )
    })
}

/// Rewrites an offset as people type it into the form of RFC 3339. Otherwise the parser would read
/// `UTC+1` as a POSIX rule, in which it means an hour behind UTC.
fn as_offset(text: &str) -> Option<String> {
    let text = text.to_ascii_uppercase();
    let signed = ["UTC", "GMT"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(&text);
    let sign = if signed.starts_with('-') { '-' } else { '+' };
    let time = signed.strip_prefix(sign).unwrap_or(signed);
    let hour_digits = time.chars().take_while(char::is_ascii_digit).count();
    let padding = if hour_digits == 1 { "0" } else { "" };
    (hour_digits > 0).then(|| format!("{sign}{padding}{time}"))
}

/// The boundaries of the steps that cover `from` to `to`: the times at which the zone's clocks show a
/// multiple of `step`. So a day has 23 or 25 hours when summer time begins or ends. Weeks begin on
/// Monday. `None` if a boundary is beyond the range of a timestamp.
pub(super) fn edges(
    from: Timestamp,
    to: Timestamp,
    step: Duration,
    zone: &TimeZone,
) -> Option<Vec<Timestamp>> {
    let step = (step.as_millis() as i64).max(1);
    let offset = zone.to_offset(from);
    // Steps of up to an hour keep their length, so that the hour that repeats at the end of summer
    // time gets its own steps.
    let zone = if step <= HOUR { &TimeZone::fixed(offset) } else { zone };
    let origin = if step % WEEK == 0 { FIRST_MONDAY } else { 0 };
    let local = from.as_millisecond() + SignedDuration::from(offset).as_millis() as i64;
    let mut edges: Vec<Timestamp> = Vec::new();
    let mut next = local - (local - origin).rem_euclid(step) - step;
    while edges.last().is_none_or(|&last| last < to) {
        let wall_time = Offset::UTC.to_datetime(Timestamp::from_millisecond(next).ok()?);
        let edge = zone.to_timestamp(wall_time).ok()?;
        if edge <= from {
            edges.clear();
        }
        if edges.last() < Some(&edge) {
            edges.push(edge);
        }
        next += step;
    }
    Some(edges)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By directive 2000/84/EC, the clocks change at 01:00 UTC on 29 March and 25 October 2026.
    fn in_berlin(from: &str, to: &str, hours: u64) -> Vec<String> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let [from, to] = [from, to].map(|time| format!("2026-{time}:00Z").parse().unwrap());
        let edges = edges(from, to, Duration::from_hours(hours), &zone).unwrap();
        edges.iter().map(|edge| edge.to_string()[5..13].into()).collect()
    }

    #[test]
    fn steps_follow_the_local_clock_through_summer_time() {
        assert_eq!(
            in_berlin("03-28T12", "03-29T23", 24),
            ["03-27T23", "03-28T23", "03-29T22", "03-30T22"]
        );
        assert_eq!(in_berlin("10-24T22", "10-25T23", 24), ["10-24T22", "10-25T23"]);
        assert_eq!(in_berlin("10-25T00", "10-25T08", 8), ["10-24T22", "10-25T07", "10-25T15"]);
        assert_eq!(in_berlin("10-25T00", "10-25T02", 1), ["10-25T00", "10-25T01", "10-25T02"]);
        assert_eq!(in_berlin("10-21T00", "10-22T00", 168), ["10-18T22", "10-25T23"]);
    }

    #[test]
    fn an_offset_is_a_zone_even_if_the_url_has_lost_its_plus() {
        for (text, seconds) in [("+05:30", 19_800), (" 05:30", 19_800), ("-03", -10_800)] {
            assert_eq!(zone(text).unwrap().to_offset(Timestamp::UNIX_EPOCH).seconds(), seconds);
        }
        assert!(zone("Mars/Olympus").unwrap_err().contains("Europe/Berlin"));
    }

    #[test]
    fn an_offset_after_utc_or_gmt_has_the_sign_that_people_mean() {
        for (text, hours) in
            [("UTC+1", 1), ("gmt 1", 1), ("UTC-5", -5), ("UTC+10:00", 10), ("UTC", 0)]
        {
            let offset = zone(text).unwrap().to_offset(Timestamp::UNIX_EPOCH);
            assert_eq!(offset.seconds(), hours * 3600, "{text}");
        }
    }
}
