//! Answers one connection's requests, one at a time.

use std::io::ErrorKind;
use std::{sync::Arc, time::Duration};

use a2gw_core::{Caller, Gateway, Outcome, ServiceMeter, Status, WriteResult};
use a2gw_util::clients::Client;
use alpha2::{Frame, Nak, Station};
use tokio::sync::watch;
use tokio::task::coop::consume_budget;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use crate::SharedLine;
use crate::controller::{Controller, Unread};
use crate::request::{self, Command, Received, Receiver, Refusal};

/// The service's name in the event log and in the metrics.
pub(crate) const SERVICE: &str = "share";
/// A frame has broken off if none of its bytes comes for this long.
const MAX_GAP_IN_FRAME: Duration = Duration::from_secs(1);

pub(crate) struct Session {
    pub(crate) client: Arc<Client>,
    pub(crate) line: watch::Receiver<SharedLine>,
    pub(crate) gateway: Gateway,
    pub(crate) meter: Arc<ServiceMeter>,
    pub(crate) stop: CancellationToken,
}

impl Session {
    /// Returns at the end of the stream.
    pub(crate) async fn run(self) {
        let (socket, mut receiver, mut buffer) =
            (&self.client.socket, Receiver::default(), [0; 512]);
        // The last time at which nothing was unread. No request can have waited for longer.
        let mut unread_since = Instant::now();
        while !receiver.is_from_browser() {
            match socket.try_read(&mut buffer) {
                Ok(count @ 1..) => receiver.push(&buffer[..count]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let is_within_frame = receiver.is_within_frame();
                    let max_wait = if is_within_frame { MAX_GAP_IN_FRAME } else { Duration::MAX };
                    match timeout(max_wait, socket.readable()).await {
                        Ok(Ok(())) if is_within_frame => {}
                        Ok(Ok(())) => unread_since = Instant::now(),
                        Ok(Err(_)) => return,
                        Err(_) => receiver.abandon_frame(),
                    }
                }
                Ok(0) | Err(_) => return,
            }
            while let Some((station, received)) = receiver.next() {
                self.client.note_request(unread_since);
                self.answer(station, received).await;
            }
            // Reads that never wait would otherwise let one client keep a thread to itself.
            consume_budget().await;
        }
        self.meter.count_error();
    }

    async fn answer(&self, station: Station, received: Received) {
        self.meter.count_message();
        let controller = self.line.borrow().controllers.get(&station.number()).cloned();
        let Some(controller) = controller else {
            return self.log(station, "silence", "no device has this station; add one");
        };
        let is_online = controller.device.status() == Status::Online;
        let (code, data) = match received {
            Received::LineCheck if is_online => return self.send(&[Frame::Ack(station)]).await,
            Received::Damaged if is_online => {
                return self.send(&[Frame::Nak(station, Nak::SUM)]).await;
            }
            Received::LineCheck | Received::Damaged => return,
            Received::Command(code, data) => (code, data),
        };
        let command = Command::parse(code, &data, |address| controller.type_of(address));
        if request::is_write(code) {
            return match is_online {
                true => self.write(station, &controller, command).await,
                false => self.record_unsent(
                    &controller,
                    Outcome::Offline,
                    "not sent: the controller does not answer",
                ),
            };
        }
        let data = match command {
            _ if !is_online => Err(Unread::NotFresh),
            Ok(Command::Read(addresses)) => controller.read(&addresses),
            Ok(Command::ReadClock) => controller.read_clock(self.gateway.now()),
            Ok(_) => controller.read_display(),
            Err(refusal) => Err(Unread::Refused(refusal)),
        };
        match data {
            Ok(data) => {
                self.send(&[
                    Frame::Complete(station),
                    Frame::Long { station, command: code, data },
                ])
                .await;
            }
            Err(Unread::Refused(refusal)) => {
                self.send(&[Frame::Complete(station), self.refuse(station, &refusal)]).await;
            }
            Err(Unread::NotFresh) => self.meter.count_error(),
        }
    }

    /// The write goes ahead even if the client hangs up, as it would on a line of its own. Apps
    /// are known to hang up before a slow write's ACK.
    async fn write(
        &self,
        station: Station,
        controller: &Controller,
        command: Result<Command, Refusal>,
    ) {
        use Outcome::{Accepted, Confirmed, Offline, Overridden, Rejected, Unknown};
        let is_run = matches!(command, Ok(Command::Run(_)));
        let inputs = match command.and_then(|command| controller.inputs(&command)) {
            Ok(inputs) => inputs,
            Err(refusal) => {
                self.record_unsent(controller, Outcome::Invalid, &refusal.1);
                return self
                    .send(&[Frame::Complete(station), self.refuse(station, &refusal)])
                    .await;
            }
        };
        let pending = controller.device.write(&self.caller(), &inputs);
        self.send(&[Frame::Complete(station)]).await;
        let WriteResult { outcome, detail, .. } = pending.result().await;
        let nak = match outcome {
            Confirmed | Overridden | Accepted => return self.send(&[Frame::Ack(station)]).await,
            // The controller has not answered the gateway either.
            Offline | Unknown => return self.meter.count_error(),
            Rejected if is_run => Nak::REMOTE,
            Rejected | Outcome::Invalid | Outcome::Forbidden | Outcome::Throttled => Nak::DEVICE,
        };
        let tags = inputs.iter().filter_map(|(name, _)| controller.device.find_tag(name));
        let addresses: Vec<_> = tags.map(|tag| tag.address()).collect();
        let why = format!("writing {}: {}", addresses.join(", "), detail.unwrap_or_default());
        self.send(&[self.refuse(station, &Refusal(nak, why))]).await;
    }

    /// Puts a write that never reaches the write path into the event log.
    fn record_unsent(&self, controller: &Controller, outcome: Outcome, why: &str) {
        let result = WriteResult::new(outcome, why);
        self.gateway.refuse_write(&self.caller(), controller.device.name(), None, &result);
    }

    fn caller(&self) -> Caller {
        let (line, stop, peer) = (self.line.clone(), self.stop.clone(), self.client.peer);
        let denial = move || match stop.is_cancelled() {
            true => Some("this [share] is being stopped"),
            false => line.borrow().config.denial_for(peer.ip()),
        };
        Caller::new(SERVICE, peer)
            .checked_by(denial)
            .unread_since(*self.client.unread_since.lock())
            .keeping_frames_whole()
    }

    /// Logs a refusal, and returns its frame.
    fn refuse(&self, station: Station, Refusal(nak, why): &Refusal) -> Frame {
        self.log(station, &format!("NAK {:02X}", nak.0), why);
        Frame::Nak(station, *nak)
    }

    fn log(&self, station: Station, answer: &str, why: &str) {
        self.meter.count_error();
        let line = self.line.borrow();
        let text = format!("a request to station {station} gets {answer}: {why}");
        if line.is_new_refusal(&text) {
            tracing::warn!(share = %line.port, client = %self.client.peer.ip(), "{text}");
        }
    }

    /// A failure is ignored. The requests that the client has sent before it left are still served.
    async fn send(&self, frames: &[Frame]) {
        let bytes: Vec<_> = frames.iter().flat_map(Frame::encode).collect();
        let (socket, mut unsent) = (&self.client.socket, bytes.as_slice());
        while !unsent.is_empty() && socket.writable().await.is_ok() {
            match socket.try_write(unsent) {
                Ok(count) => unsent = &unsent[count..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => return,
            }
        }
    }
}
