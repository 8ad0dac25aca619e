//! One connection to a broker, from CONNECT to DISCONNECT.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::{Instant, sleep_until, timeout};

use super::pings::Pings;
use super::wire::{self, Incoming};
use super::{ConnectionError, Limits, Message, Outbox, ReasonCode, Received, Version};
use crate::MqttConfig;

const CONNACK_TIMEOUT: Duration = Duration::from_secs(10);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
const READ_SIZE: usize = 4096;
/// A buffer that a large packet has grown beyond this is freed once it is empty.
const MAX_IDLE_BUFFER: usize = 64 * 1024;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(crate) struct Connection {
    pub(crate) limits: Limits,
    reader: ReadHalf<Box<dyn Stream>>,
    writer: WriteHalf<Box<dyn Stream>>,
    input: BytesMut,
    output: BytesMut,
    pings: Pings,
}

impl Connection {
    pub(super) async fn open(
        mut stream: Box<dyn Stream>,
        version: Version,
        config: &MqttConfig,
        will: &Message,
    ) -> Result<Self, ConnectionError> {
        let sent = Instant::now();
        let mut input = BytesMut::new();
        let handshake = async {
            stream.write_all(&version.connect(config, will)).await?;
            stream.flush().await?;
            loop {
                match version.read(&mut input, sent)? {
                    Some(Incoming::ConnAck(answer)) => {
                        return answer.map_err(ConnectionError::Refused);
                    }
                    Some(Incoming::Disconnect(reason)) => {
                        return Err(ConnectionError::Refused(reason));
                    }
                    Some(_) => return Err(ConnectionError::Malformed("no CONNACK".into())),
                    None if stream.read_buf(&mut input).await? == 0 => {
                        return Err(ConnectionError::Closed);
                    }
                    None => {}
                }
            }
        };
        let limits = timeout(CONNACK_TIMEOUT, handshake)
            .await
            .map_err(|_| ConnectionError::ConnAckTimeout)??;
        let mut interval = limits.keep_alive * 3 / 4;
        if !config.read_only {
            // A command's age is known only to within the ping interval plus one round trip. So the
            // interval must be short, or fresh commands would be refused as too old.
            interval = interval.min(config.max_command_age.0 / 4);
        }
        let (reader, writer) = tokio::io::split(stream);
        let pings = Pings::new(interval, sent);
        Ok(Self { limits, reader, writer, input, output: BytesMut::new(), pings })
    }

    /// Sends what is in the outbox and passes on what arrives, until the connection breaks.
    /// Cancel-safe: a partly read or written packet stays in its buffer.
    pub(crate) async fn run(
        &mut self,
        outbox: &Outbox,
        mut on_message: impl FnMut(Received),
    ) -> ConnectionError {
        let mut is_flushed = true;
        loop {
            if let Err(error) = self.step(outbox, &mut on_message, &mut is_flushed).await {
                return error;
            }
        }
    }

    async fn step(
        &mut self,
        outbox: &Outbox,
        on_message: &mut impl FnMut(Received),
        is_flushed: &mut bool,
    ) -> Result<(), ConnectionError> {
        self.handle_input(outbox, on_message)?;
        free_if_oversized(&mut self.input);
        free_if_oversized(&mut self.output);
        let now = Instant::now();
        if self.pings.has_timed_out(now) {
            return Err(ConnectionError::PingTimeout);
        }
        let next_send = outbox.with_window(|window| {
            let next_send = window.transmit(now, &mut self.output);
            if self.pings.start_if_due(now, window.wants_ping()) {
                self.output.extend(wire::PINGREQ);
                window.ping_sent();
            }
            next_send
        });
        let wake = next_send.map_or(self.pings.deadline(), |at| at.min(self.pings.deadline()));

        self.input.reserve(READ_SIZE);
        let has_output = !self.output.is_empty();
        // TLS buffers the bytes that the socket did not accept, until it is flushed.
        let writing = async {
            if has_output {
                self.writer.write_buf(&mut self.output).await.map(drop)
            } else {
                self.writer.flush().await
            }
        };
        tokio::select! {
            read = self.reader.read_buf(&mut self.input) => if read? == 0 {
                return Err(ConnectionError::Closed);
            },
            written = writing, if has_output || !*is_flushed => match written {
                Ok(()) => *is_flushed = !has_output,
                Err(error) => return Err(self.read_disconnect().await.unwrap_or(error.into())),
            },
            () = outbox.has_work.notified() => {}
            () = sleep_until(wake) => {}
        }
        Ok(())
    }

