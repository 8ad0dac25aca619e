//! Forms the groups of addresses that are always polled in one frame, so that a value that is made
//! of several of them is never torn.

use std::collections::{BTreeSet, HashSet};

use crate::{Address, LineModel};

/// Whether one read can carry these addresses and their fault flags. It leaves room for one more,
/// as a driver may have to pad a read, and would otherwise leave out the last address.
pub(crate) fn fit_one_read<'a, A: Address>(
    addresses: impl IntoIterator<Item = &'a A>,
    line: &LineModel,
) -> bool {
    let with_flag = |address: &A| [address.clone()].into_iter().chain(address.fault_flag());
    let distinct: HashSet<_> = addresses.into_iter().flat_map(with_flag).collect();
    let costs = || distinct.iter().filter_map(Address::read_cost);
    distinct.len() == 1
        || line.fits_one_frame(costs().chain(costs().max_by_key(|cost| cost.request + cost.reply)))
}

/// Groups such that each set lies within one of them. Sets that overlap are joined as long as the
/// result `fits`. Beyond that, a member is in several groups, and is read with each.
pub(super) fn cover(
    sets: impl IntoIterator<Item = BTreeSet<usize>>,
    fits: impl Fn(&BTreeSet<usize>) -> bool,
) -> Vec<BTreeSet<usize>> {
    let mut groups: Vec<BTreeSet<usize>> = Vec::new();
    for set in sets {
        if groups.iter().any(|group| set.is_subset(group)) {
            continue;
        }
        let mut overlapping: Vec<_> =
            groups.extract_if(.., |group| !set.is_disjoint(group)).collect();
        // The group that shares the most with the set grows the least by taking it in.
        overlapping.sort_by_key(|group| set.difference(group).count());
        let mut joined = set;
        for group in overlapping {
            match &joined | &group {
                larger if fits(&larger) => joined = larger,
                _ => groups.push(group),
            }
        }
        groups.push(joined);
    }
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    fn covered(sets: &[&[usize]], max: usize) -> Vec<Vec<usize>> {
        let sets = sets.iter().map(|set| set.iter().copied().collect());
        cover(sets, |group| group.len() <= max).into_iter().map(Vec::from_iter).collect()
    }

    #[test]
    fn only_sets_that_overlap_are_joined() {
        assert_eq!(
            covered(&[&[1, 2], &[5, 6], &[3, 4], &[2, 3], &[1, 4]], 9),
            [vec![5, 6], vec![1, 2, 3, 4]]
        );
    }

    #[test]
    fn a_chain_that_is_too_long_for_a_frame_repeats_one_member() {
        assert_eq!(covered(&[&[1, 2], &[2, 3], &[3, 4], &[4, 5]], 3), [[1, 2, 3], [3, 4, 5]]);
    }
}
