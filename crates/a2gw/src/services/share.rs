//! The shared lines. A reload restarts them only if the list of their sockets has changed.

use std::collections::HashMap;
use std::{net::SocketAddr, path::Path};

use a2gw_core::{Gateway, Listen, Name};
use a2gw_share::{ShareConfig, SharedLine};
use tokio::{net::TcpListener, sync::watch, task::JoinSet};
use tokio_util::sync::CancellationToken;

use super::listener::bind;
use crate::config::{Config, Findings};
use crate::daemon::{RETRY, Service, ServiceFuture, Stage};
use crate::failure::Failure;

#[derive(Default)]
pub(super) struct Share {
    lines: HashMap<Name, watch::Sender<SharedLine>>,
    /// Held from `open` until `start`.
    listeners: HashMap<Name, TcpListener>,
}

/// Each shared port, with its table.
#[derive(Clone)]
pub(super) struct Settings(Vec<(Name, ShareConfig)>);

impl PartialEq for Settings {
    fn eq(&self, other: &Self) -> bool {
        let socket = |(port, config): &(Name, ShareConfig)| (port.clone(), config.listen);
        self.0.iter().map(socket).eq(other.0.iter().map(socket))
    }
}

impl Service for Share {
    const NAME: &str = "share";
    const TITLE: &str = "Share";
    const STAGE: Stage = Stage::Frontend;
    type Settings = Settings;

    fn validate(config: &mut Config, _: &Path, findings: &mut Findings<'_>) {
        for (port, share) in &config.share {
            findings.check(&[Self::NAME, port], share.check());
            if let Some(denial) = share.write_denial().filter(|_| !share.read_only) {
                findings.warn(&[Self::NAME, port, "listen"], denial);
            }
        }
    }

    fn describe(config: &Config) -> Option<String> {
        let Settings(shares) = Self::settings(config)?;
        let each: Vec<_> =
            shares.iter().map(|(port, share)| format!("{port} on {}", share.listen)).collect();
        Some(each.join(", "))
    }

    fn settings(config: &Config) -> Option<Settings> {
        (!config.share.is_empty()).then(|| Settings(config.share.clone().into_iter().collect()))
    }

    async fn open(&mut self, config: &Config) -> Result<Option<SocketAddr>, Failure> {
        for (port, share) in &config.share {
            let (listener, _) = bind(&title(port), share.listen).await.map_err(Failure::Runtime)?;
            self.listeners.insert(port.clone(), listener);
        }
        Ok(None)
    }

    fn start(
        &mut self,
        Settings(shares): Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        self.lines.clear();
        let mut unserved = Vec::new();
        for (port, config) in shares {
            let listen = config.listen;
            let (sender, line) = watch::channel(SharedLine::new(&port, config, gateway));
            self.lines.insert(port.clone(), sender);
            unserved.push(Unserved { listener: self.listeners.remove(&port), port, listen, line });
        }
        Box::pin(serve_all(unserved, gateway.clone(), stop))
    }

    fn before_reload(&mut self, config: &Config) {
        for (port, line) in &self.lines {
            // Settings that are safe at another address may not be safe at this one.
            if let Some(new) =
                config.share.get(port).filter(|new| new.listen == line.borrow().config.listen)
            {
                line.send_modify(|line| line.config.clone_from(new));
            }
        }
    }

    async fn after_reload(&mut self, _: &Config, gateway: &Gateway) -> bool {
        for (port, line) in &self.lines {
            line.send_modify(|line| *line = SharedLine::new(port, line.config.clone(), gateway));
        }
        false
    }
}

fn title(port: &Name) -> String {
    format!("The share of {port}")
}

struct Unserved {
    port: Name,
    listen: Listen,
    listener: Option<TcpListener>,
    line: watch::Receiver<SharedLine>,
}

/// After a reload, a socket that cannot be opened is tried again, and holds up no other.
async fn serve_all(mut unserved: Vec<Unserved>, gateway: Gateway, stop: CancellationToken) {
    let (health, mut servers, mut retry) = (gateway.health(Share::NAME), JoinSet::new(), RETRY);
    loop {
        let mut problems = Vec::new();
        for mut share in std::mem::take(&mut unserved) {
            let listener = match share.listener.take() {
                Some(listener) => Ok(listener),
                None => bind(&title(&share.port), share.listen).await.map(|(listener, _)| listener),
            };
            match listener {
                Ok(listener) => {
                    servers.spawn(a2gw_share::serve(
                        share.line,
                        listener,
                        gateway.clone(),
                        stop.clone(),
                    ));
                }
                Err(problem) => {
                    problems.push(problem);
                    unserved.push(share);
                }
            }
        }
        if problems.is_empty() {
            health.working();
            break;
        }
        health.failing(problems.join("; "));
        if stop.run_until_cancelled(retry.wait()).await.is_none() {
            break;
        }
    }
    servers.join_all().await;
}
