//! `totals.jsonl`. Its first line has the format's version, and each total has a line after that.
//! Changes are appended as `[id, value, counter]`, which costs an SD card one synced write, where
//! replacing the file would cost three.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use a2gw_util::files::{self, LockError};
use serde::{Deserialize, Serialize};

use super::record::Record;

const NAME: &str = "totals.jsonl";
const DAMAGED_COPY: &str = "totals.damaged.jsonl";
const FORMAT: u64 = 1;
/// The file is written anew once its changes take this many bytes more than its totals do.
const MAX_GROWTH: usize = 256 * 1024;

#[derive(Serialize, Deserialize)]
struct Header {
    format: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line {
    Total {
        id: usize,
        #[serde(flatten)]
        record: Record,
    },
    Change(usize, f64, Option<f64>),
}

/// All its methods block.
pub(super) struct TotalsFile {
    path: PathBuf,
    /// `None` while the folder cannot be written.
    lock: Option<File>,
    /// What the file holds. `None` if it has to be written anew.
    saved: Option<Vec<Record>>,
    length: u64,
    /// How many more bytes may be appended.
    room: usize,
}

pub(super) struct Opened {
    pub(super) file: TotalsFile,
    pub(super) records: Vec<Record>,
    /// How many lines could not be read, and what to do about them.
    pub(super) damage: Option<(u64, String)>,
}

impl TotalsFile {
    /// The error says why the totals are not known, and what to do. The file is then left as it is.
    pub(super) fn open(folder: &Path) -> Result<Opened, String> {
        let path = folder.join(NAME);
        let lock = match files::lock(&path) {
            Ok(lock) => Some(lock),
            Err(held @ LockError::Held) => return Err(held.explain(&path)),
            // The totals can still be read and counted. The first save reports the problem.
            Err(LockError::Unwritable(_)) => None,
        };
        let (records, damaged_lines) = match fs::read(&path) {
            Ok(bytes) => parse(&bytes).map_err(|why| format!("{} {why}", path.display()))?,
            Err(error) if error.kind() == ErrorKind::NotFound => (Vec::new(), 0),
            Err(error) => return Err(format!("cannot read {}: {error}", path.display())),
        };
        let damage = (damaged_lines > 0).then(|| {
            let copy = folder.join(DAMAGED_COPY);
            let kept = match fs::copy(&path, &copy) {
                Ok(_) => format!("it is kept as {}", copy.display()),
                Err(error) => format!("it cannot be kept ({error})"),
            };
            (damaged_lines, format!("{NAME} has damaged lines, so a total may be too low; {kept}"))
        });
        Ok(Opened { file: Self { path, lock, saved: None, length: 0, room: 0 }, records, damage })
    }

    /// Makes these records safe on disk. The error names the cause and the fix.
    pub(super) fn save(&mut self, records: Vec<Record>) -> Result<(), String> {
        let changes = self.saved.take().and_then(|saved| changes(&saved, &records));
        // After a failed append, the file may end in half a line, or be gone.
        let is_appended = changes.is_some_and(|lines| self.append(&lines).is_ok());
        if !is_appended {
            self.rewrite(&records).map_err(|error| error.explain(&self.path))?;
        }
        self.saved = Some(records);
        Ok(())
    }

    fn append(&mut self, lines: &str) -> io::Result<()> {
        self.room = self.room.checked_sub(lines.len()).ok_or(ErrorKind::FileTooLarge)?;
        let mut file = File::options().append(true).open(&self.path)?;
        // Someone has emptied or replaced it.
        if file.metadata()?.len() != self.length {
            return Err(ErrorKind::InvalidData.into());
        }
        self.length += lines.len() as u64;
        file.write_all(lines.as_bytes())?;
        if lines.is_empty() { Ok(()) } else { file.sync_data() }
    }

