//! One module for each command.

pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod run;
pub(crate) mod simulate;
