use std::time::Duration;

use crate::Address;

/// The facts about a write that decide how long it takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct WriteSize {
    pub(crate) frames: u32,
    pub(crate) values: usize,
    /// The sum of its addresses' [`max_store_time`](Address::max_store_time).
    pub(crate) max_store_time: Duration,
    /// The sum of an action's pauses.
    pub(crate) pause_time: Duration,
}

impl WriteSize {
    pub(crate) fn of_frame<'a, A: Address>(addresses: impl IntoIterator<Item = &'a A>) -> Self {
        let mut size = Self { frames: 1, ..Self::default() };
        for address in addresses {
            size.values += 1;
            size.max_store_time += address.max_store_time();
        }
        size
    }
}
