//! How a device's values arrive, and the keys `poll` and `stale_after` that depend on that.

use std::time::Duration;

use a2gw_core::internal::Poll;
use a2gw_core::{Interval, Kind, TagOptions};
use a2gw_util::KeyError;

const MIN_POLL: Duration = Duration::from_millis(10);
const NOT_POLLED: &str =
    "this device is not polled; say how long it may be silent with `stale_after`";

#[derive(Clone, Copy)]
pub(crate) enum UpdateMode {
    /// The gateway polls the values, by default this often.
    Polled(Poll),
    /// The device sends the values on its own. By default they are stale after this long.
    Unsolicited(Duration),
}

impl UpdateMode {
    /// From a device's keys, and its driver's [`max_silence`](super::Protocol::max_silence).
    pub(super) fn of_device(
        poll: Option<Poll>,
        stale_after: Option<Interval>,
        max_silence: Option<Duration>,
    ) -> Result<Self, KeyError> {
        let Some(default_silence) = max_silence else {
            if stale_after.is_some() {
                let fix = "on a polled device, it is a key of each tag; move it there";
                return Err(("stale_after", fix.into()));
            }
            return Ok(Self::Polled(poll.unwrap_or(Poll::Every(TagOptions::default().poll))));
        };
        let silence = stale_after.map_or(default_silence, |silence| silence.0);
        if poll.is_some() {
            Err(("poll", NOT_POLLED.into()))
        } else if silence.as_secs() == 0 {
            Err(("stale_after", "must be \"1s\" or more".into()))
        } else {
            Ok(Self::Unsolicited(silence))
        }
    }

    /// Sets a tag's period and age limit from its own keys, or else from its device's. Its alarm
    /// has to be set first.
    pub(super) fn apply(
        self,
        poll: Option<Poll>,
        stale_after: Option<Interval>,
        kind: Kind,
        options: &mut TagOptions,
    ) -> Result<(), KeyError> {
        check_poll(poll)?;
        let stale_after = stale_after.map(|limit| limit.0);
        let (poll, age_limit) = match self {
            Self::Polled(default) => (poll.unwrap_or(default), stale_after),
            Self::Unsolicited(_) if poll.is_some() => return Err(("poll", NOT_POLLED.into())),
            Self::Unsolicited(default) => {
                (Poll::Every(Duration::ZERO), stale_after.or(Some(default)))
            }
        };
        options.set_poll(poll, kind);
        options.stale_after = age_limit;
        if stale_after.is_some_and(|limit| limit <= options.poll) {
            let period = Interval(options.poll);
            let fix = match poll {
                Poll::Every(_) => format!("must be longer than `poll`, which is {period}"),
                Poll::Auto => format!(
                    "must be longer than {period}, for which `poll = \"auto\"` may leave this tag \
                     unread; lengthen it, or give the tag a period"
                ),
            };
            return Err(("stale_after", fix));
        }
        Ok(())
    }
}

/// Refuses a period too short for any line. It would overload the line, and so stretch every other
/// tag's period too.
pub(super) fn check_poll(poll: Option<Poll>) -> Result<(), KeyError> {
    if matches!(poll, Some(Poll::Every(period)) if !period.is_zero() && period < MIN_POLL) {
        let fix = "use \"10ms\" or more, or \"0s\" for as often as the line allows";
        return Err(("poll", fix.into()));
    }
    Ok(())
}
