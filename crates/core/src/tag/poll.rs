//! The value of the key `poll`.

use std::{str::FromStr, time::Duration};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use super::TagOptions;
use crate::{Interval, Kind, parsed_text};

const BIT_BOUND: Duration = Duration::from_secs(3);
/// It also holds for all that is neither a bit nor a word.
const WORD_BOUND: Duration = Duration::from_secs(15);
const ALARM_BOUND: Duration = Duration::from_secs(1);
const EXAMPLES: &str = "\"auto\" or a time with its unit, such as \"200ms\", \"2.5s\" or \"10m\"";

/// How often a tag is read: `"auto"`, or a time such as `"500ms"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, JsonSchema)]
#[schemars(with = "String")]
pub enum Poll {
    /// Once in each such period. Zero is as often as the line allows.
    Every(Duration),
    /// The more often, the more it moves.
    Auto,
}

impl TagOptions {
    /// Sets how often a tag of this type is read. Its alarm has to be set first.
    #[doc(hidden)]
    pub fn set_poll(&mut self, poll: Poll, kind: Kind) {
        self.is_poll_auto = poll == Poll::Auto;
        self.poll = match poll {
            Poll::Every(period) => period,
            Poll::Auto if self.alarm.is_some() => ALARM_BOUND,
            Poll::Auto if kind == Kind::Bit => BIT_BOUND,
            Poll::Auto => WORD_BOUND,
        };
    }

    /// Gives a tag with `poll = "auto"` the bound of an alarm, because another tag's alarm
    /// depends on it.
    #[doc(hidden)]
    pub fn poll_as_for_alarm(&mut self) {
        if self.is_poll_auto {
            self.poll = ALARM_BOUND;
        }
    }

    /// What [`set_poll`](Self::set_poll) has set.
    #[doc(hidden)]
    pub fn configured_poll(&self) -> Poll {
        if self.is_poll_auto { Poll::Auto } else { Poll::Every(self.poll) }
    }
}

impl FromStr for Poll {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let period = text.parse().map(|Interval(period)| Self::Every(period));
        period.map_err(|_| format!("{text:?} is not {EXAMPLES}"))
    }
}

impl<'de> Deserialize<'de> for Poll {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed_text::deserialize(deserializer, EXAMPLES)
    }
}
