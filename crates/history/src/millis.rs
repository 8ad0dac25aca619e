//! Throughout this crate, a time is an `i64` of milliseconds since 1970, as it is in the file.

use jiff::Timestamp;

pub(crate) fn timestamp(millis: i64) -> Timestamp {
    Timestamp::from_millisecond(millis).unwrap_or_default()
}
