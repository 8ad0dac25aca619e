//! Keeps the event log in `events.jsonl`. It needs no database, so it works without `[history]`.
//!
//! Whatever is wrong with the file, the log goes on in memory, and is saved once the cause has gone.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::format::{self, Contents, Saved};
use super::journal::Journal;
use super::log::{COMPONENT, EventLog, OnDisk};
use super::state::{Shelf, UNSAVED_IDS, id_at};
use crate::Gateway;
use a2gw_util::files::{self, LockError};

/// The file is written anew after this many lines have been added.
const MOST_ADDED: usize = 3000;
/// Lines reach the kernel at once, and the card at the next look. A write's own cannot wait.
const LOOK_EVERY: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Start,
    News,
    Look,
    Stop,
}

struct Keeper {
    path: PathBuf,
    /// The file, and the lock that keeps other gateways off it.
    open: Option<(Journal, File)>,
    saved: Saved,
    lines_added: usize,
    has_been_read: bool,
    /// The numbers under which the last run's unfinished writes wait for their outcome.
    interrupted_writes: Vec<u64>,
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
        let keeper = Keeper::start(folder.join("events.jsonl"), self.log());
        let gateway = self.clone();
        async move {
            gateway.save_events(keeper, &stop).await;
        }
    }

    /// Waits, for a second at most, until the events so far would outlive a kill. Whoever passes
    /// them on does so first, or their ids could be given again.
    pub async fn events_saved(&self) {
        let last_id = self.log().state.lock().last_id;
        self.log().wait_for_disk(|on_disk| on_disk.last_id >= last_id).await;
    }

    async fn save_events(&self, mut keeper: Keeper, stop: &CancellationToken) -> Option<()> {
        let mut look_at = Instant::now() + LOOK_EVERY;
        loop {
            let occasion = tokio::select! {
                // A failing disk is tried again in time, and not for every event.
                () = self.log().unsaved.notified(), if !keeper.is_failing => Occasion::News,
                () = sleep_until(look_at) => Occasion::Look,
                () = stop.cancelled() => Occasion::Stop,
            };
            let gateway = self.clone();
            keeper = spawn_blocking(move || keeper.save(gateway.log(), occasion)).await.ok()?;
            match occasion {
                Occasion::Stop => return Some(()),
                Occasion::Look => look_at = Instant::now() + LOOK_EVERY,
                Occasion::Start | Occasion::News => {}
            }
        }
    }
}

impl Keeper {
    fn start(path: PathBuf, log: &EventLog) -> Self {
        log.state.lock().safe_ids = Some(0);
        let keeper = Self {
            path,
            open: None,
            saved: Saved::default(),
            lines_added: 0,
            has_been_read: false,
            interrupted_writes: Vec::new(),
            is_failing: false,
        };
        keeper.save(log, Occasion::Start)
    }

    /// Brings the file up to date, and reports how that went.
    fn save(mut self, log: &EventLog, occasion: Occasion) -> Self {
        let result = self.open_if_needed(log, occasion).and_then(|()| {
            let written = self.write(log, occasion);
            // Any other error may have spoilt the file or its descriptor.
            self.open.take_if(|_| written.as_ref().is_err_and(|error| !is_full(error)));
            written.map_err(|error| self.unwritable(&error))
        });
        let was_failing = std::mem::replace(&mut self.is_failing, result.is_err());
        let health = log.components.health(COMPONENT);
        if let Err(why) = result {
            let _ = File::create(self.behind_marker());
            log.on_disk.send_replace(None);
            health.broken(format!("writes and alarms would not outlive a restart: {why}"));
            if let (Occasion::Stop, count @ 1..) = (occasion, self.unposted_and_unsaved(log)) {
                tracing::warn!(
                    "{count} alarm events have reached neither the webhook nor the disk, so a stop \
                     loses them"
                );
            }
        } else {
            log.state.lock().safe_ids = Some(self.saved.last_id + UNSAVED_IDS);
            if was_failing || occasion == Occasion::Start {
                let _ = fs::remove_file(self.behind_marker());
            }
            let Saved { last_id, last_sending, .. } = self.saved;
            log.on_disk.send_replace(Some(OnDisk { last_id, last_sending }));
            if self.open.as_mut().is_none_or(|(journal, _)| journal.refill_reserve()) {
                health.working();
            } else {
                health.failing(format!(
                    "the disk is full, and {} is down to the room set aside for it; free some space",
                    self.path.display()
                ));
            }
        }
        self.interrupted_writes.drain(..).for_each(|number| log.record_as_interrupted(number));
        self
    }

    fn unposted_and_unsaved(&self, log: &EventLog) -> usize {
        let state = log.state.lock();
        let Some(posted) = log.components.find("webhook").and(state.notified) else { return 0 };
        let events = state.events(posted.max(self.saved.last_id));
        events.iter().filter(|(shelf, _)| *shelf == Shelf::Alarms).count()
    }

