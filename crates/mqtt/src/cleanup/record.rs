//! What a gateway has left retained on its broker.

use std::sync::Arc;

use a2gw_core::Device;
use a2gw_core::internal::GATEWAY_DEVICE;
use serde::{Deserialize, Serialize};

use crate::config::Payload;
use crate::topics::Topics;

/// The content of `mqtt.json`.
#[derive(Serialize, Deserialize)]
pub(super) struct Record<T, A> {
    pub(super) version: u32,
    pub(super) host: String,
    pub(super) prefix: String,
    pub(super) retained: Retained<T, A>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Retained<T, A> {
    /// The retained topics under the prefix.
    pub(super) topics: T,
    /// What the discovery messages have announced.
    #[serde(flatten)]
    pub(super) announced: A,
}

/// The retained topics under the prefix that the gateway publishes with these devices.
pub(super) fn current_topics(
    devices: &[Arc<Device>],
    topics: Topics<'_>,
) -> impl Iterator<Item = String> {
    let of_devices = devices.iter().flat_map(move |device| {
        let availability = topics.config.home_assistant.then(|| topics.availability(device.name()));
        device_topics(device.name(), topics).into_iter().chain(availability)
    });
    let of_tags = devices.iter().flat_map(|device| device.tags()).flat_map(move |tag| {
        let state = topics.state_of(tag);
        let is_plain = topics.config.payload == Payload::Plain;
        is_plain.then(|| format!("{state}/quality")).into_iter().chain([state])
    });
    [topics.alarms(GATEWAY_DEVICE)].into_iter().chain(of_devices).chain(of_tags)
}

pub(super) fn device_topics(device: &str, topics: Topics<'_>) -> [String; 2] {
    [topics.device_status(device), topics.alarms(device)]
}
