use std::{io, pin::pin, task::Poll, time::Duration};

use a2gw_core::{Fault, FaultKind};
use alpha2::Hex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::telnet::Telnet;
use super::{Endpoint, Stream, Transport};
use crate::alpha2::TraceSink;

/// The manual's sample program waits this long after it has raised DTR and RTS.
const SETTLE: Duration = Duration::from_millis(200);
/// A request fits any driver's buffer, so sending only waits if the port is stuck.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(5);
/// A line that never falls quiet must not hold the port for ever.
const MOST_READS_TO_CLEAR: usize = 64;
/// A UART tolerates about this much difference between two ends' rates.
const BAUD_TOLERANCE: f64 = 0.03;

/// Bytes to and from a transport, which may be open or not.
pub(crate) struct Wire {
    pub(crate) transport: Transport,
    stream: Option<Box<dyn Stream>>,
    telnet: Option<Telnet>,
    /// For a driver that leaves its trace to the wire: the port's name, and where lines go.
    trace: Option<(String, TraceSink)>,
    /// What comes after a secret may be its echo.
    has_sent_secret: bool,
    received: Vec<u8>,
    last_byte: Instant,
}

impl Wire {
    pub(crate) fn new(transport: Transport) -> Self {
        let received = Vec::with_capacity(512);
        Self {
            transport,
            stream: None,
            telnet: None,
            trace: None,
            has_sent_secret: false,
            received,
            last_byte: Instant::now(),
        }
    }

    /// Traces every byte, but for those of [`send_secret`](Self::send_secret) and their reply.
    pub(crate) fn traced(transport: Transport, port: &str, sink: Option<TraceSink>) -> Self {
        Self { trace: sink.map(|sink| (port.into(), sink)), ..Self::new(transport) }
    }

    fn trace(&self, direction: char, bytes: &[u8]) {
        if let Some((port, sink)) =
            self.trace.as_ref().filter(|_| !bytes.is_empty() && !self.has_sent_secret)
        {
            sink(format!("{port} {direction} {}  # {}\n", Hex(bytes), bytes.escape_ascii()));
        }
    }

    /// Over a network, bytes that are not delivered within `patience` never will be.
    pub(crate) async fn open(&mut self, patience: Duration) -> Result<(), String> {
        self.stream = Some(self.transport.connect(patience).await?);
        if let Endpoint::Rfc2217(server) = self.transport.endpoint.clone() {
            self.telnet = Some(Telnet::new(self.transport.framing));
            let baud = timeout(NEGOTIATION_TIMEOUT, self.negotiate()).await.map_err(|_| {
                format!("{server} does not answer in RFC 2217; turn that on there, or use tcp://")
            })?;
            let (set, wanted) = (baud.map_err(|fault| fault.detail)?, self.transport.framing.baud);
            if f64::from(set.abs_diff(wanted)) > f64::from(wanted) * BAUD_TOLERANCE {
                return Err(format!("{server} stays at {set} baud; set its port to {wanted}"));
            }
        }
        sleep(SETTLE).await;
        Ok(())
    }

    async fn negotiate(&mut self) -> Result<u32, Fault> {
        loop {
            self.send(&[]).await?;
            if let Some(baud) = self.telnet.as_ref().and_then(|telnet| telnet.baud) {
                return Ok(baud);
            }
            self.read_once().await?;
        }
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

    /// Waits until the line has been quiet for the port's pause.
    pub(crate) async fn pause(&mut self) {
        if !self.transport.pause.is_zero() {
            sleep_until(self.last_byte + self.transport.pause).await;
        }
    }

    /// Drops what has arrived unasked, and waits out the port's pause.
    pub(crate) async fn clear(&mut self) -> Result<(), Fault> {
        self.pause().await;
        for _ in 0..MOST_READS_TO_CLEAR {
            if self.receive_now().await?.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Hands bytes to the port. It does not flush, as that blocks the thread until they have left.
    pub(crate) async fn send(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.has_sent_secret = false;
        self.trace('>', bytes);
        self.write(bytes).await
    }

    /// The same, with nothing in the trace.
    pub(crate) async fn send_secret(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.has_sent_secret = true;
        self.write(bytes).await
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let wrapped = self.telnet.as_mut().map(|telnet| telnet.wrap(bytes));
        let Some(stream) = &mut self.stream else { return Err(self.lost("it is closed")) };
        match timeout(SEND_TIMEOUT, stream.write_all(wrapped.as_deref().unwrap_or(bytes))).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.lost(error)),
            Err(_) => Err(self.lost("it takes no more data")),
        }
    }

    /// Waits for bytes. It can be cancelled.
    pub(crate) async fn receive(&mut self) -> Result<&[u8], Fault> {
        while !self.read_once().await? {}
        self.last_byte = Instant::now();
        self.trace('<', &self.received);
        Ok(&self.received)
    }

    /// The bytes that arrive by `deadline`, which may be none.
    pub(crate) async fn receive_until(&mut self, deadline: Instant) -> Result<&[u8], Fault> {
        timeout_at(deadline, self.receive()).await.unwrap_or(Ok(&[]))
    }

    /// The bytes that have arrived already, which may be none.
    pub(crate) async fn receive_now(&mut self) -> Result<&[u8], Fault> {
        let mut receiving = pin!(self.receive());
        match std::future::poll_fn(|context| Poll::Ready(receiving.as_mut().poll(context))).await {
            Poll::Ready(received) => received,
            Poll::Pending => Ok(&[]),
        }
    }

    /// Returns whether any of what it has read is the line's data.
    async fn read_once(&mut self) -> Result<bool, Fault> {
        self.received.clear();
        let read = match &mut self.stream {
            Some(stream) => stream.read_buf(&mut self.received).await,
            None => Err(io::ErrorKind::NotConnected.into()),
        };
        if read.map_err(|error| self.lost(error))? == 0 {
            return Err(self.lost("it hung up"));
        }
        if let Some(telnet) = &mut self.telnet {
            telnet.unwrap(&mut self.received);
        }
        Ok(!self.received.is_empty())
    }

    fn lost(&self, cause: impl std::fmt::Display) -> Fault {
        let endpoint = &self.transport.endpoint;
        Fault::new(
            FaultKind::PortLost,
            format!("{endpoint} is gone ({cause}); check its connection"),
        )
    }
}
