//! Read Device Identification: function 43, MEI type 14.

use a2gw_core::Device;
use tokio_modbus::ExceptionCode;

const MEI_TYPE: u8 = 0x0E;
/// Regular identification, by stream and by single object.
const CONFORMITY: u8 = 0x82;
const LAST_BASIC_OBJECT: u8 = 2;
const BASIC: u8 = 1;
const ONE_OBJECT: u8 = 4;

/// The response's data. All objects together fit one response, so "more follows" is never set.
pub(crate) fn identify(
    device: &Device,
    read_code: u8,
    first: u8,
) -> Result<Vec<u8>, ExceptionCode> {
    let objects = [
        (0, "a2gw"),
        (1, "a2gw"),
        (2, env!("CARGO_PKG_VERSION")),
        (4, "Gateway to Mitsubishi Alpha 2"),
        (5, device.model().unwrap_or("AL2")),
        (6, device.name()),
    ];
    let mut objects: Vec<_> = objects
        .into_iter()
        .filter(|&(id, _)| read_code != BASIC || id <= LAST_BASIC_OBJECT)
        .collect();
    match objects.iter().position(|&(id, _)| id == first) {
        Some(index) if read_code == ONE_OBJECT => objects = vec![objects[index]],
        Some(index) => drop(objects.drain(..index)),
        None if read_code == ONE_OBJECT => return Err(ExceptionCode::IllegalDataAddress),
        // A stream that is asked to start at an unknown object starts at the first.
        None => {}
    }
    let mut data = vec![MEI_TYPE, read_code, CONFORMITY, 0, 0, objects.len() as u8];
    for (id, text) in objects {
        data.extend([id, text.len() as u8].iter().chain(text.as_bytes()));
    }
    Ok(data)
}
