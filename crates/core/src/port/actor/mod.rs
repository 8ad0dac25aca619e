//! The task that owns a polled port. It performs what the state machine decides.
//!
//! From the top down: [`task`] runs the loop, [`transaction`] executes one write, [`actions`] runs
//! the actions, [`pulses`] sends the releases, [`transmit`] sends one write frame, [`mod@line`]
//! performs single exchanges through the driver, and [`publisher`] shows their results in the cache,
//! the port's report and the log.

mod actions;
mod line;
mod publisher;
mod pulses;
mod reads_for_writes;
mod release_files;
mod task;
mod transaction;
mod transmit;
mod write_rules;
