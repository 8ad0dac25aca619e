//! Conditional requests, by RFC 9110, 13. Nothing here has an entity tag or a date of modification.

use a2gw_core::Caller;
use axum::http::header::{IF_MATCH, IF_NONE_MATCH};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::problem::Problem;

enum Failed {
    IfMatch,
    IfNoneMatch,
}

/// What the headers of a request say, given that its resource exists.
pub(crate) struct Preconditions(Option<Failed>);

impl Preconditions {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let is_any = |value: &HeaderValue| value.as_bytes().trim_ascii() == b"*";
        Self(if !headers.get_all(IF_MATCH).iter().all(is_any) {
            Some(Failed::IfMatch)
        } else {
            headers.get_all(IF_NONE_MATCH).iter().any(is_any).then_some(Failed::IfNoneMatch)
        })
    }

    /// For a request that changes something. A caller who may not write is told that instead.
    pub(crate) fn check_write(caller: &Caller, headers: &HeaderMap) -> Result<(), Problem> {
        if caller.may_write() { Self::of(headers).check() } else { Ok(()) }
    }

    fn check(&self) -> Result<(), Problem> {
        let detail = match self.0 {
            None => return Ok(()),
            Some(Failed::IfMatch) => "this has no entity tag, so only `If-Match: *` can hold",
            Some(Failed::IfNoneMatch) => "this exists, so `If-None-Match: *` cannot hold",
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail))
    }

    /// The response to a GET that would otherwise succeed with this one.
    pub(crate) fn apply_to(&self, response: Response) -> Response {
        match self.0 {
            Some(Failed::IfNoneMatch) => StatusCode::NOT_MODIFIED.into_response(),
            _ => self.check().map(|()| response).into_response(),
        }
    }
}
