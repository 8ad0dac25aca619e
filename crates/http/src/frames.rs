//! The route that shows the frames on a port's line.

use std::sync::Arc;

use a2gw_core::did_you_mean;
use a2gw_core::internal::{LineKind, RecordedLine};
use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use utoipa::{IntoParams, ToSchema};

use crate::app::App;
use crate::problem::Problem;

/// The OpenAPI document calls `after` an int64.
const MAX_AFTER: u64 = i64::MAX.unsigned_abs();

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct FrameRange {
    /// The `last` of the previous answer. Without it, all recorded lines are returned.
    after: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct FrameList {
    /// Oldest first.
    lines: Vec<FrameLine>,
    /// The `after` for the next request.
    last: u64,
    /// Whether lines may be missing between `after` and these.
    missed: bool,
}

#[derive(Serialize, ToSchema)]
struct FrameLine {
    #[schema(format = DateTime)]
    time: String,
    kind: LineKind,
    /// In hex. It is empty for a conclusion, and for bytes that are hidden.
    bytes: String,
    /// The meaning, for people to read.
    text: String,
    /// Whether this line shows that its exchange is a write.
    write: bool,
    /// Whether this line shows that something has gone wrong.
    fault: bool,
}

impl FrameLine {
    /// `now` is one moment on both clocks.
    fn new(RecordedLine { at, line, .. }: &RecordedLine, now: (Instant, Timestamp)) -> Self {
        let time = now.1.checked_sub(now.0.saturating_duration_since(*at)).unwrap_or(now.1);
        Self {
            time: format!("{time:.3}"),
            kind: line.kind,
            bytes: line.hex().to_string(),
            text: line.text.to_string(),
            write: line.is_write,
            fault: line.is_fault,
        }
    }
}

/// The latest frames on a port's line. A port records only for two minutes after each request, so
/// the first answer is empty.
#[utoipa::path(
    get,
    path = "/api/v1/ports/{port}/frames",
    params(("port" = String, Path, description = "A port's name"), FrameRange),
    responses((status = 200, description = "Done", body = FrameList)),
)]
pub(crate) async fn frames(
    State(app): State<Arc<App>>,
    path: Result<Path<String>, PathRejection>,
    range: Result<Query<FrameRange>, QueryRejection>,
) -> Result<Json<FrameList>, Problem> {
    let (Path(name), ports) = (path?, app.gateway.ports());
    let Some(port) = ports.iter().find(|port| **port.name() == *name) else {
        let hint = did_you_mean(&name, ports.iter().map(|port| &**port.name()));
        return Err(Problem::not_found(format!("there is no port `{name:.64}`; {hint}")));
    };
    let Ok(after @ (None | Some(..=MAX_AFTER))) = range.map(|range| range.after) else {
        let detail = "`after` must be one whole number; give the `last` of the previous answer";
        return Err(Problem::new(StatusCode::BAD_REQUEST, detail));
    };
    app.gateway.record_frames(port);
    let recorded = app.gateway.recorded_lines(port, after);
    let now = (Instant::now(), app.gateway.now());
    let lines = recorded.lines.iter().map(|line| FrameLine::new(line, now)).collect();
    Ok(Json(FrameList { lines, last: recorded.last_id, missed: recorded.has_gap }))
}
