//! Configures the library's server, and runs it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, atomic::Ordering};
use std::{fs, io, net, time::Duration};

use a2gw_core::{Gateway, Listen};
use a2gw_util::Backoff;
use opcua::crypto::SecurityPolicy;
use opcua::server::diagnostics::DiagnosticsNodeManagerBuilder;
use opcua::server::node_manager::memory::{InMemoryNodeManager, InMemoryNodeManagerBuilder};
use opcua::server::{Limits, ServerBuilder, ServerEndpoint, ServerHandle};
use opcua::types::{BuildInfo, MessageSecurityMode};
use tokio::sync::{Notify, oneshot};
use tokio::{net::TcpListener, task::spawn_blocking, time::sleep};
use tokio_util::sync::CancellationToken;

use crate::access::Access;
use crate::capabilities::StandardNodes;
use crate::certificate;
use crate::config::{OpcUaConfig, SERVICE, in_url};
use crate::manager::{self, TagManager};
use crate::relay::Relay;
use crate::subscribers::Subscribers;

const PRODUCT: &str = "urn:a2gw";
const MAX_SESSIONS: usize = 32;
const RETRY_DELAY: Duration = Duration::from_secs(10);
const FOLDER_CHECK_INTERVAL: Duration = Duration::from_secs(5);

/// A server with its socket bound and its certificate loaded. Two are equal if they have the same
/// configuration and application URI.
#[derive(Clone, Debug)]
pub struct Server {
    config: OpcUaConfig,
    socket: Arc<net::TcpListener>,
    folder: PathBuf,
    application_uri: String,
}

impl PartialEq for Server {
    fn eq(&self, other: &Self) -> bool {
        (&self.config, &self.application_uri) == (&other.config, &other.application_uri)
    }
}

impl Server {
    /// Loads the certificate, and binds the socket. It shares the socket of the `running` server if
    /// `listen` is the same. The error says what to do.
    pub async fn open(
        config: &OpcUaConfig,
        data_dir: &Path,
        running: Option<&Self>,
    ) -> Result<Self, String> {
        let failed = |why: &dyn std::fmt::Display| format!("OPC UA {why}");
        let folder = data_dir.join("opcua");
        let application_uri = if config.is_secure() {
            let (folder, host) = (folder.clone(), config.host());
            let loading = spawn_blocking(move || certificate::load_or_make(&folder, &host));
            loading.await.map_err(|error| failed(&error))?.map_err(|why| failed(&why))?
        } else {
            format!("{PRODUCT}:local")
        };
        let socket = match running.filter(|running| running.config.listen == config.listen) {
            Some(running) => Arc::clone(&running.socket),
            None => {
                let socket = config.listen.bind().await.map_err(|why| {
                    let is_same_port = running.is_some_and(|running| {
                        running.config.listen.0.port() == config.listen.0.port()
                    });
                    failed(&if is_same_port {
                        "keeps its port, so the change to `listen` needs a restart"
                    } else {
                        &why
                    })
                })?;
                let address = socket.local_addr().map_err(|error| failed(&error))?;
                tracing::info!("OPC UA listens on {address}");
                Arc::new(socket.into_std().map_err(|error| failed(&error))?)
            }
        };
        Ok(Self { config: config.clone(), socket, folder, application_uri })
    }

