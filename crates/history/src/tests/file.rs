//! The file on its own, with samples whose times the tests choose.

use std::time::Duration;

use a2gw_core::{Interval, Page, Quality, Recorded, Selection, Summary};
use serde_json::json;
use tempfile::TempDir;

use crate::config::Size;
use crate::disk::Disk;
use crate::millis::timestamp;
use crate::reader::Reader;
use crate::rollup::MINUTE;
use crate::summaries::even_edges;
use crate::writer::Writer;
use crate::{HistoryConfig, database, format, full_disk, limits};

const HOUR: i64 = 60 * MINUTE;
/// 2026-12-21T00:00:00Z.
const START: i64 = 1_797_811_200_000;

/// A writer on a temporary file. The times that its methods take count from `START`.
struct Store {
    writer: Writer,
    folder: TempDir,
}

impl Store {
    fn new(config: &HistoryConfig) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = Writer::open(&folder.path().join(format::FILE_NAME), config, 0).unwrap();
        writer.begin_run(START).unwrap();
        Self { writer, folder }
    }

    fn path(&self) -> std::path::PathBuf {
        self.folder.path().join(format::FILE_NAME)
    }

    /// Opens the file again, as a restart does.
    fn reopen(&mut self, config: &HistoryConfig, time: i64) {
        self.writer = Writer::open(&self.path(), config, 0).unwrap();
        self.writer.begin_run(START + time).unwrap();
    }

    /// Appends a sample. `None` means that the controller is offline.
    fn add(&mut self, tag: &str, time: i64, value: Option<i64>) {
        let quality = Some(if value.is_some() { Quality::Good } else { Quality::Offline });
        let (device, tag, time) = (name("d"), name(tag), timestamp(START + time));
        let (value, raw) = (json!(value.unwrap_or(9999)), value);
        self.writer.append(&Recorded { device, tag, value, raw, quality, time }).unwrap();
    }

    fn add_float(&mut self, tag: &str, time: i64, value: f64) {
        let (device, tag, time) = (name("d"), name(tag), timestamp(START + time));
        let (value, quality) = (json!(value), Some(Quality::Good));
        self.writer.append(&Recorded { device, tag, value, raw: None, quality, time }).unwrap();
    }

    fn commit_at(&mut self, time: i64) -> i64 {
        self.writer.advance(START + time).unwrap();
        self.writer.commit(i64::MAX, 1000).unwrap().bytes
    }

    fn read<T>(&self, query: impl FnOnce(&Reader<'_>) -> rusqlite::Result<T>) -> T {
        let db = database::open_to_read(&self.folder.path().join(format::FILE_NAME)).unwrap();
        query(&Reader::new(&db, self.writer.live())).unwrap()
    }

    fn page(&self, tag: &str, from: i64, position: u64, limit: usize) -> Page {
        self.read(|reader| reader.samples(&select(tag, from, 1000 * HOUR), position, limit))
    }

    /// The time and the raw value of each sample. It also checks that reading in pages of two gives
    /// the same in both directions.
    fn samples(&self, tag: &str) -> Vec<(i64, Option<i64>)> {
        let all = |start, page: &dyn Fn(u64) -> Page| {
            let pages = std::iter::successors(Some(page(start)), |last| last.next.map(page));
            let samples = pages.flat_map(|page| page.samples);
            samples.map(|s| (s.time.as_millisecond() - START, s.raw)).collect::<Vec<_>>()
        };
        let of = select(tag, -HOUR, 1000 * HOUR);
        let mut backwards =
            all(u64::MAX, &|at| self.read(|reader| reader.samples_backwards(&of, at, 2)));
        backwards.reverse();
        assert_eq!(all(0, &|at| self.page(tag, -HOUR, at, 2)), backwards);
        backwards
    }

    fn steps(&self, tag: &str, from: i64, to: i64, step: i64) -> Vec<Summary> {
        let of = select(tag, from, to);
        self.read(|reader| reader.summaries(&of, &even_edges(&of, step)))
    }
}

fn name(text: &str) -> a2gw_core::Name {
    text.parse().unwrap()
}

fn select(tag: &str, from: i64, to: i64) -> Selection {
    let [from, to] = [from, to].map(|time| timestamp(START + time));
    Selection { device: name("d"), tag: name(tag), from, to }
}

fn figures(step: &Summary) -> (Option<f64>, Option<f64>, Option<f64>, f64) {
    (step.min, step.mean, step.max, step.coverage)
}

