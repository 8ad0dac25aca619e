//! Handles the messages that the node receives from the broker: commands, and the primary host's STATE.

use std::collections::HashSet;

use a2gw_core::{Caller, Device, Gateway, Input, Outcome, PendingWrite, Scalar, WriteResult};
use srad_types::constants::{DCMD, NBIRTH, NCMD, NODE_CONTROL_REBIRTH};
use srad_types::payload::{DataType, Metric, StateBirthDeathCertificate};
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::{SparkplugConfig, command, metric};
use crate::client::Received;
use crate::command_policy::CommandPolicy;

/// What the inbox tells the publisher, without ever waiting for it. Each token is a flag that is set
/// once, by cancelling it.
#[derive(Default)]
pub(super) struct NodeSignals {
    pub(super) host_online: CancellationToken,
    pub(super) host_offline: CancellationToken,
    /// The node's own NBIRTH has come back.
    pub(super) echo: CancellationToken,
    pub(super) rebirth: Notify,
}

/// Why a command is not carried out.
struct Rejection {
    /// The name of the metric at fault, if there is one.
    metric: Option<String>,
    result: WriteResult,
}

fn invalid(metric: Option<&Metric>, detail: impl Into<String>) -> Rejection {
    let metric = metric.and_then(|metric| metric.name.clone());
    Rejection { metric, result: WriteResult::new(Outcome::Invalid, detail) }
}

pub(super) struct Inbox<'a> {
    config: &'a SparkplugConfig,
    gateway: &'a Gateway,
    signals: &'a NodeSignals,
    writes: mpsc::Sender<PendingWrite>,
    policy: CommandPolicy,
    /// The timestamp of the primary host's newest STATE.
    host_timestamp: &'a mut u64,
    warned: HashSet<&'static str>,
}

impl<'a> Inbox<'a> {
    pub(super) fn new(
        config: &'a SparkplugConfig,
        gateway: &'a Gateway,
        signals: &'a NodeSignals,
        writes: mpsc::Sender<PendingWrite>,
        policy: CommandPolicy,
        host_timestamp: &'a mut u64,
    ) -> Self {
        Self { config, gateway, signals, writes, policy, host_timestamp, warned: HashSet::new() }
    }

    pub(super) fn handle(&mut self, message: &Received) {
        let device = message.topic.strip_prefix(&self.config.topic(DCMD, Some("")));
        if message.payload.is_empty() {
            // An empty message is how a retained one is cleared.
        } else if self.config.state_topic().as_ref() == Some(&message.topic) {
            self.handle_state(&message.payload);
        } else if message.topic == self.config.topic(NBIRTH, None) && !message.retain {
            self.signals.echo.cancel();
        } else if device.is_some() || message.topic == self.config.topic(NCMD, None) {
            let caller = self.policy.caller(message);
            if let Err(Rejection { metric, result }) = self.handle_command(message, &caller, device)
            {
                self.gateway.refuse_write(
                    &caller,
                    device.unwrap_or(""),
                    metric.as_deref(),
                    &result,
                );
            }
        }
    }

    fn handle_state(&mut self, payload: &[u8]) {
        match StateBirthDeathCertificate::try_from(payload) {
            Ok(state) if state.timestamp < *self.host_timestamp && state.online => self.warn_once(
                "an online STATE is ignored, as it is older than the one before; if the host's clock was set back, restart the gateway",
            ),
            // An older offline STATE is the will of the host's earlier session.
            Ok(state) if state.timestamp < *self.host_timestamp => {}
            Ok(state) => {
                *self.host_timestamp = state.timestamp;
                if state.online {
                    self.signals.host_online.cancel();
                } else if self.signals.host_online.is_cancelled() {
                    self.signals.host_offline.cancel();
                }
            }
            Err(_) => self.warn_once("a STATE is ignored, as it is not the JSON of Sparkplug 3.0; check the host's version"),
        }
    }

    fn warn_once(&mut self, warning: &'static str) {
        if self.warned.insert(warning) {
            tracing::warn!("Sparkplug: {warning}");
        }
    }

    fn handle_command(
        &self,
        message: &Received,
        caller: &Caller,
        device: Option<&str>,
    ) -> Result<(), Rejection> {
        // The session is clean, so a message that is flagged as a duplicate has already been received.
        if message.retain || message.dup {
            return Err(invalid(
                None,
                "a retained or repeated command is old; clear a retained one with an empty message, and publish with no retain",
            ));
        }
        let metrics = command::metrics(&message.payload).map_err(|why| invalid(None, why))?;
        let unsent =
            |outcome, detail| Rejection { metric: None, result: WriteResult::new(outcome, detail) };
        if !self.signals.host_online.is_cancelled() || self.signals.host_offline.is_cancelled() {
            return Err(unsent(Outcome::Offline, "not sent: the node waits for its primary host"));
        }
        let Some(device) = device else { return self.handle_node_command(&metrics) };
        let device = self.gateway.device(device).map_err(|why| invalid(None, why))?;
        let values = metrics
            .iter()
            .map(|metric| input(&device, metric).map_err(|why| invalid(Some(metric), why)))
            .collect::<Result<Vec<_>, _>>()?;
        let slot = self.writes.try_reserve();
        let slot =
            slot.map_err(|_| unsent(Outcome::Throttled, "not sent: commands come too fast"))?;
        slot.send(device.write(&caller.clone().splitting(), &values));
        Ok(())
    }

    fn handle_node_command(&self, metrics: &[Metric]) -> Result<(), Rejection> {
        let wants_rebirth = |metric: &Metric| match command::value(metric, DataType::Boolean) {
            Ok(Scalar::Bit(on)) if metric.name() == NODE_CONTROL_REBIRTH => Ok(on),
            _ => Err(invalid(
                Some(metric),
                "the node takes only the Boolean `Node Control/Rebirth`; send a tag in a DCMD",
            )),
        };
        // A rebirth request is obeyed even if another metric in the command is invalid.
        if metrics.iter().any(|metric| matches!(wants_rebirth(metric), Ok(true))) {
            self.signals.rebirth.notify_one();
        }
        metrics.iter().try_for_each(|metric| wants_rebirth(metric).map(drop))
    }
}

/// The name of the tag that a metric is for, and the value to write to it.
fn input<'m>(device: &Device, metric: &'m Metric) -> Result<(&'m str, Input), String> {
    let name =
        metric.name.as_deref().ok_or("a metric has no name; the node gives out no aliases")?;
    let tag = device.tag(name)?;
    Ok((name, tag.input(command::value(metric, metric::data_type(tag))?)?))
}
