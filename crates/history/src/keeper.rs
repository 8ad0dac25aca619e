//! The writing thread: when to commit, and what to do when the file fails.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};
use std::{fs::File, path::PathBuf, sync::Arc};

use a2gw_core::{Change, Quality, Raw, Recorded, Sample, claim_file};
use tokio::sync::{mpsc, oneshot};

use crate::database::{self, Trouble};
use crate::writer::Writer;
use crate::{HistoryConfig, Shared};

/// At every fourth tick, which leaves a second of the promised five for the card.
const COMMIT_EVERY: i64 = 3500;
/// While nothing changes, the file is told only this often that the gateway still runs.
const IDLE_COMMIT_EVERY: i64 = 60_000;
const RETRY: Duration = Duration::from_secs(10);

pub(crate) enum Message {
    /// A run begins at this time, with the state of every tag.
    Begin(i64, Vec<Change>),
    Change(Arc<Change>),
    /// Every change up to this time has been sent.
    Tick(i64),
    Request(Request),
}

/// One that cannot be answered is dropped.
pub(crate) enum Request {
    Head(oneshot::Sender<u64>),
    Position { destination: &'static str, first: u64, answer: oneshot::Sender<u64> },
    Acknowledge { destination: &'static str, position: u64 },
}

pub(crate) struct Keeper {
    path: PathBuf,
    config: HistoryConfig,
    shared: Shared,
    writer: Option<Writer>,
    claim: Option<File>,
    /// While this is set, nothing is recorded.
    retry_at: Option<Instant>,
    committed_at: i64,
    positions: BTreeMap<String, u64>,
    /// The destinations that are in use, and have not been warned of since they last moved.
    to_warn: BTreeSet<&'static str>,
    /// What has happened to a damaged file. It stays in the report until the next start.
    loss: Option<String>,
    head: u64,
}

impl Keeper {
    pub(crate) fn new(path: PathBuf, config: HistoryConfig, shared: Shared) -> Self {
        let (positions, to_warn, writer, claim, retry_at, loss) = Default::default();
        let (committed_at, head) = (0, 0);
        Self {
            path,
            config,
            shared,
            writer,
            claim,
            retry_at,
            committed_at,
            positions,
            to_warn,
            loss,
            head,
        }
    }

    pub(crate) fn run(mut self, mut queue: mpsc::Receiver<Message>) {
        self.attempt(Self::open);
        while let Some(message) = queue.blocking_recv() {
            if std::mem::take(&mut self.shared.lock().is_damaged) {
                self.attempt(|_| Err(Trouble::Damaged("a query has failed".into())));
            }
            if self.retry_at.take_if(|at| *at <= Instant::now()).is_some() {
                self.attempt(Self::open);
                self.shared.lock().wants_snapshot = self.retry_at.is_none();
            }
            self.attempt(|keeper| Ok(keeper.take(message)?));
        }
        self.attempt(|keeper| Ok(keeper.commit()?));
    }

    fn open(&mut self) -> Result<(), Trouble> {
        if self.claim.is_none() {
            self.claim = Some(claim_file(&self.path).map_err(Trouble::Passing)?);
        }
        if self.writer.is_none() {
            let writer = Writer::open(&self.path, self.config.clone(), self.head)?;
            self.positions =
                writer.positions()?.into_iter().chain(self.positions.clone()).collect();
            let mut progress = self.shared.lock();
            (progress.refusal, progress.committed) = (None, writer.head());
            progress.file_number += 1;
            self.writer = Some(writer);
        }
        Ok(())
    }

    fn take(&mut self, message: Message) -> rusqlite::Result<()> {
        let is_failing = self.retry_at.is_some();
        let Some(writer) = &mut self.writer else { return Ok(()) };
        match message {
            Message::Request(request) => return self.answer(request),
            _ if is_failing => {}
            Message::Begin(time, devices) => {
                writer.begin_run(time)?;
                devices.iter().try_for_each(|change| append(writer, change, Some(time)))?;
                self.commit()?;
                // The first values follow in a moment, and are not to wait for a whole batch.
                self.committed_at = time - COMMIT_EVERY;
            }
            Message::Change(change) => append(writer, &change, None)?,
            Message::Tick(time) => {
                writer.advance(time)?;
                let every = if writer.has_uncommitted() { COMMIT_EVERY } else { IDLE_COMMIT_EVERY };
                if time - self.committed_at >= every {
                    self.commit()?;
                    self.committed_at = time;
                } else if !writer.has_uncommitted() {
                    self.shared.lock().live = writer.live();
                }
            }
        }
        Ok(())
    }

    fn answer(&mut self, request: Request) -> rusqlite::Result<()> {
        let Some(writer) = &self.writer else { return Ok(()) };
        let (destination, position) = match request {
            Request::Head(answer) => {
                let _ = answer.send(writer.head());
                return Ok(());
            }
            Request::Position { destination, first, answer } => {
                let position = self.positions.get(destination).copied().unwrap_or(first);
                let _ = answer.send(position);
                (destination, position)
            }
            Request::Acknowledge { destination, position } => (destination, position),
        };
        self.to_warn.insert(destination);
        let has_moved = self.positions.insert(destination.into(), position) != Some(position);
        if has_moved && writer.live().is_some() {
            writer.set_position(destination, position)?;
        }
        Ok(())
    }

    fn commit(&mut self) -> rusqlite::Result<()> {
        let Some(writer) = self.writer.as_mut().filter(|w| w.live().is_some()) else {
            return Ok(());
        };
        let was_recording = self.shared.lock().report.recording;
        if !was_recording {
            self.positions.iter().try_for_each(|(name, &at)| writer.set_position(name, at))?;
        }
        let kept = writer.commit()?;
        let is_overtaken = |name: &&str| self.positions.get(*name) < kept.deleted_until.as_ref();
        for destination in self.to_warn.extract_if(.., is_overtaken) {
            tracing::warn!(
                "history: samples that {destination} has not taken are being deleted; \
                 raise `max_age` or `max_size` to outlast such an outage"
            );
        }
        let mut progress = self.shared.lock();
        if !was_recording {
            tracing::info!("history: recording in {}", self.path.display());
        }
        (progress.report.recording, progress.report.bytes) = (true, kept.bytes);
        progress.report.detail.clone_from(&self.loss);
        (progress.live, progress.committed) = (writer.live(), writer.head());
        Ok(())
    }

    fn attempt(&mut self, step: impl FnOnce(&mut Self) -> Result<(), Trouble>) {
        let Err(trouble) = step(self) else { return };
        if let Some(writer) = &mut self.writer {
            writer.abandon();
            self.head = writer.head();
        }
        let (path, mut wait) = (self.path.display(), RETRY);
        let detail = match trouble {
            Trouble::Newer => {
                format!(
                    "{path} is from a newer a2gw, and is left as it is; upgrade, or move it away"
                )
            }
            Trouble::Passing(why) if self.claim.is_none() => why,
            Trouble::Passing(why) => {
                format!("cannot write {path}: {why}; check the disk and its free space")
            }
            // A card that ruins every new file is not to push out the one that has the history.
            Trouble::Damaged(why) if self.loss.is_some() => {
                self.writer = None;
                format!("{path} is damaged again ({why}); check the disk, and restart the gateway")
            }
            Trouble::Damaged(why) => {
                self.writer = None;
                match database::set_aside(&self.path) {
                    Ok(aside) => {
                        wait = Duration::ZERO;
                        let aside = aside.display();
                        let loss = format!(
                            "{path} was damaged ({why}), and has been begun anew; the old file is {aside}"
                        );
                        self.loss.insert(loss).clone()
                    }
                    Err(error) => {
                        format!("{path} is damaged ({why}), and cannot be renamed: {error}")
                    }
                }
            }
        };
        self.retry_at = Some(Instant::now() + wait);
        let mut progress = self.shared.lock();
        if progress.report.detail.as_ref() != Some(&detail) {
            tracing::error!("history: {detail}");
        }
        progress.refusal = self.writer.is_none().then(|| detail.clone());
        (progress.report.recording, progress.report.detail) = (false, Some(detail));
        (progress.live, progress.committed) = (None, progress.committed.max(self.head));
    }
}

fn append(writer: &mut Writer, change: &Change, run_began: Option<i64>) -> rusqlite::Result<()> {
    let is_known =
        |sample: &&Sample| sample.quality != Quality::Waiting && sample.tag.is_readable();
    change.samples.iter().filter(is_known).try_for_each(|sample| {
        writer.append(&Recorded {
            device: change.device.clone(),
            tag: sample.tag.name().clone(),
            value: sample.value(),
            raw: sample.raw.as_ref().and_then(Raw::number),
            quality: Some(sample.quality),
            time: run_began.map_or(sample.dated(change.time), crate::reader::timestamp),
        })
    })
}
