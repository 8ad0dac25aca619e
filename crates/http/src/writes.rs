//! The routes that write.

use std::{fmt, sync::Arc};

use a2gw_core::{Caller, Device, Input, Outcome, WriteResult, any_value};
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header::RETRY_AFTER};
use axum::{Extension, Json};
use serde::de::{Deserialize, DeserializeOwned, Deserializer, MapAccess, Visitor};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::app::App;
use crate::body::read_body;
use crate::preconditions::Preconditions;
use crate::problem::Problem;

const MAX_BODY: usize = 64 * 1024;

/// The body of a write of one tag.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the body, which is parsed by hand for better errors")]
struct NewValue {
    #[schema(schema_with = any_value)]
    value: Value,
}

/// The result of a write of several tags.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes `WriteResult::for_several`")]
struct SeveralResult {
    outcome: Outcome,
    /// The values that were read back, by tag name.
    #[schema(value_type = Object)]
    values: Value,
    detail: Option<String>,
}

/// Writes one tag, and answers after the read-back.
#[utoipa::path(
    put,
    path = "/api/v1/devices/{device}/tags/{tag}",
    params(
        ("device" = String, Path, description = "A device's name"),
        ("tag" = String, Path, description = "A tag's name"),
    ),
    request_body = NewValue,
    responses((status = 200, description = "Done", body = WriteResult)),
)]
pub(crate) async fn one(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    path: Result<Path<(String, String)>, PathRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, Problem> {
    const EXAMPLE: &str = r#"{"value": 55}"#;
    let Path((name, tag)) =
        path.map_err(|rejection| reject(&app, &caller, "", None, rejection.into()))?;
    let invalid = |problem| reject(&app, &caller, &name, Some(&tag), problem);
    let Members(mut members) = read_json(body, EXAMPLE).await.map_err(invalid)?;
    let only_value = members.pop().filter(|(key, _)| key == "value" && members.is_empty());
    let Some((_, value)) = only_value else {
        let detail = format!("the body must have the one member `value`, as in {EXAMPLE}");
        return Err(invalid(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)));
    };
    let device = find_device(&app, &name, [tag.as_str()]).map_err(invalid)?;
    Preconditions::check_write(&caller, &headers).map_err(invalid)?;
    let result = device.write(&caller, &[(&tag, Input::Value(value))]).result().await;
    respond(&result, json!(result))
}

/// Writes several tags. All values are checked first, and are then sent in one frame.
#[utoipa::path(
    patch,
    path = "/api/v1/devices/{device}/tags",
    params(("device" = String, Path, description = "A device's name")),
    request_body = Object,
    responses((status = 200, description = "Done", body = SeveralResult)),
)]
pub(crate) async fn several(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    path: Result<Path<String>, PathRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let Path(name) = path.map_err(|rejection| reject(&app, &caller, "", None, rejection.into()))?;
    let invalid = |problem| reject(&app, &caller, &name, None, problem);
    let Members(members) =
        read_json(body, r#"{"setpoint": 55, "enable": true}"#).await.map_err(invalid)?;
    let values: Vec<_> =
        members.iter().map(|(tag, value)| (tag.as_str(), Input::Value(value.clone()))).collect();
    let device = find_device(&app, &name, values.iter().map(|&(tag, _)| tag)).map_err(invalid)?;
    Preconditions::check_write(&caller, &headers).map_err(invalid)?;
    let result = device.write(&caller, &values).result().await;
    respond(&result, result.for_several())
}

/// The device, if it exists and has all these tags.
fn find_device<'a>(
    app: &App,
    device: &str,
    tags: impl IntoIterator<Item = &'a str>,
) -> Result<Arc<Device>, Problem> {
    let found = app.gateway.device(device).and_then(|device| {
        tags.into_iter().try_for_each(|tag| device.tag(tag).map(drop))?;
        Ok(device)
    });
    found.map_err(Problem::not_found)
}

/// Records an invalid write that never reaches the write path, and returns the error to send.
pub(crate) fn reject(
    app: &App,
    caller: &Caller,
    device: &str,
    tag: Option<&str>,
    problem: Problem,
) -> Problem {
    app.gateway.refuse_write(
        caller,
        device,
        tag,
        &WriteResult::new(Outcome::Invalid, problem.detail()),
    );
    problem.with_outcome(Outcome::Invalid)
}

/// Any content type is accepted, so that a bare `curl -d` works.
async fn read_json<T: DeserializeOwned>(body: Body, example: &str) -> Result<T, Problem> {
    serde_json::from_slice(&read_body(body, MAX_BODY).await?).map_err(|error| {
        if error.is_data() {
            let detail = format!("send an object, such as {example}");
            Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
        } else {
            let detail = format!("the body is not JSON: {error}; send {example}");
            Problem::new(StatusCode::BAD_REQUEST, detail)
        }
    })
}

/// Sends `body` with the status that the result's outcome has.
pub(crate) fn respond(result: &WriteResult, body: Value) -> Result<Json<Value>, Problem> {
    let status = match result.outcome {
        Outcome::Confirmed | Outcome::Overridden | Outcome::Accepted => return Ok(Json(body)),
        Outcome::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
        Outcome::Forbidden => StatusCode::FORBIDDEN,
        Outcome::Throttled => {
            let seconds = result.retry_after.map_or(1, |wait| wait.as_secs() + 1);
            let problem = Problem::with_members(StatusCode::TOO_MANY_REQUESTS, body);
            return Err(problem.with_header(RETRY_AFTER, seconds));
        }
        Outcome::Offline => StatusCode::SERVICE_UNAVAILABLE,
        Outcome::Rejected => StatusCode::BAD_GATEWAY,
        Outcome::Unknown => StatusCode::GATEWAY_TIMEOUT,
    };
    Err(Problem::with_members(status, body))
}

/// An object's members in order. A map would silently drop one of two values for the same tag.
#[derive(Default)]
pub(crate) struct Members(pub(crate) Vec<(String, Value)>);

impl Serialize for Members {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de> Deserialize<'de> for Members {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