#[test]
fn the_mean_is_by_time_and_a_gap_or_a_bad_value_counts_for_nothing() {
    let mut store = Store::new(&HistoryConfig::default());
    for (second, value) in [(0, Some(10)), (45, Some(50)), (150, None), (240, Some(-20))] {
        store.add("t", second * 1000, value);
    }
    store.commit_at(255_000);
    store.writer.begin_run(START + 390_000).unwrap();
    store.add("t", 390_000, Some(7));
    store.commit_at(420_000);

    let steps = store.steps("t", 0, 8 * MINUTE, MINUTE);
    let steady = |value, coverage| (Some(value), Some(value), Some(value), coverage);
    let (first, none) = ((Some(10.0), Some(20.0), Some(50.0), 1.0), (None, None, None, 0.0));
    assert_eq!(
        steps.iter().map(figures).collect::<Vec<_>>(),
        [
            first,
            steady(50.0, 1.0),
            steady(50.0, 0.5),
            none,
            steady(-20.0, 0.25),
            none,
            steady(7.0, 0.5),
            none
        ]
    );
    let page = store.page("t", 100_000, 0, 10);
    assert_eq!(page.before.unwrap().raw, Some(50));
    let qualities: Vec<_> = page.samples.iter().map(|s| json!(s)["quality"].clone()).collect();
    assert_eq!(qualities, ["offline", "good", "gap", "good"]);
    assert_eq!(page.samples[2].time, timestamp(START + 255_000));
    assert_eq!(store.page("t", 300_000, 0, 10).before, None, "nothing holds during a gap");
}

#[test]
fn summaries_agree_with_a_count_of_every_second() {
    let (mut store, mut random) =
        (Store::new(&HistoryConfig::default()), fastrand::Rng::with_seed(1));
    let (mut seconds, mut value, mut rarity) = (Vec::new(), None, 1);
    for second in 0..30 * 3600 {
        if second % 700 == 0 {
            rarity = random.choice([1, 3, 8, 60, 100_000]).unwrap();
        }
        if second == 0 || random.u32(..rarity) == 0 {
            value = Some(random.i64(-500..500)).filter(|_| random.u8(..20) > 0);
            store.add("t", second * 1000, value);
            store.add("other", second * 1000, Some(100_000));
        }
        seconds.push(value);
    }
    store.commit_at(30 * HOUR);
    let rollups = |db: &rusqlite::Connection| {
        db.query_row("SELECT count(DISTINCT minutes) FROM rollups", [], |r| r.get::<_, i64>(0))
    };
    assert_eq!(store.read(|reader| rollups(reader.db)), 3);

    for step in [7, 60, 86, 600, 2592, 3600, 86_400] {
        let (from, to) = (random.i64(0..40_000), random.i64(50_000..108_000));
        for summary in store.steps("t", from * 1000, to * 1000, step * 1000) {
            let start = (summary.time.as_millisecond() - START) / 1000;
            let within = &seconds[start.max(from) as usize..(start + step).min(to) as usize];
            let good: Vec<_> = within.iter().flatten().map(|&value| value as f64).collect();
            let extremes = [f64::min, f64::max].map(|pick| good.iter().copied().reduce(pick));
            assert_eq!([summary.min, summary.max], extremes, "{step} {start}");
            assert_eq!(summary.coverage, good.len() as f64 / step as f64);
            let mean = good.iter().sum::<f64>() / good.len().max(1) as f64;
            assert!((summary.mean.unwrap_or_default() - mean).abs() < 1e-6, "{step} {start}");
        }
    }
}

#[test]
fn a_summary_of_floats_has_exact_extremes_and_a_mean_of_ten_digits() {
    let mut store = Store::new(&HistoryConfig::default());
    let (low, high) = (1.0 / 3.0, 1.0 + f64::EPSILON);
    store.add_float("steady", 0, low);
    for second in 0..120 {
        store.add_float("t", second * 1000, if second % 2 == 0 { low } else { high });
    }
    store.commit_at(2 * MINUTE);
    // The first minute is read from its rollup, and the second from its samples.
    let count = "SELECT count(*) FROM rollups";
    assert_eq!(store.writer.db().query_row(count, [], |row| row.get(0)), Ok(1));

    let steps = |tag| store.steps(tag, 0, 2 * MINUTE, MINUTE);
    let alternating = (Some(low), Some(0.666_666_666_7), Some(high), 1.0);
    assert_eq!(steps("t").iter().map(figures).collect::<Vec<_>>(), [alternating; 2]);
    let steady = (Some(low), Some(low), Some(low), 1.0);
    assert_eq!(steps("steady").iter().map(figures).collect::<Vec<_>>(), [steady; 2]);
}

