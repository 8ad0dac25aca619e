//! Encodes fixed-length frames, and finds them among received bytes. It has no I/O.
#![deny(clippy::indexing_slicing)]

use std::ops::Range;

pub(super) const MAX_FRAME_SIZE: usize = 256;

/// What one byte of a frame is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cell {
    Fixed(u8),
    /// A byte of an array.
    Byte,
    /// Half of an array's byte, as a hex digit. Digits come in pairs, with the high half first.
    Digit,
    /// The BCC, or one of its two digits.
    Check,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    Add,
    Multiply,
    Xor,
    And,
    Or,
}

impl Operation {
    fn apply(self, left: u8, right: u8) -> u8 {
        match self {
            Self::Add => left.wrapping_add(right),
            Self::Multiply => left.wrapping_mul(right),
            Self::Xor => left ^ right,
            Self::And => left & right,
            Self::Or => left | right,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Bcc {
    pub(super) is_ascii: bool,
    pub(super) rule: Operation,
    /// The bytes of the frame that the BCC covers.
    pub(super) range: Range<usize>,
    /// The complement and the mask, which are applied to the result in this order.
    pub(super) afterwards: Vec<(Operation, u8)>,
}

impl Bcc {
    fn bytes(&self, frame: &[u8]) -> Vec<u8> {
        let covered = frame.get(self.range.clone()).unwrap_or_default().iter().copied();
        let total = covered.reduce(|total, byte| self.rule.apply(total, byte)).unwrap_or_default();
        let value =
            self.afterwards.iter().fold(total, |value, (step, with)| step.apply(value, *with));
        if self.is_ascii { digits(value).into() } else { vec![value] }
    }
}

fn digits(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 0xF].map(|half| if half < 10 { b'0' + half } else { b'A' + half - 10 })
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Frame {
    pub(super) cells: Vec<Cell>,
    pub(super) bcc: Option<Bcc>,
}

/// A frame among received bytes.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Found {
    /// The frame's index among those that were searched for.
    pub(super) index: usize,
    /// The offset just past the frame in the received bytes.
    pub(super) end: usize,
    /// The bytes of the frame's arrays, one after the other.
    pub(super) data: Vec<u8>,
}

impl Frame {
    /// `data` has the bytes of the frame's arrays, one after the other.
    pub(super) fn encode(&self, data: &[u8]) -> Vec<u8> {
        let (mut data, mut low_digit) = (data.iter().copied(), None);
        let byte = |cell: &Cell| match cell {
            Cell::Fixed(byte) => *byte,
            Cell::Byte => data.next().unwrap_or_default(),
            Cell::Digit => low_digit.take().unwrap_or_else(|| {
                let [high, low] = digits(data.next().unwrap_or_default());
                low_digit = Some(low);
                high
            }),
            Cell::Check => 0,
        };
        let mut bytes: Vec<_> = self.cells.iter().map(byte).collect();
        let check = self.bcc.as_ref().map(|bcc| bcc.bytes(&bytes)).unwrap_or_default();
        let places = bytes.iter_mut().zip(&self.cells).filter(|(_, cell)| **cell == Cell::Check);
        places.zip(check).for_each(|((place, _), byte)| *place = byte);
        bytes
    }

    /// Whether `bytes` match this frame, up to the end of whichever is shorter.
    fn could_begin(&self, bytes: &[u8]) -> bool {
        self.cells.iter().zip(bytes).all(|(cell, byte)| match cell {
            Cell::Fixed(fixed) => fixed == byte,
            Cell::Digit => byte.is_ascii_hexdigit(),
            Cell::Byte | Cell::Check => true,
        })
    }

    fn decode(&self, bytes: &[u8]) -> Option<Vec<u8>> {
        let (mut data, mut check, mut high_half) = (Vec::new(), Vec::new(), None);
        for (cell, &byte) in self.cells.iter().zip(bytes) {
            match cell {
                Cell::Fixed(_) => {}
                Cell::Byte => data.push(byte),
                Cell::Check => check.push(byte),
                Cell::Digit => {
                    let half = char::from(byte).to_digit(16)? as u8;
                    match high_half.take() {
                        Some(high) => data.push(high << 4 | half),
                        None => high_half = Some(half),
                    }
                }
            }
        }
        let is_valid = self.bcc.as_ref().is_none_or(|bcc| match bcc.is_ascii {
            true => check.eq_ignore_ascii_case(&bcc.bytes(bytes)),
            false => check == bcc.bytes(bytes),
        });
        is_valid.then_some(data)
    }

    fn has_start_marker(&self) -> bool {
        matches!(self.cells.first(), Some(Cell::Fixed(_))) && !self.could_occur_by_chance()
    }

    fn has_end_marker(&self) -> bool {
        matches!(self.cells.last(), Some(Cell::Fixed(_) | Cell::Check))
            && !self.could_occur_by_chance()
    }

    /// Whether the frame is too short to be recognised among other bytes. A bare ACK, for example,
    /// also turns up in noise, in an echo, and as the code of a NAK.
    fn could_occur_by_chance(&self) -> bool {
        self.cells.len() <= 2
    }

    /// Whether one frame could be mistaken for the other, or for its beginning.
    pub(super) fn resembles(&self, other: &Self) -> bool {
        let differs =
            |pair| matches!(pair, (&Cell::Fixed(one), &Cell::Fixed(other)) if one != other);
        !self.cells.iter().zip(&other.cells).any(differs)
    }
}

/// Finds the earliest occurrence of any of `frames` in `bytes`.
///
/// Noise would shift the data of a frame that begins or ends with an array. So a frame with no
/// start marker must be at the start of `bytes`, and a frame with no end marker must be at their
/// end, with the line silent since (`is_quiet`).
pub(super) fn find(frames: &[&Frame], bytes: &[u8], is_quiet: bool) -> Option<Found> {
    for start in 0..bytes.len() {
        let (rest, mut may_be_data) = (bytes.get(start..)?, false);
        for (index, frame) in frames.iter().enumerate() {
            let length = frame.cells.len();
            if !frame.could_begin(rest) || start > 0 && !frame.has_start_marker() {
                continue;
            }
            let has_ended = frame.has_end_marker() || is_quiet && rest.len() == length;
            match rest.get(..length).filter(|_| has_ended).map(|whole| frame.decode(whole)) {
                Some(Some(data)) => return Some(Found { index, end: start + length, data }),
                Some(None) => {}
                None => may_be_data = true,
            }
        }
        // A frame may begin here and still be incomplete. The following bytes would then be its
        // data, even if they look like another frame.
        if may_be_data {
            return None;
        }
    }
    None
}
