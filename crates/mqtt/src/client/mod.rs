//! An MQTT 5 and 3.1.1 client that reports the outcome of each message.
//!
//! rumqttc's own clients do not say which message a broker has refused, or when a ping was sent, and
//! they replay an old connection's messages. So only its packet types are used here.

mod connect;
mod connection;
mod error;
mod message;
mod outbox;
mod pings;
mod reason_code;
#[cfg(test)]
mod tests;
mod version;
mod window;
mod wire;

pub(crate) use connect::{ConnectFailure, connect};
pub(crate) use connection::Connection;
pub(crate) use error::ConnectionError;
pub(crate) use message::{Content, Message, QoS, Received, Refusal};
pub(crate) use outbox::Outbox;
pub(crate) use reason_code::ReasonCode;
pub(crate) use version::Version;
pub(crate) use wire::Limits;
