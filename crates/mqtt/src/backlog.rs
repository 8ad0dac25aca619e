//! What the publisher has taken on, but has not made messages of yet.
//!
//! The messages of a large site's snapshot take many megabytes, and so do its changes after an
//! outage. So they are made a portion at a time, and each portion waits until the broker has the last.

use std::{collections::VecDeque, sync::Arc};

use a2gw_core::{Change, Name};

/// A portion ends once its messages take this many bytes of memory.
pub(crate) const PORTION_SIZE: u64 = 128 * 1024;

pub(crate) type Backlog = VecDeque<Step>;

pub(crate) enum Step {
    /// Publish this device's discovery message.
    Announce(Name),
    /// Tell the cleanup that this generation of the configuration has been announced.
    Announced(u64),
    /// Publish a device's samples, its alarms and its status.
    Snapshot(Change),
    Change(Arc<Change>),
    /// Publish the gateway's `online`.
    Online,
}
