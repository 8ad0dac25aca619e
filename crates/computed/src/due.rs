//! The computations that have to be brought up to date.

/// A set of indexes, as one flag for each. That is quicker than a tree when one reply makes
/// thousands due.
#[derive(Default)]
pub(crate) struct Due {
    flags: Vec<bool>,
    /// No index below this is in the set.
    first: usize,
}

impl Due {
    pub(crate) fn all(count: usize) -> Self {
        Self { flags: vec![true; count], first: 0 }
    }

    pub(crate) fn insert(&mut self, index: usize) {
        self.flags[index] = true;
        self.first = self.first.min(index);
    }

    pub(crate) fn pop_first(&mut self) -> Option<usize> {
        self.first += self.flags[self.first..].iter().take_while(|&&is_due| !is_due).count();
        *self.flags.get_mut(self.first)? = false;
        Some(self.first)
    }
}
