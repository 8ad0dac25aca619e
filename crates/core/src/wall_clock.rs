use std::sync::Arc;

use jiff::Timestamp;

/// The source of the time by which samples and events are dated. Tests replace it.
pub(crate) type WallClock = Arc<dyn Fn() -> Timestamp + Send + Sync>;
