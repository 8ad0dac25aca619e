use std::{fmt, time::Duration};

use crate::{Name, Raw, TagOptions};

/// The configuration of a write-only bit that sends fixed frames when `true` is written to it.
#[derive(Clone, Debug, PartialEq)]
pub struct ActionTag<A> {
    /// The tag's name.
    pub name: Name,
    /// The first and the last step are frames.
    pub steps: Vec<ActionStep<A>>,
    /// Its settings. Its `write_limit` counts whole actions.
    pub options: TagOptions,
}

/// One step of an action.
#[derive(Clone, Debug, PartialEq)]
pub enum ActionStep<A> {
    /// Values of one [lane](crate::Cost::lane) that fit one frame, in the order of sending.
    Frame(Vec<(A, Raw)>),
    /// The least time from one frame's acknowledgement to the next frame.
    Pause(Duration),
}

impl<A> ActionTag<A> {
    /// The addresses of all its frames. One that is in several frames comes several times.
    pub fn addresses(&self) -> impl Iterator<Item = &A> {
        self.steps.iter().flat_map(ActionStep::values).map(|(address, _)| address)
    }

    /// A copy with another type of address. `None` if `convert` fails for any of them.
    pub(crate) fn with_addresses<B>(
        &self,
        convert: impl Fn(&A) -> Option<B>,
    ) -> Option<ActionTag<B>> {
        let value = |(address, raw): &(A, Raw)| Some((convert(address)?, raw.clone()));
        let steps = self.steps.iter().map(|step| match step {
            ActionStep::Frame(values) => {
                values.iter().map(value).collect::<Option<_>>().map(ActionStep::Frame)
            }
            ActionStep::Pause(length) => Some(ActionStep::Pause(*length)),
        });
        let steps = steps.collect::<Option<_>>()?;
        Some(ActionTag { name: self.name.clone(), steps, options: self.options.clone() })
    }
}

impl<A> ActionStep<A> {
    /// A frame's values. A pause has none.
    pub fn values(&self) -> &[(A, Raw)] {
        match self {
            Self::Frame(values) => values,
            Self::Pause(_) => &[],
        }
    }

    /// A pause's length. A frame's is zero.
    pub fn pause(&self) -> Duration {
        match self {
            Self::Frame(_) => Duration::ZERO,
            Self::Pause(length) => *length,
        }
    }
}

/// The steps, much as the configuration has them.
impl<A: fmt::Display> fmt::Display for ActionTag<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<_> = self.steps.iter().map(ToString::to_string).collect();
        write!(f, "[{}]", steps.join(", "))
    }
}

impl<A: fmt::Display> fmt::Display for ActionStep<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unscaled = TagOptions::default();
        let value = |(address, raw): &(A, Raw)| format!("{address} = {}", unscaled.value(raw));
        match self {
            Self::Frame(values) => {
                write!(f, "{{ {} }}", values.iter().map(value).collect::<Vec<_>>().join(", "))
            }
            Self::Pause(length) => write!(f, "\"{length:?}\""),
        }
    }
}
