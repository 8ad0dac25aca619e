//! The core of a2gw: tags, the cache, the write path and the actor that owns each port.
//!
//! A service holds a [`Gateway`], through which it reads, subscribes and writes. A [`Driver`] moves
//! values over one kind of link that is polled, and a [`Listener`] over one that is not. Services and
//! links know nothing of each other.

mod alarm;
mod any_value;
mod cache;
mod change;
mod clock_sync;
mod deprecated;
mod device;
mod driver;
mod entity_options;
mod equipment;
mod events;
#[cfg(feature = "fixtures")]
#[doc(hidden)]
pub mod fixtures;
mod fresh_read;
mod gateway;
mod health;
mod heartbeat;
mod history;
#[doc(hidden)]
pub mod internal;
mod interval;
mod listen;
mod meter;
mod name;
mod parsed_text;
mod pause;
mod port;
mod reading;
mod reading_feed;
mod sample;
mod schedule;
mod status;
mod subscription;
mod tag;
mod tokens;
mod trace;
mod value;
mod wall_clock;
mod write;

pub use alarm::{
    Alarm, AlarmChange, AlarmEvent, AlarmKind, AlarmPriority, AlarmRule, NotAcknowledged,
};
pub use any_value::any_value;
pub use change::Change;
#[expect(deprecated)]
pub use deprecated::{
    Board, Identity, Order, claim_file, crypto_provider, formula, read_certificates, save_file,
    trusted_authorities,
};
pub use device::Device;
pub use driver::{Access, Address, Cost, Driver, Fault, FaultKind, LineModel};
pub use events::{ConfigEvent, LoggedEvent, MessageEvent, WriteEvent, WrittenValue};
pub use gateway::Gateway;
pub use history::{History, HistoryAnswer, HistoryReport, Page, Recorded, Selection, Summary};
pub use interval::Interval;
pub use listen::Listen;
pub use meter::{Connected, ServiceMeter};
pub use name::{Name, did_you_mean};
pub use port::{
    DeviceSpec, Listener, Port, PortContext, PortReport, PortSpec, Timing, WriteRequest,
};
pub use sample::{Quality, Sample};
pub use schedule::forecast::Forecast;
pub use status::Status;
pub use subscription::{Event, Subscription};
pub use tag::{Tag, TagOptions};
pub use tokens::{Role, Secret, Tokens};
pub use value::{Float, Input, Kind, Meaning, Raw, Scalar, ScalarType, Scaling};
pub use write::{Caller, Outcome, PendingWrite, WriteLimit, WriteResult};