    fn rewrite(&mut self, records: &[Record]) -> Result<(), LockError> {
        if self.lock.is_none() {
            self.lock = Some(files::lock(&self.path)?);
        }
        let totals = records.iter().cloned().enumerate();
        let totals = totals.map(|(id, record)| to_line(&Line::Total { id, record }));
        let text: String =
            [to_line(&Header { format: FORMAT })].into_iter().chain(totals).collect();
        files::save(&self.path, text.as_bytes(), 0o644).map_err(LockError::Unwritable)?;
        (self.length, self.room) = (text.len() as u64, text.len() + MAX_GROWTH);
        Ok(())
    }
}

fn to_line(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default() + "\n"
}

/// The lines that turn `old` into `new`. `None` if more than values has changed.
fn changes(old: &[Record], new: &[Record]) -> Option<String> {
    let mut lines = String::new();
    for (id, (old, new)) in old.iter().zip(new).enumerate().filter(|(_, (old, new))| old != new) {
        let &Record { value, counter, .. } = new;
        if (Record { value, counter, ..old.clone() }) != *new {
            return None;
        }
        lines += &to_line(&Line::Change(id, value, counter));
    }
    (old.len() == new.len()).then_some(lines)
}

/// The records, and the number of damaged lines. The error completes a sentence about the file.
fn parse(bytes: &[u8]) -> Result<(Vec<Record>, u64), String> {
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n');
    match serde_json::from_slice(lines.next().unwrap_or_default()) {
        Ok(Header { format: FORMAT }) => {}
        Ok(Header { format }) => {
            return Err(format!(
                "has format {format}, from a newer a2gw; install that version again"
            ));
        }
        Err(_) => {
            return Err(
                "is damaged; restore it from a backup, or move it away to start from 0".into()
            );
        }
    }
    let (mut records, mut damaged) = (BTreeMap::new(), 0);
    for line in lines.filter(|line| !line.trim_ascii().is_empty()) {
        match serde_json::from_slice(line) {
            Ok(Line::Total { id, record }) => _ = records.insert(id, record),
            Ok(Line::Change(id, value, counter)) => {
                records
                    .entry(id)
                    .and_modify(|total| (total.value, total.counter) = (value, counter));
            }
            // A power cut can leave the last line unfinished.
            Err(_) if !line.ends_with(b"\n") => {}
            Err(_) => damaged += 1,
        }
    }
    Ok((records.into_values().collect(), damaged))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::total::record::record;

    /// Format 1, which every later release has to read.
    const FORMAT_1: &str = r#"{"format":1}
{"id":0,"device":"a","tag":"hours","method":"on_time","input":"O1","controller":"usb0","configured":true,"value":1.5,"counter":null}
{"id":1,"device":"a","tag":"water","method":"counter","input":"CW1","controller":"usb0","configured":false,"value":7.0,"counter":3.0}
[0,2.25,null]
"#;

    fn opened(text: &str) -> (tempfile::TempDir, Result<Opened, String>) {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(NAME), text).unwrap();
        let opened = TotalsFile::open(folder.path());
        (folder, opened)
    }

    fn values(records: &[Record]) -> Vec<f64> {
        records.iter().map(|record| record.value).collect()
    }

    #[test]
    fn format_1_is_read_and_an_unfinished_line_is_no_damage() {
        let Opened { records, damage, .. } = opened(&format!("{FORMAT_1}[0,99")).1.unwrap();
        assert_eq!(records[0], Record { value: 2.25, ..record("a hours O1 usb0") });
        assert_eq!((records[1].value, records[1].counter, damage), (7.0, Some(3.0), None));
    }

    #[test]
    fn a_damaged_line_is_reported_and_the_file_is_kept() {
        let text = FORMAT_1.replace("[0,2.25", "[0,2\0x5");
        let (folder, opened) = opened(&text);
        let Opened { records, damage, .. } = opened.unwrap();
        assert_eq!((values(&records), damage.unwrap().0), (vec![1.5, 7.0], 1));
        assert_eq!(fs::read_to_string(folder.path().join(DAMAGED_COPY)).unwrap(), text);
    }

    #[test]
    fn a_newer_or_unknown_file_is_refused() {
        assert!(opened("{\"format\":2}\n").1.err().unwrap().contains("newer"));
        assert!(opened("").1.err().unwrap().contains("move it away"));
    }

    #[test]
    fn only_changes_are_appended_and_the_file_stays_small() {
        let (folder, opened) = opened(FORMAT_1);
        let Opened { mut file, mut records, .. } = opened.unwrap();
        assert!(TotalsFile::open(folder.path()).err().unwrap().contains("another gateway"));
        let text = || fs::read_to_string(folder.path().join(NAME)).unwrap();
        file.save(records.clone()).unwrap();
        let before = text();
        records[1].value = 8.0;
        file.save(records.clone()).unwrap();
        assert_eq!(text(), before.clone() + "[1,8.0,3.0]\n");
        file.room = 5;
        records[1].value = 9.0;
        file.save(records.clone()).unwrap();
        assert_eq!((text().lines().count(), parse(text().as_bytes()).unwrap().0), (3, records));
    }

    #[test]
    fn a_file_that_was_deleted_or_emptied_is_written_anew() {
        let (folder, opened) = opened(FORMAT_1);
        let (Opened { mut file, records, .. }, path) = (opened.unwrap(), folder.path().join(NAME));
        for damage in [|path| fs::remove_file(path), |path| fs::write(path, "")] {
            file.save(records.clone()).unwrap();
            damage(&path).unwrap();
            file.save(records.clone()).unwrap();
            assert_eq!(parse(&fs::read(&path).unwrap()).unwrap().0, records);
        }
    }
}
