//! Error responses, as `application/problem+json`.

use a2gw_core::Outcome;
use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::{HeaderName, HeaderValue, StatusCode, header::CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value};

/// An error, in the format of RFC 9457. A failed write also has the members of the write's result.
#[derive(serde::Serialize, utoipa::ToSchema)]
#[schema(as = Problem)]
pub(crate) struct ProblemBody {
    title: &'static str,
    status: u16,
    /// The cause, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<Outcome>,
    #[serde(flatten)]
    #[schema(ignore)]
    extra_members: Map<String, Value>,
}

/// An error response.
pub struct Problem {
    status: StatusCode,
    header: Option<Box<(HeaderName, HeaderValue)>>,
    body: Box<ProblemBody>,
}

impl Problem {
    /// `detail` gives the cause, and what to do.
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let mut problem = Self::with_members(status, Value::Null);
        problem.body.detail = Some(detail.into());
        problem
    }

    /// A problem whose body also has the members of the JSON `object`.
    pub fn with_members(status: StatusCode, object: Value) -> Self {
        let extra_members =
            if let Value::Object(extra_members) = object { extra_members } else { Map::new() };
        let title = status.canonical_reason().unwrap_or_default();
        Self {
            status,
            header: None,
            body: Box::new(ProblemBody {
                title,
                status: status.as_u16(),
                detail: None,
                outcome: None,
                extra_members,
            }),
        }
    }

    pub(crate) fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    /// Adds the outcome, for a write that never reached the write path.
    pub(crate) fn with_outcome(mut self, outcome: Outcome) -> Self {
        self.body.outcome = Some(outcome);
        self
    }

    pub(crate) fn with_member(mut self, name: &str, value: impl serde::Serialize) -> Self {
        self.body.extra_members.insert(name.into(), serde_json::json!(value));
        self
    }

    pub(crate) fn with_header(self, name: HeaderName, value: impl Into<HeaderValue>) -> Self {
        Self { header: Some(Box::new((name, value.into()))), ..self }
    }

    /// The response's status.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The cause, and what to do.
    pub fn detail(&self) -> &str {
        self.body.detail.as_deref().unwrap_or_default()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let header = self.header.map(|header| [*header]);
        (self.status, header, [(CONTENT_TYPE, "application/problem+json")], Json(self.body))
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
