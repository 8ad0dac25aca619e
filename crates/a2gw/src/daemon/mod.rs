//! Runs the gateway until a signal, reloads it on another, and stops it in order.

mod opcua_service;
mod outlets;
mod ports;
mod release_folder;
mod running;
mod systemd;
mod tasks;

use std::{net::SocketAddr, time::Duration};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};

use running::Running;

use crate::config::{Config, ConfigArg};
use crate::failure::Failure;
use crate::reload_socket::ReloadSocket;
use crate::signals::{self, StopSignals};
use crate::trace::Trace;

/// Enough for every service's limit on connections. The usual 1,024 is not.
const OPEN_FILES: nix::libc::rlim_t = 8192;

/// More than all parts may take to end, and less than the 30 s that the systemd unit allows.
const LONGEST_STOP: Duration = Duration::from_secs(28);

/// Where the services listen, with any port 0 resolved.
pub(crate) struct Listening {
    pub(crate) http: SocketAddr,
    pub(crate) modbus: Option<SocketAddr>,
}

/// SIGHUP loads `source` again. `announce` is called once the services listen.
pub(crate) async fn run(
    config: Config,
    source: Option<&ConfigArg>,
    trace: &Trace,
    announce: impl FnOnce(&Listening),
) -> Result<(), Failure> {
    if let Ok((soft @ ..OPEN_FILES, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard.min(OPEN_FILES).max(soft), hard);
    }
    // The ports have a thread to themselves, so that no crowd of clients delays a frame.
    let ports_runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("a2gw-ports")
        .enable_all()
        .build()?;
    let result = serve(config, source, trace, ports_runtime.handle(), announce).await;
    ports_runtime.shutdown_background();
    result
}

async fn serve(
    config: Config,
    source: Option<&ConfigArg>,
    trace: &Trace,
    ports_runtime: &Handle,
    announce: impl FnOnce(&Listening),
) -> Result<(), Failure> {
    let mut signals = StopSignals::install()?;
    signals::exit_at_latest(LONGEST_STOP)?;
    // A limit on a file's size then fails the write, as a full disk does, and kills nothing.
    let _file_too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
    // With nothing to reload, a closed terminal ends the process as usual.
    let mut hangups = source
        .map(|source| signal(SignalKind::hangup()).map(|signal| (signal, source)))
        .transpose()?;
    let (mut running, listening) = Running::start(config, trace, ports_runtime).await?;
    let reload_socket = ReloadSocket::open();
    announce(&listening);
    systemd::tell(NotifyState::Ready);

    let result = loop {
        let hangup = async {
            let (signal, source) = hangups.as_mut()?;
            tokio::select! {
                signal = signal.recv() => signal.map(|()| (*source, None)),
                request = reload_socket.next() => Some((*source, Some(request))),
            }
        };
        tokio::select! {
            () = signals.next() => break Ok(()),
            // A gateway with a dead task must not live on and look well.
            death = running.tasks.death() => {
                break Err(Failure::Runtime(format!("{death}; this is a bug in a2gw, please report it")));
            }
            Some((source, request)) = hangup => {
                systemd::tell(NotifyState::Reloading);
                let outcome = tokio::select! {
                    outcome = running.reload(source) => outcome,
                    () = signals.next() => break Ok(()),
                };
                match &outcome {
                    Ok(()) => tracing::info!("reloaded"),
                    Err(why) => tracing::error!("not reloaded, so the running configuration stays: {}", why.trim_end()),
                }
                systemd::tell(NotifyState::Ready);
                if let Some(request) = request {
                    request.answer(outcome);
                }
            }
        }
    };

    tracing::info!("stopping");
    systemd::tell(NotifyState::Stopping);
    tokio::select! {
        () = running.stop() => result,
        () = signals.next() => Err(Failure::Runtime("stopped at once by a second signal".into())),
    }
}
