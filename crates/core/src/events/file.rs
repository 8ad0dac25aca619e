//! Keeps the event log in `events.jsonl`: one JSON object to a line, appended as things happen and
//! written anew when it has grown. It needs no database, so it works without `[history]`.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::{EventLog, LoggedEvent, Shelf, State};
use crate::{Alarm, Gateway, claim_file};

const FORMAT: u32 = 1;
/// The file is written anew after this many lines have been added.
const MOST_ADDED: usize = 3000;
/// Lines reach the kernel at once, and the card this much later.
const SYNC_WITHIN: Duration = Duration::from_secs(4);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "nearly all are events")]
enum Line<'a> {
    Format(u32),
    Event(Shelf, Cow<'a, LoggedEvent>),
    /// All that are listed. Their events may have been pushed out.
    Alarms(Vec<Alarm>),
    Notified(u64),
}

struct EventFile {
    path: PathBuf,
    _claim: File,
    /// `None` while the file has to be written anew.
    end: Option<File>,
    lines_added: usize,
    saved_id: u64,
    saved_notified: Option<u64>,
    is_failing: bool,
}

impl Gateway {
    /// Takes over the events and alarms that are kept in `folder`, so it has to come before any
    /// port is added. What it returns keeps the new ones there, until `stop`.
    pub fn keep_events(
        &self,
        folder: &Path,
        stop: CancellationToken,
    ) -> impl Future<Output = ()> + Send + use<> {
        let opened = EventFile::open(folder.join("events.jsonl"), self.log());
        let file = opened.inspect_err(|why| {
            tracing::error!("alarms and events will not survive a restart: {why}");
        });
        let gateway = self.clone();
        async move {
            match file {
                Ok(file) => drop(gateway.save_events(file, &stop).await),
                Err(_) => stop.cancelled().await,
            }
        }
    }

    async fn save_events(&self, mut file: EventFile, stop: &CancellationToken) -> Option<()> {
        let mut sync_at = None;
        loop {
            let (syncs, ends) = tokio::select! {
                () = self.log().unsaved.notified() => (false, false),
                () = sleep_until(sync_at.unwrap_or_else(Instant::now)), if sync_at.is_some() => (true, false),
                () = stop.cancelled() => (true, true),
            };
            // A full disk is tried again in time, and not for every event.
            if syncs || !file.is_failing {
                let gateway = self.clone();
                file = spawn_blocking(move || file.save(gateway.log(), syncs)).await.ok()?;
            }
            if ends {
                return Some(());
            }
            let due = sync_at.filter(|_| !syncs).unwrap_or_else(|| Instant::now() + SYNC_WITHIN);
            sync_at = (!syncs || file.is_failing).then_some(due);
        }
    }
}

impl EventFile {
    fn open(path: PathBuf, log: &EventLog) -> Result<Self, String> {
        let claim = claim_file(&path)?;
        let unreadable = |error| format!("cannot read {}: {error}", path.display());
        let (mut state, mut damaged) = (State::default(), 0);
        let lines = match File::open(&path) {
            Ok(file) => Some(BufReader::new(file).split(b'\n')),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(unreadable(error)),
        };
        for line in lines.into_iter().flatten() {
            match serde_json::from_slice(&line.map_err(unreadable)?) {
                Ok(Line::Format(..=FORMAT)) => {}
                Ok(Line::Format(_)) => {
                    let fix =
                        "is from a newer a2gw, and is left as it is; upgrade, or move it away";
                    return Err(format!("{} {fix}", path.display()));
                }
                Ok(Line::Event(shelf, event)) => state.shelve(shelf, event.into_owned()),
                Ok(Line::Alarms(all)) => {
                    state.alarms = all.into_iter().map(|alarm| (alarm.id.clone(), alarm)).collect();
                }
                Ok(Line::Notified(id)) => state.notified = Some(id),
                Err(_) => damaged += 1,
            }
        }
        if damaged > 0 {
            tracing::warn!("{damaged} damaged lines of {} are left out", path.display());
        }
        // An id that the webhook has seen is never given again.
        state.last_id = state.last_id.max(state.notified.unwrap_or_default());
        let (saved_id, saved_notified) = (state.last_id, state.notified);
        *log.state.lock() = state;
        log.alarm_news.send_replace(saved_id);
        let (end, lines_added, is_failing) = (None, 0, false);
        Ok(Self { path, _claim: claim, end, lines_added, saved_id, saved_notified, is_failing })
    }

    fn save(mut self, log: &EventLog, syncs: bool) -> Self {
        let result = self.write(log).and_then(|()| match &self.end {
            Some(end) if syncs => end.sync_data(),
            _ => Ok(()),
        });
        let path = self.path.display();
        match (&result, self.is_failing) {
            (Err(error), false) => tracing::error!(
                "cannot write {path}: {error}; events are kept in memory until it has room again"
            ),
            (Ok(()), true) => tracing::info!("{path} is written again"),
            _ => {}
        }
        self.is_failing = result.is_err();
        self.end.take_if(|_| self.is_failing || self.lines_added > MOST_ADDED);
        self
    }

