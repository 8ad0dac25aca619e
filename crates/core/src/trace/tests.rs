use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use super::record::{MAX_BYTES, RECORDING_TIME};
use super::{LineKind, RecordedLines, TRACE_HEADER, TraceLine, TraceRecord};

const SECOND: Duration = Duration::from_secs(1);

fn recording_since(second: i64) -> Arc<TraceRecord> {
    let record = Arc::<TraceRecord>::default();
    record.prolong(Timestamp::from_second(second).unwrap());
    record
}

fn push(record: &TraceRecord, kind: LineKind, bytes: &[u8], text: &str) {
    record.push(Instant::now(), TraceLine::new(kind, bytes, text));
}

fn send(record: &TraceRecord, text: &str) {
    push(record, LineKind::Sent, &[], text);
}

fn texts(seen: &RecordedLines) -> Vec<&str> {
    seen.lines.iter().map(|each| &*each.line.text).collect()
}

#[tokio::test(start_paused = true)]
async fn lines_are_kept_only_for_a_while_after_the_last_request() {
    let record = Arc::<TraceRecord>::default();
    send(&record, "unwatched");
    record.prolong(Timestamp::UNIX_EPOCH);
    send(&record, "watched");
    sleep(RECORDING_TIME - SECOND).await;
    record.prolong(Timestamp::UNIX_EPOCH);
    sleep(RECORDING_TIME - SECOND).await;
    assert!(record.is_recording());
    assert_eq!(texts(&record.lines_after(None)), ["watched"]);

    let line = Arc::downgrade(&record.lines_after(None).lines[0]);
    sleep(2 * SECOND).await;
    assert!(!record.is_recording());
    assert!(line.upgrade().is_none(), "a silent port's lines are freed too");
}

#[tokio::test(start_paused = true)]
async fn a_viewer_that_keeps_up_gets_each_line_once() {
    let record = recording_since(100);
    let mut last_id = record.lines_after(None).last_id;
    for batch in [&["a", "b"][..], &[], &["c"]] {
        batch.iter().for_each(|text| send(&record, text));
        let seen = record.lines_after(Some(last_id));
        assert_eq!((texts(&seen).as_slice(), seen.has_gap), (batch, false));
        last_id = seen.last_id;
    }
}

#[tokio::test(start_paused = true)]
async fn a_full_record_drops_its_oldest_lines_and_says_so() {
    let record = recording_since(100);
    (0..1000).for_each(|number| send(&record, &format!("{number:1000}")));
    let all = record.lines_after(None);
    assert!((MAX_BYTES / 2..MAX_BYTES).contains(&texts(&all).concat().len()));
    assert_eq!((texts(&all).last().unwrap().trim(), all.has_gap), ("999", false));
    for (behind, has_gap) in [(1, false), (2, true)] {
        let seen = record.lines_after(Some(all.lines[0].id - behind));
        assert_eq!((seen.lines.len(), seen.has_gap), (all.lines.len(), has_gap));
    }
    assert!(record.to_file("p").lines().nth(1).unwrap().starts_with("# Earlier lines"));
}

#[tokio::test(start_paused = true)]
async fn an_id_of_another_recording_is_a_gap_even_if_the_clock_was_set_back() {
    let earlier = recording_since(100);
    send(&earlier, "old");
    let last_id = earlier.lines_after(None).last_id;
    for second in [50, 300] {
        let record = recording_since(second);
        ["a", "b"].iter().for_each(|text| send(&record, text));
        let seen = record.lines_after(Some(last_id));
        assert_eq!((texts(&seen), seen.has_gap), (vec!["a", "b"], true));
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_begins_with_a_whole_exchange() {
    assert_eq!(TraceRecord::default().to_file("cellar"), TRACE_HEADER);
    let record = recording_since(100);
    push(&record, LineKind::Received, &[0x15], "to a request before the recording");
    push(&record, LineKind::Conclusion, &[], "NAK");
    sleep(Duration::from_millis(1250)).await;
    push(&record, LineKind::Sent, &[0x02, 0x0A], "ask");
    push(&record, LineKind::Received, &[0xFF], "answer");
    push(&record, LineKind::Conclusion, &[], "ACK");
    let lines = "1.250 cellar > 02 0A  # ask\n1.250 cellar < FF  # answer\n1.250 cellar = ACK\n";
    assert_eq!(record.to_file("cellar"), format!("{TRACE_HEADER}{lines}"));
}
