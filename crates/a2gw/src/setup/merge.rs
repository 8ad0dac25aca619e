//! Applies the page's changes to a file that has been changed elsewhere meanwhile.

use std::collections::HashSet;

use diffy::{ConflictStyle, MergeOptions};
use serde_json::{Map, Value};

use super::entries::{self, Entry};
use super::{edits, tables};

/// `ours` and `theirs` were both made from `base`. If they have changed the same key, the error is a
/// text with both versions between markers.
pub(super) fn merge(base: &str, ours: &str, theirs: &str) -> Result<String, String> {
    let mut options = MergeOptions::new();
    options.set_conflict_style(ConflictStyle::Merge).merge(base, ours, theirs).or_else(|marked| {
        merge_by_key(base, ours, theirs).ok_or_else(|| {
            marked
                .replace("<<<<<<< ours\n", "<<<<<<< yours, from this page\n")
                .replace(">>>>>>> theirs\n", ">>>>>>> the file's\n")
        })
    })
}

/// Two changes to neighbouring lines conflict as text, even if they are about different keys.
fn merge_by_key(base: &str, ours: &str, theirs: &str) -> Option<String> {
    // Only keys are carried over, so a new comment would be lost.
    if !comments(ours).is_subset(&comments(base)) {
        return None;
    }
    let merged =
        merge_values(&tables::parse(base)?, &tables::parse(ours)?, &tables::parse(theirs)?)?;
    edits::make_equal(theirs, &merged)
}

fn comments(text: &str) -> HashSet<&str> {
    let mut all = HashSet::new();
    entries::for_each(text, |entry, span| {
        if let Entry::Comment = entry {
            all.insert(&text[span]);
        }
    });
    all
}

/// Null stands for a key that is missing.
fn merge_values(base: &Value, ours: &Value, theirs: &Value) -> Option<Value> {
    if ours == base || ours == theirs {
        return Some(theirs.clone());
    } else if theirs == base {
        return Some(ours.clone());
    }
    let mut merged = Map::new();
    for key in theirs.as_object()?.keys().chain(ours.as_object()?.keys()) {
        let value = merge_values(&base[key], &ours[key], &theirs[key])?;
        merged.extend((!value.is_null()).then(|| (key.clone(), value)));
    }
    Some(merged.into())
}

#[cfg(test)]
mod tests {
    use super::merge;

    const BASE: &str = "[devices.d.tags]\na = \"I1\"\nb = \"I2\"\n";

    #[test]
    fn changes_to_different_keys_are_both_kept() {
        let (ours, theirs) = (BASE.replace("I1", "I5"), BASE.replace("\"I2\"", "'I6' # moved"));
        assert_eq!(merge(BASE, &ours, &theirs).unwrap(), theirs.replace("I1", "I5"));
        let [ours, theirs] = ["c = \"I3\"\n", "d = \"I4\"\n"].map(|tag| format!("{BASE}{tag}"));
        assert_eq!(merge(BASE, &ours, &theirs).unwrap(), theirs + "c = \"I3\"\n");
    }

    #[test]
    fn two_changes_to_one_key_are_left_to_the_user_and_so_is_a_comment() {
        let theirs = BASE.replace("I1", "I6");
        for ours in [
            BASE.replace("I1", "I5"),
            BASE.replace("a = \"I1\"\n", ""),
            BASE.replace("b =", "# new\nb ="),
        ] {
            let marked = merge(BASE, &ours, &theirs).unwrap_err();
            assert!(marked.contains("<<<<<<< yours") && marked.contains("I6"), "{marked}");
        }
    }
}
