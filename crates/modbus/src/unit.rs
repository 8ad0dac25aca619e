//! One device, as Modbus sees it.

use std::{ops::Range, sync::Arc};

use a2gw_core::internal::ModbusLayout;
use a2gw_core::{Device, Input, Quality, Sample, Status, Tag};
use tokio_modbus::ExceptionCode;

use crate::config::{Gaps, OnBad, WordOrder};
use crate::encoding::{Decoded, decode, encode};
use crate::map::{BIT_QUALITIES, ONLINE, REGISTER_QUALITIES, SCALED_FLOATS, SECONDS_SILENT, Table};
use crate::{ModbusConfig, scaled};

/// What one coil or register shows.
#[derive(Clone, Copy)]
struct Cell {
    /// The tag's position among the device's tags.
    tag: u32,
    /// Which of the tag's coils or registers this is.
    part: u8,
    layout: ModbusLayout,
    /// Whether this is half of the float with the tag's scaled value.
    is_scaled: bool,
}

impl Cell {
    fn is_float(self) -> bool {
        self.layout == ModbusLayout::Float32
    }
}

pub(crate) struct Unit {
    pub(crate) device: Arc<Device>,
    bits: Vec<Option<Cell>>,
    registers: Vec<Option<Cell>>,
    gaps: Gaps,
    on_bad: OnBad,
    word_order: WordOrder,
}

impl Unit {
    pub(crate) fn new(device: Arc<Device>, config: &ModbusConfig) -> Self {
        let (mut bits, mut registers) = (Vec::new(), Vec::new());
        for (index, tag) in device.tags().iter().enumerate() {
            let Some(place) = tag.modbus_place() else { continue };
            let (range, layout) = (place.addresses(), place.layout);
            let cells = if layout.is_coils() { &mut bits } else { &mut registers };
            cells.resize(cells.len().max(range.end), None);
            // If several tags share an address, the writable one wins, as writes need its limits.
            for (part, cell) in (0..).zip(&mut cells[range]) {
                if cell.is_none() || tag.options().writable {
                    *cell = Some(Cell { tag: index as u32, part, layout, is_scaled: false });
                }
            }
        }
        let ModbusConfig { gaps, on_bad, word_order, .. } = *config;
        Self { device, bits, registers, gaps, on_bad, word_order }
    }

    /// Reads a block of coils or registers. A coil is 0 or 1.
    pub(crate) fn read(
        &self,
        table: Table,
        start: u16,
        count: u16,
    ) -> Result<Vec<u16>, ExceptionCode> {
        let block = usize::from(start)..usize::from(start) + usize::from(count);
        let mut mapped = block.clone().map(|address| self.is_mapped(table, address));
        let exists = if self.gaps == Gaps::Zero { mapped.any(|m| m) } else { mapped.all(|m| m) };
        if !exists || self.cuts_a_float(table, &block) {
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

    /// The tags and values that a written block stands for. It must consist of whole, writable tags.
    /// `IllegalDataValue` means a float whose words seem to be swapped.
    pub(crate) fn inputs(
        &self,
        table: Table,
        start: u16,
        mut values: &[u16],
    ) -> Result<Vec<(&str, Input)>, ExceptionCode> {
        let mut inputs = Vec::new();
        let mut address = usize::from(start);
        while !values.is_empty() {
            let (tag, cell) = self
                .cell(table, address)
                .filter(|(tag, _)| tag.options().writable)
                .ok_or(ExceptionCode::IllegalDataAddress)?;
            let Decoded { input, length } = self.decode(tag, cell, values)?;
            inputs.extend(input.map(|input| (&**tag.name(), input)));
            address += length;
            values = &values[length..];
        }
        Ok(inputs)
    }

    /// Decodes the tag that begins at `cell` from the start of `values`.
    fn decode(&self, tag: &Tag, cell: Cell, values: &[u16]) -> Result<Decoded, ExceptionCode> {
        let Some(&[first, second]) = values.first_chunk().filter(|_| cell.is_float()) else {
            return decode(cell.layout, cell.part.into(), values);
        };
        let high_first = match self.word_order {
            WordOrder::HighFirst => [first, second],
            WordOrder::LowFirst => [second, first],
        };
        // An instrument's own float may be of any size.
        if (cell.is_scaled || tag.is_computed())
            && cell.part == 0
            && scaled::looks_swapped(high_first, tag.options().scaling)
        {
            return Err(ExceptionCode::IllegalDataValue);
        }
        if cell.is_scaled && cell.part == 0 {
            return Ok(Decoded { input: Some(scaled::decode(high_first)), length: 2 });
        }
        decode(cell.layout, cell.part.into(), &high_first)
    }

    /// Whether a block begins or ends in the middle of a float. A client that counts from 1 by
    /// mistake would otherwise join the halves of two floats into a wrong value.
    fn cuts_a_float(&self, table: Table, block: &Range<usize>) -> bool {
        [(block.start, 1), (block.end - 1, 0)].into_iter().any(|(address, part)| {
            self.cell(table, address).is_some_and(|(_, cell)| cell.is_float() && cell.part == part)
        })
    }

    fn value(&self, sample: &Sample, cell: Cell) -> Result<u16, ExceptionCode> {
        // A write-only tag has no value, and an HMI could write a made-up 0 back. That is harmless
        // only for run, stop, a pulse and an action, which ignore a 0.
        let ignores_zero = || cell.layout == ModbusLayout::RunStop || sample.tag.is_button();
        if !sample.tag.is_readable() && !ignores_zero() {
            return Err(ExceptionCode::IllegalDataAddress);
        }
        let serves_last_value = self.on_bad == OnBad::Last && sample.raw.is_some();
        match sample.quality {
            Quality::Good => {}
            Quality::Refused | Quality::SensorFault if self.on_bad == OnBad::Error => {
                return Err(ExceptionCode::ServerDeviceFailure);
            }
            // A made-up 0 for a value that has not been read could be written back by an HMI.
            Quality::Waiting | Quality::Stale | Quality::Offline if !serves_last_value => {
                return Err(ExceptionCode::GatewayTargetDevice);
            }
            _ => {}
        }
        let Some(raw) = &sample.raw else { return Ok(0) };
        let is_swapped = cell.is_float() && self.word_order == WordOrder::LowFirst;
        let part = usize::from(if is_swapped { 1 - cell.part } else { cell.part });
        let register = if cell.is_scaled {
            scaled::encode(sample, part)
        } else {
            encode(cell.layout, raw, part)
        };
        register.ok_or(ExceptionCode::ServerDeviceFailure)
    }

    fn cell(&self, table: Table, address: usize) -> Option<(&Tag, Cell)> {
        let cell = match (table, address.checked_sub(SCALED_FLOATS)) {
            (Table::Bits, _) => (*self.bits.get(address)?)?,
            (Table::Registers, None) => (*self.registers.get(address)?)?,
            (Table::Registers, Some(offset)) => {
                let raw = *self.registers.get(offset / 2)?;
                let Cell { tag, .. } = raw.filter(|raw| raw.part == 0 && raw.layout.is_number())?;
                Cell {
                    tag,
                    part: (offset % 2) as u8,
                    layout: ModbusLayout::Float32,
                    is_scaled: true,
                }
            }
        };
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
