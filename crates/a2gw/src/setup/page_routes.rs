//! The routes under `/api/setup`. They serve the set-up page alone, and change with it.

use std::sync::Arc;

use a2gw_core::Caller;
use a2gw_http::internal::{EditRight, Problem, read_body};
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::draft::{Draft, DraftRequest};
use super::editor::{Editor, check_right, invalid, unprocessable};
use super::file::MAX_BYTES;
use super::trials::Trial;
use super::{entries, scan::ScanRequest, secrets};
use crate::commands::scan::ports;
use crate::config::{Edit, Export, Problems, import_tags};

/// A request has two texts, each with its JSON escapes.
const MAX_BODY: usize = 3 * MAX_BYTES;

type Shared = State<Arc<Editor>>;

pub(super) fn routes() -> Router<Arc<Editor>> {
    Router::new()
        .route("/api/setup/draft", post(draft))
        .route("/api/setup/ports", get(serial_ports))
        .route("/api/setup/scan", get(scan_view).post(start_scan).delete(stop_scan))
        .route("/api/setup/test", post(test))
        .route("/api/setup/import", post(import))
        .route("/api/setup/export", post(export))
        .route_layer(middleware::from_fn(admit_editors))
}

async fn admit_editors(
    Extension(right): Extension<EditRight>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    check_right(&right)?;
    Ok(next.run(request).await)
}

async fn read_json<T: DeserializeOwned>(body: Body) -> Result<T, Problem> {
    serde_json::from_slice(&read_body(body, MAX_BODY).await?)
        .map_err(|error| unprocessable(format!("the request is not understood: {error}")))
}

fn user(caller: &Caller) -> Option<&str> {
    caller.user().map(|name| &**name)
}

async fn draft(State(editor): Shared, body: Body) -> Result<Json<Draft>, Problem> {
    let request: DraftRequest = read_json(body).await?;
    editor.with_file(|editor, file| request.answer(editor, file)).await.map(Json)
}

async fn serial_ports() -> Json<Value> {
    let ports = tokio::task::spawn_blocking(ports::available).await.unwrap_or_default();
    Json(json!({ "ports": ports }))
}

async fn start_scan(
    State(editor): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<impl IntoResponse, Problem> {
    let request: ScanRequest = read_json(body).await?;
    tracing::info!(user = user(&caller), port = request.path, "set-up scans a line");
    editor.scans.start(&request).await.map_err(|remark| invalid(&[remark], &[]))?;
    Ok(Json(editor.scans.view(None)))
}

#[derive(Deserialize)]
struct Watched {
    station: Option<u8>,
}

async fn scan_view(
    State(editor): Shared,
    watched: Result<Query<Watched>, QueryRejection>,
) -> Result<impl IntoResponse, Problem> {
    Ok(Json(editor.scans.view(watched?.station)))
}

async fn stop_scan(State(editor): Shared) -> Json<Value> {
    editor.scans.stop().await;
    Json(Value::Null)
}

async fn test(
    State(editor): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Value>, Problem> {
    #[derive(Deserialize)]
    struct TestRequest {
        text: String,
        #[serde(flatten)]
        trial: Trial,
    }

    let TestRequest { text, trial } = read_json(body).await?;
    let (_, valid) = editor.with_file(move |editor, file| editor.validate(file, &text)).await?;
    let result = trial.run(valid.config, &editor).await;
    let works = result.is_ok();
    tracing::info!(user = user(&caller), ?trial, works, "set-up has tested a service");
    Ok(Json(json!({"works": works, "detail": result.unwrap_or_else(|why| why)})))
}

#[derive(Deserialize)]
struct Upload {
    name: String,
    sheet: Option<String>,
}

async fn import(
    State(editor): Shared,
    upload: Result<Query<Upload>, QueryRejection>,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let (Query(upload), bytes) = (upload?, read_body(body, MAX_BODY).await?);
    let importing = editor.with_file(move |editor, _| {
        let (tags, problems) = import_tags(bytes.into(), &upload.name, upload.sheet.as_deref())
            .map_err(|problems| refuse(editor, &problems))?;
        Ok(json!({"tags": tags, "warnings": problems.warnings()}))
    });
    importing.await.map(Json)
}

async fn export(State(editor): Shared, body: Body) -> Result<Json<Export>, Problem> {
    #[derive(Deserialize)]
    struct ExportRequest {
        text: String,
        device: String,
    }

    let ExportRequest { text, device } = read_json(body).await?;
    let exporting = editor.with_file(move |editor, file| {
        // Tags have no secrets, so none is put back.
        let old = &entries::sound_part(&secrets::hide(&file.text));
        let edit = Edit { old, new: &text, complete: &text };
        editor.source.export_tags(&edit, &device).map_err(|problems| refuse(editor, &problems))
    });
    exporting.await.map(Json)
}

fn refuse(editor: &Editor, problems: &Problems) -> Problem {
    let [errors, warnings] = problems.remarks(&editor.source.path);
    invalid(&errors, &warnings)
}
