//! The two routes of a device's settings.

use std::sync::Arc;

use a2gw_core::internal::WriteSeries;
use a2gw_core::{Caller, Device, Outcome, WriteResult};
use axum::body::Body;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;
use utoipa::IntoParams;

use super::comparison::{Comparison, Finding, ValidFile};
use super::file::SettingsFile;
use super::report::SettingsReport;
use super::restore;
use crate::app::App;
use crate::body::read_body;
use crate::preconditions::Preconditions;
use crate::problem::Problem;
use crate::writes::{reject, respond};

/// A saved file has each tag's definition, and so can be larger than any other body.
const MAX_FILE: usize = 256 * 1024;
/// How many findings a `detail` spells out.
const FINDINGS_IN_DETAIL: usize = 5;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
// A misspelt `dry_run` must not write.
#[serde(deny_unknown_fields)]
pub(crate) struct Options {
    /// Only compares, which needs no right to write.
    #[serde(default)]
    dry_run: bool,
}

/// Reads a device's settings from its controller, and gives them as a file that can be restored.
#[utoipa::path(
    get,
    path = "/api/v1/devices/{device}/settings",
    params(("device" = String, Path, description = "A device's name")),
    responses((status = 200, description = "Done", body = SettingsFile)),
)]
pub(crate) async fn save_settings(
    State(app): State<Arc<App>>,
    path: Result<Path<String>, PathRejection>,
) -> Result<impl IntoResponse, Problem> {
    let device = app.gateway.device(&path?.0).map_err(Problem::not_found)?;
    let tags: Vec<_> = device.settings().cloned().collect();
    let samples = device.read_fresh(&tags).await.map_err(unavailable)?;
    let file = SettingsFile::saved(&device, &samples, app.gateway.now());
    // Indented, as people read, edit and diff this file.
    Ok(([(CONTENT_TYPE, "application/json")], format!("{:#}\n", json!(file))))
}

/// Compares a file with the controller, and writes the settings that differ, one by one.
#[utoipa::path(
    put,
    path = "/api/v1/devices/{device}/settings",
    params(("device" = String, Path, description = "A device's name"), Options),
    request_body = SettingsFile,
    responses((status = 200, description = "Done", body = SettingsReport)),
)]
pub(crate) async fn restore_settings(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    path: Result<Path<String>, PathRejection>,
    options: Result<Query<Options>, QueryRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let Path(name) = path?;
    let Query(Options { dry_run }) =
        options.map_err(|rejection| reject(&app, &caller, &name, None, rejection.into()))?;
    let request = async {
        let file = read_file(body).await?;
        let device = app.gateway.device(&name).map_err(Problem::not_found)?;
        Preconditions::check_write(&caller, &headers)?;
        Ok::<_, Problem>((device, file))
    };
    if dry_run {
        let (device, file) = request.await?;
        let comparison = compare(&device, &file).await?;
        return Ok(Json(json!(SettingsReport::of_dry_run(&device, comparison))));
    }
    let (device, file) =
        request.await.map_err(|problem| reject(&app, &caller, &name, None, problem))?;
    restore(&app, &caller, &device, &file).await
}

async fn restore(
    app: &App,
    caller: &Caller,
    device: &Arc<Device>,
    file: &SettingsFile,
) -> Result<Json<Value>, Problem> {
    let record =
        |result: &WriteResult| app.gateway.refuse_write(caller, device.name(), None, result);
    let series = match WriteSeries::begin(Arc::clone(device), caller.clone()).inspect_err(record) {
        Ok(series) => series,
        Err(unsent) => return respond(&unsent, json!(unsent)),
    };
    let comparison = compare(device, file).await.and_then(without_warnings).map_err(|problem| {
        let is_offline = problem.status() == StatusCode::SERVICE_UNAVAILABLE;
        let outcome = if is_offline { Outcome::Offline } else { Outcome::Invalid };
        record(&WriteResult::new(outcome, problem.detail()));
        problem.with_outcome(outcome)
    })?;
    let tags = comparison.differences.iter().map(|difference| &*difference.tag);
    if let Err(unsent) = series.check_limits(tags).inspect_err(record) {
        return respond(
            &unsent,
            json!(SettingsReport::of_restore(comparison, &unsent, Vec::new())),
        );
    }

    // This handler is dropped if its caller disconnects, so the writes have a task of their own.
    let caller_gone = CancellationToken::new();
    let _cancel_on_drop = caller_gone.clone().drop_guard();
    let writing = app.tasks.spawn(async move {
        let results = restore::write_each(&series, &comparison.differences, &caller_gone).await;
        let summary = restore::summary(&comparison.differences, &results);
        respond(&summary, json!(SettingsReport::of_restore(comparison, &summary, results)))
    });
    writing.await.unwrap_or_else(|_| {
        let lost = WriteResult::new(Outcome::Unknown, "the restore broke off; compare again");
        respond(&lost, json!(lost))
    })
}

async fn read_file(body: Body) -> Result<SettingsFile, Problem> {
    serde_json::from_slice(&read_body(body, MAX_FILE).await?).map_err(|error| {
        let (status, what) = match error.is_data() {
            true => (StatusCode::UNPROCESSABLE_ENTITY, "a file of settings"),
            false => (StatusCode::BAD_REQUEST, "JSON"),
        };
        let fix = r#"use a saved file, or one such as {"settings": {"setpoint": 55}}"#;
        Problem::new(status, format!("this is not {what}: {:.300}; {fix}", error.to_string()))
    })
}

async fn compare(device: &Device, file: &SettingsFile) -> Result<Comparison, Problem> {
    let invalid = |problems: Vec<Finding>| {
        let detail = format!("the file cannot be restored: {}", spell_out(&problems));
        Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail).with_member("problems", problems)
    };
    let file = ValidFile::check(device, file).map_err(invalid)?;
    let samples = device.read_fresh(&file.tags()).await.map_err(unavailable)?;
    file.compare(&samples).map_err(invalid)
}

fn without_warnings(comparison: Comparison) -> Result<Comparison, Problem> {
    if comparison.warnings.is_empty() {
        return Ok(comparison);
    }
    let fix = "Check the differences with `?dry_run=true`, and then send the `plan` of its answer";
    let detail = format!("nothing was written: {}. {fix}", spell_out(&comparison.warnings));
    Err(Problem::new(StatusCode::CONFLICT, detail).with_member("warnings", comparison.warnings))
}

fn unavailable(why: String) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, why)
}

fn spell_out(findings: &[Finding]) -> String {
    let first = findings.iter().take(FINDINGS_IN_DETAIL).map(|finding| finding.detail.as_str());
    let more = (findings.len() > FINDINGS_IN_DETAIL).then_some("There are more");
    first.chain(more).collect::<Vec<_>>().join(". ")
}
