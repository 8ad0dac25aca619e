//! The tags whose values the gateway computes: formulas and totals.
//!
//! The configuration makes a [`Plan`], and [`run`] keeps its tags current. That is one task among
//! the services, so no formula ever runs on a port's thread.
//!
//! **This crate has no public API.** Any release may change any of it.
#![doc(hidden)]

mod due;
mod formula;
mod graph;
mod plan;
mod service;
mod total;

pub use formula::{Compiler, Formula, FormulaError, Reference, Syntax};
pub use plan::{ActivePlan, Computation, Plan, Rule, TagId, inputs_first};
pub use service::run;
pub use total::{Method, TOTALS};
