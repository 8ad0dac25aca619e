//! What a restart must not forget: that the PIN has been tried, what has been sent in the last day,
//! and which commands may yet be answered.

use std::{fs, io, path::PathBuf};

use a2gw_core::{Interval, save_file};
use jiff::{SignedDuration, Timestamp};
use tokio::task::spawn_blocking;

const DAY: SignedDuration = SignedDuration::from_hours(24);

/// The number that a command went to, the time, and the command.
pub(super) type Unanswered = (String, Timestamp, String);

#[derive(Clone)]
pub(super) struct Ledger {
    /// The files have this path, each with its own ending.
    stem: PathBuf,
    daily_limit: usize,
}

async fn off_the_ports_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    spawn_blocking(work).await.map_err(|error| error.to_string())?
}

impl Ledger {
    pub(super) fn new(stem: PathBuf, daily_limit: u16) -> Self {
        Self { stem, daily_limit: daily_limit.into() }
    }

    /// Three wrong PINs block a SIM. The error says why it must not be tried.
    pub(super) async fn begin_pin(&self) -> Result<(), String> {
        let path = self.stem.with_extension("pin-tried");
        off_the_ports_thread(move || match path.exists() {
            true => Err(format!("the SIM has not taken the PIN, which is tried only once; correct `pin`, and delete {}", path.display())),
            false => save_file(&path, b"", 0o644).map_err(|error| format!("the PIN is not tried, as {} cannot be written: {error}", path.display())),
        })
        .await
    }

    pub(super) async fn pin_was_right(&self) {
        let path = self.stem.with_extension("pin-tried");
        let _ = spawn_blocking(|| fs::remove_file(path)).await;
    }

    pub(super) async fn unanswered(&self) -> Vec<Unanswered> {
        let path = self.stem.with_extension("unanswered");
        let text = spawn_blocking(|| fs::read_to_string(path).ok()).await.ok().flatten();
        let entry = |line: &str| {
            let (phone, rest) = line.split_once(' ')?;
            let (time, command) = rest.split_once(' ')?;
            Some((phone.into(), time.parse().ok()?, command.into()))
        };
        text.unwrap_or_default().lines().filter_map(entry).collect()
    }

    pub(super) async fn save_unanswered(&self, commands: Vec<Unanswered>) {
        let path = self.stem.with_extension("unanswered");
        let line = |(phone, time, command)| format!("{phone} {time} {command}\n");
        let text: String = commands.into_iter().map(line).collect();
        let saving = off_the_ports_thread(move || {
            if fs::read_to_string(&path).unwrap_or_default() == text {
                return Ok(());
            }
            save_file(&path, text.as_bytes(), 0o644)
                .map_err(|error| format!("{} cannot be written: {error}", path.display()))
        });
        if let Err(problem) = saving.await {
            tracing::warn!("{problem}");
        }
    }

    /// Counts a message or a call that is about to be made. The error says why it must not be.
    pub(super) async fn spend(&self, now: Timestamp) -> Result<(), String> {
        let (path, limit) = (self.stem.with_extension("sent"), self.daily_limit);
        off_the_ports_thread(move || {
            let uncounted = |error| format!("it cannot be counted in {}: {error}; check `data_dir`", path.display());
            let text = match fs::read_to_string(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(uncounted(error)),
                read => read.unwrap_or_default(),
            };
            let times = text.lines().filter_map(|line| line.parse::<Timestamp>().ok());
            let mut times: Vec<_> = times.filter(|time| now.duration_since(*time).abs() < DAY).collect();
            times.sort();
            if let Some(excess) = times.len().checked_sub(limit) {
                let wait = times.get(excess).map_or(DAY, |oldest| DAY - now.duration_since(*oldest));
                let wait = Interval(wait.unsigned_abs());
                return Err(format!("the port's `daily_limit` of {limit} messages and calls is reached, and allows the next in {wait}"));
            }
            let text: String = times.iter().chain([&now]).map(|time| format!("{time:.0}\n")).collect();
            save_file(&path, text.as_bytes(), 0o644).map_err(uncounted)
        })
        .await
    }
}
