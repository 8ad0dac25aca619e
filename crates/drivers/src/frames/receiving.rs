//! The limits that both a master and a slave keep to while they receive a frame.

use std::time::Duration;

use super::codec::MAX_FRAME_SIZE;
use crate::Wire;

/// How many received bytes are buffered while searching for a frame.
pub(super) const MAX_BUFFERED: usize = 4 * MAX_FRAME_SIZE;

/// The silence that ends a frame that has no end marker.
pub(super) fn end_of_frame_gap(wire: &Wire) -> Duration {
    wire.transmission_time(4).max(Duration::from_millis(5))
}
