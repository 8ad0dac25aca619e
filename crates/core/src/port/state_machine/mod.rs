//! Decides what a polled port does next. docs/line.md has the rules.
//!
//! Nothing here does I/O, takes a lock, logs or reads a clock. Time is an argument, counted from
//! the actor's start.

mod liveness;
mod machine;
mod paused_actions;
mod point_states;
mod releases;
#[cfg(test)]
mod tests;
mod turns;

pub(super) use liveness::Liveness;
pub(super) use machine::{Consequence, StateMachine, Work};
pub(super) use paused_actions::PausedAction;
pub(super) use point_states::PointState;
pub(super) use releases::{Pulse, Release};
