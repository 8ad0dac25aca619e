//! Repairs the fields of the file's header that are the same in every history. With one wrong byte
//! there, SQLite reads nothing of the file.

use std::os::unix::fs::FileExt;
use std::{fs::File, io, path::Path};

use crate::format::{MAGIC, PAGE_SIZE};

/// Each field's offset and its bytes. See "The Database Header" in SQLite's file format.
const CONSTANTS: [(usize, &[u8]); 7] = [
    (0, MAGIC),
    (16, &(PAGE_SIZE as u16).to_be_bytes()),
    // No reserved bytes, and the three payload fractions.
    (20, &[0, 64, 32, 32]),
    // The write and read versions: WAL.
    (18, &[2, 2]),
    // The schema format.
    (44, &4_u32.to_be_bytes()),
    // UTF-8.
    (56, &1_u32.to_be_bytes()),
    // The page count, which SQLite then takes from the file's length.
    (28, &[0; 4]),
];
/// Distinguishes a history from another file that has been put in its place.
const SIGNATURE: &[u8] = b"CREATE TABLE samples";

pub(super) fn repair(path: &Path) -> io::Result<()> {
    let file = File::options().read(true).write(true).open(path)?;
    let mut page = [0; PAGE_SIZE as usize];
    file.read_exact_at(&mut page, 0)?;
    if !page.windows(SIGNATURE.len()).any(|text| text == SIGNATURE) {
        return Ok(());
    }
    CONSTANTS.iter().try_for_each(|&(offset, bytes)| file.write_all_at(bytes, offset as u64))
}
