//! REST and WebSocket access to a [`Gateway`].

mod access;
mod config;
mod problem;
mod reads;
mod server;
mod websocket;
mod writes;

use std::sync::Arc;

use a2gw_core::Gateway;
use axum::http::StatusCode;
use axum::routing::{get, patch};
use axum::{Router, middleware};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use config::HttpConfig;
use problem::Problem;

/// What every handler can reach.
struct App {
    config: HttpConfig,
    gateway: Gateway,
    websocket_slots: Arc<Semaphore>,
    tasks: TaskTracker,
    stop: CancellationToken,
}

/// Serves until `stop`, and then until the requests in progress have their answers.
pub async fn serve(
    config: HttpConfig,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let websocket_slots = Arc::new(Semaphore::new(websocket::MAX_CLIENTS));
    let app = Arc::new(App { config, gateway, websocket_slots, tasks: TaskTracker::new(), stop });
    server::accept(listener, router(&app), &app).await;
    app.tasks.close();
    app.tasks.wait().await;
}

fn router(app: &Arc<App>) -> Router {
    Router::new()
        .route("/", get(reads::index))
        .route("/api/v1/devices", get(reads::devices))
        .route("/api/v1/devices/{device}", get(reads::device))
        .route("/api/v1/devices/{device}/tags", patch(writes::several))
        .route("/api/v1/devices/{device}/tags/{tag}", get(reads::tag).put(writes::one))
        .route("/api/v1/ports", get(reads::ports))
        .route("/api/v1/ws", get(websocket::upgrade))
        .fallback(async || Problem::not_found("there is no such route; `/` lists them"))
        .method_not_allowed_fallback(async || {
            let detail = "this route does not take that method; the Allow header lists its own";
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
        })
        .layer(middleware::from_fn_with_state(Arc::clone(app), access::admit))
        .route("/healthz", get(reads::health))
        .route("/readyz", get(reads::readiness))
        .with_state(Arc::clone(app))
}
