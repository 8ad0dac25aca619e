//! Modbus TCP. A reload changes the running server, and restarts it only for another `listen`.

use std::{net::SocketAddr, path::Path};

use a2gw_core::{Gateway, Listen};
use tokio::{net::TcpListener, sync::watch};
use tokio_util::sync::CancellationToken;

use super::listener::bind;
use crate::config::{Config, Findings};
use crate::daemon::{RETRY, Service, ServiceFuture, Stage};
use crate::failure::Failure;

#[derive(Default)]
pub(super) struct Modbus {
    settings: watch::Sender<a2gw_modbus::Settings>,
    /// Held from `open` until `start`.
    listener: Option<TcpListener>,
}

impl Service for Modbus {
    const NAME: &str = "modbus";
    const TITLE: &str = "Modbus";
    const STAGE: Stage = Stage::Frontend;
    type Settings = Listen;

    fn validate(config: &mut Config, _: &Path, findings: &mut Findings<'_>) {
        let Some(modbus) = &config.modbus else { return };
        findings.check(&[Self::NAME], modbus.check());
        if let Some(denial) = modbus.write_denial().filter(|_| !modbus.is_read_only()) {
            findings.warn(&[Self::NAME, "listen"], denial);
        }
    }

    fn listen(config: &Config) -> Option<Listen> {
        config.modbus.as_ref().map(|modbus| modbus.listen)
    }

    fn settings(config: &Config) -> Option<Listen> {
        Self::listen(config)
    }

    async fn open(&mut self, config: &Config) -> Result<Option<SocketAddr>, Failure> {
        let Some(modbus) = &config.modbus else { return Ok(None) };
        let (listener, address) =
            bind(Self::TITLE, modbus.listen).await.map_err(Failure::Runtime)?;
        self.listener = Some(listener);
        self.settings.send_replace((modbus.clone(), config.modbus_units.clone()));
        Ok(Some(address))
    }

    fn start(
        &mut self,
        listen: Listen,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        let (settings, listener, gateway) =
            (self.settings.subscribe(), self.listener.take(), gateway.clone());
        Box::pin(async move {
            let listener = match listener {
                Some(listener) => Some(listener),
                None => stop.run_until_cancelled(bind_when_possible(listen, &gateway)).await,
            };
            if let Some(listener) = listener {
                gateway.health(Self::NAME).working();
                a2gw_modbus::serve(settings, listener, gateway, stop).await;
            }
        })
    }

    fn before_reload(&mut self, config: &Config) {
        // Settings that are safe at another address may not be safe at this one.
        let listen = self.settings.borrow().0.listen;
        if let Some(modbus) = config.modbus.as_ref().filter(|new| new.listen == listen) {
            self.settings.send_modify(|(running, _)| running.clone_from(modbus));
        }
    }

    /// The unit ids change only after the ports have, as they name the new configuration's devices.
    async fn after_reload(&mut self, config: &Config, _: &Gateway) -> bool {
        if let Some(modbus) = &config.modbus {
            self.settings.send_replace((modbus.clone(), config.modbus_units.clone()));
        }
        false
    }
}

/// After a reload, a socket that cannot be opened must not end the gateway, so it is tried again.
async fn bind_when_possible(listen: Listen, gateway: &Gateway) -> TcpListener {
    let (health, mut retry) = (gateway.health(Modbus::NAME), RETRY);
    loop {
        match bind(Modbus::TITLE, listen).await {
            Ok((listener, _)) => return listener,
            Err(problem) => health.failing(problem),
        }
        retry.wait().await;
    }
}