#[test]
fn a_clock_that_is_set_back_loses_nothing() {
    let mut store = Store::new(&HistoryConfig::default());
    store.add("t", 1000, Some(1));
    store.add("t", 1000, Some(2));
    store.add("t", 2000, Some(3));
    store.writer.begin_run(START + 1000).unwrap();
    store.add("t", 1000, Some(4));
    store.commit_at(1500);
    let expected =
        [(1000, Some(1)), (1000, Some(2)), (2000, Some(3)), (2000, None), (1000, Some(4))];
    assert_eq!(store.samples("t"), expected);
}

#[test]
fn old_samples_go_by_recorded_time_and_a_steady_value_stays_known() {
    let max_age = Interval(Duration::from_secs(8 * 3600));
    let mut store = Store::new(&HistoryConfig { max_age, ..HistoryConfig::default() });
    store.add("steady", 0, Some(1));
    store.add("steady", 1, Some(55));
    for hour in 0..20 {
        store.add("t", hour * HOUR + 2, Some(hour));
        store.commit_at((hour + 1) * HOUR);
    }
    let kept = store.samples("t");
    assert_eq!((kept[0].1, kept.len()), (Some(11), 9));
    let means: Vec<_> =
        store.steps("steady", 0, 20 * HOUR, 5 * HOUR).iter().map(|s| s.mean).collect();
    assert_eq!((means[1], means[3]), (None, Some(55.0)));

    // A clock that leaps ahead makes nothing old.
    store.writer.begin_run(START + 900 * HOUR).unwrap();
    store.commit_at(900 * HOUR);
    assert_eq!(store.samples("t")[..9], kept);
    (901..912).for_each(|hour| assert!(store.commit_at(hour * HOUR) > 0));
    assert_eq!(store.page("steady", 910 * HOUR, 0, 1).before, None);
}

#[test]
fn the_file_keeps_its_size_and_a_destination_gets_the_rest_in_order() {
    let mut store =
        Store::new(&HistoryConfig { max_size: Size(1_000_000), ..HistoryConfig::default() });
    for count in 0..200_000 {
        store.add(["a", "b", "c"][count as usize % 3], count * 100, Some(count));
        assert!(count % 5000 > 0 || store.commit_at(count * 100) <= 1_000_000);
    }
    store.commit_at(20_000_000);
    let (mut position, mut fed) = (0, Vec::new());
    while position < store.writer.head() {
        let (samples, next) =
            store.read(|reader| reader.backlog(position..store.writer.head(), 1000));
        fed.extend(samples.iter().filter_map(|sample| sample.raw));
        position = next;
    }
    assert!(fed.len() > 15_000 && fed.iter().copied().eq(200_000 - fed.len() as i64..200_000));
}

#[test]
fn a_position_that_a_crash_has_left_ahead_is_never_given_to_a_sample() {
    let Store { mut writer, folder } = Store::new(&HistoryConfig::default());
    writer.db().execute("INSERT INTO destinations VALUES ('mqtt', 50000, 0)", []).unwrap();
    writer.commit(i64::MAX, 1000).unwrap();
    drop(writer);
    let path = folder.path().join(format::FILE_NAME);
    let writer = Writer::open(&path, &HistoryConfig::default(), 0).unwrap();
    assert!(writer.head() > 50_000);
}

#[test]
fn a_rewind_finds_the_first_sample_from_its_time_once_for_each_key() {
    let mut store = Store::new(&HistoryConfig::default());
    (0..5000).for_each(|count| store.add(["b", "a"][count as usize % 2], count * 10, Some(count)));
    store.commit_at(50_000);
    let position = store.writer.rewind("influx", START + 44_995, "one").unwrap().unwrap();
    store.commit_at(50_000);
    assert_eq!(
        store.read(|reader| reader.backlog(position..u64::MAX >> 1, 1)).0[0].raw,
        Some(4500)
    );
    assert_eq!(store.writer.rewind("influx", START, "one").unwrap(), None);
    let later = store.writer.rewind("influx", START + HOUR, "two").unwrap();
    assert_eq!(later, Some(store.writer.head()));
}

#[test]
fn a_lowered_limit_waits_for_a_day_of_recording_across_restarts() {
    let mut store = Store::new(&HistoryConfig::default());
    let max_age = Interval(Duration::from_secs(180));
    let lowered = HistoryConfig { max_age, ..HistoryConfig::default() };
    store.add("t", 0, Some(1));
    store.commit_at(HOUR);

    // The second start is weeks later by the calendar, which does not count.
    for (start, warning) in [(HOUR, "after 24 h"), (500 * HOUR, "after 13 h")] {
        store.reopen(&lowered, start);
        let warnings: Vec<_> = store.writer.warnings().collect();
        assert!(warnings.len() == 1 && warnings[0].contains(warning), "{warnings:?}");
        store.commit_at(start + 11 * HOUR);
        assert_eq!(store.samples("t")[0], (0, Some(1)));
    }
    store.commit_at(500 * HOUR + limits::LOWERING_DELAY - 11 * HOUR);
    assert_eq!((store.samples("t").len(), store.writer.warnings().count()), (0, 0));

    // A raised limit is in force at once, and lowering it again starts a new delay.
    store.reopen(&HistoryConfig::default(), 600 * HOUR);
    assert_eq!(store.writer.warnings().count(), 0);
    store.commit_at(600 * HOUR);
    store.reopen(&lowered, 600 * HOUR);
    assert_eq!(store.writer.warnings().count(), 1);
}

