//! Encodes and decodes the packets of both protocol versions. It has no I/O.
//!
//! rumqttc handles the packets that have a body. The short ones are handled here, as rumqttc fails on
//! some that brokers send: a DISCONNECT with no properties, a PUBACK with 0x95, and a 3.1.1 broker's
//! refusal of MQTT 5.
#![deny(clippy::indexing_slicing)]

use std::{fmt, time::Duration};

use bytes::{Bytes, BytesMut};
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::{self as mqtt5, v5};
use tokio::time::Instant;

use super::{ConnectionError, Message, QoS, ReasonCode, Received, Version};
use crate::MqttConfig;

/// In seconds.
const KEEP_ALIVE: u16 = 20;
/// The largest packet that the gateway takes.
const MAX_PACKET_IN: u32 = 2 * 1024 * 1024;
/// MQTT's own limit.
const MAX_PACKET_OUT: usize = 268_435_455;
const MAX_IN_FLIGHT: usize = 100;
/// A 3.1.1 broker cannot announce its limit, and drops QoS 2 messages beyond it. Mosquitto's is 20.
const MAX_IN_FLIGHT_AT_QOS_2: usize = 10;
/// The name and the value of the user property for [`Message::has_marker`].
const MARKER: (&str, &str) = ("a2gw", "2");

pub(super) const PINGREQ: [u8; 2] = [0xC0, 0];

// The types of incoming packets: the high four bits of the first byte.
const CONNACK: u8 = 2;
const PUBLISH: u8 = 3;
const PUBACK: u8 = 4;
const PUBREC: u8 = 5;
const PUBCOMP: u8 = 7;
const SUBACK: u8 = 9;
const UNSUBACK: u8 = 11;
const PINGRESP: u8 = 13;
const DISCONNECT: u8 = 14;

/// What a broker allows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) version: Version,
    pub(crate) max_qos: QoS,
    pub(crate) retains: bool,
    pub(super) max_packet: usize,
    pub(super) max_in_flight: usize,
    pub(super) keep_alive: Duration,
}

impl Limits {
    fn new(version: Version, properties: Option<&v5::ConnAckProperties>) -> Self {
        let in_flight = properties
            .and_then(|properties| properties.receive_max)
            .map_or(MAX_IN_FLIGHT, usize::from);
        let keep_alive = properties
            .and_then(|properties| properties.server_keep_alive)
            .filter(|&seconds| seconds > 0);
        let max_packet = properties.and_then(|properties| properties.max_packet_size);
        Self {
            version,
            max_qos: properties
                .and_then(|properties| properties.max_qos)
                .map_or(QoS::ExactlyOnce, QoS::from),
            retains: properties.and_then(|properties| properties.retain_available) != Some(0),
            max_packet: max_packet.map_or(MAX_PACKET_OUT, |size| MAX_PACKET_OUT.min(size as usize)),
            max_in_flight: in_flight.clamp(1, MAX_IN_FLIGHT),
            keep_alive: Duration::from_secs(keep_alive.unwrap_or(KEEP_ALIVE).into()),
        }
    }

    /// Whether the broker has a way to say that it refuses a message.
    pub(crate) fn can_refuse(&self) -> bool {
        self.version == Version::V5 && self.max_qos > QoS::AtMostOnce
    }

    /// How many messages may be unacknowledged, counting a new one that has this QoS.
    pub(super) fn max_in_flight_at(&self, qos: QoS) -> usize {
        match (self.version, qos) {
            (Version::V311, QoS::ExactlyOnce) => MAX_IN_FLIGHT_AT_QOS_2,
            _ => self.max_in_flight,
        }
    }
}

#[derive(Debug)]
pub(super) enum Incoming {
    ConnAck(Result<Limits, ReasonCode>),
    /// A message, and its packet id if it needs a PUBACK.
    Publish(Received, Option<u16>),
    /// A PUBACK, PUBCOMP or SUBACK.
    Ack(u16, ReasonCode),
    PubRec(u16, ReasonCode),
    UnsubAck,
    PingResp,
    Disconnect(ReasonCode),
}

impl From<QoS> for rumqttc::QoS {
    fn from(qos: QoS) -> Self {
        rumqttc::qos(qos as u8).unwrap_or(Self::AtMostOnce)
    }
}

impl From<QoS> for mqtt5::QoS {
    fn from(qos: QoS) -> Self {
        mqtt5::qos(qos as u8).unwrap_or(Self::AtMostOnce)
    }
}

fn user_properties(message: &Message) -> Vec<(String, String)> {
    message.has_marker.then(|| (MARKER.0.into(), MARKER.1.into())).into_iter().collect()
}

