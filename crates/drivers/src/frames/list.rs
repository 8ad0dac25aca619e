//! A device's list of frames, and the checks that they can work together.

use std::{fmt, ops::Range, sync::Arc};

use a2gw_core::{Name, Raw, did_you_mean};
use a2gw_util::KeyError;
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::codec::{Cell, Frame};
use super::field::{Field, Format};
use super::table::{Direction, FrameTable};

const MAX_FRAMES: usize = 16;

/// The gateway's role on a line, which decides who sends the first frame of an exchange.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LineRole {
    /// The gateway sends first.
    #[default]
    Master,
    /// The controller sends first, and the gateway replies.
    Slave,
}

/// One device's frames. `Display` prints each frame's bytes on a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FrameList {
    role: LineRole,
    pub(super) entries: Vec<Entry>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) name: Name,
    pub(super) direction: Direction,
    pub(super) frame: Frame,
    /// Each array's name and its byte range in the frame's data.
    arrays: Vec<(Name, Range<usize>)>,
    /// A send frame's data before any write. If `None`, each write must supply all of the data.
    initial: Option<Vec<u8>>,
    last_sent: LastSent,
    /// The index of the frame that replies to this one.
    pub(super) reply: Option<usize>,
    pub(super) is_polled: bool,
}

/// The data that a send frame carried last. Clones share it, so it survives when a reload replaces
/// the driver.
#[derive(Clone, Debug, Default)]
struct LastSent(Arc<Mutex<Option<Vec<u8>>>>);

/// Always equal, as the data is no part of a frame's definition.
impl PartialEq for LastSent {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for LastSent {}

impl Entry {
    fn new(
        name: &Name,
        table: &FrameTable,
        all: &[(&Name, &FrameTable)],
    ) -> Result<Self, KeyError> {
        let frame = table.frame()?;
        let mut arrays = Vec::<(Name, Range<usize>)>::new();
        for (array, size) in table.arrays() {
            let start = arrays.last().map_or(0, |(_, bytes)| bytes.end);
            let others = all.iter().flat_map(|(_, table)| table.arrays());
            if others.filter(|(other, _)| *other == array).count() > 1 {
                return Err(("segments", format!("two arrays are named {array:?}; rename one")));
            }
            arrays.push((array.parse().map_err(|why| ("segments", why))?, start..start + size));
        }
        let candidates = || {
            let opposite =
                all.iter().enumerate().filter(|(_, (_, other))| other.direction != table.direction);
            opposite.map(|(index, &(name, _))| (index, &**name))
        };
        let reply = table.reply.as_deref().map(|wanted| {
            let found = candidates().find(|&(_, name)| name == wanted);
            found.map(|(index, _)| index).ok_or_else(|| {
                let hint = did_you_mean(wanted, candidates().map(|(_, name)| name));
                ("reply", format!("must name a frame of the other direction; {hint}"))
            })
        });
        Ok(Self {
            name: name.clone(),
            direction: table.direction,
            frame,
            arrays,
            initial: table.initial()?,
            last_sent: LastSent::default(),
            reply: reply.transpose()?,
            is_polled: table.polled,
        })
    }

    fn size(&self) -> usize {
        self.arrays.last().map_or(0, |(_, bytes)| bytes.end)
    }

    /// The data that the frame carries at present: what was last sent, or else its `initial`.
    pub(super) fn data(&self) -> Vec<u8> {
        let known = self.last_sent.0.lock().clone().or_else(|| self.initial.clone());
        known.unwrap_or_else(|| vec![0; self.size()])
    }

    /// Like [`data`](Self::data), but with these values in it. Fails as [`Field::write`] does.
    pub(super) fn data_with(&self, values: &[(Field, Raw)]) -> Result<Vec<u8>, String> {
        let mut data = self.data();
        for (field, raw) in values {
            field.write(raw, &mut data)?;
        }
        Ok(data)
    }

