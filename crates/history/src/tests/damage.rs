//! The history when its files are damaged, deleted, replaced or cannot be written.

use std::fs;

use rusqlite::Connection;
use serde_json::json;

use super::rig::{Rig, eventually};
use crate::database;
use crate::format::PAGE_SIZE;

fn names(rig: &Rig) -> Vec<String> {
    let entries = fs::read_dir(&rig.folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[tokio::test]
async fn one_bad_byte_costs_one_sample_and_leaves_a_gap() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.history().position("influx", 0).await.unwrap();
    rig.set(1, [1, 23456, 3]).await;
    rig.stop().await;
    let mut bytes = fs::read(rig.path()).unwrap();
    let at = bytes.windows(5).position(|text| text == b"23456").unwrap();
    bytes[at + 2] = 0xFF;
    fs::write(rig.path(), bytes).unwrap();

    rig.start().await;
    assert_eq!(
        rig.values("a", 3).await.as_array().unwrap()[..3],
        [json!(1), json!(null), json!(3)]
    );
    let sent = rig.forward("influx", 3).await;
    assert_eq!(sent.iter().map(|sample| sample.raw).collect::<Vec<_>>(), [Some(1), Some(3)]);
    rig.history().head().await.unwrap();
    assert_eq!((rig.lost("history"), rig.lost("influx")), (1, 1));
    rig.stop().await;
    assert_eq!(names(&rig), ["history.db", "history.lock"]);
}

/// Overwrites the page that has this value, and returns the file as it then is.
fn ruin_page_with(rig: &Rig, value: i64) -> Vec<u8> {
    let (mut bytes, text) = (fs::read(rig.path()).unwrap(), value.to_string());
    // 0x0A begins a leaf of an index, as a table without row ids is.
    let has_value =
        |page: &&mut [u8]| page[0] == 0x0A && page.windows(5).any(|at| at == text.as_bytes());
    bytes.chunks_mut(PAGE_SIZE as usize).filter(has_value).for_each(|page| page.fill(0xA5));
    fs::write(rig.path(), &bytes).unwrap();
    bytes
}

#[tokio::test]
async fn a_ruined_page_costs_only_its_samples_and_no_old_file_is_replaced() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, 10_000..10_100).await;
    rig.forward("influx", 10_099).await;
    for batch in 1..20 {
        rig.set(1, 10_000 + batch * 100..10_100 + batch * 100).await;
        rig.history().head().await.unwrap();
    }
    rig.stop().await;
    let first = ruin_page_with(&rig, 10_600);
    rig.start().await;
    rig.values("a", 11_999).await;
    rig.until_note("history.damaged.db").await;
    rig.stop().await;
    let second = ruin_page_with(&rig, 11_400);
    rig.start().await;

    let values = rig.values("a", 11_999).await;
    rig.until_note("history.damaged-2.db").await;
    let values: Vec<_> = values.as_array().unwrap().iter().map(|value| value.as_i64()).collect();
    let kept: Vec<_> = (10_000..12_000).filter(|&value| values.contains(&Some(value))).collect();
    assert!(
        (1200..1900).contains(&kept.len()) && !kept.contains(&10_600) && !kept.contains(&11_400)
    );
    let is_marked =
        |pair: &[Option<i64>]| pair[0].zip(pair[1]).is_none_or(|(one, next)| next - one <= 1);
    assert!(values.windows(2).all(is_marked), "no value holds through the damage");

    let mut sent: Vec<_> =
        rig.forward("influx", 11_999).await.iter().filter_map(|s| s.raw).collect();
    sent.dedup();
    assert_eq!(sent, kept[100..]);
    let lost = 2000 - kept.len() as u64;
    assert_eq!((rig.lost("history"), rig.lost("influx")), (lost, lost));
    for (name, bytes) in [("history.damaged.db", first), ("history.damaged-2.db", second)] {
        assert!(fs::read(rig.folder.join(name)).unwrap() == bytes, "{name}");
    }
}

