//! Waits for the signals that reload and stop the gateway.

use std::{sync::Arc, time::Duration};

use a2gw_core::Gateway;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::Supervisor;
use super::ports::Ports;
use super::reload_requests::ReloadRequests;
use super::running::Running;
use crate::config::{Config, Source};
use crate::failure::Failure;
use crate::reload_socket::ReloadSocket;
use crate::signals::{self, StopSignals};
use crate::trace::Trace;
use crate::{setup, support_bundle, systemd};

/// Enough for every service's limit on connections. The common default of 1,024 is not.
const OPEN_FILES: nix::libc::rlim_t = 8192;

/// Longer than all shutdown timeouts together, and shorter than the 30 s that the systemd unit allows.
const MAX_STOP_TIME: Duration = Duration::from_secs(28);

/// Runs until SIGTERM or Ctrl-C. SIGHUP loads `source` again. `announce` is called once the services listen.
pub(crate) async fn run(
    config: Config,
    source: Option<&Source>,
    trace: &Trace,
    announce: impl FnOnce(&Supervisor),
) -> Result<(), Failure> {
    if let Ok((soft @ ..OPEN_FILES, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard.min(OPEN_FILES).max(soft), hard);
    }
    // The ports have a thread to themselves, so that busy services cannot delay a frame.
    let ports_runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("a2gw-ports")
        .enable_all()
        .build()?;
    let ports = Ports::new(ports_runtime.handle().clone(), trace.sink.clone());
    let result = serve(config, source, ports, announce).await;
    ports_runtime.shutdown_background();
    result
}

async fn serve(
    mut config: Config,
    source: Option<&Source>,
    ports: Ports,
    announce: impl FnOnce(&Supervisor),
) -> Result<(), Failure> {
    let mut signals = StopSignals::install()?;
    signals::exit_after_stop_signal(MAX_STOP_TIME)?;
    // With this signal handled, a limit on file size fails the write as a full disk does. By default
    // it would kill the process.
    let _file_too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
    let gateway = Gateway::default();
    // If there is no file to reload, SIGHUP keeps its default, so closing the terminal ends the demo.
    let mut reloads = source.map(|it| ReloadRequests::new(it.clone(), &gateway)).transpose()?;
    let editor = reloads.as_ref().map(|reloads| Arc::clone(&reloads.editor));
    let editor_routes = editor.as_ref().map(setup::routes).unwrap_or_default();
    editor.iter().for_each(|editor| editor.note_running(&config));
    config.http_extension.routes = editor_routes.merge(support_bundle::routes(&gateway, editor));
    let mut running = Running::start(config, gateway.clone(), ports).await?;
    let reload_socket = ReloadSocket::open();
    announce(running.services());
    systemd::notify(NotifyState::Ready);

    let result = loop {
        let reload_request = async {
            let reloads = reloads.as_mut()?;
            Some((reloads.next(&reload_socket).await, &*reloads))
        };
        tokio::select! {
            () = signals.next() => break Ok(()),
            // Exit, as a gateway with a dead task would look healthy while it is not.
            failure = running.task_failure() => {
                break Err(Failure::Runtime(format!("{failure}; this is a bug in a2gw, please report it")));
            }
            Some((asker, ReloadRequests { source, editor, .. })) = reload_request => {
                systemd::notify(NotifyState::Reloading);
                let reloading = async {
                    let _scan_waits = editor.hold_ports().await;
                    running.reload(source).await
                };
                let outcome = tokio::select! {
                    outcome = reloading => outcome,
                    () = signals.next() => break Ok(()),
                };
                match &outcome {
                    Ok(_) => tracing::info!("reloaded"),
                    Err(why) => tracing::error!("not reloaded, so the running configuration stays: {}", why.trim_end()),
                }
                systemd::notify(NotifyState::Ready);
                editor.note_running(running.config());
                asker.answer(outcome);
            }
        }
    };

    tracing::info!("stopping");
    systemd::notify(NotifyState::Stopping);
    let result = tokio::select! {
        () = running.stop() => result,
        () = signals.next() => Err(Failure::Runtime("stopped at once by a second signal".into())),
    };
    gateway.log_last_losses();
    result
}