    pub(super) fn record_sent(&self, data: Vec<u8>) {
        *self.last_sent.0.lock() = Some(data);
    }
}

impl FrameList {
    /// Builds and validates the list. `Err` has the name of the frame at fault, the key and the
    /// message.
    pub fn new(role: LineRole, tables: &[(&Name, &FrameTable)]) -> Result<Self, (Name, KeyError)> {
        if let Some((name, _)) = tables.get(MAX_FRAMES) {
            return Err((
                (*name).clone(),
                ("direction", format!("a device has up to {MAX_FRAMES} frames")),
            ));
        }
        let entry = |&(name, table)| {
            Entry::new(name, table, tables).map_err(|why| (Name::clone(name), why))
        };
        let list = Self { role, entries: tables.iter().map(entry).collect::<Result<_, _>>()? };
        for (index, entry) in list.entries.iter().enumerate() {
            list.check(index, entry)
                .map_err(|(key, why)| (entry.name.clone(), (key, why.into())))?;
        }
        Ok(list)
    }

    fn check(&self, index: usize, entry: &Entry) -> Result<(), (&'static str, &'static str)> {
        let starts_exchange =
            (entry.direction == Direction::Send) == (self.role == LineRole::Master);
        let is_a_reply = self.entries.iter().any(|other| other.reply == Some(index));
        let is_repeated = entry.is_polled || self.role == LineRole::Slave && !starts_exchange;
        Err(if entry.reply.is_some() && !starts_exchange {
            (
                "reply",
                "belongs on the frame that comes first: a master's send frame, or a slave's receive frame; check the port's `role`",
            )
        } else if !starts_exchange && !is_a_reply {
            (
                "direction",
                "this frame would never be used; name it as the `reply` of another, or check the port's `role`",
            )
        } else if entry.is_polled && (self.role == LineRole::Slave || entry.reply.is_none()) {
            ("polled", "is for a master's send frame that has a `reply`")
        } else if entry.is_polled && self.polls_for(entry.reply.unwrap_or(index)).count() > 1 {
            (
                "reply",
                "two polled frames have this reply, so its tags would mix their values; give each its own",
            )
        } else if is_repeated && entry.initial.is_none() {
            (
                "initial",
                "this frame is sent before any write, and the controller will act on its arrays; say what they hold, as in `initial = \"00 00\"`",
            )
        } else {
            return Ok(());
        })
    }

    /// The indices of the polled frames that have this reply.
    fn polls_for(&self, reply: usize) -> impl Iterator<Item = usize> {
        let is_poll =
            move |(_, entry): &(usize, &Entry)| entry.is_polled && entry.reply == Some(reply);
        self.entries.iter().enumerate().filter(is_poll).map(|(index, _)| index)
    }

    /// Parses a tag's address. `Err` is a message that says what is wrong with it.
    pub fn field(&self, address: &str) -> Result<Field, String> {
        let parts = || {
            let (array, rest) = address.trim().split_once('[')?;
            let (offset, format) = rest.split_once(']')?;
            Some((
                array,
                offset.trim().parse::<u16>().ok()?.into(),
                Format::parse(&format.to_ascii_lowercase())?,
            ))
        };
        let (array, offset, format): (_, usize, _) = parts().ok_or_else(|| {
            format!("{address:?} is not a place in an array; write NAME[0].3 for a bit, or NAME[0]:TYPE with u8, i8, u16, i16, u32, i32, u16be and so on, decimal5, decimal5.1 or text8")
        })?;
        let all = || {
            self.entries.iter().enumerate().flat_map(|(frame, entry)| {
                entry.arrays.iter().map(move |array| (frame, entry, array))
            })
        };
        let (frame, entry, (_, bytes)) =
            all().find(|(.., (name, _))| **name == *array).ok_or_else(|| {
                format!(
                    "there is no array {array:?}; {}",
                    did_you_mean(array, all().map(|(.., (name, _))| &**name))
                )
            })?;
        if offset + format.size() > bytes.len() {
            return Err(format!(
                "it ends beyond the {} bytes of `{array}`; offsets count from 0",
                bytes.len()
            ));
        }
        let lane = match (self.role, entry.direction) {
            (LineRole::Master, Direction::Receive) => self.polls_for(frame).next().ok_or_else(|| {
                format!("nothing polls for `{}`; add `polled = true` to a frame that has it as its `reply`", entry.name)
            })?,
            _ => frame,
        };
        let field = Field {
            array: array.into(),
            offset,
            format,
            frame,
            start: bytes.start + offset,
            direction: entry.direction,
            lane: lane as u8,
        };
        if entry.direction == Direction::Send
            && entry.initial.is_none()
            && field.bits().len() < 8 * entry.size()
        {
            return Err(format!(
                "a write would send the rest of `{}` too; give that frame an `initial`",
                entry.name
            ));
        }
        Ok(field)
    }

