//! REST, WebSocket and the dashboard. A reload changes the running server, and never restarts it.

use std::{net::SocketAddr, path::Path, sync::Arc};

use a2gw_core::{Gateway, Listen};
use a2gw_http::{HttpConfig, internal::Extension};
use tokio::{net::TcpListener, sync::watch};
use tokio_util::sync::CancellationToken;

use super::listener::bind;
use crate::config::{Config, Findings};
use crate::daemon::{Service, ServiceFuture, Stage};
use crate::failure::Failure;

#[derive(Default)]
pub(super) struct Http {
    config: watch::Sender<Arc<HttpConfig>>,
    /// Held from `open` until `start`.
    listener: Option<TcpListener>,
    extension: Extension,
}

impl Service for Http {
    const NAME: &str = "http";
    const TITLE: &str = "HTTP";
    const STAGE: Stage = Stage::Frontend;
    const IS_COMPONENT: bool = false;
    type Settings = ();

    fn validate(config: &mut Config, folder: &Path, findings: &mut Findings<'_>) {
        if config.http.anonymous.is_some() && !config.tokens.is_empty() {
            let warning = "has no effect, as every caller needs a token once there is one";
            findings.warn(&[Self::NAME, "anonymous"], warning);
        }
        if config.http.is_editing_on() && !config.has_admin() {
            let warning = "has no effect until a token has the role `admin`; make one with \
                           `a2gw token NAME --role admin`";
            findings.warn(&[Self::NAME, "configure"], warning);
        }
        match config.http.prepare(&config.tokens, folder) {
            // The token that would guard this address has an error of its own.
            Err(("listen", _)) if findings.has_rejected_entry(&["tokens"]) => {}
            result => _ = findings.check(&[Self::NAME], result),
        }
    }

    fn listen(config: &Config) -> Option<Listen> {
        Some(config.http.listen)
    }

    fn settings(_: &Config) -> Option<()> {
        Some(())
    }

    async fn open(&mut self, config: &Config) -> Result<Option<SocketAddr>, Failure> {
        let (listener, address) =
            bind(Self::TITLE, config.http.listen).await.map_err(Failure::Runtime)?;
        self.listener = Some(listener);
        self.extension = config.http_extension.clone();
        self.config.send_replace(Arc::new(config.http.clone()));
        Ok(Some(address))
    }

    fn start(
        &mut self,
        (): Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        let (config, listener, gateway) =
            (self.config.subscribe(), self.listener.take(), gateway.clone());
        let extension = std::mem::take(&mut self.extension);
        Box::pin(async move {
            if let Some(listener) = listener {
                a2gw_http::serve_extended(config, listener, gateway, extension, stop).await;
            }
        })
    }

    fn before_reload(&mut self, config: &Config) {
        self.config.send_replace(Arc::new(config.http.clone()));
    }
}
