use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::http::StatusCode;

use crate::problem::Problem;

const TIMEOUT: Duration = Duration::from_secs(10);

/// Reads a request's body, with limits on its size and its time.
pub async fn read_body(body: Body, max_bytes: usize) -> Result<Bytes, Problem> {
    let (status, detail) = match tokio::time::timeout(TIMEOUT, to_bytes(body, max_bytes)).await {
        Ok(Ok(bytes)) => return Ok(bytes),
        Ok(Err(_)) => (
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body is cut off, or over {max_bytes} bytes"),
        ),
        Err(_) => {
            (StatusCode::REQUEST_TIMEOUT, format!("the body did not arrive within {TIMEOUT:?}"))
        }
    };
    Err(Problem::new(status, detail))
}