fn malformed(error: impl fmt::Display) -> ConnectionError {
    ConnectionError::Malformed(error.to_string())
}

/// Write errors are ignored: rumqttc fails only on a packet id of 0 or a packet over 256 MB, and neither
/// gets this far.
impl Version {
    /// Asks for a clean session, so that the broker queues no commands while the gateway is away.
    pub(super) fn connect(self, config: &MqttConfig, will: &Message) -> BytesMut {
        let mut out = BytesMut::new();
        let password = config.password.as_ref().map_or("", |secret| secret.reveal());
        let (client_id, keep_alive) = (config.client_id(), KEEP_ALIVE);
        if self == Self::V311 {
            let last_will =
                v4::LastWill::new(&will.topic, will.payload.clone(), will.qos.into(), will.retain);
            let login = config.username.as_ref().map(|name| v4::Login::new(name, password));
            let connect = v4::Connect::new(client_id);
            let _ = v4::Connect { keep_alive, last_will: Some(last_will), login, ..connect }
                .write(&mut out);
            return out;
        }
        let will_properties = v5::LastWillProperties {
            delay_interval: None,
            payload_format_indicator: None,
            message_expiry_interval: None,
            content_type: None,
            response_topic: None,
            correlation_data: None,
            user_properties: user_properties(will),
        };
        let (topic, payload) = (&will.topic, will.payload.clone());
        let will =
            v5::LastWill::new(topic, payload, will.qos.into(), will.retain, Some(will_properties));
        let properties = Some(v5::ConnectProperties {
            // With a lower limit, the broker could hold a command back and let a PINGRESP overtake
            // it. The command would then seem newer than it is.
            receive_maximum: Some(u16::MAX),
            max_packet_size: Some(MAX_PACKET_IN),
            ..v5::ConnectProperties::new()
        });
        let login = config.username.as_ref().map(|name| v5::Login::new(name, password));
        let connect = v5::Connect { keep_alive, client_id, clean_start: true, properties };
        let _ = connect.write(&Some(will), &login, &mut out);
        out
    }

    /// The size of the packet that [`publish`](Self::publish) writes.
    pub(super) fn size(self, message: &Message) -> usize {
        match self {
            Self::V311 => publish_v311(message, 1).size(),
            Self::V5 => publish_v5(message, 1).size(),
        }
    }

    pub(super) fn publish(self, message: &Message, id: u16, out: &mut BytesMut) {
        match self {
            Self::V311 => drop(publish_v311(message, id).write(out)),
            Self::V5 => drop(publish_v5(message, id).write(out)),
        }
    }

    pub(super) fn subscribe(self, filter: &str, qos: QoS, pkid: u16, out: &mut BytesMut) {
        if self == Self::V311 {
            let _ = v4::Subscribe { pkid, ..v4::Subscribe::new(filter, qos.into()) }.write(out);
        } else {
            let filters = vec![v5::Filter::new(filter, qos.into())];
            let _ = v5::Subscribe { pkid, filters, properties: None }.write(out);
        }
    }

    pub(super) fn unsubscribe(self, filter: &str, pkid: u16, out: &mut BytesMut) {
        if self == Self::V311 {
            let _ = v4::Unsubscribe { pkid, ..v4::Unsubscribe::new(filter) }.write(out);
        } else {
            let _ = v5::Unsubscribe { pkid, ..v5::Unsubscribe::new(filter, None) }.write(out);
        }
    }

    pub(super) fn disconnect(self, reason: ReasonCode, out: &mut BytesMut) {
        if self == Self::V311 || reason == ReasonCode::SUCCESS {
            out.extend([0xE0, 0]);
        } else {
            out.extend([0xE0, 2, reason.0, 0]);
        }
    }

