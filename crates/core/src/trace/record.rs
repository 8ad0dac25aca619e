//! The latest lines of one port's trace.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{collections::VecDeque, fmt::Write, sync::Arc, time::Duration};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::line::{LineKind, TRACE_HEADER, TraceLine};

/// How long recording goes on after the last request. A browser may wake a hidden page only once a
/// minute.
pub(super) const RECORDING_TIME: Duration = Duration::from_secs(120);
/// About half a minute of a busy line at 9600 baud.
pub(super) const MAX_BYTES: usize = 256 * 1024;
/// What a line takes in memory beside its bytes and its text.
const LINE_OVERHEAD: usize = 128;

/// A port's driver adds lines here, and viewers read them. It is empty unless it is recording.
#[derive(Debug, Default)]
pub struct TraceRecord {
    /// Mirrors `recording`, so that a port that no one watches takes no lock.
    is_recording: AtomicBool,
    recording: Mutex<Option<Recording>>,
}

#[derive(Debug)]
struct Recording {
    began: Instant,
    ends: Instant,
    /// Shared, so that a viewer holds the lock only to count references, and not to copy text.
    lines: VecDeque<Arc<RecordedLine>>,
    bytes: usize,
    last_id: u64,
    has_dropped_lines: bool,
}

/// A line, with its place in the record.
#[derive(Debug)]
pub struct RecordedLine {
    /// One higher than that of the line before.
    pub id: u64,
    /// When it happened.
    pub at: Instant,
    /// What happened.
    pub line: TraceLine,
}

/// What a viewer has not seen yet.
#[derive(Debug, Default)]
pub struct RecordedLines {
    /// Oldest first.
    pub lines: Vec<Arc<RecordedLine>>,
    /// Where the viewer goes on from, even if there are no lines.
    pub last_id: u64,
    /// Whether lines may be missing between the viewer's last one and these.
    pub has_gap: bool,
}

impl RecordedLine {
    fn size(&self) -> usize {
        LINE_OVERHEAD + self.line.bytes.len() + self.line.text.len()
    }
}

impl TraceRecord {
    /// Whether lines are wanted. A driver asks this before it decodes or formats anything.
    pub fn is_recording(&self) -> bool {
        self.is_recording.load(Ordering::Relaxed)
    }

    /// Adds a line if it is recording, and drops the oldest lines to make room.
    pub fn push(&self, at: Instant, line: TraceLine) {
        let mut recording = self.recording.lock();
        let Some(recording) = &mut *recording else { return };
        recording.last_id += 1;
        let line = RecordedLine { id: recording.last_id, at, line };
        recording.bytes += line.size();
        recording.lines.push_back(Arc::new(line));
        while recording.bytes > MAX_BYTES
            && let Some(oldest) = recording.lines.pop_front()
        {
            recording.bytes -= oldest.size();
            recording.has_dropped_lines = true;
        }
    }

    /// Starts recording, or goes on with it, for [`RECORDING_TIME`] from now.
    pub(crate) fn prolong(self: &Arc<Self>, wall_time: Timestamp) {
        let now = Instant::now();
        let mut recording = self.recording.lock();
        if let Some(recording) = &mut *recording {
            recording.ends = now + RECORDING_TIME;
            return;
        }
        *recording = Some(Recording {
            began: now,
            ends: now + RECORDING_TIME,
            lines: VecDeque::new(),
            bytes: 0,
            // Ids start from the time, so that one of an earlier recording, or of an earlier run of
            // the gateway, is not taken for one of this. They stay exact as JavaScript numbers.
            last_id: wall_time.as_microsecond().unsigned_abs(),
            has_dropped_lines: false,
        });
        self.is_recording.store(true, Ordering::Relaxed);
        // The port cannot end the recording, as a silent or closed one never comes here.
        let record = Arc::clone(self);
        tokio::spawn(async move {
            while let Some(ends) = record.end_if_due() {
                sleep_until(ends).await;
            }
        });
    }

    /// Returns when the recording will end, or `None` once it has.
    fn end_if_due(&self) -> Option<Instant> {
        let mut recording = self.recording.lock();
        let ended = recording.take_if(|recording| recording.ends <= Instant::now());
        let ends = recording.as_ref().map(|recording| recording.ends);
        self.is_recording.store(ends.is_some(), Ordering::Relaxed);
        // The port need not wait while the lines are freed.
        drop(recording);
        drop(ended);
        ends
    }

    /// The lines after the one with this id, or all if there is no such line.
    pub(crate) fn lines_after(&self, id: Option<u64>) -> RecordedLines {
        let recording = self.recording.lock();
        let Some(Recording { lines, last_id, .. }) = &*recording else {
            return RecordedLines { has_gap: id.is_some(), ..RecordedLines::default() };
        };
        let newer = id.and_then(|id| usize::try_from(last_id.checked_sub(id)?).ok());
        let first = newer.and_then(|newer| lines.len().checked_sub(newer));
        RecordedLines {
            lines: lines.range(first.unwrap_or(0)..).cloned().collect(),
            last_id: *last_id,
            has_gap: id.is_some() && first.is_none(),
        }
    }

    /// The lines as a `--trace` file. Its times count from the start of the recording.
    pub(crate) fn to_file(&self, port: &str) -> String {
        let mut file = TRACE_HEADER.to_owned();
        let (began, lines, has_dropped_lines) = match &*self.recording.lock() {
            Some(recording) => {
                (recording.began, recording.lines.clone(), recording.has_dropped_lines)
            }
            None => return file,
        };
        if has_dropped_lines {
            file.push_str("# Earlier lines were dropped, as the record was full.\n");
        }
        // The first exchange may have lost its request, and could then not be replayed.
        let start = match lines.iter().position(|each| each.line.kind != LineKind::Received) {
            Some(index) if lines[index].line.kind == LineKind::Conclusion => index + 1,
            _ => 0,
        };
        for RecordedLine { at, line, .. } in lines.range(start..).map(Arc::as_ref) {
            let seconds = at.saturating_duration_since(began).as_secs_f64();
            let _ = writeln!(file, "{seconds:.3} {port} {line}");
        }
        file
    }
}
