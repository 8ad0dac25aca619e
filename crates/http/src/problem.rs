use a2gw_core::Outcome;
use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value, json};

/// An error, as RFC 9457 has it.
#[derive(Debug)]
pub(crate) struct Problem {
    status: StatusCode,
    members: Map<String, Value>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self::with_members(status, json!({ "detail": detail.into() }))
    }

    /// A problem with the members of a JSON object.
    pub(crate) fn with_members(status: StatusCode, object: Value) -> Self {
        let mut members = Map::new();
        members.insert("title".into(), status.canonical_reason().into());
        members.insert("status".into(), status.as_u16().into());
        if let Value::Object(more) = object {
            members.extend(more);
        }
        Self { status, members }
    }

    pub(crate) fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    /// Adds the outcome, for a write that never reached the write path.
    pub(crate) fn of_write(mut self, outcome: Outcome) -> Self {
        self.members.insert("outcome".into(), <&str>::from(outcome).into());
        self
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, [(CONTENT_TYPE, "application/problem+json")], Json(self.members))
            .into_response()
    }
}

impl From<PathRejection> for Problem {
    fn from(rejection: PathRejection) -> Self {
        Self::not_found(rejection.body_text())
    }
}

impl From<QueryRejection> for Problem {
    fn from(rejection: QueryRejection) -> Self {
        Self::new(rejection.status(), rejection.body_text())
    }
}
