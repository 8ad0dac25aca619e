//! Loads the ledger, and saves it. The disk is used on another thread, so that a stalled SD card
//! delays no formula.

use std::{path::PathBuf, sync::Arc, time::Duration};

use a2gw_core::internal::{ComputedWrite, Health};
use a2gw_core::{Gateway, Outcome, WriteResult};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::Ledger;
use super::file::{Opened, TotalsFile};

/// The component that reports on the totals and their file.
pub const TOTALS: &str = "totals";
/// As for the history. With the write itself, a kill loses at most 5 s.
const SAVE_INTERVAL: Duration = Duration::from_secs(4);
/// A disk that takes longer than this has stalled.
const STALL_TIME: Duration = Duration::from_secs(15);
const MAX_WAITING_WRITES: usize = 64;

pub(crate) struct Store {
    folder: Option<PathBuf>,
    gateway: Gateway,
    /// `None` until it has been opened, and while it is being written.
    file: Option<TotalsFile>,
    job: Option<JoinHandle<Finished>>,
    /// When to look for changes again.
    due: Instant,
    /// The writes that have set a total, and are answered once that is on disk.
    waiting: Vec<ComputedWrite>,
    /// How many of them the job is saving.
    being_saved: usize,
}

enum Finished {
    Opening(Result<Opened, String>),
    Saving(TotalsFile, Result<(), String>),
}

impl Store {
    pub(crate) fn new(folder: Option<PathBuf>, gateway: Gateway) -> Self {
        let (due, waiting) = (Instant::now(), Vec::new());
        Self { folder, gateway, file: None, job: None, due, waiting, being_saved: 0 }
    }

    pub(crate) fn has_room_for_write(&self) -> bool {
        self.waiting.len() < MAX_WAITING_WRITES
    }

    /// Answers a write that has been applied to the ledger, once it has been saved.
    pub(crate) fn confirm_when_saved(&mut self, write: ComputedWrite) {
        self.waiting.push(write);
    }

    /// Reports what the ledger could not count.
    pub(crate) fn report_losses(&self, ledger: &mut Ledger) {
        ledger.take_losses().into_iter().for_each(|why| self.health().lost(1, why));
    }

    /// Has the ledger loaded at once, if a new configuration brings the first totals.
    pub(crate) fn reconfigure(&mut self, ledger: &Ledger) {
        if ledger.is_empty() {
            self.gateway.forget_component(TOTALS);
        }
        if self.job.is_none() {
            self.due = Instant::now();
        }
    }

    /// Saves the ledger at each interval. Returns each time that it has tried to load the
    /// ledger. Cancel-safe.
    pub(crate) async fn run_until_loaded(&mut self, ledger: &mut Ledger) {
        loop {
            if self.job.is_none() {
                if self.waiting.is_empty() {
                    sleep_until(self.due).await;
                }
                self.begin_job(ledger);
            }
            if self.finish_job(ledger).await {
                return;
            }
        }
    }

    /// Saves the ledger for the last time.
    pub(crate) async fn close(mut self, ledger: &mut Ledger) {
        self.finish_job(ledger).await;
        if self.file.is_some() {
            self.begin_job(ledger);
            self.finish_job(ledger).await;
        }
    }

    /// With no change, a save writes nothing, but notices if the file is gone.
    fn begin_job(&mut self, ledger: &Ledger) {
        self.being_saved = self.waiting.len();
        self.job = match (self.file.take(), &self.folder) {
            (Some(mut file), _) => {
                let records = ledger.records();
                Some(spawn_blocking(move || {
                    let result = file.save(records);
                    Finished::Saving(file, result)
                }))
            }
            (None, Some(folder)) if !ledger.is_empty() => {
                let folder = folder.clone();
                Some(spawn_blocking(move || Finished::Opening(TotalsFile::open(&folder))))
            }
            (None, _) => None,
        };
        self.due = Instant::now() + SAVE_INTERVAL;
    }

    /// Waits for the job, if there is one. Returns whether it has tried to load the ledger.
    async fn finish_job(&mut self, ledger: &mut Ledger) -> bool {
        let Some(job) = &mut self.job else { return false };
        let finished = match timeout_at(self.due + STALL_TIME, &mut *job).await {
            Ok(finished) => finished,
            Err(_) => {
                let why = "the totals are not saved, as the disk does not answer; check it";
                self.gateway.health(TOTALS).broken(why);
                job.await
            }
        };
        self.job = None;
        match finished.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic())) {
            Finished::Opening(opened) => {
                self.take_opened(opened, ledger);
                true
            }
            Finished::Saving(file, result) => {
                self.file = Some(file);
                self.take_saved(&result, ledger);
                false
            }
        }
    }

    fn take_opened(&mut self, opened: Result<Opened, String>, ledger: &mut Ledger) {
        match opened {
            Ok(Opened { file, records, damage }) => {
                damage.into_iter().for_each(|(lines, why)| self.health().lost(lines, why));
                ledger.load(Ok(records));
                // The first save shows at once whether the folder can be written.
                (self.file, self.due) = (Some(file), Instant::now());
            }
            Err(why) => {
                self.health().broken(format!("nothing is counted: {why}"));
                ledger.load(Err(why));
            }
        }
    }

    fn take_saved(&mut self, result: &Result<(), String>, ledger: &Ledger) {
        match result {
            _ if ledger.is_empty() => {}
            Ok(()) => self.health().working(),
            Err(why) => {
                self.health().broken(format!("the totals count on, but are not saved: {why}"));
            }
        }
        for write in self.waiting.drain(..self.being_saved) {
            let mut answer = match result {
                Ok(()) => WriteResult::plain(Outcome::Confirmed),
                Err(why) => {
                    WriteResult::new(Outcome::Accepted, format!("set, but not saved: {why}"))
                }
            };
            answer.values = vec![(write.tag.name().clone(), write.tag.options().value(&write.raw))];
            write.finish(answer);
        }
    }

    fn health(&self) -> Arc<Health> {
        self.gateway.health(TOTALS)
    }
}
