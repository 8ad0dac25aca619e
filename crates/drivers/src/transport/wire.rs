use std::{pin::Pin, task::Poll, time::Duration};

use a2gw_core::{Fault, FaultKind};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::{Stream, Transport};

/// The manual's sample program waits this long after it has raised DTR and RTS.
const SETTLE: Duration = Duration::from_millis(200);
/// A request fits any driver's buffer, so sending only waits if the port is stuck.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);

/// Bytes to and from a transport, which may be open or not.
pub(crate) struct Wire {
    pub(crate) transport: Transport,
    stream: Option<Box<dyn Stream>>,
    buffer: [u8; 256],
    last_byte: Instant,
}

impl Wire {
    pub(crate) fn new(transport: Transport) -> Self {
        Self { transport, stream: None, buffer: [0; 256], last_byte: Instant::now() }
    }

    pub(crate) async fn open(&mut self) -> Result<(), String> {
        self.stream = Some(self.transport.connect().await?);
        sleep(SETTLE).await;
        Ok(())
    }

    pub(crate) async fn close(&mut self) {
        if let Some(stream) = self.stream.take() {
            // Closing a serial port waits for its output to drain.
            let _ = timeout(SEND_TIMEOUT, tokio::task::spawn_blocking(|| drop(stream))).await;
        }
    }

    /// The time that this many bytes take.
    pub(crate) fn time_of(&self, bytes: usize) -> Duration {
        self.transport.framing.byte_time() * bytes as u32
    }

    /// Hands bytes to the port. It does not flush, as that blocks the thread until they have left.
    pub(crate) async fn send(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        if !self.transport.pause.is_zero() {
            sleep_until(self.last_byte + self.transport.pause).await;
        }
        let Some(stream) = &mut self.stream else { return Err(self.lost("it is closed")) };
        match timeout(SEND_TIMEOUT, stream.write_all(bytes)).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.lost(error)),
            Err(_) => Err(self.lost("it takes no more data")),
        }
    }

    /// Waits for bytes. It can be cancelled.
    pub(crate) async fn receive(&mut self) -> Result<&[u8], Fault> {
        let Some(stream) = &mut self.stream else { return Err(self.lost("it is closed")) };
        let read = stream.read(&mut self.buffer).await;
        self.received(read)
    }

    /// The bytes that arrive by `deadline`, which may be none.
    pub(crate) async fn receive_until(&mut self, deadline: Instant) -> Result<&[u8], Fault> {
        timeout_at(deadline, self.receive()).await.unwrap_or(Ok(&[]))
    }

    /// The bytes that have arrived already, which may be none.
    pub(crate) async fn receive_now(&mut self) -> Result<&[u8], Fault> {
        let Some(stream) = &mut self.stream else { return Err(self.lost("it is closed")) };
        let mut buffer = ReadBuf::new(&mut self.buffer);
        let read = std::future::poll_fn(|context| {
            Poll::Ready(Pin::new(&mut *stream).poll_read(context, &mut buffer))
        });
        match read.await {
            Poll::Pending => Ok(&[]),
            Poll::Ready(result) => {
                let count = buffer.filled().len();
                self.received(result.map(|()| count))
            }
        }
    }

    fn received(&mut self, read: std::io::Result<usize>) -> Result<&[u8], Fault> {
        match read {
            Ok(0) => Err(self.lost("it hung up")),
            Ok(count) => {
                self.last_byte = Instant::now();
                Ok(&self.buffer[..count])
            }
            Err(error) => Err(self.lost(error)),
        }
    }

    fn lost(&self, cause: impl std::fmt::Display) -> Fault {
        let endpoint = &self.transport.endpoint;
        Fault::new(
            FaultKind::PortLost,
            format!("{endpoint} is gone ({cause}); check its connection"),
        )
    }
}
