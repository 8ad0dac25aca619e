//! Runs OPC UA, which may fail to open without holding anything else up.

use std::path::{Path, PathBuf};

use a2gw_core::Gateway;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::tasks::RETRY_EVERY;
use crate::opcua::{OpcUaConfig, Server};

/// The `[opcua]` table, and what came of opening its socket and its certificate.
#[derive(Clone, PartialEq)]
pub(super) struct OpcUaService {
    pub(super) config: OpcUaConfig,
    data_dir: PathBuf,
    opened: Result<Server, String>,
}

impl OpcUaService {
    /// Takes over the socket of the `running` one, if it suits. `None` without `[opcua]`.
    pub(super) async fn open(
        config: Option<&OpcUaConfig>,
        data_dir: Option<&Path>,
        running: Option<&Self>,
    ) -> Option<Self> {
        let (config, data_dir) = config.zip(data_dir)?;
        if let Some(same) = running.filter(|old| old.config == *config && old.opened.is_err()) {
            return Some(same.clone());
        }
        let server = running.and_then(|running| running.opened.as_ref().ok());
        Some(Self {
            opened: Server::open(config, data_dir, server).await,
            config: config.clone(),
            data_dir: data_dir.into(),
        })
    }

    /// Why it has not opened, where the cause is that it cannot listen.
    pub(super) async fn socket_problem(&self) -> Option<String> {
        self.opened.as_ref().err()?;
        self.config.listen().bind().await.err().map(|problem| format!("OPC UA {problem}"))
    }

    pub(super) async fn serve(self, gateway: Gateway, stop: CancellationToken) {
        let health = gateway.health("opcua");
        let opening = async {
            if let Ok(server) = self.opened {
                return server;
            }
            // The socket that was in the way may have been that of the server before this one.
            loop {
                match Server::open(&self.config, &self.data_dir, None).await {
                    Ok(server) => return server,
                    Err(why) => health.broken(why),
                }
                sleep(RETRY_EVERY).await;
            }
        };
        if let Some(server) = stop.run_until_cancelled(opening).await {
            health.working();
            server.serve(gateway, stop).await;
        }
    }
}