    /// For a reload: each frame whose definition is the same as in `old` keeps the data that has
    /// been written to it.
    pub fn inherit(&mut self, old: &Self) {
        for entry in &mut self.entries {
            let is_same = |old: &&Entry| {
                (&old.name, &old.frame, &old.arrays, &old.initial)
                    == (&entry.name, &entry.frame, &entry.arrays, &entry.initial)
            };
            if let Some(old) = old.entries.iter().find(is_same) {
                entry.last_sent = old.last_sent.clone();
            }
        }
    }

    /// Finds a send frame that a line of 7 data bits would corrupt, for some value of these fields.
    pub fn needs_eight_bits<'a>(
        &self,
        fields: &(impl Iterator<Item = &'a Field> + Clone),
    ) -> Option<&Name> {
        let needs_eighth_bit = |(index, entry): &(usize, &Entry)| {
            let mut data = entry.data();
            for field in fields.clone().filter(|field| field.frame == *index) {
                field.set_all_bits(&mut data);
            }
            let bytes = entry.frame.encode(&data);
            let mut cells = entry.frame.cells.iter().zip(bytes);
            entry.direction == Direction::Send
                && cells.any(|(cell, byte)| *cell != Cell::Check && !byte.is_ascii())
        };
        self.entries.iter().enumerate().find(needs_eighth_bit).map(|(_, entry)| &entry.name)
    }

    /// Finds a polled frame whose reply has none of these fields. It would only be sent to check
    /// that the device is online.
    pub fn idle_poll<'a>(
        &self,
        fields: &(impl Iterator<Item = &'a Field> + Clone),
    ) -> Option<&Name> {
        let is_read = |reply| fields.clone().any(|field| Some(field.frame) == reply);
        self.entries
            .iter()
            .find(|entry| entry.is_polled && !is_read(entry.reply))
            .map(|entry| &entry.name)
    }

    /// Finds two receive frames of a port that no fixed byte tells apart. Each comes with the index
    /// of its list.
    pub fn lookalikes(lists: &[Self]) -> Option<[(usize, &Name); 2]> {
        let received = lists.iter().enumerate().flat_map(|(list_index, list)| {
            let must_be_distinct = |entry: &&Entry| {
                entry.direction == Direction::Receive
                    && (list.role == LineRole::Slave || entry.size() > 0)
            };
            list.entries.iter().filter(must_be_distinct).map(move |entry| (list_index, entry))
        });
        let received: Vec<_> = received.collect();
        received.iter().enumerate().find_map(|(index, &(list_index, one))| {
            let (other_list_index, other) =
                received[..index].iter().find(|(_, other)| one.frame.resembles(&other.frame))?;
            Some([(*other_list_index, &other.name), (list_index, &one.name)])
        })
    }

    /// The length of a frame plus that of its reply, in bytes.
    pub(super) fn exchange_length(&self, entry: &Entry) -> usize {
        entry.frame.cells.len()
            + entry.reply.map_or(0, |reply| self.entries[reply].frame.cells.len())
    }
}

impl fmt::Display for FrameList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for entry in &self.entries {
            write!(
                f,
                "{} {}:",
                if entry.direction == Direction::Send { "send" } else { "receive" },
                entry.name
            )?;
            for (cell, byte) in entry.frame.cells.iter().zip(entry.frame.encode(&entry.data())) {
                match cell {
                    Cell::Byte | Cell::Digit if entry.initial.is_none() => f.write_str(" ..")?,
                    Cell::Check if entry.initial.is_none() => f.write_str(" cc")?,
                    _ => write!(f, " {byte:02X}")?,
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
