use std::time::Duration;

use a2gw_core::{Access, Driver, Fault, Raw};
use a2gw_drivers::alpha2::{Alpha2, Target};
use alpha2::Station;

/// All that a scan can do on a line. It has no way to write.
pub(crate) trait ScanLine: Send {
    /// Sends a line check.
    fn probe(
        &mut self,
        station: Station,
        timeout: Duration,
    ) -> impl Future<Output = Result<(), Fault>> + Send;

    /// Reads one frame. `timeout` is for the line check that may have to come first.
    fn read_frame(
        &mut self,
        station: Station,
        targets: &[Target],
        timeout: Duration,
    ) -> impl Future<Output = Result<Vec<Raw>, Fault>> + Send;

    /// Listens for `time`, and returns the numbers of the stations whose replies have come late.
    fn late_replies(&mut self, time: Duration) -> impl Future<Output = Vec<u8>> + Send;
}

impl ScanLine for Alpha2 {
    async fn probe(&mut self, station: Station, timeout: Duration) -> Result<(), Fault> {
        self.check(station.number(), Access::Read, timeout).await
    }

    async fn read_frame(
        &mut self,
        station: Station,
        targets: &[Target],
        timeout: Duration,
    ) -> Result<Vec<Raw>, Fault> {
        if self.needs_check(station.number(), Access::Read) {
            self.probe(station, timeout).await?;
        }
        self.read(station.number(), targets).await
    }

    async fn late_replies(&mut self, time: Duration) -> Vec<u8> {
        let _ = tokio::time::timeout(time, async { while self.listen().await.is_ok() {} }).await;
        std::iter::from_fn(|| self.take_late_reply()).collect()
    }
}
