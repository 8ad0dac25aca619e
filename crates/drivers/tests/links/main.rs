//! The F2, frames and SMS drivers against their simulators, in virtual time, and device servers on
//! loopback.
#![cfg(test)]

mod device_servers;
mod f2;
mod frames;
mod rig;
mod sms;
