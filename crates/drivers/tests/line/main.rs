//! The cache, the write path, the port actor and the α2 driver on a simulated line, in virtual time.
#![cfg(test)]

mod actions;
mod alarms;
mod auto;
mod clock;
mod computed_alarms;
mod cuts;
mod deadlines;
mod edits;
mod eeprom;
mod heartbeat;
mod polling;
mod ports;
mod pulses;
mod quirks;
mod recording;
mod recovery;
mod refusals;
mod rig;
mod soak;
mod stations;
mod values;
mod writing;