    /// Serves until `stop`. After a failure, it reports that and tries again.
    ///
    /// The server runs on a single thread of its own. The library starts a task for each request,
    /// and a single thread keeps those tasks in order, which writes depend on. This also keeps the
    /// RSA computations from delaying other services.
    pub async fn serve(self, gateway: Gateway, stop: CancellationToken) {
        // The thread also ends if this task is aborted.
        let stop = stop.child_token();
        let _guard = stop.clone().drop_guard();
        let server = Arc::new(self);
        let mut backoff = Backoff::constant(RETRY_DELAY);
        while !stop.is_cancelled() {
            let (result, ended) = oneshot::channel();
            let (server, served, stopping) = (Arc::clone(&server), gateway.clone(), stop.clone());
            let run = move || -> io::Result<()> {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                let ran =
                    runtime.block_on(stopping.run_until_cancelled(server.run(&served, &stopping)));
                // This closes every connection and withdraws every unsent write, without waiting
                // for file reads in progress.
                runtime.shutdown_background();
                ran.unwrap_or(Ok(()))
            };
            let _ = std::thread::Builder::new()
                .name("a2gw-opcua".into())
                .spawn(move || result.send(run()));
            if let Err(error) = ended.await.unwrap_or(Err(io::Error::other("its thread has ended")))
            {
                gateway.health(SERVICE).failing(format!("OPC UA cannot serve: {error}"));
                stop.run_until_cancelled(backoff.wait()).await;
            }
        }
    }

    /// Runs the library and the relay. `Ok` means that they have to be restarted, to free memory.
    async fn run(&self, gateway: &Gateway, stop: &CancellationToken) -> io::Result<()> {
        if self.config.is_secure() {
            certificate::check_loadable(&self.folder).map_err(io::Error::other)?;
        }
        let client_listener = TcpListener::from_std(self.socket.try_clone()?)?;
        let library_listener = Listen::loopback(0).bind().await.map_err(io::Error::other)?;
        let port = client_listener.local_addr()?.port();
        let (server, handle) =
            self.builder(gateway, port, stop).build().map_err(io::Error::other)?;
        let tags = handle.node_managers().get_of_type::<InMemoryNodeManager<TagManager>>();
        let tags = tags.ok_or(io::Error::other("the tags have no node manager"))?;
        let relay = Arc::new(Relay {
            library: library_listener.local_addr()?,
            info: Arc::clone(handle.info()),
            configured: self.config.host.clone().map(|host| (host, port)),
            meter: gateway.meter(SERVICE),
            client_connected: Notify::new(),
        });
        let serving = async {
            advertise_port(&handle, port).await;
            tokio::select! {
                biased;
                () = manager::follow_gateway(&tags, handle.subscriptions()) => {}
                () = relay.accept_clients(client_listener) => {}
                () = self.watch_folder(gateway, &relay.client_connected) => {}
                () = self.delete_client_certificates() => {}
            }
        };
        tokio::select! {
            biased;
            ended = server.run_with(library_listener) => return Err(io::Error::other(format!("the server has ended: {ended:?}"))),
            () = serving => tracing::warn!("OPC UA: starting anew, to free the memory of ended subscriptions; clients have to reconnect"),
        }
        Ok(())
    }

