//! A cable between the gateway and a simulated line that notes when replies cross it.

use std::{io, sync::Arc};

use alpha2_sim::Line;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;
use tokio_serial::SerialStream;

#[derive(Clone, Default)]
pub(crate) struct Tap(Arc<Mutex<Vec<Instant>>>);

impl Tap {
    /// When the last byte of each reply was delivered. A reply is listed once the next request
    /// shows that it has ended.
    pub(crate) fn reply_ends(&self) -> Vec<Instant> {
        self.0.lock().clone()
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
