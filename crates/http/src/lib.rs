//! REST and WebSocket access to a [`Gateway`], and the dashboard.

mod access;
mod alarms;
mod app;
mod backlog_stream;
mod body;
mod config;
mod dashboard;
mod documented;
mod extension;
mod frames;
mod headers;
mod history;
mod metrics;
mod preconditions;
mod problem;
mod proxy_user;
mod reads;
mod routes;
mod server;
mod settings;
mod status;
mod websocket;
mod writes;

use std::sync::Arc;

use a2gw_core::Gateway;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use app::App;
pub use config::HttpConfig;

/// Plumbing for the program's own routes. **This is not public API**: any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::body::read_body;
    pub use crate::documented::DocumentedRoutes;
    pub use crate::extension::{CONFIG_PATH, EditRight, Extension, Ingress, RoleFuture};
    pub use crate::problem::Problem;
}

/// Serves until `stop` is cancelled and the requests in progress have been answered.
/// A new configuration takes effect at once, except for its `listen` and its `base_path`.
pub async fn serve(
    configs: watch::Receiver<Arc<HttpConfig>>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    serve_extended(configs, listener, gateway, extension::Extension::default(), stop).await;
}

/// Like [`serve`], with the program's additions.
#[doc(hidden)]
pub async fn serve_extended(
    configs: watch::Receiver<Arc<HttpConfig>>,
    listener: TcpListener,
    gateway: Gateway,
    extension: extension::Extension,
    stop: CancellationToken,
) {
    let app = Arc::new(App::new(configs, gateway, extension.ingress, stop));
    server::accept(listener, routes::router(&app, extension.routes), &app).await;
    app.tasks.close();
    app.tasks.wait().await;
}
