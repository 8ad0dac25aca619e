use std::collections::BTreeMap;
use std::io::{self, Write};

use a2gw_core::internal::{ModbusLayout, ModbusPlace};
use a2gw_core::{Address as _, DeviceSpec, Kind, Name, TagOptions};
use a2gw_modbus::{ModbusConfig, Place, Table};
use a2gw_util::spreadsheet::escape;
use serde::Serialize;

use crate::config::{AnyAddress, Source};
use crate::failure::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,

    /// Start with a byte-order mark, without which Excel misreads characters such as °
    #[arg(long)]
    bom: bool,
}

#[derive(Clone, Default, Serialize)]
struct Row {
    device: String,
    unit_id: u8,
    tag: String,
    address: String,
    table: &'static str,
    /// Counted from 0.
    protocol_address: usize,
    /// Counted from 1, and with the table in its first digit: 00001 or 40001.
    reference: String,
    count: usize,
    r#type: &'static str,
    access: &'static str,
    scale: Option<f64>,
    offset: Option<f64>,
    unit: String,
    quality_register: Option<usize>,
    label: String,
}

impl Row {
    fn at(self, Place { table, start, count, .. }: Place) -> Self {
        let (table, first) = match table {
            Table::Bits => ("coil", 1),
            Table::Registers => ("holding_register", 40_001),
        };
        Self {
            table,
            protocol_address: start,
            reference: format!("{:05}", first + start),
            count,
            ..self
        }
    }
}

impl Args {
    pub(crate) fn execute(self) -> Result<(), Failure> {
        let config = self.config.load()?;
        if config.modbus.is_none() {
            writeln!(
                io::stderr(),
                "warning: Modbus is off; add a table [modbus] to serve this map"
            )?;
        }
        let mut writer =
            csv::Writer::from_writer(if self.bom { "\u{FEFF}" } else { "" }.as_bytes().to_vec());
        let is_low_first = config.modbus.as_ref().is_some_and(ModbusConfig::is_low_first);
        let float_type = if is_low_first { "float32_low_first" } else { "float32_high_first" };
        for device in config.ports.iter().flat_map(|port| &port.spec.devices) {
            let unit_id = config
                .modbus_units
                .iter()
                .find(|(_, name)| *name == device.name)
                .map_or(0, |&(unit, _)| unit);
            let common =
                Row { device: escape(&device.name), unit_id, access: "read", ..Row::default() };
            let tags = mapped_tags(device);
            let mut rows: Vec<_> =
                tags.iter().flat_map(|tag| tag.rows(&common, float_type)).collect();
            rows.extend(float_rows(&tags, &common, float_type));
            rows.extend(status_rows(&common));
            rows.sort_by_key(|row| (row.table, row.protocol_address));
            rows.iter().try_for_each(|row| writer.serialize(row)).map_err(io::Error::from)?;
        }
        let text = writer.into_inner().map_err(csv::IntoInnerError::into_error)?;
        Ok(io::stdout().write_all(&text)?)
    }
}

/// A tag that has a place in the map.
struct MappedTag<'a> {
    name: &'a Name,
    address: String,
    place: ModbusPlace,
    is_readable: bool,
    options: &'a TagOptions,
}

fn mapped_tags(device: &DeviceSpec<AnyAddress>) -> Vec<MappedTag<'_>> {
    let addressed = device.tags.iter().filter_map(|(name, address, options)| {
        let place = ModbusPlace::of(address.modbus_place(), address.kind(), options)?;
        // The run and stop coils can be read (always as 0), although `run` itself cannot.
        let is_readable = address.read_cost().is_some() || place.layout == ModbusLayout::RunStop;
        Some(MappedTag { name, address: address.to_string(), place, is_readable, options })
    });
    let actions = device.actions.iter().map(|tag| (&tag.name, Kind::Bit, &tag.options));
    let computed = device.computed_tags.iter().map(|tag| (&tag.name, tag.kind, &tag.options));
    // An action can be read too, always as 0.
    let others = actions.chain(computed).filter_map(|(name, kind, options)| {
        let place = ModbusPlace::configured(kind, options)?;
        Some(MappedTag { name, address: String::new(), place, is_readable: true, options })
    });
    addressed.chain(others).collect()
}

impl MappedTag<'_> {
    /// The columns that all the tag's rows share.
    fn row(&self, common: &Row) -> Row {
        let options = self.options;
        Row {
            tag: escape(self.name),
            address: escape(&self.address),
            access: match (options.writable, self.is_readable) {
                (true, true) => "read_write",
                (true, false) => "write",
                (false, _) => "read",
            },
            unit: escape(options.unit.as_deref().unwrap_or_default()),
            quality_register: Some(Place::from(self.place).quality_register()),
            label: escape(options.label.as_deref().unwrap_or_default()),
            ..common.clone()
        }
    }

    /// The rows of the tag's raw value.
    fn rows(&self, common: &Row, float_type: &'static str) -> Vec<Row> {
        let (layout, place) = (self.place.layout, Place::from(self.place));
        let is_number = layout.is_number() && self.options.meaning.is_none();
        let (scale, offset) = is_number.then(|| self.options.scaling.parts()).unzip();
        let row = Row { r#type: type_name(layout, float_type), scale, offset, ..self.row(common) };
        let parts: &[&str] = match layout {
            ModbusLayout::RunStop => &["Write 1 to run", "Write 1 to stop"],
            ModbusLayout::DateTime => &["Year", "Month", "Day", "Hour", "Minute", "Second"],
            _ => return vec![row.at(place)],
        };
        let part = |(index, label): (usize, &&str)| {
            Row { label: (*label).into(), ..row.clone() }.at(place.part(index))
        };
        parts.iter().enumerate().map(part).collect()
    }
}

/// The rows of the scaled floats. Of several tags on one register, the float shows the writable
/// one, or else the first.
fn float_rows(tags: &[MappedTag<'_>], common: &Row, float_type: &'static str) -> Vec<Row> {
    let mut shown = BTreeMap::new();
    for tag in tags.iter().filter(|tag| tag.place.layout.is_number()) {
        if tag.options.writable || !shown.contains_key(&tag.place.start) {
            shown.insert(tag.place.start, tag);
        }
    }
    let row = |tag: &MappedTag<'_>| {
        Row { r#type: float_type, ..tag.row(common) }.at(Place::from(tag.place).scaled_float())
    };
    shown.into_values().map(row).collect()
}

fn type_name(layout: ModbusLayout, float_type: &'static str) -> &'static str {
    match layout {
        ModbusLayout::Bit | ModbusLayout::RunStop => "bit",
        // A clock has one row for each of its registers.
        ModbusLayout::Int16 | ModbusLayout::DateTime => "int16",
        ModbusLayout::Uint16 => "uint16",
        ModbusLayout::Int32 => "int32_high_first",
        ModbusLayout::Uint32 | ModbusLayout::TimeSwitch => "uint32_high_first",
        ModbusLayout::Float32 => float_type,
        ModbusLayout::Utf16(_) => "utf16",
    }
}

fn status_rows(common: &Row) -> [Row; 3] {
    let row = |r#type, label: &str| Row { r#type, label: label.into(), ..common.clone() };
    [
        row("bit", "Online").at(Place::ONLINE_BIT),
        row("int16", "Online (1 or 0)").at(Place::ONLINE_REGISTER),
        row("int16", "Seconds since the last reply").at(Place::SECONDS_SILENT),
    ]
}
