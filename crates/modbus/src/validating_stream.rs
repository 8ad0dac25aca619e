//! Sits between a client's socket and tokio-modbus, and validates each request.

use std::io::{self, ErrorKind};
use std::task::{Context, Poll, ready};
use std::{pin::Pin, sync::Arc};

use a2gw_core::Connected;
use a2gw_util::Backlog;
use a2gw_util::clients::Client;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::time::Instant;
use tokio_util::task::task_tracker::TaskTrackerToken;

use crate::validation::{NotModbus, validate_frame};

pub(crate) struct ValidatingStream {
    client: Arc<Client>,
    /// The bytes that have not been validated yet: at most an incomplete frame plus one read.
    received: Vec<u8>,
    backlog: Backlog,
    /// The earliest time at which the first byte of `received` can have arrived.
    oldest_byte_since: Instant,
    /// The earliest time at which the bytes of the last read can have arrived.
    last_read_since: Instant,
    /// The bytes that tokio-modbus has yet to read: at most one frame.
    validated: Vec<u8>,
    /// Counts the connection as open until the stream is dropped.
    _running: (TaskTrackerToken, Connected),
}

impl ValidatingStream {
    pub(crate) fn new(client: Arc<Client>, running: (TaskTrackerToken, Connected)) -> Self {
        let backlog = Backlog::default();
        let now = Instant::now();
        Self {
            client,
            received: Vec::new(),
            backlog,
            oldest_byte_since: now,
            last_read_since: now,
            validated: Vec::new(),
            _running: running,
        }
    }

    /// Reads from the socket. Returns `false` at the end of the stream.
    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<io::Result<bool>> {
        let socket = &self.client.socket;
        let mut buffer = [0; 512];
        loop {
            if socket.poll_read_ready(context)?.is_pending() {
                self.backlog.note_waiting();
                return Poll::Pending;
            }
            let mut read = None;
            // A short read has emptied the socket. Reporting WouldBlock saves the next system call.
            let result = socket.try_io(Interest::READABLE, || {
                match *read
                    .insert(io::Read::read(&mut &*socket2::SockRef::from(socket), &mut buffer)?)
                {
                    count if count == 0 || count == buffer.len() => Ok(()),
                    _ => Err(ErrorKind::WouldBlock.into()),
                }
            });
            match (read, result) {
                (Some(count), _) => {
                    self.backlog.note_woken();
                    self.last_read_since = self.backlog.since();
                    if count < buffer.len() {
                        self.backlog.note_emptied();
                    }
                    if self.received.is_empty() {
                        self.oldest_byte_since = self.last_read_since;
                    }
                    self.received.extend_from_slice(&buffer[..count]);
                    return Poll::Ready(Ok(count > 0));
                }
                (None, Err(error)) if error.kind() != ErrorKind::WouldBlock => {
                    return Poll::Ready(Err(error));
                }
                (None, _) => {}
            }
        }
    }
}

impl AsyncRead for ValidatingStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = &mut *self;
        while this.validated.is_empty() {
            let has_frame = validate_frame(&mut this.received, &mut this.validated)
                .map_err(|NotModbus| io::Error::new(ErrorKind::InvalidData, "not Modbus TCP"))?;
            if has_frame {
                this.client.note_request(std::mem::replace(
                    &mut this.oldest_byte_since,
                    this.last_read_since,
                ));
            } else if !ready!(this.poll_receive(context))? {
                return Poll::Ready(Ok(()));
            }
        }
        let count = this.validated.len().min(out.remaining());
        out.put_slice(this.validated.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ValidatingStream {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.client.socket.poll_write_ready(context))?;
            match self.client.socket.try_write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
