//! Finds the tags that have to be polled in one frame, so that no formula joins the halves of two
//! different values.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use a2gw_computed::{Computation, Rule, TagId};
use a2gw_core::Address;

use super::Findings;
use super::tag_directory::TagDirectory;

/// A formula over more polled tags than this, even through other formulas, passes none of them on
/// to the formulas that use it. No frame has room for so many.
const MAX_INHERITED: usize = 300;

/// Gives each formula its sets, and returns each device's. The computations must be sorted.
pub(super) fn assign(
    computations: &mut [Computation],
    directory: &TagDirectory<'_>,
    findings: &mut Findings<'_>,
) -> Vec<Vec<Vec<usize>>> {
    // The polled tags behind each formula, and whether each set that has come up fits a frame.
    let mut polled_behind = HashMap::<TagId, Vec<TagId>>::new();
    let mut fits = BTreeMap::<Arc<[TagId]>, bool>::new();
    for computation in computations.iter_mut().filter(|each| matches!(each.rule, Rule::Formula(_)))
    {
        let behind =
            |input| polled_behind.get(input).map_or(std::slice::from_ref(input), Vec::as_slice);
        let tags: BTreeSet<_> = computation.inputs.iter().flat_map(behind).copied().collect();
        let sets = by_frame(&tags, directory);
        let polled: Vec<_> = sets.iter().flatten().copied().collect();
        for set in sets.into_iter().filter(|set| set.len() > 1) {
            let set = fits
                .get_key_value(&*set)
                .map_or_else(|| set.into(), |(known, _)| Arc::clone(known));
            if *fits.entry(Arc::clone(&set)).or_insert_with(|| fits_a_frame(&set, directory)) {
                computation.read_together.push(set);
            } else {
                let warning = format!(
                    "its {} inputs on `{}` do not fit one frame, so it can join values that were \
                     read at different times",
                    set.len(),
                    directory.devices[set[0].device].spec.name
                );
                findings.warn(&directory.path(computation.output, "formula"), warning);
            }
        }
        if polled.len() <= MAX_INHERITED {
            polled_behind.insert(computation.output, polled);
        }
    }
    let mut by_device = vec![Vec::new(); directory.devices.len()];
    for (set, _) in fits.iter().filter(|(_, fits)| **fits) {
        by_device[set[0].device].push(indexes(set));
    }
    by_device
}

/// The polled tags among `tags`, sorted into those of one device, one `poll` and one lane.
fn by_frame(tags: &BTreeSet<TagId>, directory: &TagDirectory<'_>) -> Vec<Vec<TagId>> {
    let mut sets = BTreeMap::<_, Vec<_>>::new();
    for &id in tags {
        let device = &directory.devices[id.device];
        // The cuts of a display share one read, but each has a value only while its screen is shown.
        if let Some((_, address, options)) = device.spec.tags.get(id.tag)
            && let Some(cost) = address.read_cost()
            && address.cut_from().is_none()
            && device.line.is_some()
        {
            sets.entry((id.device, options.configured_poll(), cost.lane)).or_default().push(id);
        }
    }
    sets.into_values().collect()
}

fn fits_a_frame(set: &[TagId], directory: &TagDirectory<'_>) -> bool {
    let device = &directory.devices[set[0].device];
    device.line.is_some_and(|line| device.spec.can_read_together(&indexes(set), line))
}

fn indexes(set: &[TagId]) -> Vec<usize> {
    set.iter().map(|id| id.tag).collect()
}
