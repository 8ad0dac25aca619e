//! What comes from the broker: commands, and the primary host's state.

use std::collections::HashSet;

use a2gw_core::{Caller, Device, Gateway, Input, Outcome, PendingWrite, Scalar, WriteResult};
use srad_types::constants::{DCMD, NBIRTH, NCMD, NODE_CONTROL_REBIRTH};
use srad_types::payload::{DataType, Metric, StateBirthDeathCertificate};
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::{SparkplugConfig, command, metric};
use crate::client::Received;
use crate::permit::Permit;

/// What the inbox tells the publisher, without ever waiting for it.
#[derive(Default)]
pub(super) struct Signals {
    pub(super) host_came: CancellationToken,
    pub(super) host_left: CancellationToken,
    /// The node's own NBIRTH has come back.
    pub(super) echo: CancellationToken,
    pub(super) rebirth: Notify,
}

/// Why a command is not carried out, with the metric at fault.
type Refusal = (Option<String>, WriteResult);

fn invalid(metric: Option<&Metric>, detail: impl Into<String>) -> Refusal {
    (metric.and_then(|metric| metric.name.clone()), WriteResult::new(Outcome::Invalid, detail))
}

pub(super) struct Inbox<'a> {
    config: &'a SparkplugConfig,
    gateway: &'a Gateway,
    signals: &'a Signals,
    writes: mpsc::Sender<PendingWrite>,
    permit: Permit,
    /// That of the newest STATE.
    host_time: &'a mut u64,
    warned: HashSet<&'static str>,
}

impl<'a> Inbox<'a> {
    pub(super) fn new(
        config: &'a SparkplugConfig,
        gateway: &'a Gateway,
        signals: &'a Signals,
        writes: mpsc::Sender<PendingWrite>,
        permit: Permit,
        host_time: &'a mut u64,
    ) -> Self {
        Self { config, gateway, signals, writes, permit, host_time, warned: HashSet::new() }
    }

    pub(super) fn take(&mut self, message: &Received) {
        let device = message.topic.strip_prefix(&self.config.topic(DCMD, Some("")));
        if message.payload.is_empty() {
            // That is how a retained message is cleared.
        } else if self.config.state_topic().as_ref() == Some(&message.topic) {
            self.note_state(&message.payload);
        } else if message.topic == self.config.topic(NBIRTH, None) && !message.retain {
            self.signals.echo.cancel();
        } else if device.is_some() || message.topic == self.config.topic(NCMD, None) {
            let caller = self.permit.caller(message);
            if let Err((tag, result)) = self.command(message, &caller, device) {
                self.gateway.refuse_write(&caller, device.unwrap_or(""), tag.as_deref(), &result);
            }
        }
    }

    fn note_state(&mut self, payload: &[u8]) {
        match StateBirthDeathCertificate::try_from(payload) {
            Ok(state) if state.timestamp < *self.host_time && state.online => self.warn_once(
                "an online STATE is ignored, as it is older than the one before; if the host's clock was set back, restart the gateway",
            ),
            // The will of the host's earlier session.
            Ok(state) if state.timestamp < *self.host_time => {}
            Ok(state) => {
                *self.host_time = state.timestamp;
                if state.online {
                    self.signals.host_came.cancel();
                } else if self.signals.host_came.is_cancelled() {
                    self.signals.host_left.cancel();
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

    fn command(
        &self,
        message: &Received,
        caller: &Caller,
        device: Option<&str>,
    ) -> Result<(), Refusal> {
        // The session is a clean one, so a duplicate has come before.
        if message.retain || message.dup {
            return Err(invalid(
                None,
                "a retained or repeated command is old; clear a retained one with an empty message, and publish with no retain",
            ));
        }
        let metrics = command::metrics(&message.payload).map_err(|why| invalid(None, why))?;
        let unsent = |outcome, detail| (None, WriteResult::new(outcome, detail));
        if !self.signals.host_came.is_cancelled() || self.signals.host_left.is_cancelled() {
            return Err(unsent(Outcome::Offline, "not sent: the node waits for its primary host"));
        }
        let Some(device) = device else { return self.node_command(&metrics) };
        let device = self.gateway.device(device).map_err(|why| invalid(None, why))?;
        let values = metrics.iter().map(|m| input(&device, m).map_err(|why| invalid(Some(m), why)));
        let values = values.collect::<Result<Vec<_>, _>>()?;
        let slot = self.writes.try_reserve();
        let slot =
            slot.map_err(|_| unsent(Outcome::Throttled, "not sent: commands come too fast"))?;
        slot.send(device.write(&caller.clone().splitting(), &values));
        Ok(())
    }

    fn node_command(&self, metrics: &[Metric]) -> Result<(), Refusal> {
        let wish = |metric: &Metric| match command::value(metric, DataType::Boolean) {
            Ok(Scalar::Bit(on)) if metric.name() == NODE_CONTROL_REBIRTH => Ok(on),
            _ => Err(invalid(
                Some(metric),
                "the node takes only the Boolean `Node Control/Rebirth`; send a tag in a DCMD",
            )),
        };
        // A host that asks for more than there is still gets its birth.
        if metrics.iter().any(|metric| wish(metric) == Ok(true)) {
            self.signals.rebirth.notify_one();
        }
        metrics.iter().try_for_each(|metric| wish(metric).map(drop))
    }
}

fn input<'m>(device: &Device, metric: &'m Metric) -> Result<(&'m str, Input), String> {
    let name =
        metric.name.as_deref().ok_or("a metric has no name; the node gives out no aliases")?;
    let tag = device.tag(name)?;
    Ok((name, tag.input(command::value(metric, metric::data_type(tag))?)?))
}
