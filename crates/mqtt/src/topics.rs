use std::fmt::Write;

use a2gw_core::Tag;

use crate::MqttConfig;
use crate::client::{Content, Message};

/// No device or tag has a longer name, and the result's topic has to fit a packet.
const LONGEST_COMMAND_TOPIC: usize = 1024;

/// What a topic that the gateway subscribes to stands for.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Subject<'a> {
    Command { device: &'a str, tag: &'a str },
    State { device: &'a str, tag: &'a str },
    Quality { device: &'a str, tag: &'a str },
    Discovery { device: &'a str },
    Acknowledge { device: &'a str },
    Status,
    HomeAssistantStatus,
}

/// The topics of one gateway.
#[derive(Clone, Copy)]
pub(crate) struct Topics<'a>(pub(crate) &'a MqttConfig);

impl Topics<'_> {
    pub(crate) fn status(self) -> String {
        format!("{}/status", self.0.prefix)
    }

    pub(crate) fn status_message(self, word: &'static str) -> Message {
        let message = Message::new(self.status(), word, self.0.qos_with_proof(), Content::State);
        Message { is_marked: true, ..message.retained() }
    }

    pub(crate) fn device_status(self, device: &str) -> String {
        format!("{}/{device}/status", self.0.prefix)
    }

    pub(crate) fn backfill(self, device: &str) -> String {
        format!("{}/{device}/backfill", self.0.prefix)
    }

    pub(crate) fn alarms(self, device: &str) -> String {
        format!("{}/{device}/alarms", self.0.prefix)
    }

    pub(crate) fn acknowledgements(self) -> String {
        format!("{}/acknowledge", self.alarms("+"))
    }

    pub(crate) fn state(self, device: &str, tag: &str) -> String {
        format!("{}/{device}/tags/{tag}", self.0.prefix)
    }

    pub(crate) fn state_of(self, tag: &Tag) -> String {
        self.state(tag.device(), tag.name())
    }

    pub(crate) fn home_assistant_status(self) -> String {
        format!("{}/status", self.0.discovery_prefix)
    }

    /// Its node id is the prefix, escaped so that no two prefixes have the same.
    pub(crate) fn discovery(self, device: &str) -> String {
        let node = self.0.prefix.bytes().fold(String::new(), |mut node, byte| {
            let is_plain = byte.is_ascii_alphanumeric() || byte == b'-';
            let _ = if is_plain {
                write!(node, "{}", char::from(byte))
            } else {
                write!(node, "_{byte:02X}")
            };
            node
        });
        format!("{}/device/{node}/{device}/config", self.0.discovery_prefix)
    }

    /// The filters for what an earlier configuration may have left retained.
    pub(crate) fn retained_filters(self) -> Vec<String> {
        let states = self.state("+", "+");
        let discovery = self.0.home_assistant.then(|| self.discovery("+"));
        [format!("{states}/quality"), states].into_iter().chain(discovery).collect()
    }

    pub(crate) fn subject(self, topic: &str) -> Option<Subject<'_>> {
        if self.0.home_assistant {
            let device = topic.rsplit('/').nth(1)?;
            if topic == self.home_assistant_status() {
                return Some(Subject::HomeAssistantStatus);
            } else if topic == self.discovery(device) {
                return Some(Subject::Discovery { device });
            }
        }
        let rest = topic.strip_prefix(&self.0.prefix)?.strip_prefix('/')?;
        match *rest.split('/').collect::<Vec<_>>() {
            _ if topic.len() > LONGEST_COMMAND_TOPIC => None,
            ["status"] => Some(Subject::Status),
            [device, "alarms", "acknowledge"] => Some(Subject::Acknowledge { device }),
            [device, "tags", tag] => Some(Subject::State { device, tag }),
            [device, "tags", tag, "set"] => Some(Subject::Command { device, tag }),
            [device, "tags", tag, "quality"] => Some(Subject::Quality { device, tag }),
            _ => None,
        }
    }
}
