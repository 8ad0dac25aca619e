//! A cable between the gateway and a simulated line that notes when replies cross it.

use std::{io, sync::Arc};

use alpha2_sim::Line;
use anyhow::{Context, Result};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;
use tokio_serial::SerialStream;

/// One byte at 9600 baud, in seconds.
pub(crate) const BYTE_TIME: f64 = 10.0 / 9600.0;

/// When the last byte of each reply was delivered. A reply is listed once the next request shows
/// that it has ended.
#[derive(Clone, Default)]
pub(crate) struct Tap(Arc<Mutex<Vec<Instant>>>);

impl Tap {
    /// The delay from each reply to its update, in byte times. The lists are paired from their ends,
    /// as both end with the last reply before the controller was switched off.
    pub(crate) fn delays(&self, arrivals: &[Instant]) -> Result<Vec<f64>> {
        let reply_ends = self.0.lock();
        let pairs = arrivals.iter().rev().zip(reply_ends.iter().rev());
        let delays =
            pairs.map(|(at, end)| Some(at.checked_duration_since(*end)?.as_secs_f64() / BYTE_TIME));
        delays.collect::<Option<_>>().context("an update was lost")
    }

    pub(crate) async fn relay(self, line: Line, mut gateway: SerialStream) -> io::Result<()> {
        let (mut controller, mut last_byte) = (line.connect(), None);
        let (mut request, mut reply) = ([0; 256], [0; 256]);
        loop {
            tokio::select! {
                count = gateway.read(&mut request) => {
                    self.0.lock().extend(last_byte.take());
                    controller.write_all(&request[..count?]).await?;
                }
                count = controller.read(&mut reply) => {
                    last_byte = Some(Instant::now());
                    gateway.write_all(&reply[..count?]).await?;
                }
            }
        }
    }
}