    fn write(&mut self, log: &EventLog) -> io::Result<()> {
        let state = log.state.lock();
        let now = (state.last_id, state.notified);
        if now == (self.saved_id, self.saved_notified) && !self.is_failing {
            return Ok(());
        }
        let is_anew = self.end.is_none();
        let events = state.events(if is_anew { 0 } else { self.saved_id });
        let mut lines = Vec::from_iter(is_anew.then_some(Line::Format(FORMAT)));
        lines.extend(events.into_iter().map(|(shelf, e)| Line::Event(shelf, Cow::Borrowed(e))));
        lines.extend(is_anew.then(|| Line::Alarms(state.alarms.values().cloned().collect())));
        lines.extend(now.1.filter(|_| is_anew || now.1 != self.saved_notified).map(Line::Notified));
        let mut text = Vec::new();
        for line in &lines {
            serde_json::to_writer(&mut text, line)?;
            text.push(b'\n');
        }
        self.lines_added = if is_anew { 0 } else { self.lines_added + lines.len() };
        drop(lines);
        drop(state);

        match &mut self.end {
            Some(end) => end.write_all(&text)?,
            None => self.end = Some(replace(&self.path, &text)?),
        }
        (self.saved_id, self.saved_notified) = now;
        Ok(())
    }
}

/// A power cut leaves either the old file or the new one.
fn replace(path: &Path, text: &[u8]) -> io::Result<File> {
    let draft = path.with_extension("new");
    let mut file = File::create(&draft)?;
    file.write_all(text)?;
    file.sync_data()?;
    fs::rename(&draft, path)?;
    path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())?;
    Ok(file)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Caller, Outcome, WriteResult};

    /// As format 1 wrote it. The alarm's event has been pushed out, and the power was cut.
    const STORED: &str = r#"{"format":1}
{"event":["sent",{"type":"write","id":7,"time":"2026-12-21T10:15:02.118Z","service":"http","origin":"10.0.0.5:51234","user":"hmi","device":"boiler","values":[{"tag":"setpoint","old":55.0,"new":60}],"outcome":"confirmed","detail":null,"skipped":0}]}
{"alarms":[{"id":"boiler.flow.high","device":"boiler","tag":"flow","kind":"high","message":"Too hot","value":81.5,"display":null,"active":true,"acknowledged":false,"raised":"2026-12-21T10:00:00.000Z","cleared":null,"acknowledged_by":null}]}
{"notified":5}
{"event":["sent",{"type":"wri"#;

    async fn run(folder: &Path, work: impl FnOnce(&Gateway)) {
        let (gateway, stop) = (Gateway::default(), CancellationToken::new());
        let keeping = gateway.keep_events(folder, stop.clone());
        work(&gateway);
        stop.cancel();
        keeping.await;
    }

    fn write(gateway: &Gateway) {
        let (caller, result) = (Caller::new("http", "here"), WriteResult::plain(Outcome::Accepted));
        gateway.log().record_write(&caller, "boiler", [].into_iter(), &result, true);
    }

    #[tokio::test]
    async fn a_file_with_a_torn_end_is_taken_over_and_carried_on() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("events.jsonl"), STORED).unwrap();
        run(folder.path(), write).await;
        run(folder.path(), |gateway| {
            let ids: Vec<_> = gateway.events(0).iter().map(LoggedEvent::id).collect();
            assert_eq!((ids, gateway.notified()), (vec![7, 8], 5));
            assert_eq!(gateway.alarms()[0].message, "Too hot");
        })
        .await;
    }

    #[tokio::test]
    async fn a_file_from_a_newer_version_is_left_untouched() {
        let (folder, newer) = (tempfile::tempdir().unwrap(), STORED.replacen(":1}", ":2}", 1));
        fs::write(folder.path().join("events.jsonl"), &newer).unwrap();
        run(folder.path(), |gateway| {
            write(gateway);
            assert_eq!(gateway.events(0).len(), 1);
        })
        .await;
        assert_eq!(fs::read_to_string(folder.path().join("events.jsonl")).unwrap(), newer);
    }

    #[test]
    fn the_file_stays_bounded_and_has_one_owner() {
        let (folder, gateway) = (tempfile::tempdir().unwrap(), Gateway::default());
        let path = folder.path().join("events.jsonl");
        let mut file = EventFile::open(path.clone(), gateway.log()).unwrap();
        assert!(EventFile::open(path.clone(), gateway.log()).err().unwrap().contains("another"));
        for _ in 0..10_000 {
            write(&gateway);
            file = file.save(gateway.log(), false);
        }
        let text = fs::read_to_string(path).unwrap();
        assert!((1000..=4003).contains(&text.lines().count()) && text.contains(r#""id":10000"#));
    }
}
