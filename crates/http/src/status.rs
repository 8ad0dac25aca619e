//! The routes about the gateway itself.

use std::{collections::BTreeMap, sync::Arc};

use a2gw_core::internal::HealthReport;
use a2gw_core::{Caller, HistoryReport, Name, Status};
use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::App;
use crate::extension::EditRight;
use crate::problem::Problem;

#[derive(Serialize, ToSchema)]
pub(crate) struct Health {
    status: &'static str,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct GatewayStatus {
    version: &'static str,
    #[schema(format = DateTime)]
    time: String,
    /// The name of the caller's token.
    user: Option<Name>,
    may_write: bool,
    /// Whether the caller may edit the configuration.
    may_configure: bool,
    /// Null if there is no `[history]`.
    history: Option<HistoryReport>,
    /// Whether each service and store works, and what it has lost.
    components: BTreeMap<String, HealthReport>,
}

/// The gateway's version and time, how its services and stores are doing, and what the caller may do.
#[utoipa::path(
    get,
    path = "/api/v1/status",
    responses((status = 200, description = "Done", body = GatewayStatus)),
)]
pub(crate) async fn status(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Extension(edit_right): Extension<EditRight>,
) -> Json<GatewayStatus> {
    Json(GatewayStatus {
        version: env!("CARGO_PKG_VERSION"),
        time: format!("{:.3}", app.gateway.now()),
        user: caller.user().cloned(),
        may_write: caller.may_write(),
        may_configure: edit_right.denial().is_none(),
        history: app.gateway.history().map(|history| history.report()),
        components: app.gateway.components(),
    })
}

/// Succeeds unless a port is stuck.
#[utoipa::path(
    get,
    path = "/healthz",
    responses((status = 200, description = "Done", body = Health)),
)]
pub(crate) async fn health(State(app): State<Arc<App>>) -> Result<Json<Health>, Problem> {
    let Some(port) = app.gateway.stuck_port() else { return Ok(Json(Health { status: "ok" })) };
    let detail = format!("the port `{port}` is stuck; restart the gateway");
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}

/// Succeeds if every device's status is known, and at least one device is online.
#[utoipa::path(
    get,
    path = "/readyz",
    responses((status = 200, description = "Done", body = Health)),
)]
pub(crate) async fn readiness(State(app): State<Arc<App>>) -> Result<Json<Health>, Problem> {
    let statuses: Vec<_> = app.gateway.devices().iter().map(|device| device.status()).collect();
    let detail = if statuses.contains(&Status::Waiting) {
        "not every device has been asked yet"
    } else if !statuses.contains(&Status::Online) {
        "no device answers; /api/v1/devices says why"
    } else {
        return Ok(Json(Health { status: "ready" }));
    };
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}
