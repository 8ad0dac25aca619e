use std::time::Duration;

use crate::config::PortSetup;

/// How long a port may take to end: an exchange in flight, its read-back and the last releases.
pub(super) fn grace(port: &PortSetup) -> Duration {
    (2 * port.spec.timing.timeout + Duration::from_secs(3)).min(Duration::from_secs(12))
}
