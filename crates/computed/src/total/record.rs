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
    /// The input's address, or else its definition and the addresses behind it.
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

/// What a total must share with an earlier one to continue it.
type Key = fn(&Record) -> Option<(Method, [&str; 3])>;

const UNCHANGED: Key = |total| Some((total.method, [&total.device, &total.tag, &total.input]));
const DEVICE_RENAMED: Key = |total| {
    total.configured.then_some((total.method, [&total.controller, &total.tag, &total.input]))
};
const RENAMED: Key =
    |total| total.configured.then_some((total.method, [&total.controller, "", &total.input]));
const INPUT_MOVED: Key = |total| Some((total.method, [&total.device, &total.tag, ""]));

/// For each of the `new` totals, the index of the `old` one that it continues.
pub(super) fn predecessors(new: &[&Record], old: &[&Record]) -> Vec<Option<usize>> {
    // A total can have the name of one earlier total and the input of another, as when equipment is
    // shifted or renumbered. The right explanation is the one that leaves fewer totals over.
    let by_name = match_by([UNCHANGED, DEVICE_RENAMED, INPUT_MOVED, RENAMED], new, old);
    let by_input = match_by([UNCHANGED, DEVICE_RENAMED, RENAMED, INPUT_MOVED], new, old);
    let count = |found: &[Option<usize>]| found.iter().flatten().count();
    if count(&by_input) > count(&by_name) { by_input } else { by_name }
}

fn match_by(keys: [Key; 4], new: &[&Record], old: &[&Record]) -> Vec<Option<usize>> {
    let (mut found, mut is_taken) = (vec![None; new.len()], vec![false; old.len()]);
    for key in keys {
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
    fn totals_keep_their_own_values_when_all_are_shifted_or_renumbered() {
        let old = ["a p1 CB3 usb0", "a p2 CB19 usb0"].map(record);
        for new in [["a p1 CB19 usb0", "a p2 CB35 usb0"], ["a p2 CB3 usb0", "a p3 CB19 usb0"]] {
            assert_eq!(matched(&new, &old), [0, 1].map(Some), "{new:?}");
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
