//! The middle of a2gw: tags, the cache, the write path and the actor that owns each port.
//!
//! A service holds a [`Gateway`], through which it reads, subscribes and writes. A [`Driver`] moves
//! values over one kind of link that is polled, and a [`Listener`] over one that is not. Services and
//! links know nothing of each other.

mod alarm;
mod backlog;
mod cache;
mod clock_sync;
mod device;
mod driver;
mod events;
mod files;
pub mod formula;
mod gateway;
mod health;
mod history;
mod interval;
mod listen;
mod meter;
mod name;
mod pause;
mod port;
mod ration;
mod sample;
mod schedule;
mod subscription;
mod tag;
mod tls;
mod tokens;
mod value;
mod write;

pub use alarm::{Alarm, AlarmChange, AlarmEvent, AlarmKind, AlarmRule, NotAcknowledged};
pub use backlog::Backlog;
pub use device::{Device, Status};
pub use driver::{Access, Address, Cost, Driver, Fault, FaultKind, LineModel};
pub use events::{LoggedEvent, MessageEvent, WriteEvent, WrittenValue};
pub use files::{claim_file, save_file};
pub use gateway::Gateway;
pub use health::{GATEWAY_DEVICE, Health, HealthReport};
pub use history::{
    History, HistoryAnswer, HistoryReport, Page, Recorded, Selection, Summary, TagDefinition,
};
pub use interval::Interval;
pub use listen::Listen;
pub use meter::{Connected, ServiceMeter};
pub use name::{Name, did_you_mean};
pub use pause::Pause;
pub use port::{Board, DeviceSpec, Listener, Order, Port, PortReport, PortSpec, Timing};
pub use sample::{Quality, Sample, any_value};
pub use schedule::Forecast;
pub use subscription::{Change, Event, Subscription};
pub use tag::{Tag, TagOptions};
pub use tls::{
    Identity, TlsClient, crypto_provider, read_certificates, tls_handshake_problem, tls_problem,
    trusted_authorities,
};
pub use tokens::{Role, Secret, Tokens};
pub use value::{Kind, Meaning, Raw, Scalar, ScalarType, Scaling};
pub use write::{Caller, Input, Outcome, PendingWrite, WriteLimit, WriteResult};
