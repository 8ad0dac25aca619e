//! The state that must survive a restart: whether the PIN has been tried, when the last day's
//! messages were sent, and which commands may still be answered. The files are read once, so
//! damaging or deleting them while the gateway runs changes nothing.

use std::{fs, io, path::PathBuf};

use a2gw_core::Interval;
use a2gw_util::files;
use jiff::{SignedDuration, Timestamp};

use super::Phone;

const DAY: SignedDuration = SignedDuration::from_hours(24);
/// The length of a line in the `sent` file: a time to the second, and a newline.
const SENT_LINE_LENGTH: usize = 21;

/// A command that may yet be answered.
#[derive(Clone, PartialEq)]
pub(super) struct Unanswered {
    /// `None` for a damaged entry, which could be any device's.
    pub(super) phone: Option<String>,
    pub(super) time: Timestamp,
    pub(super) command: String,
}

pub(super) struct StateFiles {
    /// The path that the files share, without the extension.
    stem: PathBuf,
    daily_limit: usize,
    /// The times of the last day's messages and calls. `None` until they have been read.
    sent: Option<Vec<Timestamp>>,
    unanswered: Vec<Unanswered>,
    /// Why the files are not up to date.
    problem: Option<String>,
    /// Whether the SIM accepted the PIN when this process last entered it.
    is_pin_right: bool,
}

impl StateFiles {
    pub(super) fn new(stem: PathBuf, daily_limit: u16) -> Self {
        Self {
            stem,
            daily_limit: daily_limit.into(),
            sent: None,
            unanswered: Vec::new(),
            problem: None,
            is_pin_right: false,
        }
    }

    pub(super) fn problem(&self) -> Option<&str> {
        self.problem.as_deref()
    }

    /// Records that the PIN is about to be tried. Three wrong PINs block a SIM, so `Err` means that
    /// it must not be tried, and says why. `has_all_attempts` is whether the SIM's own counter
    /// shows that no wrong PIN has been entered.
    pub(super) async fn begin_pin_attempt(&mut self, has_all_attempts: bool) -> Result<(), String> {
        let path = self.stem.with_extension("pin-tried");
        let shown = path.display().to_string();
        let marking = files::in_background(move || match path.exists() {
            true => Ok(false),
            false => files::save(&path, b"", 0o644).map(|()| true),
        });
        let is_safe = std::mem::take(&mut self.is_pin_right) || has_all_attempts;
        match marking.await {
            Ok(true) => Ok(()),
            Ok(false) => Err(format!(
                "the SIM has not taken the PIN, which is tried only once; correct `pin`, and delete {shown}"
            )),
            // A full disk must not keep messages from coming in.
            Err(_) if is_safe => Ok(()),
            Err(error) => {
                Err(format!("the PIN is not tried, as {shown} cannot be written: {error}"))
            }
        }
    }

    pub(super) async fn pin_was_right(&mut self) {
        self.is_pin_right = true;
        let path = self.stem.with_extension("pin-tried");
        let _ = files::in_background(|| fs::remove_file(path)).await;
    }

    /// Reads the files, and returns the commands that the last run left unanswered.
    pub(super) async fn load(&mut self, now: Timestamp) -> Vec<Unanswered> {
        self.problem = self.load_sent(now).await.err();
        let (text, changed) = self.read("unanswered", now).await.unwrap_or(("?".into(), now));
        let entry = |line: &str| {
            let (phone, rest) = line.split_once(' ')?;
            let (time, command) = rest.split_once(' ')?;
            let phone = Some(phone.parse::<Phone>().ok()?.as_str().into());
            Some(Unanswered { phone, time: time.parse().ok()?, command: command.into() })
        };
        let damaged = || Unanswered { phone: None, time: changed, command: "?".into() };
        self.unanswered = text.lines().map(|line| entry(line).unwrap_or_else(damaged)).collect();
        self.unanswered.clone()
    }