#[tokio::test]
async fn a_folder_that_is_deleted_is_noticed_and_begun_anew() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, [1, 2]).await;
    rig.forward("influx", 2).await;
    rig.set(1, [3]).await;
    rig.values("a", 3).await;
    fs::remove_dir_all(&rig.folder).unwrap();
    rig.until_note("deleted or replaced").await;
    rig.set(1, [4]).await;
    assert_eq!(rig.forward("influx", 4).await.last().unwrap().raw, Some(4));
    assert_eq!((rig.lost("history"), rig.lost("influx")), (3, 1));
    rig.stop().await;
    rig.start().await;
    assert!(rig.values("a", 4).await.as_array().unwrap().iter().all(|value| value != 2));
}

#[tokio::test]
async fn a_log_that_is_deleted_costs_nothing() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, [1, 2]).await;
    rig.values("a", 2).await;
    fs::remove_file(rig.path().with_extension("db-wal")).unwrap();
    rig.until_note("deleted or replaced").await;
    assert_eq!((rig.values("a", 2).await[0].clone(), rig.lost("history")), (json!(1), 0));
}

#[tokio::test]
async fn a_backup_that_is_moved_or_copied_over_the_open_file_is_taken_whole() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, [1]).await;
    rig.values("a", 1).await;
    let backup = tempfile::tempdir_in(&rig.folder).unwrap();
    let (copy, draft) = (backup.path().join("history.db"), backup.path().join("draft"));
    // SQLite shares its locks within a process, so this is safe beside the open store.
    assert!(crate::back_up(&rig.folder, backup.path()).unwrap());

    for (value, is_moved) in [(2, true), (4, false)] {
        rig.set(1, [value, value + 1]).await;
        rig.values("a", value + 1).await;
        let lost = rig.lost("history");
        fs::copy(&copy, if is_moved { draft.clone() } else { rig.path() }).unwrap();
        if is_moved {
            fs::rename(&draft, rig.path()).unwrap();
        }
        eventually(async || (rig.lost("history") >= lost + 2).then_some(())).await;
        assert_eq!(rig.values("a", value + 1).await, json!([1, null, value + 1]));
    }
    assert!(!names(&rig).iter().any(|name| name.contains("damaged")));
}

#[tokio::test]
async fn a_folder_that_cannot_be_made_is_reported_until_it_can() {
    let mut rig = Rig::new();
    fs::write(&rig.folder, "a file is in the way").unwrap();
    rig.start_unchecked();
    rig.until_recording(false).await;
    rig.set(1, [1, 2]).await;
    eventually(async || (rig.lost("history") == 2).then_some(())).await;
    assert!(rig.gateway.health("history").report().detail.unwrap().contains("`data_dir`"));
    fs::remove_file(&rig.folder).unwrap();
    assert_eq!(rig.values("a", 2).await, json!([2]));
    assert!(rig.gateway.health("history").report().working);
}

#[tokio::test]
async fn changes_that_cannot_be_committed_are_counted_and_leave_a_gap() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, [1]).await;
    rig.values("a", 1).await;
    let other = Connection::open(rig.path()).unwrap();
    let refuse = "CREATE TRIGGER refuse BEFORE INSERT ON samples WHEN new.raw = 4 BEGIN SELECT raise(ABORT, 'no'); END";
    other.execute_batch(refuse).unwrap();
    rig.set(1, 2..=5).await;
    assert_eq!(rig.values("a", 5).await, json!([1, null, 5]));
    assert_eq!(rig.lost("history"), 4);
}

/// Makes a file with one segment, in which `a` has this many values from 10,000 on.
fn store_values(rig: &Rig, count: i64) -> Connection {
    let began = jiff::Timestamp::now().as_millisecond() - 60_000;
    fs::create_dir(&rig.folder).unwrap();
    let db = database::open_to_write(&rig.path()).unwrap();
    db.execute_batch(&format!(
        "INSERT INTO series VALUES (5, 'd', 'a', 0);
         INSERT INTO segments VALUES (5, 5, {began}, {began} + 30000, 0, {count});
         WITH RECURSIVE count(n) AS (VALUES (0) UNION ALL SELECT n + 1 FROM count WHERE n + 1 < {count})
         INSERT INTO samples SELECT 5, 5, 1000 + n, n, 1, 10000 + n, 10000 + n FROM count"
    ))
    .unwrap();
    db
}

