use std::fmt;

use compact_str::CompactString;

/// Where a tag's value comes from. Together with its controller, this identifies the tag even after
/// a rename.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TagSource {
    /// An address in the controller, in its driver's canonical spelling. Only that driver may
    /// interpret the text.
    Address(CompactString),
    /// The gateway computes the value, and hands it to
    /// [`Device::store_computed`](crate::Device::store_computed). The text defines the computation.
    Computed(String),
    /// The tag has no value, and a write to it sends frames. The text lists them.
    Action(String),
}

/// The history and the event log store this text, so its form must not change.
impl fmt::Display for TagSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(text) => f.write_str(text),
            Self::Action(text) => f.write_str(text),
            Self::Computed(definition) => write!(f, "={definition}"),
        }
    }
}
