//! Totals: sums over a tag's readings that outlive restarts.

mod file;
mod ledger;
mod method;
mod record;
mod store;

pub(crate) use ledger::{Ledger, Total};
pub use method::Method;
pub(crate) use store::Store;
pub use store::TOTALS;
