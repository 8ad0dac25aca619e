/// A simulator may run for days, so its logs must not grow without limit.
const MAX_ENTRIES: usize = 1000;

/// Appends an entry, and drops the oldest if the log is full.
pub(crate) fn push_bounded<T>(log: &mut Vec<T>, entry: T) {
    if log.len() == MAX_ENTRIES {
        log.remove(0);
    }
    log.push(entry);
}
