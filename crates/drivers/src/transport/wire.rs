//! The byte stream that a driver sends and receives on, whatever the transport.

use std::{fmt::Display, io, pin::pin, task::Poll, time::Duration};

use a2gw_core::internal::{LineKind, TraceLine};
use a2gw_core::{Access, Fault, FaultKind};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

use super::recorder::{IsPublic, Recorder};
use super::serial::Serial;
use super::telnet::Telnet;
use super::{Endpoint, Transport, tcp};
use crate::trace::{PortTrace, TraceSink};

/// The α2 manual's sample program waits this long after it has raised DTR and RTS.
const SETTLE_TIME: Duration = Duration::from_millis(200);
/// A request fits any kernel driver's buffer, so sending only waits if the port is stuck.
const SEND_TIMEOUT: Duration = Duration::from_secs(2);
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(5);
/// How long to wait for the other settings once the baud rate is confirmed. Some servers confirm
/// only the baud rate.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_millis(500);
/// A write's outcome waits for the reconnection, so a slower server counts as lost.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long closing may wait for the last bytes to be transmitted.
const MAX_DRAIN_TIME: Duration = Duration::from_millis(500);
/// A line that never falls quiet must not block the port for ever.
const MAX_READS_TO_CLEAR: usize = 64;
/// The cause given when a closed wire is used. Only a stall closes a wire while it is in use.
const STALLED: &str = "it has stalled";

/// An open connection to a line.
trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// A driver's connection to its line: a serial device, a device server or a simulator.
///
/// A wire starts closed, and can be opened again after [`close`](Self::close). One exchange is
/// typically [`clear`](Self::clear), [`send`](Self::send), and then
/// [`receive_until`](Self::receive_until) until the reply is complete. If no valid reply comes,
/// return the fault from [`no_answer`](Self::no_answer); if the request was a write, first call
/// [`discard_unsent`](Self::discard_unsent). End each exchange with [`conclude`](Self::conclude).
///
/// Every `Err(Fault)` from a wire is a [`FaultKind::PortLost`], which a driver passes on.
pub struct Wire {
    transport: Transport,
    serial: Serial,
    /// The connection to any endpoint other than a serial device.
    socket: Option<Box<dyn Stream>>,
    /// As last given to `open`, for reconnecting.
    delivery_timeout: Duration,
    telnet: Option<Telnet>,
    trace: Option<PortTrace>,
    /// True from `send_secret` until the next `send`, as the bytes received may echo the secret.
    is_trace_muted: bool,
    recorder: Option<Recorder>,
    received: Vec<u8>,
    last_received_at: Instant,
    /// When the last bytes sent should have been transmitted. `None` once anything is received.
    unanswered_sent_by: Option<Instant>,
}

impl Wire {
    /// A closed wire with no trace.
    pub fn new(transport: Transport) -> Self {
        Self {
            serial: Serial::new(transport.adapter_file.clone()),
            recorder: transport.record.clone().map(Recorder::new),
            transport,
            socket: None,
            delivery_timeout: Duration::ZERO,
            telnet: None,
            trace: None,
            is_trace_muted: false,
            received: Vec::with_capacity(512),
            last_received_at: Instant::now(),
            unanswered_sent_by: None,
        }
    }

    /// Like [`new`](Self::new), but traces every byte to `sink` under the name `port`, except
    /// those of [`send_secret`](Self::send_secret) and their reply.
    pub fn traced(transport: Transport, port: &str, sink: Option<TraceSink>) -> Self {
        Self { trace: sink.map(|sink| PortTrace::new(port, sink)), ..Self::new(transport) }
    }

    /// Records only those lines of text that `is_public` allows. `--trace` is not affected.
    pub(crate) fn recording_only(mut self, is_public: IsPublic) -> Self {
        if let Some(recorder) = &mut self.recorder {
            recorder.is_public = Some(is_public);
        }
        self
    }

