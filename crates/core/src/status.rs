use std::sync::Arc;

/// Whether a controller answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    /// It is not known yet whether the controller answers.
    Waiting,
    /// The controller answers.
    Online,
    /// The controller does not answer. The text gives the cause, and what to check.
    Offline(Arc<str>),
}
