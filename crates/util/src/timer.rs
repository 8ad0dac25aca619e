use tokio::time::{Instant, sleep_until};

/// Sleeps until `deadline`, or forever if there is none.
pub async fn sleep_until_or_forever(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
