//! The format of `events.jsonl`. Each line is a JSON value, and later lines override earlier ones.
//!
//! Format 2 only adds the lines `run`, `stopped`, `sending`, `source` and `bookmarks`, and
//! events of the type `config`, so format 1 needs no conversion.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, BufRead};

use serde::{Deserialize, Serialize};

use super::bookmark::Bookmark;
use super::class::EventClass;
use super::log::OnDisk;
use super::state::State;
use crate::alarm::AlarmSource;
use crate::{Alarm, LoggedEvent, WriteEvent};

const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "a line is kept only while it is read or written")]
enum JsonLine<'a> {
    Format(u32),
    /// The start of a run, with the kernel's boot id.
    Run {
        last_id: u64,
        boot: Option<String>,
    },
    /// The last line of a run that shut down cleanly.
    Stopped,
    Event(EventClass, Cow<'a, LoggedEvent>),
    /// The whole alarm list, as the events that led to it may have been evicted.
    Alarms(Vec<Alarm>),
    /// What the alarm with this id was raised for.
    Source(String, AlarmSource),
    /// The position of the alarm cursor.
    #[serde(rename = "notified")]
    Cursor(u64),
    /// All the bookmarks.
    Bookmarks(BTreeMap<String, Bookmark>),
    /// All the writes that are in flight.
    #[serde(rename = "sending")]
    InFlight(Vec<WriteEvent>),
}

/// What was read from a file.
#[derive(Default)]
pub(super) struct Contents {
    pub(super) state: State,
    /// Whether the host may have gone down during the last run, which loses the unsynced lines.
    pub(super) may_be_truncated: bool,
    /// The writes that were in flight when the last run ended.
    pub(super) interrupted_writes: Vec<WriteEvent>,
    pub(super) damaged_lines: u64,
    /// The number of bytes up to the end of the last complete line.
    pub(super) length: u64,
}

/// Fails for a file from a newer release, which must not be written to.
pub(super) fn read(mut file: impl BufRead) -> io::Result<Contents> {
    let mut contents = Contents::default();
    let state = &mut contents.state;
    let mut line = Vec::new();
    while file.read_until(b'\n', &mut line)? > 0 {
        match serde_json::from_slice(&line) {
            Ok(JsonLine::Format(..=FORMAT)) => {}
            Ok(JsonLine::Format(_)) => {
                let fix = "it is from a newer a2gw, and is left as it is; upgrade, or move it away";
                return Err(io::Error::other(fix));
            }
            Ok(JsonLine::Run { last_id, boot }) => {
                state.ids.mark_taken(last_id);
                contents.may_be_truncated = boot.is_none() || boot != boot_id();
            }
            Ok(JsonLine::Stopped) => contents.may_be_truncated = false,
            Ok(JsonLine::Event(class, event)) => drop(state.record(class, event.into_owned())),
            Ok(JsonLine::Alarms(all)) => state.alarms.replace(all),
            Ok(JsonLine::Source(id, source)) => state.alarms.set_source(id, source),
            Ok(JsonLine::Cursor(id)) => state.events.set_cursor(id),
            Ok(JsonLine::Bookmarks(all)) => state.events.bookmarks = all,
            Ok(JsonLine::InFlight(writes)) => contents.interrupted_writes = writes,
            Err(_) => contents.damaged_lines += 1,
        }
        if line.ends_with(b"\n") {
            contents.length += line.len() as u64;
        }
        line.clear();
    }
    // An id that has been delivered must never be issued again.
    state.ids.mark_taken(state.events.cursor().unwrap_or_default());
    for Bookmark { done, ahead } in state.events.bookmarks.values() {
        state.ids.mark_taken(ahead.values().copied().fold(*done, u64::max));
    }
    state.alarms.drop_unlisted_sources();
    Ok(contents)
}

fn boot_id() -> Option<String> {
    Some(fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().into())
}

/// What the file already holds, so that a save appends only what has changed.
#[derive(Clone, Default)]
pub(super) struct Saved {
    /// Whether the file has the lines with which this run begins.
    has_header: bool,
    on_disk: OnDisk,
    cursor: Option<u64>,
    bookmarks: BTreeMap<String, Bookmark>,
    sources: BTreeMap<String, AlarmSource>,
    in_flight: Vec<u64>,
}

impl Saved {
    /// Describes a file that has the events up to `last_id`, and nothing else from this run.
    pub(super) fn up_to(last_id: u64) -> Self {
        Self { on_disk: OnDisk { last_id, last_in_flight: 0 }, ..Self::default() }
    }

    pub(super) fn on_disk(&self) -> OnDisk {
        self.on_disk
    }

    /// Returns the lines that bring the file up to date with `state`, and what the file will hold
    /// once they are appended.
    pub(super) fn catch_up(&self, state: &State, is_stopping: bool) -> io::Result<(Vec<u8>, Self)> {
        let last_id = state.ids.last();
        let new = Self {
            has_header: true,
            on_disk: OnDisk { last_id, last_in_flight: state.in_flight.last_number() },
            cursor: state.events.cursor(),
            bookmarks: state.events.bookmarks.clone(),
            sources: state.alarms.sources().clone(),
            in_flight: state.in_flight.numbers(),
        };
        let mut lines = Vec::new();
        if !self.has_header {
            lines.extend([JsonLine::Format(FORMAT), JsonLine::Run { last_id, boot: boot_id() }]);
        }
        // These decide which events are evicted on reading, so they come before them.
        if new.cursor != self.cursor {
            lines.extend(new.cursor.map(JsonLine::Cursor));
        }
        if new.bookmarks != self.bookmarks || !self.has_header {
            lines.push(JsonLine::Bookmarks(new.bookmarks.clone()));
        }
        for (class, event) in state.events.after(self.on_disk.last_id) {
            lines.push(JsonLine::Event(class, Cow::Borrowed(event)));
        }
        if !self.has_header {
            lines.push(JsonLine::Alarms(state.alarms.to_vec()));
        }
        for (id, source) in &new.sources {
            if self.sources.get(id) != Some(source) {
                lines.push(JsonLine::Source(id.clone(), source.clone()));
            }
        }
        // This comes after the events. If the file is cut short, an ended write then still has
        // either its outcome or its record as in flight.
        if !self.has_header || new.in_flight != self.in_flight {
            lines.push(JsonLine::InFlight(state.in_flight.to_vec()));
        }
        if is_stopping {
            lines.push(JsonLine::Stopped);
        }

        let mut text = Vec::new();
        for line in &lines {
            serde_json::to_writer(&mut text, line)?;
            text.push(b'\n');
        }
        Ok((text, new))
    }
}