    /// Reads the `sent` file, unless that has been done. Damaged text counts as the most messages
    /// that would fit in it, all sent when the file was last modified.
    async fn load_sent(&mut self, now: Timestamp) -> Result<(), String> {
        if self.sent.is_some() {
            return Ok(());
        }
        let (text, changed) = self.read("sent", now).await?;
        let (mut times, mut damaged) = (Vec::new(), 0);
        for line in text.lines().filter(|line| !line.is_empty()) {
            match line.parse() {
                Ok(time) => times.push(time),
                Err(_) => damaged += line.chars().count() + 1,
            }
        }
        let unknown = damaged.div_ceil(SENT_LINE_LENGTH).min(self.daily_limit);
        if unknown > 0 {
            let path = self.stem.with_extension("sent");
            tracing::warn!(
                "{} is damaged, so {unknown} messages count against `daily_limit` for up to a day",
                path.display()
            );
        }
        times.extend(std::iter::repeat_n(changed, unknown));
        self.sent = Some(times);
        Ok(())
    }

    pub(super) async fn save_unanswered(&mut self, commands: Vec<Unanswered>, now: Timestamp) {
        if self.unanswered != commands {
            self.unanswered = commands;
            let _ = self.save(now).await;
        }
    }

    pub(super) async fn retry_failed_save(&mut self, now: Timestamp) {
        if self.problem.is_some() {
            let _ = self.save(now).await;
        }
    }

    /// Counts a message or a call against the daily limit, before it is made. `Err` means that it
    /// must not be made, and says why.
    pub(super) async fn count_against_limit(&mut self, now: Timestamp) -> Result<(), String> {
        self.load_sent(now).await?;
        let limit = self.daily_limit;
        let times = self.sent.get_or_insert_default();
        times.retain(|time| now.duration_since(*time).abs() < DAY);
        times.sort();
        if let Some(excess) = times.len().checked_sub(limit) {
            let wait = times.get(excess).map_or(DAY, |oldest| DAY - now.duration_since(*oldest));
            let wait = Interval(wait.unsigned_abs());
            return Err(format!(
                "the port's `daily_limit` of {limit} messages and calls is reached, and allows the next in {wait}"
            ));
        }
        times.push(now);
        let saved = self.save(now).await;
        self.sent.get_or_insert_default().pop_if(|_| saved.is_err());
        saved
    }

    async fn save(&mut self, now: Timestamp) -> Result<(), String> {
        let saving = async {
            self.load_sent(now).await?;
            let sent = self.sent.iter().flatten().map(|time| format!("{time:.0}\n"));
            self.write("sent", sent.collect()).await?;
            let line = |Unanswered { phone, time, command }: &Unanswered| {
                format!("{} {time} {command}\n", phone.as_deref().unwrap_or("?"))
            };
            self.write("unanswered", self.unanswered.iter().map(line).collect()).await
        };
        let saved = saving.await;
        self.problem = saved.clone().err();
        saved
    }

    /// A file's text, and the time it was last modified. A missing file reads as empty.
    async fn read(&self, extension: &str, now: Timestamp) -> Result<(String, Timestamp), String> {
        let path = self.stem.with_extension(extension);
        let shown = path.display().to_string();
        let reading = move || Ok((fs::read(&path)?, fs::metadata(&path)?.modified()?));
        match files::in_background(reading).await {
            Ok((bytes, changed)) => {
                let changed = Timestamp::try_from(changed).map_or(now, |changed| changed.min(now));
                Ok((String::from_utf8_lossy(&bytes).into(), changed))
            }
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                ) =>
            {
                Ok((String::new(), now))
            }
            Err(error) => Err(format!(
                "cannot read {shown}: {error}; no message or call goes out until it can be read, or is deleted"
            )),
        }
    }

    async fn write(&self, extension: &str, text: String) -> Result<(), String> {
        let path = self.stem.with_extension(extension);
        let shown = path.display().to_string();
        // An unchanged file is not rewritten, except after a problem: only a successful write shows
        // that the problem is over.
        let may_skip = self.problem.is_none();
        let writing =
            move || match may_skip && fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
                true => Ok(()),
                false => files::save(&path, text.as_bytes(), 0o644),
            };
        files::in_background(writing).await.map_err(|error| {
            format!(
                "cannot write {shown}: {error}; no message or call goes out until it can be written, so free some space, or check `data_dir`"
            )
        })
    }
}
