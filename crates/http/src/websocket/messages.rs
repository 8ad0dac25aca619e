//! The JSON messages of a WebSocket, in both directions.

use a2gw_core::{Alarm, Caller, Event, Gateway, Input, Outcome, PendingWrite, Sample, WriteResult};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::filter::Filter;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(super) enum Outgoing<'a> {
    Snapshot {
        time: String,
        /// Changes whenever the devices or their tags may have changed.
        generation: u64,
        samples: Vec<&'a Sample>,
    },
    Update {
        samples: Vec<&'a Sample>,
    },
    Alarms {
        alarms: Vec<Alarm>,
    },
    Result {
        id: Value,
        #[serde(flatten)]
        result: WriteResult,
    },
}

impl<'a> Outgoing<'a> {
    /// The message for an event. `None` for a change to tags that the client has not subscribed to.
    pub(super) fn for_event(event: &'a Event, filter: &Filter, gateway: &Gateway) -> Option<Self> {
        let samples: Vec<_> =
            event.samples().filter(|sample| filter.matches(&sample.tag)).collect();
        match event {
            Event::Snapshot(_) => {
                let time = format!("{:.3}", gateway.now());
                Some(Self::Snapshot { time, generation: gateway.generation(), samples })
            }
            Event::Change(_) => (!samples.is_empty()).then_some(Self::Update { samples }),
        }
    }
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase", deny_unknown_fields)]
enum Incoming {
    Write {
        #[serde(default)]
        id: Value,
        device: String,
        tag: String,
        value: Value,
    },
}

/// Starts the write that a client's message asks for, and returns it with the message's `id`.
pub(super) fn start_write(
    text: &[u8],
    gateway: &Gateway,
    caller: &Caller,
) -> (Value, PendingWrite) {
    let invalid = |device: &str, tag: Option<&str>, detail| {
        let result = WriteResult::new(Outcome::Invalid, detail);
        gateway.refuse_write(caller, device, tag, &result);
        PendingWrite::answered(result)
    };
    match serde_json::from_slice(text) {
        Ok(Incoming::Write { id, device, tag, value }) => match gateway.device(&device) {
            Ok(device) => (id, device.write(caller, &[(&tag, Input::Value(value))])),
            Err(detail) => (id, invalid(&device, Some(&tag), detail)),
        },
        Err(error) => {
            let parsed = serde_json::from_slice::<Value>(text).unwrap_or_default();
            let example = r#"{"type": "write", "id": 1, "device": "a", "tag": "b", "value": 55}"#;
            let detail = format!("{:.200}; send {example}", error.to_string());
            (parsed.get("id").cloned().unwrap_or_default(), invalid("", None, detail))
        }
    }
}
