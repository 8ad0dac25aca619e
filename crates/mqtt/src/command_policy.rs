//! Whether a command from the broker may be carried out, and until when.

use std::time::Duration;

use a2gw_core::Caller;
use tokio_util::sync::CancellationToken;

use crate::MqttConfig;
use crate::client::Received;

const STOPPED: &str = "not sent: the gateway is stopping, or a reload has changed this service";
const TOO_OLD: &str = "not sent: the command may be older than `max_command_age`, as the link to \
                       the broker or the gateway has stalled; send it again if it is still wanted";

pub(crate) struct CommandPolicy {
    caller: Caller,
    max_age: Duration,
}

impl CommandPolicy {
    /// `read_only_message` is the reason given to every command if `config` has `read_only` set.
    pub(crate) fn new(
        service: &'static str,
        config: &MqttConfig,
        read_only_message: &'static str,
        stop: &CancellationToken,
    ) -> Self {
        let stop = stop.clone();
        let caller = Caller::new(service, &config.url)
            .denied(config.read_only.then_some(read_only_message))
            .checked_by(move || stop.is_cancelled().then_some(STOPPED));
        Self { caller, max_age: config.max_command_age.0 }
    }

    /// The caller for `command`. Its right to write expires once the command may be too old.
    pub(crate) fn caller(&self, command: &Received) -> Caller {
        self.caller.clone().expiring(command.not_before + self.max_age, TOO_OLD)
    }
}
