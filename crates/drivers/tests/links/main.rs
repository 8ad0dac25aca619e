//! The other links against their simulators, in virtual time.
#![cfg(test)]

mod f2;
mod frames;
mod rig;
mod sms;
