//! OPC UA. If its certificate cannot be used, the rest of the gateway runs while this retries.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use a2gw_core::{Gateway, Listen};
use tokio_util::sync::CancellationToken;

use super::stores::HistoryKey;
use crate::config::{Config, Findings};
use crate::daemon::{RETRY, Service, ServiceFuture, Stage};
use crate::failure::Failure;
use crate::opcua::{OpcUaConfig, Server};

#[derive(Default)]
pub(super) struct OpcUa {
    /// The `[opcua]` table that was tried last, with its server, or with `None` if opening failed.
    opened: Option<(OpcUaConfig, Option<Server>)>,
}

impl OpcUa {
    fn server(&self) -> Option<&Server> {
        self.opened.as_ref()?.1.as_ref()
    }

    /// Opens the server for `config`, and reuses the current server's socket if it can. Returns
    /// whether anything has changed.
    async fn reopen(&mut self, config: &Config) -> bool {
        let Some((config, data_dir, _)) = Self::settings(config) else {
            return self.opened.take().is_some();
        };
        let is_being_retried = matches!(&self.opened, Some((old, None)) if *old == config);
        if is_being_retried {
            return false;
        }
        // An error is dropped here. The task tries again at once, and reports it if it persists.
        let server = Server::open(&config, &data_dir, self.server()).await.ok();
        let previous = self.opened.replace((config, server));
        previous != self.opened
    }
}

impl Service for OpcUa {
    const NAME: &str = "opcua";
    const TITLE: &str = "OPC UA";
    const STAGE: Stage = Stage::Frontend;
    type Settings = (OpcUaConfig, PathBuf, HistoryKey);

    fn validate(config: &mut Config, _: &Path, findings: &mut Findings<'_>) {
        if let Some(opcua) = &mut config.opcua {
            findings.check(&[Self::NAME], opcua.prepare(&config.tokens));
        }
    }

    fn listen(config: &Config) -> Option<Listen> {
        config.opcua.as_ref().map(OpcUaConfig::listen)
    }

    fn settings(config: &Config) -> Option<Self::Settings> {
        Some((config.opcua.clone()?, config.data_dir.clone()?, HistoryKey::of(config)))
    }

    async fn open(&mut self, config: &Config) -> Result<Option<SocketAddr>, Failure> {
        self.reopen(config).await;
        // Only a failure to bind the socket is fatal. Any other failure is retried.
        if let Some((config, None)) = &self.opened {
            let fatal = |why| Failure::Runtime(format!("{} {why}", Self::TITLE));
            config.listen().bind().await.map_err(fatal)?;
        }
        Ok(None)
    }

    fn start(
        &mut self,
        (config, data_dir, _): Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        let (server, gateway) = (self.server().cloned(), gateway.clone());
        Box::pin(async move {
            let server = match server {
                Some(server) => Some(server),
                None => {
                    stop.run_until_cancelled(open_with_retries(&config, &data_dir, &gateway)).await
                }
            };
            if let Some(server) = server.filter(|_| !stop.is_cancelled()) {
                gateway.health(Self::NAME).working();
                server.serve(gateway, stop).await;
            }
        })
    }

    async fn after_reload(&mut self, config: &Config, _: &Gateway) -> bool {
        self.reopen(config).await
    }
}

/// The first attempt is made at once, as the socket that was in the way may have been that of the
/// previous server, which has gone by now.
async fn open_with_retries(config: &OpcUaConfig, data_dir: &Path, gateway: &Gateway) -> Server {
    let mut retry = RETRY;
    loop {
        match Server::open(config, data_dir, None).await {
            Ok(server) => return server,
            Err(why) => gateway.health(OpcUa::NAME).broken(why),
        }
        retry.wait().await;
    }
}
