//! One module for each command.

pub(crate) mod backup;
pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod health;
pub(crate) mod manuals;
pub(crate) mod modbus_map;
pub(crate) mod notify;
pub(crate) mod read;
pub(crate) mod reload;
pub(crate) mod run;
pub(crate) mod scan;
pub(crate) mod schema;
pub(crate) mod setup;
pub(crate) mod simulate;
pub(crate) mod token;
pub(crate) mod write;
