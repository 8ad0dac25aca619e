//! One device, as Modbus sees it.

use std::sync::Arc;

use a2gw_core::{Device, Input, Kind, Quality, Raw, Sample, Status, Tag};
use tokio_modbus::ExceptionCode;

use crate::ModbusConfig;
use crate::config::{Gaps, OnBad};
use crate::map::{
    BIT_QUALITIES, Integer, ONLINE, Place, REGISTER_QUALITIES, SECONDS_SILENT, Table,
};

/// The part of a tag that one address shows.
#[derive(Clone, Copy)]
struct Cell {
    tag: u32,
    part: u8,
    parts: u8,
}

pub(crate) struct Unit {
    pub(crate) device: Arc<Device>,
    bits: Vec<Option<Cell>>,
    registers: Vec<Option<Cell>>,
    gaps: Gaps,
    on_bad: OnBad,
}

impl Unit {
    pub(crate) fn new(device: Arc<Device>, config: &ModbusConfig) -> Self {
        let (mut bits, mut registers) = (Vec::new(), Vec::new());
        for (index, tag) in device.tags().iter().enumerate() {
            let Some(Place { table, start, count }) =
                Place::of(tag.address(), tag.kind(), tag.options())
            else {
                continue;
            };
            let range = start..start + count;
            let cells = if table == Table::Bits { &mut bits } else { &mut registers };
            cells.resize(cells.len().max(range.end), None);
            let parts = range.len() as u8;
            // Of tags that share an address, the writable one holds the limits for writing.
            for (part, cell) in (0..).zip(&mut cells[range]) {
                if cell.is_none() || tag.options().writable {
                    *cell = Some(Cell { tag: index as u32, part, parts });
                }
            }
        }
        Self { device, bits, registers, gaps: config.gaps, on_bad: config.on_bad }
    }

    /// A block of either table, with 0 and 1 for bits.
    pub(crate) fn read(
        &self,
        table: Table,
        start: u16,
        count: u16,
    ) -> Result<Vec<u16>, ExceptionCode> {
        let block = usize::from(start)..usize::from(start) + usize::from(count);
        let mut mapped = block.clone().map(|address| self.is_mapped(table, address));
        let exists = if self.gaps == Gaps::Zero { mapped.any(|m| m) } else { mapped.all(|m| m) };
        if !exists {
            return Err(ExceptionCode::IllegalDataAddress);
        }
        let mut status = [0; 2];
        if block.contains(&ONLINE) || block.contains(&SECONDS_SILENT) {
            let seconds = self.device.silent_for().map_or(u64::MAX, |time| time.as_secs());
            let online = self.device.status() == Status::Online;
            status = [online.into(), seconds.min(i16::MAX as u64) as u16];
        }
        self.device.read(|sample_of| {
            let quality = |table, address| {
                self.cell(table, address).map_or(0, |(tag, _)| sample_of(tag).quality.code().into())
            };
            let mut values = Vec::with_capacity(block.len());
            for address in block {
                values.push(match (self.cell(table, address), table, address) {
                    (Some((tag, cell)), ..) => self.value(sample_of(tag), cell)?,
                    (_, _, ONLINE) => status[0],
                    (_, Table::Bits, _) => 0,
                    (_, _, SECONDS_SILENT) => status[1],
                    _ if REGISTER_QUALITIES.contains(&address) => {
                        quality(Table::Registers, address - REGISTER_QUALITIES.start)
                    }
                    _ if BIT_QUALITIES.contains(&address) => {
                        quality(Table::Bits, address - BIT_QUALITIES.start)
                    }
                    _ => 0,
                });
            }
            Ok(values)
        })
    }

