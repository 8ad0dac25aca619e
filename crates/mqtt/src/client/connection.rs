//! One connection to a broker, from CONNECT to DISCONNECT.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::{Instant, sleep_until, timeout};

use super::pings::Pings;
use super::wire::{self, Incoming};
use super::{Broken, Limits, Message, Outbox, Reason, Received, Version};
use crate::MqttConfig;

const CONNACK_TIMEOUT: Duration = Duration::from_secs(10);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
const READ_SIZE: usize = 4096;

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
    ) -> Result<Self, Broken> {
        let (sent, mut input) = (Instant::now(), BytesMut::new());
        let handshake = async {
            stream.write_all(&version.connect(config, will)).await?;
            stream.flush().await?;
            loop {
                match version.read(&mut input, sent)? {
                    Some(Incoming::ConnAck(answer)) => return answer.map_err(Broken::Refused),
                    Some(Incoming::Disconnect(reason)) => return Err(Broken::Refused(reason)),
                    Some(_) => return Err(Broken::Malformed("no CONNACK".into())),
                    None if stream.read_buf(&mut input).await? == 0 => return Err(Broken::Closed),
                    None => {}
                }
            }
        };
        let limits = timeout(CONNACK_TIMEOUT, handshake).await.map_err(|_| Broken::NoConnAck)??;
        let mut every = limits.keep_alive * 3 / 4;
        if !config.read_only {
            // A fresh command seems as old as the time between two pings and one round trip.
            every = every.min(config.max_command_age.0 / 4);
        }
        let (reader, writer) = tokio::io::split(stream);
        let (output, pings) = (BytesMut::new(), Pings::new(every, sent));
        Ok(Self { limits, reader, writer, input, output, pings })
    }

    /// Sends what is in the outbox and passes on what arrives, until the connection breaks.
    /// It can be cancelled between any two packets.
    pub(crate) async fn run(&mut self, outbox: &Outbox, mut take: impl FnMut(Received)) -> Broken {
        let mut is_flushed = true;
        loop {
            if let Err(broken) = self.step(outbox, &mut take, &mut is_flushed).await {
                return broken;
            }
        }
    }

    async fn step(
        &mut self,
        outbox: &Outbox,
        take: &mut impl FnMut(Received),
        is_flushed: &mut bool,
    ) -> Result<(), Broken> {
        self.handle_input(outbox, take)?;
        let now = Instant::now();
        if self.pings.has_timed_out(now) {
            return Err(Broken::Silent);
        }
        let next_turn = outbox.with_window(|window| {
            let next_turn = window.transmit(now, &mut self.output);
            if self.pings.send(now, window.wants_ping()) {
                self.output.extend(wire::PINGREQ);
                window.ping_sent();
            }
            next_turn
        });
        let wake = next_turn.map_or(self.pings.deadline(), |turn| turn.min(self.pings.deadline()));

        self.input.reserve(READ_SIZE);
        let has_output = !self.output.is_empty();
        // TLS keeps back what the socket did not take, until it is flushed.
        let writing = async {
            match has_output {
                true => self.writer.write_buf(&mut self.output).await.map(drop),
                false => self.writer.flush().await,
            }
        };
        tokio::select! {
            read = self.reader.read_buf(&mut self.input) => if read? == 0 {
                return Err(Broken::Closed);
            },
            written = writing, if has_output || !*is_flushed => match written {
                Ok(()) => *is_flushed = !has_output,
                Err(error) => return Err(self.last_word().await.unwrap_or(error.into())),
            },
            () = outbox.has_news.notified() => {}
            () = sleep_until(wake) => {}
        }
        Ok(())
    }

    fn handle_input(
        &mut self,
        outbox: &Outbox,
        take: &mut impl FnMut(Received),
    ) -> Result<(), Broken> {
        while let Some(packet) =
            self.limits.version.read(&mut self.input, self.pings.not_before())?
        {
            match packet {
                Incoming::Publish(message, id) => {
                    take(message);
                    self.pings.note_message(Instant::now(), id.is_some());
                    id.into_iter().for_each(|id| wire::puback(id, &mut self.output));
                }
                Incoming::Ack(id, reason) => outbox.with_window(|w| w.acknowledged(id, reason)),
                Incoming::PubRec(id, reason) => {
                    outbox
                        .with_window(|w| w.received(id, reason, Instant::now(), &mut self.output));
                }
                Incoming::UnsubAck => {}
                Incoming::PingResp => {
                    let Some(sent) = self.pings.answer(Instant::now()) else { continue };
                    let is_overdue = outbox.with_window(|window| {
                        window.ping_answered();
                        window.is_overdue(sent)
                    });
                    if is_overdue {
                        return Err(Broken::Unacknowledged);
                    }
                }
                Incoming::Disconnect(reason) => return Err(Broken::Disconnected(reason)),
                Incoming::ConnAck(_) => return Err(Broken::Malformed("a second CONNACK".into())),
            }
        }
        Ok(())
    }

    /// A write can fail before the DISCONNECT that explains it has been read.
    async fn last_word(&mut self) -> Option<Broken> {
        timeout(CLOSE_TIMEOUT, self.reader.read_buf(&mut self.input)).await.ok()?.ok()?;
        loop {
            let packet = self.limits.version.read(&mut self.input, Instant::now()).ok()??;
            if let Incoming::Disconnect(reason) = packet {
                return Some(Broken::Disconnected(reason));
            }
        }
    }

    /// If this fails, the broker publishes the will.
    pub(crate) async fn close(mut self, reason: Reason) {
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
