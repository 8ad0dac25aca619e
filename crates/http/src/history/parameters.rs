//! The query parameters of the history route.

use std::time::Duration;

use a2gw_core::Interval;
use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

/// The most samples in a page, and the most steps in a summary.
const MAX_ROWS: usize = 10_000;
const DEFAULT_SPAN: SignedDuration = SignedDuration::from_hours(24);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct Parameters {
    /// The start of the range: an RFC 3339 time, or a relative one such as `-2h`. By default, a day before `to`.
    from: Option<String>,
    /// The end of the range (exclusive), in the same formats as `from`. By default, now.
    to: Option<String>,
    /// The length of a step, such as `10m`.
    step: Option<String>,
    /// The time zone whose clock the steps follow, such as `Europe/Berlin` or `+01:00`.
    zone: Option<String>,
    #[param(inline)]
    pub(super) format: Option<Format>,
    /// The most samples in a page.
    #[param(minimum = 1, maximum = 10_000)]
    limit: Option<usize>,
    /// Where the page begins, as given in the previous page's `next`.
    pub(super) cursor: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    Json,
    Csv,
}

/// Treats an empty parameter as absent, as an HTML form sends one for each field left blank.
fn non_empty(parameter: Option<&String>) -> Option<&str> {
    parameter.map(|text| text.trim()).filter(|text| !text.is_empty())
}

fn parse_time(name: &str, text: &str, now: Timestamp) -> Result<Timestamp, String> {
    let time = match text.strip_prefix('-') {
        _ if text == "now" => Some(now),
        Some(ago) => {
            Interval::parse_long(ago).ok().and_then(|Interval(ago)| now.checked_sub(ago).ok())
        }
        // The `+` of an offset arrives as a space, unless it was encoded.
        None => text.parse().or_else(|_| text.replace(' ', "+").parse()).ok(),
    };
    // Samples have millisecond timestamps. The time is clamped to 1970, as the URL in `next` could not
    // carry a year before 0.
    let time = time.and_then(|time| Timestamp::from_millisecond(time.as_millisecond().max(0)).ok());
    time.ok_or_else(|| {
        format!("`{name}` must be a time with its zone, such as 2026-12-21T10:00:00Z, or a relative time, such as -2h")
    })
}

impl Parameters {
    pub(super) fn times(&self, now: Timestamp) -> Result<(Timestamp, Timestamp), String> {
        let to = parse_time("to", non_empty(self.to.as_ref()).unwrap_or("now"), now)?;
        let day_before = to.checked_sub(DEFAULT_SPAN).unwrap_or(to);
        let from = non_empty(self.from.as_ref())
            .map_or(Ok(day_before), |from| parse_time("from", from, now))?;
        if from > to { Err("`from` is after `to`; swap them".into()) } else { Ok((from, to)) }
    }

    pub(super) fn zone(&self) -> Result<Option<TimeZone>, String> {
        non_empty(self.zone.as_ref()).map(super::steps::zone).transpose()
    }

    pub(super) fn limit(&self) -> Result<Option<usize>, String> {
        match self.limit {
            None | Some(1..=MAX_ROWS) => Ok(self.limit),
            Some(_) => Err(format!("`limit` must be from 1 to {MAX_ROWS}")),
        }
    }

    pub(super) fn step(&self, from: Timestamp, to: Timestamp) -> Result<Option<Duration>, String> {
        let Some(text) = non_empty(self.step.as_ref()) else { return Ok(None) };
        let Interval(step) =
            Interval::parse_long(text).map_err(|why| format!("`step`: {why:.200}"))?;
        let min_step_ms =
            (to.duration_since(from).as_millis() as u64).div_ceil(MAX_ROWS as u64).max(1);
        if step < Duration::from_millis(min_step_ms) {
            return Err(format!(
                "there would be over {MAX_ROWS} steps; use a `step` of {min_step_ms}ms or more"
            ));
        }
        Ok(Some(step))
    }
}
