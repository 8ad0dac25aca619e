//! Conditional requests (RFC 9110, section 13). Only the configuration has an ETag, and no resource
//! has a modification date.

use a2gw_core::Caller;
use axum::http::header::{ETAG, IF_MATCH, IF_NONE_MATCH};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::problem::Problem;

/// A request's `If-Match` and `If-None-Match`.
pub(crate) struct Preconditions {
    if_match: Vec<HeaderValue>,
    if_none_match: Vec<HeaderValue>,
}

impl Preconditions {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let all = |name| headers.get_all(name).iter().cloned().collect();
        Self { if_match: all(IF_MATCH), if_none_match: all(IF_NONE_MATCH) }
    }

    /// Checks a request that changes a resource with no ETag. A caller who may not write passes, so
    /// that it gets 403 from the write path instead of 412.
    pub(crate) fn check_write(caller: &Caller, headers: &HeaderMap) -> Result<(), Problem> {
        let preconditions = Self::of(headers);
        let detail = if !caller.may_write() {
            return Ok(());
        } else if !preconditions.if_match_holds(None) {
            NO_ETAG
        } else if matches(&preconditions.if_none_match, None) {
            "this resource exists, so `If-None-Match: *` fails"
        } else {
            return Ok(());
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail))
    }

    /// Replaces the successful `response` to a GET with 304 or 412, if a precondition fails.
    pub(crate) fn apply_to(&self, response: Response) -> Response {
        let etag = response.headers().get(ETAG);
        if !self.if_match_holds(etag) {
            let detail = if etag.is_some() { "this resource has changed" } else { NO_ETAG };
            Problem::new(StatusCode::PRECONDITION_FAILED, detail).into_response()
        } else if matches(&self.if_none_match, etag) {
            (StatusCode::NOT_MODIFIED, etag.map(|etag| [(ETAG, etag.clone())]), ()).into_response()
        } else {
            response
        }
    }

    fn if_match_holds(&self, etag: Option<&HeaderValue>) -> bool {
        self.if_match.is_empty() || matches(&self.if_match, etag)
    }
}

const NO_ETAG: &str = "this resource has no ETag, so only `If-Match: *` can succeed";

/// Whether the headers match an existing resource with this ETag.
fn matches(headers: &[HeaderValue], etag: Option<&HeaderValue>) -> bool {
    headers.iter().map(HeaderValue::as_bytes).any(|list| {
        let mut listed = list.split(|&byte| byte == b',').map(<[u8]>::trim_ascii);
        list.trim_ascii() == b"*"
            || etag.is_some_and(|etag| listed.any(|each| each == etag.as_bytes()))
    })
}
