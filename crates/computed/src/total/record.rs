//! A total as it is stored, and how it is recognised after the configuration has been edited.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::Method;

/// This is stored as JSON, so the fields' names must not change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) device: String,
    pub(super) tag: String,
    pub(super) method: Method,
    /// The input's address, or else its definition.
    pub(super) input: String,
    /// The input's controller.
    pub(super) controller: String,
    /// False once the total has been removed from the configuration.
    pub(super) configured: bool,
    /// The total before its scaling.
    pub(super) value: f64,
    /// For a counter: its input's last good value.
    pub(super) counter: Option<f64>,
}

type Key<'a> = (Method, [&'a str; 3]);

/// The keys by which a total continues an earlier one, the strongest evidence first.
const MATCH_KEYS: [fn(&Record) -> Option<Key<'_>>; 4] = [
    |total| Some((total.method, [&total.device, &total.tag, &total.input])),
    // Its device has been renamed.
    |total| {
        total.configured.then_some((total.method, [&total.controller, &total.tag, &total.input]))
    },
    // It has been renamed.
    |total| total.configured.then_some((total.method, [&total.controller, "", &total.input])),
    // Its input has moved.
    |total| Some((total.method, [&total.device, &total.tag, ""])),
];

/// For each of the `new` totals, the index of the `old` one that it continues.
pub(super) fn predecessors(new: &[&Record], old: &[&Record]) -> Vec<Option<usize>> {
    let (mut found, mut is_taken) = (vec![None; new.len()], vec![false; old.len()]);
    for key in MATCH_KEYS {
        let mut free = HashMap::<_, Vec<_>>::new();
        for index in (0..old.len()).rev().filter(|&index| !is_taken[index]) {
            free.entry(key(old[index])).or_default().push(index);
        }
        for (total, found) in new.iter().zip(&mut found).filter(|(_, found)| found.is_none()) {
            *found = free.get_mut(&key(total)).and_then(Vec::pop);
            found.iter().for_each(|&index| is_taken[index] = true);
        }
    }
    found
}

/// From `device tag input controller`.
#[cfg(test)]
pub(super) fn record(text: &str) -> Record {
    let [device, tag, input, controller] =
        text.split(' ').map(String::from).collect::<Vec<_>>().try_into().unwrap();
    let (method, configured) = (Method::OnTime, true);
    Record { device, tag, method, input, controller, configured, value: 0.0, counter: None }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matched(new: &[&str], old: &[Record]) -> Vec<Option<usize>> {
        let new: Vec<_> = new.iter().map(|text| record(text)).collect();
        predecessors(&Vec::from_iter(&new), &Vec::from_iter(old))
    }

    #[test]
    fn a_total_follows_a_rename_a_moved_input_and_swapped_adapters() {
        let old = ["a hours O1 usb0", "a trip O1 usb0", "b hours O1 usb1"].map(record);
        for new in [
            ["a hours O1 usb0", "a since_service O1 usb0", "b hours O1 usb1"],
            ["c hours O1 usb0", "c trip O1 usb0", "b hours O1 usb1"],
            ["a hours O2 usb0", "a trip O2 usb0", "b hours O1 usb1"],
            ["a hours O1 usb1", "a trip O1 usb1", "b hours O1 usb0"],
        ] {
            assert_eq!(matched(&new, &old), [0, 1, 2].map(Some), "{new:?}");
        }
    }

    #[test]
    fn a_new_total_does_not_take_over_a_removed_one_or_another_method() {
        let removed = Record { configured: false, ..record("a hours O1 usb0") };
        let counting = Record { method: Method::Count, ..record("a trip O1 usb0") };
        let old = [removed, counting];
        assert_eq!(matched(&["a trip O1 usb0"], &old), [None]);
        assert_eq!(matched(&["a hours O1 usb0"], &old), [Some(0)]);
    }
}
