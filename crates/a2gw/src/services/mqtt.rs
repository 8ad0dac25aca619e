//! The two services that connect to an MQTT broker.

use std::path::{Path, PathBuf};

use a2gw_core::Gateway;
use a2gw_mqtt::{MqttConfig, SparkplugConfig};
use tokio_util::sync::CancellationToken;

use super::stores::HistoryKey;
use crate::config::{Config, Findings};
use crate::daemon::{Service, ServiceFuture, Stage};

#[derive(Default)]
pub(super) struct Mqtt;

impl Service for Mqtt {
    const NAME: &str = "mqtt";
    const TITLE: &str = "MQTT";
    const STAGE: Stage = Stage::Forwarder;
    type Settings = (MqttConfig, Option<PathBuf>, HistoryKey);

    fn validate(config: &mut Config, folder: &Path, findings: &mut Findings<'_>) {
        if let Some(mqtt) = &mut config.mqtt {
            findings.check(&[Self::NAME], mqtt.prepare(folder));
        }
    }

    fn describe(config: &Config) -> Option<String> {
        config.mqtt.as_ref().map(|mqtt| mqtt.url.to_string())
    }

    fn settings(config: &Config) -> Option<Self::Settings> {
        Some((config.mqtt.clone()?, config.data_dir.clone(), HistoryKey::of(config)))
    }

    fn start(
        &mut self,
        (config, data_dir, _): Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        Box::pin(a2gw_mqtt::serve_with_state(config, data_dir, gateway.clone(), stop))
    }
}

#[derive(Default)]
pub(super) struct Sparkplug;

impl Service for Sparkplug {
    const NAME: &str = "sparkplug";
    const TITLE: &str = "Sparkplug";
    const STAGE: Stage = Stage::Forwarder;
    type Settings = (SparkplugConfig, PathBuf, HistoryKey);

    /// It can take its broker from `[mqtt]`, which therefore has to be validated first.
    fn validate(config: &mut Config, folder: &Path, findings: &mut Findings<'_>) {
        if let Some(sparkplug) = &mut config.sparkplug {
            findings.check(&[Self::NAME], sparkplug.prepare(config.mqtt.as_ref(), folder));
        }
    }

    fn describe(config: &Config) -> Option<String> {
        config.sparkplug.as_ref().map(|sparkplug| sparkplug.broker().to_string())
    }

    fn settings(config: &Config) -> Option<Self::Settings> {
        Some((config.sparkplug.clone()?, config.data_dir.clone()?, HistoryKey::of(config)))
    }

    fn start(
        &mut self,
        (config, data_dir, _): Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        Box::pin(a2gw_mqtt::serve_sparkplug(config, data_dir, gateway.clone(), stop))
    }
}