    /// Tells the next run that ids were given which the file lacks. It is empty, so that it can be
    /// made on a full disk.
    fn behind_marker(&self) -> PathBuf {
        self.path.with_extension("behind")
    }

    fn open_if_needed(&mut self, log: &EventLog, occasion: Occasion) -> Result<(), String> {
        if self.open.take_if(|(journal, _)| !journal.is_at(&self.path)).is_some() {
            tracing::warn!(
                "{} has been deleted or replaced; it is written anew",
                self.path.display()
            );
        }
        if self.open.is_some() {
            return Ok(());
        }
        let claim = files::lock(&self.path);
        // A folder that cannot be written still tells which alarms stand.
        if let Err(unclaimed) = &claim
            && (occasion != Occasion::Start || matches!(unclaimed, LockError::Held))
        {
            return Err(unclaimed.explain(&self.path));
        }
        let contents = read(&self.path);
        let unreadable = |error| format!("cannot read {}: {error}", self.path.display());
        let contents = match &claim {
            Ok(_) => contents.map_err(unreadable)?,
            Err(unclaimed) => contents.map_err(|_| unclaimed.explain(&self.path))?,
        };
        let length = contents.length;
        self.take_over(contents, log, occasion);
        let claim = claim.map_err(|unclaimed| unclaimed.explain(&self.path))?;
        let journal = Journal::resume(&self.path, length).map_err(|e| self.unwritable(&e))?;
        (self.open, self.lines_added) = (Some((journal, claim)), usize::MAX);
        Ok(())
    }

    fn take_over(&mut self, mut contents: Contents, log: &EventLog, occasion: Occasion) {
        self.saved = Saved::up_to(contents.state.last_id);
        let is_behind = self.behind_marker().exists();
        let mut state = log.state.lock();
        if occasion == Occasion::Start {
            state.alarms = std::mem::take(&mut contents.state.alarms);
            state.sources = std::mem::take(&mut contents.state.sources);
        }
        if !std::mem::replace(&mut self.has_been_read, true) {
            let last_id = &mut contents.state.last_id;
            if is_behind {
                *last_id = id_at((log.wall_clock)()).max(*last_id + UNSAVED_IDS);
            } else if contents.may_lack_its_end {
                *last_id += UNSAVED_IDS;
            }
            let numbers = contents.interrupted_writes.into_iter().map(|w| state.add_sending(w));
            self.interrupted_writes = numbers.collect();
            let why = format!("lines of {} are damaged, and are left out", self.path.display());
            log.components.health(COMPONENT).lost(contents.damaged_lines, why);
        }
        state.absorb(contents.state);
        log.alarm_news.send_replace(state.last_id);
    }

    fn write(&mut self, log: &EventLog, occasion: Occasion) -> io::Result<()> {
        let Some((journal, _)) = &mut self.open else { return Ok(()) };
        let has_ended = occasion == Occasion::Stop;
        if self.lines_added > MOST_ADDED {
            self.lines_added = 0;
            let (text, saved) = Saved::default().update(&log.state.lock(), false)?;
            // Where there is no room for a second copy, the first one grows into its reserve.
            if let Ok(replacement) = Journal::replace(&self.path, &text) {
                (*journal, self.saved) = (replacement, saved);
            }
        }
        let (text, saved) = self.saved.update(&log.state.lock(), has_ended)?;
        journal.append(&text)?;
        if occasion != Occasion::News || saved.last_sending > self.saved.last_sending {
            journal.sync()?;
        }
        self.lines_added += text.iter().filter(|&&byte| byte == b'\n').count();
        self.saved = saved;
        Ok(())
    }

