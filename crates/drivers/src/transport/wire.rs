use std::{io, pin::pin, task::Poll, time::Duration};

use a2gw_core::{Fault, FaultKind};
use alpha2::Hex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::serial::Serial;
use super::telnet::Telnet;
use super::{Endpoint, Stream, Transport, tcp};
use crate::alpha2::TraceSink;

/// The manual's sample program waits this long after it has raised DTR and RTS.
const SETTLE: Duration = Duration::from_millis(200);
/// A request fits any driver's buffer, so sending only waits if the port is stuck.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(5);
/// Some servers confirm only the rate. The other settings are not waited for longer than this.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_millis(500);
/// A write's outcome waits for this, so a server that is slower counts as gone.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(1);
const LONGEST_DRAIN: Duration = Duration::from_millis(500);
/// A line that never falls quiet must not hold the port for ever.
const MOST_READS_TO_CLEAR: usize = 64;
/// Only a stall leaves a wire closed while it is in use.
const STALLED: &str = "it has stalled";

/// Bytes to and from a transport, which may be open or not.
pub(crate) struct Wire {
    pub(crate) transport: Transport,
    serial: Serial,
    /// The connection to any other kind of endpoint.
    socket: Option<Box<dyn Stream>>,
    patience: Duration,
    telnet: Option<Telnet>,
    /// For a driver that leaves its trace to the wire: the port's name, and where lines go.
    trace: Option<(String, TraceSink)>,
    /// What comes after a secret may be its echo.
    has_sent_secret: bool,
    received: Vec<u8>,
    last_byte: Instant,
    /// When the last bytes that were sent should have left, unless something has come since.
    unanswered: Option<Instant>,
}

impl Wire {
    pub(crate) fn new(transport: Transport) -> Self {
        let received = Vec::with_capacity(512);
        Self {
            serial: Serial::new(transport.adapter_file.clone()),
            transport,
            socket: None,
            patience: Duration::ZERO,
            telnet: None,
            trace: None,
            has_sent_secret: false,
            received,
            last_byte: Instant::now(),
            unanswered: None,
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
        self.patience = patience;
        match self.transport.endpoint.clone() {
            Endpoint::Serial(path) => self.serial.open(&path, self.transport.framing).await?,
            Endpoint::Tcp(server) => {
                self.socket = Some(Box::new(tcp::connect(&server, patience).await?));
            }
            Endpoint::Rfc2217(server) => {
                self.socket = Some(Box::new(tcp::connect(&server, patience).await?));
                self.negotiate(&server).await?;
            }
            Endpoint::InProcess(connect) => self.socket = Some(Box::new(connect())),
        }
        sleep(SETTLE).await;
        Ok(())
    }

    async fn negotiate(&mut self, server: &str) -> Result<(), String> {
        self.telnet = Some(Telnet::new(self.transport.framing));
        let failed = |fault: Fault| fault.detail;
        let answered = timeout(NEGOTIATION_TIMEOUT, self.negotiate_until(Telnet::has_rate)).await;
        let deaf =
            |_| format!("{server} does not answer in RFC 2217; turn that on there, or use tcp://");
        answered.map_err(deaf)?.map_err(failed)?;
        let confirming = self.negotiate_until(Telnet::has_framing);
        timeout(CONFIRMATION_TIMEOUT, confirming).await.unwrap_or(Ok(())).map_err(failed)?;
        match self.telnet.as_ref().and_then(Telnet::refusal) {
            Some(refusal) => Err(format!("{server} {refusal}")),
            None => Ok(()),
        }
    }

    async fn negotiate_until(&mut self, is_done: fn(&Telnet) -> bool) -> Result<(), Fault> {
        loop {
            self.send(&[]).await?;
            if self.telnet.as_ref().is_none_or(is_done) {
                return Ok(());
            }
            self.read_once().await?;
        }
    }

    pub(crate) async fn close(&mut self) {
        self.socket = None;
        // Closing drops what has not left, which must not cut a sound frame short.
        if let Some(gone_at) = self.unanswered.filter(|_| self.serial.port.is_some()) {
            sleep_until(gone_at.min(Instant::now() + LONGEST_DRAIN)).await;
        }
        self.serial.close().await;
    }

    /// For a write that is given up on. If nothing at all has come since, its bytes may be stuck on
    /// the way, and must not arrive later. Only a reset takes them back from TCP.
    pub(crate) async fn discard_unsent(&mut self) {
        if self.unanswered.take().is_none() {
            return;
        }
        match self.transport.endpoint {
            Endpoint::Serial(_) => self.serial.discard_output().await,
            Endpoint::Tcp(_) | Endpoint::Rfc2217(_) => {
                self.socket = None;
                // If only the controller is silent, the line's other devices stay online.
                if timeout(RECONNECT_TIMEOUT, self.open(self.patience)).await != Ok(Ok(())) {
                    self.socket = None;
                }
            }
            Endpoint::InProcess(_) => {}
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
        self.unanswered = Some(Instant::now() + self.time_of(bytes.len()));
        let Some(stream) = either(&mut self.serial, &mut self.socket) else {
            return Err(self.lost(STALLED));
        };
        match timeout(SEND_TIMEOUT, stream.write_all(wrapped.as_deref().unwrap_or(bytes))).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.lost(error)),
            Err(_) => Err(self.lost("it takes no more data")),
        }
    }

    /// Waits for bytes. It can be cancelled.
    pub(crate) async fn receive(&mut self) -> Result<&[u8], Fault> {
        while !self.read_once().await? {}
        (self.last_byte, self.unanswered) = (Instant::now(), None);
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
        let read = match either(&mut self.serial, &mut self.socket) {
            Some(stream) => stream.read_buf(&mut self.received).await,
            None => Err(io::Error::other(STALLED)),
        };
        if read.map_err(|error| self.lost(error))? == 0 {
            return Err(self.lost("it hung up"));
        }
        if let Some(telnet) = &mut self.telnet {
            telnet.unwrap(&mut self.received);
        }
        Ok(!self.received.is_empty())
    }

    /// The fault of an exchange that got no sound answer. A setting that the server has not taken
    /// comes first, as it is a likelier cause than those in `detail`.
    pub(crate) fn no_answer(&self, kind: FaultKind, detail: &str) -> Fault {
        match self.telnet.as_ref().and_then(Telnet::doubts) {
            Some(doubts) => {
                Fault::new(kind, format!("{} {doubts}; {detail}", self.transport.endpoint))
            }
            None => Fault::new(kind, detail),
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

fn either<'a>(
    serial: &'a mut Serial,
    socket: &'a mut Option<Box<dyn Stream>>,
) -> Option<&'a mut (dyn Stream + 'static)> {
    serial.port.as_mut().map(|port| port as _).or(socket.as_deref_mut())
}