    /// What writing a block means for the tags in it, which it must cover wholly and without gaps.
    pub(crate) fn inputs(
        &self,
        table: Table,
        start: u16,
        mut values: &[u16],
    ) -> Result<Vec<(&str, Input)>, ExceptionCode> {
        let mut inputs = Vec::new();
        let mut address = usize::from(start);
        while let Some(&first) = values.first() {
            let (tag, cell) = self
                .cell(table, address)
                .filter(|(tag, _)| tag.options().writable)
                .ok_or(ExceptionCode::IllegalDataAddress)?;
            let parts = usize::from(cell.parts);
            let (input, used) = match (tag.kind(), cell.part, values) {
                // Run and stop act on 1 only, so writing back the zeros that were read is safe.
                (Kind::Bit, part, _) if cell.parts == 2 => {
                    ((first == 1).then_some(Input::Raw(Raw::Bit(part == 0))), 1)
                }
                (Kind::Bit, ..) => (Some(Input::Raw(Raw::Bit(first == 1))), 1),
                (Kind::Word, 0, _) if values.len() >= parts => {
                    let word = Integer::of(tag.options()).read(&values[..parts]);
                    (Some(Input::Raw(Raw::Word(word))), parts)
                }
                (Kind::Text, 0, _) if values.len() >= parts => {
                    let text = String::from_utf16_lossy(&values[..parts]);
                    (Some(Input::Value(text.trim_end_matches('\0').into())), parts)
                }
                (Kind::TimeSwitch, 0, &[high, low, ..]) => {
                    (Some(Input::Raw(Raw::TimeSwitch(u32::from(high) << 16 | u32::from(low)))), 2)
                }
                (Kind::Clock, 0, [year, month, day, hour, minute, second, ..]) => {
                    let time =
                        format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}");
                    (Some(Input::Value(time.into())), 6)
                }
                _ => return Err(ExceptionCode::IllegalDataAddress),
            };
            inputs.extend(input.map(|input| (&**tag.name(), input)));
            (address, values) = (address + used, &values[used..]);
        }
        Ok(inputs)
    }

    fn value(&self, sample: &Sample, cell: Cell) -> Result<u16, ExceptionCode> {
        // A made-up 0 could be written back. Only run, stop and a pulse ignore that.
        let ignores_zero = || {
            sample.tag.kind() == Kind::Bit
                && (cell.parts == 2 || sample.tag.options().pulse.is_some())
        };
        if !sample.tag.is_readable() && !ignores_zero() {
            return Err(ExceptionCode::IllegalDataAddress);
        }
        let has_last = self.on_bad == OnBad::Last && sample.raw.is_some();
        match sample.quality {
            Quality::Good => {}
            Quality::Refused | Quality::SensorFault if self.on_bad == OnBad::Error => {
                return Err(ExceptionCode::ServerDeviceFailure);
            }
            // A made-up 0 for a value that has not been read could be written back by an HMI.
            Quality::Waiting | Quality::Stale | Quality::Offline if !has_last => {
                return Err(ExceptionCode::GatewayTargetDevice);
            }
            _ => {}
        }
        let part = usize::from(cell.part);
        Ok(match &sample.raw {
            Some(Raw::Bit(on)) => (*on).into(),
            Some(Raw::Word(word)) => (word >> (16 * (usize::from(cell.parts) - 1 - part))) as u16,
            Some(Raw::TimeSwitch(bits)) => (bits >> (16 * (1 - part))) as u16,
            Some(Raw::Text(text)) => {
                text.lines().flat_map(str::encode_utf16).nth(part).unwrap_or(0)
            }
            Some(Raw::Clock { time, .. }) if part == 0 => time.year() as u16,
            Some(Raw::Clock { time, .. }) => {
                [time.month(), time.day(), time.hour(), time.minute(), time.second()][part - 1]
                    as u16
            }
            _ => 0,
        })
    }

    fn cell(&self, table: Table, address: usize) -> Option<(&Tag, Cell)> {
        let cells = if table == Table::Bits { &self.bits } else { &self.registers };
        let cell = (*cells.get(address)?)?;
        Some((&self.device.tags()[cell.tag as usize], cell))
    }

    fn is_mapped(&self, table: Table, address: usize) -> bool {
        let qualities = REGISTER_QUALITIES.start..BIT_QUALITIES.end;
        self.cell(table, address).is_some()
            || address == ONLINE
            || table == Table::Registers
                && (address == SECONDS_SILENT || qualities.contains(&address))
    }
}
