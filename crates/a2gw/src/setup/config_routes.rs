//! `GET` and `PUT /api/v1/config`.

use std::sync::Arc;

use a2gw_core::Caller;
use a2gw_http::internal::{DocumentedRoutes, EditRight, Problem, read_body};
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header::{CONTENT_TYPE, ETAG, IF_MATCH};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa_axum::routes;

use super::editor::{Editor, Save, Saved, check_right, unprocessable};
use super::file::MAX_BYTES;
use super::secrets;

pub(super) fn routes() -> DocumentedRoutes<Arc<Editor>> {
    DocumentedRoutes::default().with(|| routes!(config, save_config))
}

/// A misspelt `dry_run` must not save.
#[derive(Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Options {
    /// Only validate the text, and show the differences.
    #[serde(default)]
    dry_run: bool,
}

/// The configuration's file, with "(secret)" in place of each secret. It needs the role `admin`.
#[utoipa::path(
    get,
    path = "/api/v1/config",
    responses((status = 200, description = "Done", body = String, content_type = "application/toml")),
)]
async fn config(
    State(editor): State<Arc<Editor>>,
    Extension(right): Extension<EditRight>,
) -> Result<impl IntoResponse, Problem> {
    check_right(&right)?;
    let (text, version) =
        editor.with_file(|_, file| Ok((secrets::hide(&file.text), file.version.clone()))).await?;
    Ok(([(CONTENT_TYPE, "application/toml; charset=utf-8".into()), (ETAG, version)], text))
}

/// Validates a configuration, replaces the file with it, and reloads. It needs the role `admin`.
#[utoipa::path(
    put,
    path = "/api/v1/config",
    params(Options, ("If-Match" = String, Header, description = "The ETag that GET gave")),
    request_body(content = String, content_type = "application/toml"),
    responses((status = 200, description = "Done", body = Saved)),
)]
async fn save_config(
    State(editor): State<Arc<Editor>>,
    Extension(caller): Extension<Caller>,
    Extension(right): Extension<EditRight>,
    options: Result<Query<Options>, QueryRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<impl IntoResponse, Problem> {
    let is_dry_run = options.as_ref().is_ok_and(|options| options.dry_run);
    let saving = async {
        check_right(&right)?;
        options?;
        let versions = if_match(&headers)?;
        let bytes = read_body(body, MAX_BYTES).await?;
        let decoded = a2gw_util::text::decode(&bytes);
        let text = decoded.map_err(|why| unprocessable(format!("the body {why}")))?.text;
        let save = Save { text, versions, is_dry_run, caller: caller.clone(), right };
        editor.save(save).await
    };
    match saving.await {
        Ok(saved) => Ok(([(ETAG, saved.version.clone())], Json(saved))),
        Err(problem) if is_dry_run => Err(problem),
        Err(problem) => {
            // Anyone may read the events, and an error may quote the configuration.
            let why = match problem.status() {
                StatusCode::UNPROCESSABLE_ENTITY => "the configuration has errors",
                _ => problem.detail(),
            };
            editor.gateway.record_refused_config(&caller, why);
            Err(problem)
        }
    }
}

/// `*` is refused, as it would overwrite an edit that was made elsewhere.
fn if_match(headers: &HeaderMap) -> Result<String, Problem> {
    let given = headers.get(IF_MATCH).and_then(|value| value.to_str().ok());
    given.filter(|versions| versions.trim() != "*").map(Into::into).ok_or_else(|| {
        let detail = "send `If-Match`, with the ETag that GET gave, so that no other edit is lost";
        Problem::new(StatusCode::PRECONDITION_REQUIRED, detail)
    })
}