    /// Tells those who watch the line's frames how an exchange has ended. The text must hold no
    /// secret, and is formatted only if someone watches.
    pub fn conclude(&mut self, access: Access, result: Result<impl Display, &Fault>) {
        if let Some(recorder) = &mut self.recorder {
            recorder.concluded(access, result);
        }
    }

    /// The line's location and settings.
    pub fn transport(&self) -> &Transport {
        &self.transport
    }

    fn trace(&self, kind: LineKind, bytes: &[u8]) {
        if let Some(trace) = &self.trace
            && !bytes.is_empty()
            && !self.is_trace_muted
        {
            trace.line(&TraceLine::new(kind, bytes, bytes.escape_ascii()));
        }
    }

    /// Opens the line. `Err` is a message for the user, with the cause and the fix.
    ///
    /// Over a network, bytes that are not delivered within `delivery_timeout` are dropped, and
    /// cannot arrive later. Pass the port's reply timeout.
    pub async fn open(&mut self, delivery_timeout: Duration) -> Result<(), String> {
        self.delivery_timeout = delivery_timeout;
        match self.transport.endpoint.clone() {
            Endpoint::Serial(path) => {
                let opened = self.serial.open(&path, self.transport.framing).await;
                opened.map_err(|why| self.transport.endpoint.likely_mistake().unwrap_or(why))?;
            }
            Endpoint::Tcp(server) => {
                self.socket = Some(Box::new(tcp::connect(&server, delivery_timeout).await?));
            }
            Endpoint::Rfc2217(server) => {
                self.socket = Some(Box::new(tcp::connect(&server, delivery_timeout).await?));
                self.negotiate(&server).await?;
            }
            Endpoint::InProcess(connect) => self.socket = Some(Box::new(connect())),
        }
        sleep(SETTLE_TIME).await;
        Ok(())
    }