    fn handle_input(
        &mut self,
        outbox: &Outbox,
        on_message: &mut impl FnMut(Received),
    ) -> Result<(), ConnectionError> {
        while let Some(packet) =
            self.limits.version.read(&mut self.input, self.pings.not_before())?
        {
            match packet {
                Incoming::Publish(message, id) => {
                    on_message(message);
                    self.pings.note_message(Instant::now(), id.is_some());
                    if let Some(id) = id {
                        wire::puback(id, &mut self.output);
                    }
                }
                Incoming::Ack(id, reason) => {
                    outbox.with_window(|window| window.handle_ack(id, reason));
                }
                Incoming::PubRec(id, reason) => {
                    outbox.with_window(|window| {
                        window.handle_pubrec(id, reason, Instant::now(), &mut self.output);
                    });
                }
                Incoming::UnsubAck => {}
                Incoming::PingResp => {
                    let Some(sent) = self.pings.handle_response(Instant::now()) else { continue };
                    let is_overdue = outbox.with_window(|window| {
                        window.ping_answered();
                        window.is_overdue(sent)
                    });
                    if is_overdue {
                        return Err(ConnectionError::AckTimeout);
                    }
                }
                Incoming::Disconnect(reason) => return Err(ConnectionError::Disconnected(reason)),
                Incoming::ConnAck(_) => {
                    return Err(ConnectionError::Malformed("a second CONNACK".into()));
                }
            }
        }
        Ok(())
    }

    /// Looks for a DISCONNECT after a failed write, as the write can fail before the packet that
    /// explains it has been read.
    async fn read_disconnect(&mut self) -> Option<ConnectionError> {
        timeout(CLOSE_TIMEOUT, self.reader.read_buf(&mut self.input)).await.ok()?.ok()?;
        loop {
            let packet = self.limits.version.read(&mut self.input, Instant::now()).ok()??;
            if let Incoming::Disconnect(reason) = packet {
                return Some(ConnectionError::Disconnected(reason));
            }
        }
    }

    /// Sends a DISCONNECT and closes the socket. If that fails, the broker publishes the will.
    pub(crate) async fn close(mut self, reason: ReasonCode) {
        self.limits.version.disconnect(reason, &mut self.output);
        let closing = async {
            self.writer.write_all(&self.output).await?;
            self.writer.shutdown().await?;
            // A socket that is dropped with unread data is reset, which can discard the DISCONNECT.
            tokio::io::copy(&mut self.reader, &mut tokio::io::sink()).await
        };
        let _ = timeout(CLOSE_TIMEOUT, closing).await;
    }
}

fn free_if_oversized(buffer: &mut BytesMut) {
    // `capacity` leaves out the part that has been consumed, so it cannot tell the buffer's size.
    if buffer.is_empty() && buffer.try_reclaim(MAX_IDLE_BUFFER + 1) {
        *buffer = BytesMut::new();
    }
}

#[cfg(test)]
mod tests {
    use bytes::Buf;

    use super::*;

    #[test]
    fn a_large_buffer_is_freed_only_after_its_last_byte() {
        let mut buffer = BytesMut::zeroed(3 * MAX_IDLE_BUFFER);
        buffer.advance(3 * MAX_IDLE_BUFFER - 1);
        free_if_oversized(&mut buffer);
        assert_eq!(buffer.get_u8(), 0);
        free_if_oversized(&mut buffer);
        assert!(!buffer.try_reclaim(1));

        buffer.reserve(READ_SIZE);
        free_if_oversized(&mut buffer);
        assert!(buffer.capacity() >= READ_SIZE);
    }
}
