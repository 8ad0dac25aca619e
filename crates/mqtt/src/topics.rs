use a2gw_core::Tag;

/// No device or tag has a longer name, and the result's topic has to fit a packet.
const LONGEST_COMMAND_TOPIC: usize = 1024;

/// The topics under one prefix.
#[derive(Clone, Copy)]
pub(crate) struct Topics<'a>(pub(crate) &'a str);

impl Topics<'_> {
    pub(crate) fn status(self) -> String {
        format!("{}/status", self.0)
    }

    pub(crate) fn device_status(self, device: &str) -> String {
        format!("{}/{device}/status", self.0)
    }

    pub(crate) fn state(self, tag: &Tag) -> String {
        format!("{}/{}/tags/{}", self.0, tag.device(), tag.name())
    }

    pub(crate) fn commands(self) -> String {
        format!("{}/+/tags/+/set", self.0)
    }

    pub(crate) fn result(self, device: &str, tag: &str) -> String {
        format!("{}/{device}/tags/{tag}/result", self.0)
    }

    /// The device and the tag that a `set` topic names.
    pub(crate) fn command_target(self, topic: &str) -> Option<(&str, &str)> {
        let rest = topic.strip_prefix(self.0)?.strip_prefix('/')?.strip_suffix("/set")?;
        rest.split_once("/tags/").filter(|_| topic.len() <= LONGEST_COMMAND_TOPIC)
    }
}
