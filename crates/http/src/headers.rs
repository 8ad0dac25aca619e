//! The middleware around every route: CORS, conditional reads, common headers and the meter.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, ORIGIN};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::app::App;
use crate::preconditions::Preconditions;

pub(crate) async fn add(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let is_allowed =
        |origin: &&HeaderValue| origin.to_str().is_ok_and(|text| app.config().allows_origin(text));
    let origin = request.headers().get(ORIGIN).filter(is_allowed).cloned();
    let mut response = if origin.is_some() && request.method() == Method::OPTIONS {
        let allowed = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, PUT, PATCH, POST"),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, if-match"),
            (header::ACCESS_CONTROL_MAX_AGE, "600"),
        ];
        (StatusCode::NO_CONTENT, allowed).into_response()
    } else {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let preconditions = Preconditions::of(request.headers());
        match next.run(request).await {
            response if is_read && response.status() == StatusCode::OK => {
                preconditions.apply_to(response)
            }
            response => response,
        }
    };

    app.meter.count_message();
    if response.status().as_u16() >= 400 {
        app.meter.count_error();
    }
    let headers = response.headers_mut();
    if origin.is_some() && headers.contains_key(header::ETAG) {
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("etag"));
    }
    headers.extend(origin.map(|origin| (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
    // A proxy's cache would show an old value as current.
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::VARY, HeaderValue::from_static("origin"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
