//! The routes that list and acknowledge alarms.

use std::sync::Arc;

use a2gw_core::{Alarm, Caller, NotAcknowledged};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use crate::app::App;
use crate::preconditions::Preconditions;
use crate::problem::Problem;

#[derive(Serialize, ToSchema)]
pub(crate) struct AlarmList {
    alarms: Vec<Alarm>,
}

/// The alarms that are active or not acknowledged.
#[utoipa::path(
    get,
    path = "/api/v1/alarms",
    responses((status = 200, description = "Done", body = AlarmList)),
)]
pub(crate) async fn alarms(State(app): State<Arc<App>>) -> Json<AlarmList> {
    Json(AlarmList { alarms: app.gateway.alarms() })
}

/// Acknowledges an alarm.
#[utoipa::path(
    post,
    path = "/api/v1/alarms/{id}/acknowledge",
    params(("id" = String, Path, description = "An alarm's id")),
    responses((status = 200, description = "Done", body = Alarm)),
)]
pub(crate) async fn acknowledge(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    path: Result<Path<String>, PathRejection>,
    headers: HeaderMap,
) -> Result<Json<Alarm>, Problem> {
    let Path(id) = path?;
    // An unknown alarm gets 404, whatever the preconditions say.
    if app.gateway.alarms().iter().any(|alarm| alarm.id == id) {
        Preconditions::check_write(&caller, &headers)?;
    }
    app.gateway.acknowledge(&caller, &id).map(Json).map_err(|refusal| match refusal {
        NotAcknowledged::Forbidden(reason) => Problem::new(StatusCode::FORBIDDEN, reason),
        NotAcknowledged::Unknown => {
            Problem::not_found(format!("there is no alarm `{id:.150}`; /api/v1/alarms lists them"))
        }
    })
}
