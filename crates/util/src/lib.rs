//! Helpers that several crates of a2gw share: TLS, sockets, files, CSV quoting, timers, back-off
//! and rate limiting. None of them knows about tags or devices.
//!
//! **This crate has no public API.** Any release may change any of it.
#![doc(hidden)]

mod allow_list;
mod backlog;
mod backoff;
pub mod clients;
pub mod files;
mod key_error;
mod rate_limiter;
pub mod secret_file;
pub mod socket;
pub mod spreadsheet;
pub mod text;
mod timer;
pub mod tls;

pub use allow_list::AllowList;
pub use backlog::Backlog;
pub use backoff::Backoff;
pub use key_error::KeyError;
pub use rate_limiter::RateLimiter;
pub use timer::sleep_until_or_forever;
