//! Conditional requests (RFC 9110, section 13). No resource has an ETag or a modification date.

use a2gw_core::Caller;
use axum::http::header::{IF_MATCH, IF_NONE_MATCH};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::problem::Problem;

enum Failed {
    IfMatch,
    IfNoneMatch,
}

/// Which of a request's preconditions fails, if any, given that its resource exists.
pub(crate) struct Preconditions(Option<Failed>);

impl Preconditions {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let is_wildcard = |value: &HeaderValue| value.as_bytes().trim_ascii() == b"*";
        Self(if !headers.get_all(IF_MATCH).iter().all(is_wildcard) {
            Some(Failed::IfMatch)
        } else {
            headers.get_all(IF_NONE_MATCH).iter().any(is_wildcard).then_some(Failed::IfNoneMatch)
        })
    }

    /// Checks a request that changes something. A caller who may not write passes, so that it gets
    /// 403 from the write path instead of 412.
    pub(crate) fn check_write(caller: &Caller, headers: &HeaderMap) -> Result<(), Problem> {
        if caller.may_write() { Self::of(headers).check() } else { Ok(()) }
    }

    fn check(&self) -> Result<(), Problem> {
        let detail = match self.0 {
            None => return Ok(()),
            Some(Failed::IfMatch) => "this resource has no ETag, so only `If-Match: *` can succeed",
            Some(Failed::IfNoneMatch) => "this resource exists, so `If-None-Match: *` fails",
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail))
    }

    /// Replaces the successful `response` to a GET with 304 or 412, if a precondition fails.
    pub(crate) fn apply_to(&self, response: Response) -> Response {
        match self.0 {
            Some(Failed::IfNoneMatch) => StatusCode::NOT_MODIFIED.into_response(),
            _ => self.check().map(|()| response).into_response(),
        }
    }
}
