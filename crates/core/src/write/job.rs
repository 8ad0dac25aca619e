//! The port's end of a write.

use std::{ops::Deref, sync::Arc};

use super::size::WriteSize;
use super::ticket::Ticket;
use crate::{Raw, Tag};

/// One validated value of a write.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub(crate) tag: Arc<Tag>,
    pub(crate) raw: Raw,
}

impl Item {
    /// Whether this value of a caller's write starts a pulse.
    pub(crate) fn is_press(&self) -> bool {
        self.tag.options().pulse.is_some()
    }
}

/// One caller's write, packed into frames. If it is dropped, its caller is still answered.
#[derive(Debug)]
pub(crate) struct Job {
    ticket: Arc<Ticket>,
    station_number: u8,
    frames: Vec<Vec<Item>>,
}

impl Job {
    pub(super) fn new(ticket: Arc<Ticket>, station_number: u8, frames: Vec<Vec<Item>>) -> Self {
        Self { ticket, station_number, frames }
    }

    pub(super) fn ticket(&self) -> &Arc<Ticket> {
        &self.ticket
    }

    pub(crate) fn station_number(&self) -> u8 {
        self.station_number
    }

    pub(crate) fn frames(&self) -> &[Vec<Item>] {
        &self.frames
    }

    pub(crate) fn items(&self) -> impl Iterator<Item = &Item> {
        self.frames.iter().flatten()
    }
}

pub(super) fn size_of(frames: &[Vec<Item>]) -> WriteSize {
    let sizes = || frames.iter().flatten().map(|item| item.tag.write_size);
    WriteSize {
        // An action is one item, with frames of its own.
        frames: sizes().map(|size| size.frames).fold(frames.len() as u32, u32::max),
        values: sizes().map(|size| size.values).sum(),
        max_store_time: sizes().map(|size| size.max_store_time).sum(),
        pause_time: sizes().map(|size| size.pause_time).sum(),
    }
}

impl Deref for Job {
    type Target = Ticket;

    fn deref(&self) -> &Ticket {
        &self.ticket
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.ticket.abandon("the port's task has ended");
    }
}
