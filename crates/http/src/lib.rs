//! REST and WebSocket access to a [`Gateway`], and the dashboard.

mod access;
mod alarms;
mod app;
mod backlog_stream;
mod config;
mod dashboard;
mod headers;
mod history;
mod metrics;
mod preconditions;
mod problem;
mod reads;
mod routes;
mod server;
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

/// Serves until `stop` is cancelled and the requests in progress have been answered.
/// A new configuration takes effect at once, except for its `listen` and its `base_path`.
pub async fn serve(
    configs: watch::Receiver<Arc<HttpConfig>>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let app = Arc::new(App::new(configs, gateway, stop));
    server::accept(listener, routes::router(&app), &app).await;
    app.tasks.close();
    app.tasks.wait().await;
}