    async fn negotiate(&mut self, server: &str) -> Result<(), String> {
        self.telnet = Some(Telnet::new(self.transport.framing));
        let detail = |fault: Fault| fault.detail;
        let answered =
            timeout(NEGOTIATION_TIMEOUT, self.negotiate_until(Telnet::is_baud_confirmed)).await;
        let no_rfc2217 =
            |_| format!("{server} does not answer in RFC 2217; turn that on there, or use tcp://");
        answered.map_err(no_rfc2217)?.map_err(detail)?;
        let confirming = self.negotiate_until(Telnet::is_framing_confirmed);
        timeout(CONFIRMATION_TIMEOUT, confirming).await.unwrap_or(Ok(())).map_err(detail)?;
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

    /// Closes the line, if it is open.
    pub async fn close(&mut self) {
        self.socket = None;
        // Closing drops bytes that are not yet transmitted, which must not cut a valid frame short.
        if let Some(sent_by) = self.unanswered_sent_by.filter(|_| self.serial.port.is_some()) {
            sleep_until(sent_by.min(Instant::now() + MAX_DRAIN_TIME)).await;
        }
        self.serial.close().await;
    }

    /// Call this when a write has timed out. If nothing at all has been received since it was sent,
    /// its bytes may be stuck in a buffer, and must not reach the controller later. Over TCP, only
    /// resetting the connection discards them.
    pub async fn discard_unsent(&mut self) {
        if self.unanswered_sent_by.take().is_none() {
            return;
        }
        match self.transport.endpoint {
            Endpoint::Serial(_) => self.serial.discard_output().await,
            Endpoint::Tcp(_) | Endpoint::Rfc2217(_) => {
                self.socket = None;
                // Reconnect at once, so that one silent controller does not take the line's other
                // devices offline.
                if timeout(RECONNECT_TIMEOUT, self.open(self.delivery_timeout)).await != Ok(Ok(()))
                {
                    self.socket = None;
                }
            }
            Endpoint::InProcess(_) => {}
        }
    }

    /// The time that this many bytes take on the line.
    pub fn transmission_time(&self, bytes: usize) -> Duration {
        self.transport.framing.byte_time() * bytes as u32
    }

    /// Waits until the port's `pause` has passed since the last byte was received.
    pub async fn pause(&mut self) {
        if !self.transport.pause.is_zero() {
            sleep_until(self.last_received_at + self.transport.pause).await;
        }
    }

    /// Waits out the port's [`pause`](Self::pause), then discards all bytes received so far.
    pub async fn clear(&mut self) -> Result<(), Fault> {
        self.pause().await;
        for _ in 0..MAX_READS_TO_CLEAR {
            if self.receive_now().await?.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Queues bytes for transmission. It does not flush, as that would block the thread until they
    /// have been transmitted.
    pub async fn send(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.is_trace_muted = false;
        self.trace(LineKind::Sent, bytes);
        self.write(bytes).await
    }

    /// Like [`send`](Self::send), but keeps the bytes and their reply out of the trace.
    pub async fn send_secret(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        self.is_trace_muted = true;
        self.write(bytes).await
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        if let Some(recorder) = &mut self.recorder {
            recorder.sent(bytes, self.is_trace_muted);
        }
        let wrapped = self.telnet.as_mut().map(|telnet| telnet.wrap(bytes));
        self.unanswered_sent_by = Some(Instant::now() + self.transmission_time(bytes.len()));
        let Some(stream) = open_stream(&mut self.serial, &mut self.socket) else {
            return Err(self.lost(STALLED));
        };
        match timeout(SEND_TIMEOUT, stream.write_all(wrapped.as_deref().unwrap_or(bytes))).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.lost(error)),
            Err(_) => Err(self.lost("it takes no more data")),
        }
    }

    /// Waits for at least one byte, and returns all that have arrived. Cancel-safe.
    pub async fn receive(&mut self) -> Result<&[u8], Fault> {
        while !self.read_once().await? {}
        self.last_received_at = Instant::now();
        self.unanswered_sent_by = None;
        self.trace(LineKind::Received, &self.received);
        if let Some(recorder) = &mut self.recorder {
            recorder.received(&self.received);
        }
        Ok(&self.received)
    }

    /// Like [`receive`](Self::receive), but returns an empty slice if nothing arrives by `deadline`.
    pub async fn receive_until(&mut self, deadline: Instant) -> Result<&[u8], Fault> {
        timeout_at(deadline, self.receive()).await.unwrap_or(Ok(&[]))
    }

    /// Like [`receive`](Self::receive), but never waits, so the slice may be empty.
    pub async fn receive_now(&mut self) -> Result<&[u8], Fault> {
        let mut receiving = pin!(self.receive());
        match std::future::poll_fn(|context| Poll::Ready(receiving.as_mut().poll(context))).await {
            Poll::Ready(received) => received,
            Poll::Pending => Ok(&[]),
        }
    }

    /// Reads into `received`. Returns `false` if there were only Telnet commands, and no data.
    async fn read_once(&mut self) -> Result<bool, Fault> {
        self.received.clear();
        let read = match open_stream(&mut self.serial, &mut self.socket) {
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

    /// The fault for an exchange that got no valid reply. If an RFC 2217 server has not accepted a
    /// setting, the message starts with that, as it is a likelier cause than those in `detail`.
    pub fn no_answer(&self, kind: FaultKind, detail: &str) -> Fault {
        match self.telnet.as_ref().and_then(Telnet::possible_causes) {
            Some(possible_causes) => {
                Fault::new(kind, format!("{} {possible_causes}; {detail}", self.transport.endpoint))
            }
            None => Fault::new(kind, detail),
        }
    }

    fn lost(&self, cause: impl Display) -> Fault {
        let endpoint = &self.transport.endpoint;
        Fault::new(
            FaultKind::PortLost,
            format!("{endpoint} is gone ({cause}); check its connection"),
        )
    }
}

/// The serial port or the socket, whichever is open.
fn open_stream<'a>(
    serial: &'a mut Serial,
    socket: &'a mut Option<Box<dyn Stream>>,
) -> Option<&'a mut (dyn Stream + 'static)> {
    serial.port.as_mut().map(|port| port as _).or(socket.as_deref_mut())
}
