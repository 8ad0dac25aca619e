use std::{sync::Arc, time::Duration};

use smallvec::SmallVec;

use crate::Cost;
use crate::schedule::Pace;

/// All that is known about a point in advance, apart from its address.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub(crate) station: usize,
    pub(crate) cost: Cost,
    /// The shortest period among its tags, or the shortest bound.
    pub(crate) pace: Pace,
    pub(crate) is_bit: bool,
    /// Whether it changes by itself or by the gateway's heartbeat, and not with the plant.
    pub(crate) is_ticking: bool,
    /// Empty if the point is only another point's fault flag or partner, or is written by an action.
    pub(crate) tags: SmallVec<[usize; 1]>,
    /// The point of its [`Address::fault_flag`].
    pub(crate) fault_flag: Option<usize>,
    /// The point of its [`Address::partner`].
    pub(crate) partner: Option<usize>,
    /// The points that are always polled in one frame with this one, including itself.
    pub(crate) group: Option<Arc<[usize]>>,
}

impl Point {
    pub(super) fn new(station: usize, cost: Cost) -> Self {
        Self {
            station,
            cost,
            pace: Pace::Every(Duration::ZERO),
            is_bit: false,
            is_ticking: false,
            tags: SmallVec::new(),
            fault_flag: None,
            partner: None,
            group: None,
        }
    }
}