#[tokio::test]
async fn one_bad_byte_in_a_key_costs_one_sample_and_hides_no_other() {
    // A row ends with its time, place, raw value and value. Its segment and series come before.
    for (offset, byte) in [(-6, 0x7F), (-7, 0x7F), (-7, 0), (-8, 0x7F), (-8, 0)] {
        let mut rig = Rig::new();
        database::close(store_values(&rig, 600)).unwrap();
        let mut bytes = fs::read(rig.path()).unwrap();
        // A page that was split may have left an old copy of the row.
        for value in 0..bytes.len() {
            if bytes[value..].starts_with(b"10300") {
                bytes[value.strict_add_signed(offset)] = byte;
            }
        }
        fs::write(rig.path(), bytes).unwrap();

        rig.start_unchecked();
        let sent = rig.forward("influx", 10_599).await;
        let unsent = (10_000..10_600).filter(|&raw| sent.iter().all(|s| s.raw != Some(raw)));
        assert_eq!(unsent.collect::<Vec<_>>(), [10_300], "{offset} {byte}");
        assert_eq!((rig.lost("history"), rig.lost("influx")), (1, 1), "{offset}");
        let values = rig.values("a", json!(null)).await;
        assert_eq!(
            values.as_array().unwrap()[299..302],
            [json!(10_299), json!(null), json!(10_301)]
        );
    }
}

/// Stores the values from 10,000 to 11,999, changes one byte, and returns those that are then sent.
async fn sent_after(damage: impl FnOnce(&mut [u8], usize)) -> (Vec<i64>, Rig) {
    let mut rig = Rig::new();
    let db = store_values(&rig, 2000);
    db.execute("INSERT INTO destinations VALUES ('influx', 0, 0)", []).unwrap();
    let root = "SELECT rootpage FROM sqlite_schema WHERE name = 'samples'";
    let root: i64 = db.query_row(root, [], |row| row.get(0)).unwrap();
    database::close(db).unwrap();
    let mut bytes = fs::read(rig.path()).unwrap();
    damage(&mut bytes, ((root - 1) * PAGE_SIZE) as usize);
    fs::write(rig.path(), bytes).unwrap();

    rig.start_unchecked();
    rig.until_note("history.damaged.db").await;
    let sent = rig.forward("influx", 11_999).await;
    (sent.iter().map(|sample| sample.raw.unwrap()).collect(), rig)
}

#[tokio::test]
async fn one_bad_byte_in_the_header_costs_no_sample() {
    for offset in [0, 16, 19, 20, 21, 47, 59] {
        let (sent, rig) = sent_after(|bytes, _| bytes[offset] = 0x7F).await;
        assert!(sent.into_iter().eq(10_000..12_000), "{offset}");
        assert_eq!((rig.lost("history"), rig.lost("influx")), (0, 0), "{offset}");
    }
}

#[tokio::test]
async fn a_ruined_root_of_the_samples_costs_only_the_few_that_it_holds() {
    let mut held = 0;
    let (sent, rig) = sent_after(|bytes, root| {
        held = u64::from(bytes[root + 4]);
        bytes[root] = 0xFF;
    })
    .await;
    assert!(sent.is_sorted() && (1..20).contains(&held));
    assert_eq!([2000 - sent.len() as u64, rig.lost("history"), rig.lost("influx")], [held; 3]);
    let values = rig.values("a", json!(null)).await;
    let values: Vec<_> = values.as_array().unwrap().iter().map(|value| value.as_i64()).collect();
    let is_marked =
        |pair: &[Option<i64>]| pair[0].zip(pair[1]).is_none_or(|(one, next)| next - one == 1);
    assert!(values.windows(2).all(is_marked), "no value holds through the damage");
}