    fn builder(&self, gateway: &Gateway, port: u16, stop: &CancellationToken) -> ServerBuilder {
        let access =
            Arc::new(Access::new(self.config.clone(), gateway.meter(SERVICE), stop.clone()));
        let host = in_url(&self.config.host());
        let subscribers = Arc::<Subscribers>::default();
        let tags =
            TagManager::builder(gateway.clone(), Arc::clone(&access), Arc::clone(&subscribers));
        let builder = ServerBuilder::new()
            .application_name("a2gw")
            .application_uri(&self.application_uri)
            .product_uri(PRODUCT)
            .build_info(BuildInfo {
                product_uri: PRODUCT.into(),
                product_name: "a2gw".into(),
                software_version: env!("CARGO_PKG_VERSION").into(),
                ..BuildInfo::default()
            })
            .discovery_urls(vec![format!("opc.tcp://{host}:{port}/")])
            .host(host)
            .limits(limits())
            .pki_dir(self.folder.join(certificate::SCRATCH))
            .certificate_path(self.folder.join(certificate::CERTIFICATE))
            .private_key_path(self.folder.join(certificate::KEY))
            // A client's certificate is only used for encryption. The client is identified by its
            // token.
            .trust_client_certs(true)
            .check_cert_time(false)
            // This makes the library end a request at its timeoutHint, which withdraws a write that
            // is still unsent. A node manager cannot do that, as it is not shown the hint.
            .max_timeout_ms(0)
            .with_authenticator(access)
            .with_type_tree_getter(subscribers)
            .without_node_managers()
            .with_node_manager(InMemoryNodeManagerBuilder::new(StandardNodes::builder(
                gateway.clone(),
            )))
            .with_node_manager(DiagnosticsNodeManagerBuilder)
            .with_node_manager(InMemoryNodeManagerBuilder::new(tags));
        use SecurityPolicy::{Aes128Sha256RsaOaep, Aes256Sha256RsaPss, Basic256Sha256};
        let (policies, mode) = match self.config.is_secure() {
            true => (
                &[Basic256Sha256, Aes128Sha256RsaOaep, Aes256Sha256RsaPss][..],
                MessageSecurityMode::SignAndEncrypt,
            ),
            false => (&[SecurityPolicy::None][..], MessageSecurityMode::None),
        };
        policies.iter().fold(builder, |builder, &policy| {
            builder.add_endpoint(policy.to_string(), ServerEndpoint::new("/", policy, mode, &[]))
        })
    }

    /// The library silently rejects clients if its folder is damaged or the disk is full. So this
    /// checks the folder at the start, when a client connects, and repeatedly while the check
    /// fails.
    async fn watch_folder(&self, gateway: &Gateway, client_connected: &Notify) {
        let (health, is_secure) = (gateway.health(SERVICE), self.config.is_secure());
        loop {
            let folder = self.folder.clone();
            let checked =
                spawn_blocking(move || is_secure.then(|| certificate::check(&folder))).await;
            if let Ok(Some(Err(problem))) = checked {
                health.failing(format!("OPC UA {problem}"));
                sleep(FOLDER_CHECK_INTERVAL).await;
            } else {
                health.working();
                sleep(FOLDER_CHECK_INTERVAL).await;
                client_connected.notified().await;
            }
        }
    }

    /// The library stores every client certificate that it is shown, before any login and without
    /// limit.
    async fn delete_client_certificates(&self) {
        let folder = self.folder.join(certificate::SCRATCH).join("trusted");
        loop {
            for file in fs::read_dir(&folder).into_iter().flatten().flatten() {
                let _ = fs::remove_file(file.path());
            }
            sleep(FOLDER_CHECK_INTERVAL).await;
        }
    }
}

/// Puts the relay's port into the endpoints. The library puts its own port there when it starts, so
/// this waits for that first.
async fn advertise_port(handle: &ServerHandle, port: u16) {
    let advertised = &handle.info().port;
    while advertised.load(Ordering::Relaxed) == 0 {
        tokio::task::yield_now().await;
    }
    advertised.store(port, Ordering::Relaxed);
}

fn limits() -> Limits {
    let mut limits = Limits {
        max_sessions: MAX_SESSIONS,
        max_message_size: 2 * 1024 * 1024,
        max_chunk_count: 64,
        max_array_length: 10_000,
        max_browse_continuation_points: 100,
        max_history_continuation_points: 100,
        max_query_continuation_points: 10,
        ..Limits::default()
    };
    limits.subscriptions.max_subscriptions_per_session = 16;
    limits.subscriptions.max_monitored_items_per_sub = 10_000;
    limits.subscriptions.max_monitored_item_queue_size = 10;
    // The library drops the oldest messages beyond this, and a client may ask for as few as ten
    // values in each.
    limits.subscriptions.max_queued_notifications = 2000;
    // Changes are pushed, so no interval is too short.
    limits.subscriptions.min_sampling_interval_ms = 0.0;
    limits.operational.max_monitored_items_per_call = 10_000;
    // As many as a port's queue holds.
    limits.operational.max_nodes_per_write = 64;
    limits
}
