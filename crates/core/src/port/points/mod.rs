//! The points of a port. A point is a readable address, which is read once however many tags
//! share it. An address has more than one point only if it is in several [groups], or if it has
//! tags both with a period and with `poll = "auto"`.
//!
//! Points, stations and tags are referred to by their indexes. A station's index is its device's
//! position in the port's list, which need not be its station number on the wire.

mod groups;
mod list;
mod map;
mod point;

pub(super) use groups::fit_one_read;
pub(super) use list::ActionTarget;
pub(super) use map::{PointMap, scheduler_for};
pub(super) use point::Point;
