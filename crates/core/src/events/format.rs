//! The lines of `events.jsonl`: one JSON object to each, of which the later overrule the earlier.
//!
//! Format 2 adds `run`, `stopped`, `sending` and `source` to format 1, which is therefore read as it is.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, BufRead};

use serde::{Deserialize, Serialize};

use super::state::{Shelf, State};
use super::{LoggedEvent, WriteEvent};
use crate::Alarm;
use crate::alarm::Source;

const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line<'a> {
    Format(u32),
    /// The start of a run, with the kernel's id of the host's boot.
    Run {
        last_id: u64,
        boot: Option<String>,
    },
    /// The last line of a run that was stopped in order.
    Stopped,
    Event(Shelf, Cow<'a, LoggedEvent>),
    /// All that are listed. Their events may have been pushed out.
    Alarms(Vec<Alarm>),
    /// What the alarm with this id was raised for.
    Source(String, Source),
    Notified(u64),
    /// All the writes that are on their way.
    Sending(Vec<WriteEvent>),
}

/// What a file holds.
#[derive(Default)]
pub(super) struct Contents {
    pub(super) state: State,
    /// Whether the host may have gone down during its last run, and taken its last lines along.
    pub(super) may_lack_its_end: bool,
    pub(super) interrupted_writes: Vec<WriteEvent>,
    pub(super) damaged_lines: u64,
    /// The bytes up to the end of its last whole line.
    pub(super) length: u64,
}

/// Fails for a file from a newer release, which must not be written.
pub(super) fn read(mut file: impl BufRead) -> io::Result<Contents> {
    let (mut contents, mut line) = (Contents::default(), Vec::new());
    let state = &mut contents.state;
    while file.read_until(b'\n', &mut line)? > 0 {
        match serde_json::from_slice(&line) {
            Ok(Line::Format(..=FORMAT)) => {}
            Ok(Line::Format(_)) => {
                let fix = "it is from a newer a2gw, and is left as it is; upgrade, or move it away";
                return Err(io::Error::other(fix));
            }
            Ok(Line::Run { last_id, boot }) => {
                state.last_id = state.last_id.max(last_id);
                contents.may_lack_its_end = boot.is_none() || boot != this_boot();
            }
            Ok(Line::Stopped) => contents.may_lack_its_end = false,
            Ok(Line::Event(shelf, event)) => drop(state.shelve(shelf, event.into_owned())),
            Ok(Line::Alarms(all)) => {
                state.alarms = all.into_iter().map(|alarm| (alarm.id.clone(), alarm)).collect();
            }
            Ok(Line::Source(id, source)) => drop(state.sources.insert(id, source)),
            Ok(Line::Notified(id)) => state.notified = Some(id),
            Ok(Line::Sending(writes)) => contents.interrupted_writes = writes,
            Err(_) => contents.damaged_lines += 1,
        }
        if line.ends_with(b"\n") {
            contents.length += line.len() as u64;
        }
        line.clear();
    }
    // An id that the webhook has seen is never given again.
    state.last_id = state.last_id.max(state.notified.unwrap_or_default());
    state.sources.retain(|id, _| state.alarms.contains_key(id));
    Ok(contents)
}

fn this_boot() -> Option<String> {
    Some(fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().into())
}

/// How much of the state a file has.
#[derive(Clone, Default)]
pub(super) struct Saved {
    has_run: bool,
    pub(super) last_id: u64,
    notified: Option<u64>,
    sources: BTreeMap<String, Source>,
    sending: Vec<u64>,
    pub(super) last_sending: u64,
}

impl Saved {
    /// For a file with the events up to this id, and nothing else of this run.
    pub(super) fn up_to(last_id: u64) -> Self {
        Self { last_id, ..Self::default() }
    }

    /// The lines that bring the file up to date, and what it has with them.
    pub(super) fn update(&self, state: &State, has_ended: bool) -> io::Result<(Vec<u8>, Self)> {
        let now = Self {
            has_run: true,
            last_id: state.last_id,
            notified: state.notified,
            sources: state.sources.clone(),
            sending: state.sending.keys().copied().collect(),
            last_sending: state.last_sending,
        };
        let mut lines = Vec::new();
        if !self.has_run {
            lines.extend([
                Line::Format(FORMAT),
                Line::Run { last_id: now.last_id, boot: this_boot() },
            ]);
        }
        // It decides which events a reader holds back, so it comes before them.
        lines.extend(now.notified.filter(|_| now.notified != self.notified).map(Line::Notified));
        let events = state.events(self.last_id).into_iter();
        lines.extend(events.map(|(shelf, event)| Line::Event(shelf, Cow::Borrowed(event))));
        if !self.has_run {
            lines.push(Line::Alarms(state.alarms.values().cloned().collect()));
        }
        let sources = now.sources.iter().filter(|&(id, new)| self.sources.get(id) != Some(new));
        lines.extend(sources.map(|(id, source)| Line::Source(id.clone(), source.clone())));
        // After the outcomes, so that a torn end cannot take a write off the record.
        if !self.has_run || now.sending != self.sending {
            lines.push(Line::Sending(state.sending.values().cloned().collect()));
        }
        lines.extend(has_ended.then_some(Line::Stopped));

        let mut text = Vec::new();
        for line in &lines {
            serde_json::to_writer(&mut text, line)?;
            text.push(b'\n');
        }
        Ok((text, now))
    }
}
