//! The points of a port. A point is a readable address, which is read once however many tags
//! share it. Only an address that is in several [groups](groups) has a point for each.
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