    /// Takes the first packet out of `input`, if all of it is there.
    pub(super) fn read(
        self,
        input: &mut BytesMut,
        not_before: Instant,
    ) -> Result<Option<Incoming>, ConnectionError> {
        let length = match v5::check(input.iter(), Some(MAX_PACKET_IN)) {
            Ok(header) => header.frame_length(),
            Err(mqtt5::Error::InsufficientBytes(_)) => return Ok(None),
            Err(error) => return Err(malformed(error)),
        };
        let mut packet = input.split_to(length);
        let packet_type = packet.first().map_or(0, |byte| byte >> 4);
        let body = after_length(packet.get(1..).unwrap_or_default());
        let id = |high: &u8, low: &u8| u16::from_be_bytes([*high, *low]);
        let reason = |rest: &[u8]| ReasonCode(rest.first().copied().unwrap_or(0));
        Ok(Some(match (packet_type, body) {
            // Only a 3.1.1 broker sends this CONNACK. Even if it accepts the connection, it would
            // misread the packets of MQTT 5.
            (CONNACK, [_, ..0x80]) if self == Self::V5 => {
                Incoming::ConnAck(Err(ReasonCode::UNSUPPORTED_VERSION))
            }
            (CONNACK, [_, 0]) => Incoming::ConnAck(Ok(Limits::new(self, None))),
            (CONNACK, [_, 0, ..]) => {
                match v5::Packet::read(&mut packet, None).map_err(malformed)? {
                    v5::Packet::ConnAck(ack) => {
                        Incoming::ConnAck(Ok(Limits::new(self, ack.properties.as_ref())))
                    }
                    _ => return Err(malformed("not a CONNACK")),
                }
            }
            (CONNACK, [_, code, ..]) => Incoming::ConnAck(Err(ReasonCode::of_connack(*code))),
            (PUBLISH, _) => self.read_publish(&mut packet, not_before)?,
            (PUBACK | PUBCOMP, [high, low, rest @ ..]) => {
                Incoming::Ack(id(high, low), reason(rest))
            }
            (PUBREC, [high, low, rest @ ..]) => Incoming::PubRec(id(high, low), reason(rest)),
            // Each SUBSCRIBE has one filter, whose code comes after any properties.
            (SUBACK, [high, low, .., code]) => Incoming::Ack(id(high, low), ReasonCode(*code)),
            (UNSUBACK, _) => Incoming::UnsubAck,
            (PINGRESP, []) => Incoming::PingResp,
            (DISCONNECT, rest) => Incoming::Disconnect(reason(rest)),
            _ => return Err(malformed(format!("a packet of type {packet_type}"))),
        }))
    }

    fn read_publish(
        self,
        packet: &mut BytesMut,
        not_before: Instant,
    ) -> Result<Incoming, ConnectionError> {
        let received = |topic: &[u8], payload: Bytes, retain, dup, has_marker| {
            let topic = String::from_utf8_lossy(topic).into();
            Received { topic, payload, retain, dup, has_marker, not_before }
        };
        let (message, qos, id) = if self == Self::V311 {
            let v4::Packet::Publish(publish) =
                v4::Packet::read(packet, usize::MAX).map_err(malformed)?
            else {
                return Err(malformed("not a PUBLISH"));
            };
            (
                received(
                    publish.topic.as_bytes(),
                    publish.payload,
                    publish.retain,
                    publish.dup,
                    false,
                ),
                publish.qos as u8,
                publish.pkid,
            )
        } else {
            let v5::Packet::Publish(publish) = v5::Packet::read(packet, None).map_err(malformed)?
            else {
                return Err(malformed("not a PUBLISH"));
            };
            let mut names = publish.properties.iter().flat_map(|all| &all.user_properties);
            let has_marker = names.any(|(name, _)| name == MARKER.0);
            (
                received(&publish.topic, publish.payload, publish.retain, publish.dup, has_marker),
                publish.qos as u8,
                publish.pkid,
            )
        };
        match QoS::from(qos) {
            QoS::AtMostOnce => Ok(Incoming::Publish(message, None)),
            QoS::AtLeastOnce => Ok(Incoming::Publish(message, Some(id))),
            QoS::ExactlyOnce => Err(malformed("QoS 2, which no subscription has")),
        }
    }
}

/// Skips a packet's remaining length, which is a variable byte integer.
fn after_length(bytes: &[u8]) -> &[u8] {
    bytes.splitn(2, |byte| byte & 0x80 == 0).nth(1).unwrap_or_default()
}

fn publish_v311(message: &Message, pkid: u16) -> v4::Publish {
    let Message { topic, payload, qos, retain, .. } = message;
    let publish = v4::Publish::from_bytes(topic, (*qos).into(), payload.clone());
    v4::Publish { pkid, retain: *retain, ..publish }
}

fn publish_v5(message: &Message, pkid: u16) -> v5::Publish {
    let Message { topic, payload, qos, retain, .. } = message;
    let properties =
        v5::PublishProperties { user_properties: user_properties(message), ..Default::default() };
    let publish = v5::Publish::new(topic, (*qos).into(), payload.clone(), Some(properties));
    v5::Publish { pkid, retain: *retain, ..publish }
}

pub(super) fn puback(id: u16, out: &mut BytesMut) {
    out.extend([0x40, 2].into_iter().chain(id.to_be_bytes()));
}

pub(super) fn pubrel(id: u16, out: &mut BytesMut) {
    out.extend([0x62, 2].into_iter().chain(id.to_be_bytes()));
}
