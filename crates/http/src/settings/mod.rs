//! Saves, compares and restores a device's settings.

mod comparison;
mod file;
mod report;
mod restore;
pub(crate) mod routes;
