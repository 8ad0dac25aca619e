//! Sets the library up, and runs it.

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
use crate::manager::{self, Tags};
use crate::relay::Relay;
use crate::subscribers::Subscribers;

const PRODUCT: &str = "urn:a2gw";
const MAX_SESSIONS: usize = 32;
const RETRY_AFTER: Duration = Duration::from_secs(10);
const TIDY_EVERY: Duration = Duration::from_secs(5);

/// A server that has its socket and its certificate. Two are equal if they would serve alike.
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
    /// Takes over the socket of the `running` one, if it suits. The error says what to do.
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
                    let is_ours = running.is_some_and(|running| {
                        running.config.listen.0.port() == config.listen.0.port()
                    });
                    failed(&if is_ours {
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

    /// Serves until `stop`. A failure is reported, and it tries again.
    ///
    /// It has one thread to itself. The library starts a task for each request, and only there do
    /// those begin in order, as writes must. Its RSA then delays no other service either.
    pub async fn serve(self, gateway: Gateway, stop: CancellationToken) {
        // The thread also ends if this task is aborted.
        let stop = stop.child_token();
        let (_guard, server) = (stop.clone().drop_guard(), Arc::new(self));
        let mut backoff = Backoff::constant(RETRY_AFTER);
        while !stop.is_cancelled() {
            let (result, ended) = oneshot::channel();
            let (server, served, stopping) = (Arc::clone(&server), gateway.clone(), stop.clone());
            let run = move || -> io::Result<()> {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                let ran =
                    runtime.block_on(stopping.run_until_cancelled(server.run(&served, &stopping)));
                // This ends every connection and withdraws every write, and waits for no read of a file.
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

    /// Ends well when it has to be run again.
    async fn run(&self, gateway: &Gateway, stop: &CancellationToken) -> io::Result<()> {
        if self.config.is_secure() {
            certificate::check_loadable(&self.folder).map_err(io::Error::other)?;
        }
        let outer = TcpListener::from_std(self.socket.try_clone()?)?;
        let inner = Listen::loopback(0).bind().await.map_err(io::Error::other)?;
        let port = outer.local_addr()?.port();
        let (server, handle) =
            self.builder(gateway, port, stop).build().map_err(io::Error::other)?;
        let tags = handle.node_managers().get_of_type::<InMemoryNodeManager<Tags>>();
        let tags = tags.ok_or(io::Error::other("the tags have no node manager"))?;
        let relay = Arc::new(Relay {
            library: inner.local_addr()?,
            info: Arc::clone(handle.info()),
            named: self.config.host.clone().map(|host| (host, port)),
            meter: gateway.meter(SERVICE),
            arrival: Notify::new(),
        });
        let serving = async {
            tell_port(&handle, port).await;
            tokio::select! {
                biased;
                () = manager::follow(&tags, handle.subscriptions()) => {}
                () = relay.admit(outer) => {}
                () = self.watch_folder(gateway, &relay.arrival) => {}
                () = self.forget_client_certificates() => {}
            }
        };
        tokio::select! {
            biased;
            ended = server.run_with(inner) => return Err(io::Error::other(format!("the server has ended: {ended:?}"))),
            () = serving => tracing::warn!("OPC UA: starting anew, to free what ended subscriptions have left; clients have to reconnect"),
        }
        Ok(())
    }

    fn builder(&self, gateway: &Gateway, port: u16, stop: &CancellationToken) -> ServerBuilder {
        let access =
            Arc::new(Access::new(self.config.clone(), gateway.meter(SERVICE), stop.clone()));
        let (host, subscribers) = (in_url(&self.config.host()), Arc::<Subscribers>::default());
        let tags = Tags::builder(gateway.clone(), Arc::clone(&access), Arc::clone(&subscribers));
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
            // A client's certificate only encrypts. Its token says who it is.
            .trust_client_certs(true)
            .check_cert_time(false)
            // Only with this does the library end a request at its timeoutHint, which withdraws a
            // write that is still unsent. It does not show the hint to a node manager.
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

    /// The library turns clients away in silence if its folder is damaged or the disk is full.
    /// That is looked into at the start, when a client comes, and until it has healed.
    async fn watch_folder(&self, gateway: &Gateway, arrival: &Notify) {
        let (health, is_secure) = (gateway.health(SERVICE), self.config.is_secure());
        loop {
            let folder = self.folder.clone();
            let checked =
                spawn_blocking(move || is_secure.then(|| certificate::check(&folder))).await;
            if let Ok(Some(Err(problem))) = checked {
                health.failing(format!("OPC UA {problem}"));
                sleep(TIDY_EVERY).await;
            } else {
                health.working();
                sleep(TIDY_EVERY).await;
                arrival.notified().await;
            }
        }
    }

    /// The library stores each one that it is shown, before any login and without limit.
    async fn forget_client_certificates(&self) {
        let folder = self.folder.join(certificate::SCRATCH).join("trusted");
        loop {
            for file in fs::read_dir(&folder).into_iter().flatten().flatten() {
                let _ = fs::remove_file(file.path());
            }
            sleep(TIDY_EVERY).await;
        }
    }
}

/// The library puts its own port into the endpoints once it runs, and clients need the relay's.
async fn tell_port(handle: &ServerHandle, port: u16) {
    let told = &handle.info().port;
    while told.load(Ordering::Relaxed) == 0 {
        tokio::task::yield_now().await;
    }
    told.store(port, Ordering::Relaxed);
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
    // It drops the oldest beyond these, and a client may ask for ten values to a message.
    limits.subscriptions.max_queued_notifications = 2000;
    // Changes are pushed, so no interval is too short.
    limits.subscriptions.min_sampling_interval_ms = 0.0;
    limits.operational.max_monitored_items_per_call = 10_000;
    // As many as a port's queue holds.
    limits.operational.max_nodes_per_write = 64;
    limits
}
