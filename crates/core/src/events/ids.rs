//! Event ids, which must never repeat, even after a power cut or while the disk is failing.

use jiff::Timestamp;

/// How many ids may be issued by counting beyond the last saved one. If the file may have lost its
/// last lines, the next run skips this many.
const MAX_UNSAVED_IDS: u64 = 10_000;

#[derive(Default)]
pub(super) struct EventIds {
    last: u64,
    /// The highest id that may be issued by counting. `None` if the log has no file.
    max_counted: Option<u64>,
}

impl EventIds {
    /// The highest id that may have been issued.
    pub(super) fn last(&self) -> u64 {
        self.last
    }

    /// The id for a new event. Normally that is the last id plus one. If too many ids are unsaved,
    /// the next run could repeat them, so the id is derived from the time instead.
    pub(super) fn next(&self, now: Timestamp) -> u64 {
        let next = self.last + 1;
        match self.max_counted {
            Some(max) if next > max => next.max(id_at(now)),
            _ => next,
        }
    }

    /// Marks all ids up to `id` as taken.
    pub(super) fn mark_taken(&mut self, id: u64) {
        self.last = self.last.max(id);
    }

    /// Skips the ids that an earlier run may have counted without saving them.
    pub(super) fn skip_unsaved(&mut self) {
        self.last += MAX_UNSAVED_IDS;
    }

    /// Skips the ids that an earlier run may have derived from the time.
    pub(super) fn skip_to_time(&mut self, now: Timestamp) {
        self.mark_taken(id_at(now));
    }

    /// Notes that the log has a file. Until that is first saved, ids are derived from the time.
    pub(super) fn note_file(&mut self) {
        self.max_counted = Some(0);
    }

    /// Notes that the file has the events up to `id`.
    pub(super) fn note_saved(&mut self, id: u64) {
        self.max_counted = Some(id + MAX_UNSAVED_IDS);
    }

    pub(super) fn has_file(&self) -> bool {
        self.max_counted.is_some()
    }
}

/// An id that no earlier run has issued, as there are far fewer events than milliseconds.
fn id_at(time: Timestamp) -> u64 {
    time.as_millisecond().try_into().unwrap_or(0)
}