    fn unwritable(&self, error: &io::Error) -> String {
        let fix = if is_full(error) { "free some space" } else { "check the disk and `data_dir`" };
        format!("cannot write {}: {error}; {fix}", self.path.display())
    }
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

fn read(path: &Path) -> io::Result<Contents> {
    match fs::metadata(path) {
        Ok(found) if found.is_file() => format::read(BufReader::new(File::open(path)?)),
        Ok(_) => Err(io::Error::other("it is not a file; move it away")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Contents::default()),
        Err(error) => Err(error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::AlarmChange::{Cleared, Raised};
    use crate::{Alarm, Caller, LoggedEvent, Outcome, WriteResult};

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
        gateway.log().record_write(&caller, "boiler", [].into_iter(), &result, true, None);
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
        let (folder, newer) = (tempfile::tempdir().unwrap(), STORED.replacen(":1}", ":3}", 1));
        fs::write(folder.path().join("events.jsonl"), &newer).unwrap();
        run(folder.path(), |gateway| {
            write(gateway);
            assert_eq!(gateway.events(0).len(), 1);
        })
        .await;
        assert_eq!(fs::read_to_string(folder.path().join("events.jsonl")).unwrap(), newer);
    }

    fn ids(gateway: &Gateway) -> Vec<u64> {
        gateway.events(0).iter().map(LoggedEvent::id).collect()
    }

    /// A keeper that is dropped has had no stop, as after a kill.
    fn start(folder: &Path) -> (Gateway, Keeper) {
        let gateway = Gateway::default();
        let keeper = Keeper::start(folder.join("events.jsonl"), gateway.log());
        (gateway, keeper)
    }

    #[test]
    fn the_file_stays_bounded_and_has_one_owner() {
        let folder = tempfile::tempdir().unwrap();
        let (gateway, mut keeper) = start(folder.path());
        let second = start(folder.path()).0.components()["events"].detail.clone();
        assert!(second.unwrap().contains("another gateway"));
        for _ in 0..10_000 {
            write(&gateway);
            keeper = keeper.save(gateway.log(), Occasion::News);
        }
        let text = fs::read_to_string(&keeper.path).unwrap();
        assert!((1000..=4005).contains(&text.lines().count()) && text.contains(r#""id":10000"#));
    }

    #[test]
    fn a_write_that_was_on_its_way_at_a_kill_is_unknown_once() {
        let folder = tempfile::tempdir().unwrap();
        let (gateway, keeper) = start(folder.path());
        gateway.log().record_as_sending(&Caller::new("mqtt", "broker"), "boiler", &[]);
        drop(keeper.save(gateway.log(), Occasion::News));
        for _ in 0..2 {
            let (gateway, keeper) = start(folder.path());
            let [LoggedEvent::Write(write)] = &gateway.events(0)[..] else { panic!() };
            assert_eq!((write.outcome, write.service.as_str()), (Outcome::Unknown, "mqtt"));
            keeper.save(gateway.log(), Occasion::News);
        }
    }

    #[test]
    fn ids_that_were_never_saved_are_not_given_again() {
        let (folder, mut given) = (tempfile::tempdir().unwrap(), Vec::new());
        let path = folder.path().join("events.jsonl");
        let mut write_unsaved = || {
            let (gateway, _cut_off) = start(folder.path());
            write(&gateway);
            given.extend(ids(&gateway).pop());
            let next_millisecond = gateway.now() + Duration::from_millis(2);
            while gateway.now() < next_millisecond {}
        };
        write_unsaved();
        // As after a power cut.
        fs::write(&path, fs::read_to_string(&path).unwrap().replace(r#""boot":""#, r#""boot":"x"#))
            .unwrap();
        write_unsaved();
        fs::remove_file(&path).unwrap();
        fs::create_dir(&path).unwrap();
        write_unsaved();
        write_unsaved();
        fs::remove_dir(&path).unwrap();
        write_unsaved();
        assert!(given.len() == 5 && given.is_sorted_by(|a, b| a < b), "{given:?}");
    }

    #[test]
    fn a_folder_that_is_blocked_or_deleted_is_written_again() {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data");
        fs::write(&data, "").unwrap();
        let (gateway, mut keeper) = start(&data);
        write(&gateway);
        assert!(!gateway.components()["events"].working);
        fs::remove_file(&data).unwrap();
        keeper = keeper.save(gateway.log(), Occasion::Look);
        assert!(gateway.components()["events"].working);

        fs::remove_dir_all(&data).unwrap();
        write(&gateway);
        drop(keeper.save(gateway.log(), Occasion::Look));
        assert_eq!(ids(&gateway).len(), 2);
        assert_eq!(ids(&start(&data).0), ids(&gateway));
    }

    #[test]
    fn a_chattering_contact_pushes_no_other_alarm_out_before_the_webhook_has_it() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("events.jsonl"), STORED).unwrap();
        let (gateway, keeper) = start(folder.path());
        let (webhook, fire) = (gateway.health("webhook"), gateway.alarms().remove(0));
        let contact = Alarm { id: "boiler.door.bit".into(), ..fire.clone() };
        let chatter = [(&contact, Raised), (&contact, Cleared)].repeat(550);
        for (alarm, change) in [(&fire, Raised)].into_iter().chain(chatter) {
            gateway.log().change_alarm(&alarm.id, change, |_, _| Some(alarm.clone()));
        }
        assert_eq!(webhook.report().lost, 100);
        drop(keeper.save(gateway.log(), Occasion::Stop));

        let (gateway, _keeper) = start(folder.path());
        let unposted = gateway.alarm_events(gateway.notified());
        assert_eq!((unposted.len(), &unposted[0].alarm.id), (1001, &fire.id));
    }
}
