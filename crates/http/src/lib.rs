//! REST and WebSocket access to a [`Gateway`], and the dashboard.

mod access;
mod alarms;
mod config;
mod dashboard;
mod headers;
mod history;
mod metrics;
mod pipeline;
mod preconditions;
mod problem;
mod reads;
mod routes;
mod server;
mod status;
mod websocket;
mod writes;

use std::sync::Arc;

use a2gw_core::{Gateway, ServiceMeter};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use config::HttpConfig;
use problem::Problem;

/// What every handler can reach.
struct App {
    configs: watch::Receiver<Arc<HttpConfig>>,
    gateway: Gateway,
    meter: Arc<ServiceMeter>,
    websocket_meter: Arc<ServiceMeter>,
    websocket_slots: Arc<Semaphore>,
    tasks: TaskTracker,
    stop: CancellationToken,
}

impl App {
    fn config(&self) -> Arc<HttpConfig> {
        Arc::clone(&self.configs.borrow())
    }
}

/// Serves until `stop`, and then until the requests in progress have their answers.
/// A new configuration holds at once, but for its `listen` and its `base_path`.
pub async fn serve(
    configs: watch::Receiver<Arc<HttpConfig>>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let app = Arc::new(App {
        configs,
        meter: gateway.meter("http"),
        websocket_meter: gateway.meter("websocket"),
        websocket_slots: Arc::new(Semaphore::new(websocket::MAX_CLIENTS)),
        gateway,
        tasks: TaskTracker::new(),
        stop,
    });
    server::accept(listener, routes::router(&app), &app).await;
    app.tasks.close();
    app.tasks.wait().await;
}
