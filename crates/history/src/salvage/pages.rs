//! Finds samples by reading the file page by page. SQLite cannot reach those that lie below a
//! damaged page of its tree. See "B-tree Pages" and "Record Format" in SQLite's file format.

use std::collections::BTreeSet;
use std::os::unix::fs::FileExt;
use std::{cell::OnceCell, fs::File};

use super::sample_row::SampleRow;
use crate::format::PAGE_SIZE;

/// The page types of a `WITHOUT ROWID` table, from a page's first byte. Both types hold rows.
const INTERIOR: u8 = 0x02;
const LEAF: u8 = 0x0A;
/// A longer row continues in an overflow page, and is skipped.
const MAX_ROW_LENGTH: u64 = 1002;

pub(super) struct Pages<'a> {
    file: &'a File,
    /// The pairs of a segment and a page that has samples of it. It is built on first use.
    index: OnceCell<BTreeSet<(i64, u64)>>,
}

impl<'a> Pages<'a> {
    pub(super) fn new(file: &'a File) -> Self {
        Self { file, index: OnceCell::new() }
    }

    /// The segment's samples, in one list for each page.
    pub(super) fn samples_of(&self, segment: i64) -> impl Iterator<Item = Vec<SampleRow>> {
        let pages = self.index.get_or_init(|| self.make_index());
        pages.range((segment, 0)..=(segment, u64::MAX)).map(move |&(_, page)| {
            let rows = self.samples_in(page).into_iter();
            rows.filter(|&(own_segment, _)| own_segment == segment)
                .map(|(_, sample)| sample)
                .collect()
        })
    }

    fn make_index(&self) -> BTreeSet<(i64, u64)> {
        let count = self.file.metadata().map_or(0, |file| file.len() / PAGE_SIZE as u64);
        let mut index = BTreeSet::new();
        for page in 0..count {
            index.extend(self.samples_in(page).into_iter().map(|(segment, _)| (segment, page)));
        }
        index
    }

    /// The samples in a page, each with its segment. A page whose keys are out of order gives none,
    /// as one of the keys is damaged.
    fn samples_in(&self, number: u64) -> Vec<(i64, SampleRow)> {
        let mut page = [0; PAGE_SIZE as usize];
        let is_read = self.file.read_exact_at(&mut page, number * PAGE_SIZE as u64).is_ok();
        let (header_length, child_pointer) = match page[0] {
            LEAF if is_read => (8, 0),
            INTERIOR if is_read => (12, 4),
            _ => return Vec::new(),
        };
        let count = u16::from_be_bytes([page[3], page[4]]).into();
        let offsets = page[header_length..].as_chunks().0.iter().take(count);
        let cells = offsets.filter_map(|&offset| {
            page.get(usize::from(u16::from_be_bytes(offset)) + child_pointer..)
        });
        let rows: Vec<_> = cells.filter_map(parse_row).collect();
        let are_in_order = rows.is_sorted_by(|(one, earlier), (other, later)| {
            one < other || (one == other && earlier.precedes(later))
        });
        if are_in_order { rows } else { Vec::new() }
    }
}

/// Parses a cell as a sample and its segment. No other table has seven columns of these types.
fn parse_row(mut cell: &[u8]) -> Option<(i64, SampleRow)> {
    let length = varint(&mut cell).filter(|&length| length <= MAX_ROW_LENGTH)?;
    let (&header_length, rest) = cell.get(..length as usize)?.split_first()?;
    let (mut types, mut values) =
        rest.split_at_checked(usize::from(header_length).checked_sub(1)?)?;
    let mut next = || integer(varint(&mut types)?, &mut values);
    let (segment, series, elapsed, place) = (next()??, next()??, next()??, next()??);
    let (quality, raw) = (next()??.try_into().ok()?, next()?);
    let is_rest_text = varint(&mut types)? == 13 + 2 * values.len() as u64 && types.is_empty();
    let value = str::from_utf8(values).ok().filter(|_| is_rest_text)?.into();
    Some((segment, SampleRow { series, elapsed, place, quality, raw, value }))
}

/// Takes an integer of this serial type from the start of `values`. `Some(None)` is SQL's NULL, and
/// `None` is anything that is not an integer.
fn integer(serial_type: u64, values: &mut &[u8]) -> Option<Option<i64>> {
    let length = match serial_type {
        0 => return Some(None),
        8 => return Some(Some(0)),
        9 => return Some(Some(1)),
        1..=4 => serial_type as usize,
        5 => 6,
        6 => 8,
        _ => return None,
    };
    let (&first, rest) = values.split_off(..length)?.split_first()?;
    let sign = i64::from(first.cast_signed());
    Some(Some(rest.iter().fold(sign, |number, &byte| number << 8 | i64::from(byte))))
}

/// Two bytes are enough for the lengths and types of a row that fits its page.
fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let first = u64::from(*bytes.split_off_first()?);
    if first < 0x80 {
        return Some(first);
    }
    let second = u64::from(*bytes.split_off_first()?);
    (second < 0x80).then_some((first & 0x7F) << 7 | second)
}
