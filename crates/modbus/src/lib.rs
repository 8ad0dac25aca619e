//! A Modbus TCP server over a [`Gateway`](a2gw_core::Gateway), with one unit for each device.

mod config;
mod deprecated;
mod encoding;
mod identity;
mod map;
mod scaled;
mod server;
mod service;
mod unit;
mod validating_stream;
mod validation;

pub use config::{ModbusConfig, Settings};
#[expect(deprecated)]
pub use deprecated::Integer;
pub use map::{Place, Table};
pub use server::serve;
