//! How `a2gw reload` asks a running gateway to reload, and gets the outcome.
//!
//! SIGHUP gives no answer. Nor can `systemctl reload` check the file beforehand, as systemd gives
//! that command none of the service's credentials.
//!
//! Connecting is the request. The answer is `reloaded`, or else the reason why the reload failed.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use a2gw_util::Backoff;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;

const FILE: &str = "reload.sock";
const RELOADED: &str = "reloaded";
/// Less than the 90 s after which systemd ends the command with no explanation.
const TIMEOUT: Duration = Duration::from_secs(80);

/// The folder that systemd has made for the service, to which only its user has access.
pub(crate) fn runtime_folder() -> Option<PathBuf> {
    let folders = std::env::var_os("RUNTIME_DIRECTORY").filter(|folders| !folders.is_empty())?;
    std::env::split_paths(&folders).next()
}

/// The gateway's end of the socket. Outside systemd there is no socket, and no request ever comes.
pub(crate) struct ReloadSocket(Option<UnixListener>);

pub(crate) struct ReloadRequest(UnixStream);

impl ReloadSocket {
    pub(crate) fn open() -> Self {
        Self(runtime_folder().and_then(|folder| {
            let path = folder.join(FILE);
            let _ = std::fs::remove_file(&path);
            let warn = |error: &io::Error| {
                let path = path.display();
                tracing::warn!("cannot listen on {path}: {error}; only SIGHUP will reload");
            };
            UnixListener::bind(&path).inspect_err(warn).ok()
        }))
    }

    /// Waits for a request. Cancel-safe.
    pub(crate) async fn next(&self) -> ReloadRequest {
        let Some(listener) = &self.0 else { return std::future::pending().await };
        let mut retry = Backoff::constant(Duration::from_secs(1));
        loop {
            match listener.accept().await {
                Ok((stream, _)) => return ReloadRequest(stream),
                Err(_) => retry.wait().await,
            }
        }
    }
}

impl ReloadRequest {
    pub(crate) fn answer(mut self, outcome: Result<(), String>) {
        let answer = outcome.err().unwrap_or(RELOADED.into());
        tokio::spawn(timeout(TIMEOUT, async move { self.0.write_all(answer.as_bytes()).await }));
    }
}

/// Asks the gateway whose socket is in `folder` to reload. The error says why that failed.
pub(crate) async fn ask(folder: &Path) -> Result<(), String> {
    let (path, mut answer) = (folder.join(FILE), String::new());
    let mut stream = UnixStream::connect(&path).await.map_err(|error| {
        format!(
            "no gateway answers on {} ({error}); run this as root while the service runs, or send SIGHUP",
            path.display()
        )
    })?;
    let _ = timeout(TIMEOUT, stream.read_to_string(&mut answer)).await;
    match &*answer {
        RELOADED => Ok(()),
        "" => Err("the gateway has not said whether it has reloaded; see its log".into()),
        _ => Err(answer),
    }
}