#[test]
fn a_file_that_has_no_limits_stored_waits_if_it_is_beyond_the_new_ones() {
    let mut store = Store::new(&HistoryConfig::default());
    (0..80_000).for_each(|count| store.add("t", count, Some(count)));
    store.writer.db().execute("DELETE FROM limits", []).unwrap();
    store.commit_at(80_000);
    store.reopen(&HistoryConfig { max_size: Size(1_000_000), ..HistoryConfig::default() }, 80_000);
    assert!(store.commit_at(81_000) > 1_500_000);
    assert!(store.writer.warnings().next().unwrap().starts_with("`max_size` has been lowered"));
}

#[test]
fn the_retention_is_said_in_words() {
    let said = |max_age: &str, max_size: &str| {
        let table = json!({ "max_age": max_age, "max_size": max_size });
        let config: HistoryConfig = serde_json::from_value(table).unwrap();
        (config.to_string(), config.warning().is_some())
    };
    assert_eq!(
        said("3M", "500MB"),
        ("the last 3 months (90 days), in 500 MB at most".into(), false)
    );
    assert_eq!(
        said("1y", "2.5GB"),
        ("the last 1 year (365 days), in 2.5 GB at most".into(), false)
    );
    assert_eq!(said("3m", "1MB"), ("the last 3 minutes, in 1 MB at most".into(), true));
}

#[test]
fn the_reserve_is_kept_but_another_program_cannot_crowd_the_history_out() {
    const MB: i64 = 1_000_000;
    let room = |total, free, size, largest| Disk { total, free }.room(size, largest) / MB;
    assert_eq!(room(8 * MB, 5 * MB, 3 * MB, 3 * MB), 6);
    assert_eq!(room(8 * MB, 0, 8 * MB, 8 * MB), 6);
    assert_eq!(room(16_000 * MB, 0, 400 * MB, 400 * MB), 368);
    assert_eq!(room(16_000 * MB, 0, 368 * MB, 400 * MB), 368);
    assert_eq!(room(16_000 * MB, 0, MB / 10, MB / 10), 1);
    // A file that was once large has been restored to a small disk.
    assert_eq!(room(200 * MB, 50 * MB, 100 * MB, 400 * MB), 118);
}

#[test]
fn a_log_that_is_moved_through_memory_gives_the_file_that_sqlite_would() {
    let mut store = Store::new(&HistoryConfig::default());
    for count in 0..20_000 {
        store.add("t", count * 100, Some(count));
        assert!(count % 500 > 0 || store.commit_at(count * 100) > 0);
    }
    let (path, log) = (store.path(), store.path().with_extension("db-wal"));
    drop(store.writer);
    let copy = path.with_file_name("copy.db");
    std::fs::copy(&path, &copy).unwrap();
    assert!(std::fs::copy(&log, copy.with_extension("db-wal")).unwrap() > 500_000);
    database::close(database::open_to_write(&copy).unwrap()).unwrap();

    full_disk::checkpoint_through_memory(full_disk::open_exclusive(&path).unwrap(), &path).unwrap();
    assert!(
        database::length(&log) == 0 && std::fs::read(path).unwrap() == std::fs::read(copy).unwrap()
    );
}

#[test]
fn the_migration_gives_the_schema_of_a_new_file() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/../a2gw/tests/fixtures/format-1/data");
    let folder = tempfile::tempdir().unwrap();
    for name in ["history.db", "history.db-wal"] {
        std::fs::copy(format!("{fixture}/{name}"), folder.path().join(name)).unwrap();
    }
    let [migrated, new] = ["history.db", "new.db"].map(|name| {
        let db = database::open_to_write(&folder.path().join(name)).unwrap();
        let columns = "SELECT group_concat(concat_ws(' ', s.name, c.name, c.type, c.\"notnull\", c.dflt_value, c.pk), ', ' ORDER BY s.name, c.cid)
                       FROM sqlite_schema s LEFT JOIN pragma_table_info(s.name) c";
        db.query_row(columns, [], |row| row.get::<_, String>(0)).unwrap()
    });
    assert_eq!(migrated, new);
}
