use std::sync::Arc;

use jiff::Timestamp;

/// The source of the timestamps of samples and events. Tests replace it.
pub(crate) type WallClock = Arc<dyn Fn() -> Timestamp + Send + Sync>;
