//! Wires the ports to the services, and stops both in order.

use std::{fs, net::SocketAddr, path::Path, time::Duration};

use a2gw_core::{Gateway, Listen};
use a2gw_drivers::alpha2::Alpha2;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::task::{JoinError, JoinSet};
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::failure::Failure;
use crate::host_clock;
use crate::signals::StopSignals;
use crate::trace::Trace;

/// How long the services get for their last answers, once the ports have stopped.
const FAREWELL: Duration = Duration::from_secs(2);

/// Where the services listen, with any port 0 resolved.
pub(crate) struct Listening {
    pub(crate) http: SocketAddr,
    pub(crate) modbus: Option<SocketAddr>,
}

/// Runs until a signal. `announce` is called once the services listen.
pub(crate) async fn run(
    config: Config,
    trace: &Trace,
    announce: impl FnOnce(&Listening),
) -> Result<(), Failure> {
    // The ports have a thread to themselves, so that no crowd of clients delays a frame.
    let ports_runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("a2gw-ports")
        .enable_all()
        .build()?;
    let result = serve(config, trace, ports_runtime.handle(), announce).await;
    ports_runtime.shutdown_background();
    result
}

async fn serve(
    config: Config,
    trace: &Trace,
    ports_runtime: &Handle,
    announce: impl FnOnce(&Listening),
) -> Result<(), Failure> {
    let mut signals = StopSignals::install()?;
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
    // No port is touched unless every service can start.
    let (http_listener, http) = bind("HTTP", config.http.listen).await?;
    let (modbus_listener, modbus) = match &config.modbus {
        Some(modbus) => Some(bind("Modbus", modbus.listen).await?),
        None => None,
    }
    .unzip();

    for folder in config.ports.iter().filter_map(|port| port.spec.releases_folder.as_ref()) {
        prepare_folder(folder)?;
    }

    let gateway = Gateway::default();
    let mut ports = JoinSet::new();
    for port in config.ports {
        let driver = Alpha2::new(port.transport, port.spec.timing.timeout)
            .traced(&port.spec.name, trace.sink.clone());
        ports.spawn_on(gateway.add_port(&port.spec, driver), ports_runtime);
    }

    let stop = CancellationToken::new();
    let mut services = JoinSet::new();
    services.spawn(gateway.clone().watch_ages());
    for (name, tolerance) in config.clock_syncs {
        let device = gateway.device(&name).map_err(Failure::Runtime)?;
        services.spawn(gateway.clone().sync_clock(device, tolerance, host_clock::is_synchronised));
    }
    services.spawn(a2gw_http::serve(config.http, http_listener, gateway.clone(), stop.clone()));
    if let Some((modbus, listener)) = config.modbus.zip(modbus_listener) {
        let units = config.modbus_units;
        services.spawn(a2gw_modbus::serve(modbus, units, listener, gateway.clone(), stop.clone()));
    }
    if let Some(mqtt) = config.mqtt {
        services.spawn(a2gw_mqtt::serve(mqtt, gateway.clone(), stop.clone()));
    }
    announce(&Listening { http, modbus });

    // A gateway with a dead task must not live on and look well.
    let result = tokio::select! {
        () = signals.next() => Ok(()),
        Some(ended) = ports.join_next() => Err(died("a port", ended)),
        Some(ended) = services.join_next() => Err(died("a service", ended)),
    };

    tracing::info!("stopping");
    gateway.stop();
    let orderly = async {
        while ports.join_next().await.is_some() {}
        stop.cancel();
        let _ =
            tokio::time::timeout(FAREWELL, async { while services.join_next().await.is_some() {} })
                .await;
    };
    tokio::select! {
        () = orderly => result,
        () = signals.next() => Err(Failure::Runtime("stopped at once by a second signal".into())),
    }
}

/// Finds out now, and not at the first pulse, whether releases can be recorded.
fn prepare_folder(folder: &Path) -> Result<(), Failure> {
    let probe = folder.join(".writable");
    let tried = fs::create_dir_all(folder)
        .and_then(|()| fs::write(&probe, ""))
        .and_then(|()| fs::remove_file(&probe));
    tried.map_err(|error| {
        Failure::Runtime(format!(
            "cannot write in {}: {error}; pulse tags keep their releases there, so set `data_dir` to \
             a folder that this user may write",
            folder.display()
        ))
    })
}

async fn bind(service: &str, listen: Listen) -> Result<(TcpListener, SocketAddr), Failure> {
    let listener =
        listen.bind().await.map_err(|problem| Failure::Runtime(format!("{service} {problem}")))?;
    let address = listener.local_addr()?;
    tracing::info!("{service} listens on {address}");
    Ok((listener, address))
}

fn died(what: &str, ended: Result<(), JoinError>) -> Failure {
    let cause = ended.err().map_or_else(|| "it ended".to_owned(), |error| error.to_string());
    Failure::Runtime(format!(
        "{what} has failed ({cause}); this is a bug in a2gw, please report it"
    ))
}
