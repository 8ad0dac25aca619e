//! The event log's file, and the history.

use std::path::{Path, PathBuf};

use a2gw_core::Gateway;
use a2gw_history::HistoryConfig;
use tokio_util::sync::CancellationToken;

use crate::config::{Config, Findings};
use crate::daemon::{Service, ServiceFuture, Stage};

/// A service that holds the history store has this among its settings, so that it restarts when
/// the store does.
#[derive(Clone, PartialEq)]
pub(super) struct HistoryKey(Option<HistoryConfig>);

impl HistoryKey {
    pub(super) fn of(config: &Config) -> Self {
        Self(config.history.clone())
    }
}

#[derive(Default)]
pub(super) struct Events;

impl Service for Events {
    const NAME: &str = "events";
    const STAGE: Stage = Stage::EventLog;
    type Settings = PathBuf;

    fn settings(config: &Config) -> Option<PathBuf> {
        config.data_dir.clone()
    }

    fn start(
        &mut self,
        data_dir: Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        Box::pin(gateway.keep_events(&data_dir, stop))
    }
}

#[derive(Default)]
pub(super) struct History;

impl Service for History {
    const NAME: &str = "history";
    const TITLE: &str = "History";
    const STAGE: Stage = Stage::Store;
    type Settings = (HistoryConfig, PathBuf);

    fn validate(config: &mut Config, _: &Path, findings: &mut Findings<'_>) {
        let Some(history) = &config.history else { return };
        findings.check(&[Self::NAME], history.check());
        if let Some((key, warning)) = history.warning() {
            findings.warn(&[Self::NAME, key], warning);
        }
    }

    fn describe(config: &Config) -> Option<String> {
        Self::settings(config).map(|(limits, data_dir)| format!("{}: {limits}", data_dir.display()))
    }

    fn settings(config: &Config) -> Option<Self::Settings> {
        config.history.clone().zip(config.data_dir.clone())
    }

    fn start(
        &mut self,
        (config, data_dir): Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        let (store, recording) = a2gw_history::open(&config, &data_dir, gateway.clone(), stop);
        gateway.set_history(Some(store));
        Box::pin(recording)
    }

    async fn after_reload(&mut self, config: &Config, gateway: &Gateway) -> bool {
        if config.history.is_none() {
            gateway.set_history(None);
        }
        false
    }
}
