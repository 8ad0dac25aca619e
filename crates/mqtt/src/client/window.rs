//! The send window: the requests that wait to be sent, and those that the broker has yet to confirm.
//! It has no I/O. A request is settled once its outcome is known.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::{Content, Limits, Message, QoS, ReasonCode, Refusal, wire};

/// How long a broker that answers pings may take to acknowledge.
const ACK_TIMEOUT: Duration = Duration::from_secs(10);
/// The limit on sent requests that are not settled. It matters at QoS 0, where a message is not
/// acknowledged, and stays unconfirmed until a later packet is answered.
const MAX_UNCONFIRMED: usize = 2048;
/// Nothing more is encoded while this many bytes wait for the socket.
const MAX_UNWRITTEN: usize = 16 * 1024;

pub(super) type SendResult = Result<(), Refusal>;

#[derive(Clone)]
pub(super) enum Action {
    Publish(Message),
    Subscribe(String, QoS),
    Unsubscribe(String),
    /// Sends nothing, and is settled once all earlier requests are.
    Settle,
}

pub(super) struct Request {
    pub(super) action: Action,
    pub(super) waiter: Option<oneshot::Sender<SendResult>>,
}

/// What will confirm a request that has been sent.
#[derive(PartialEq)]
enum Awaits {
    /// The acknowledgement of a packet. The fields are its id and the time at which it was sent.
    Ack(u16, Instant),
    /// The answer to the next ping, or to any other packet that is sent later.
    NextPing,
    /// The answer to the ping that is in flight.
    ThisPing,
    Nothing,
}

struct Sent {
    request: Request,
    awaits: Awaits,
    outcome: SendResult,
}

pub(super) struct Window {
    limits: Limits,
    /// The minimum time between two messages, from `max_rate`.
    min_interval: Duration,
    next_send: Instant,
    unsent: VecDeque<Request>,
    sent: VecDeque<Sent>,
    /// How many of `sent` await an acknowledgement.
    in_flight: usize,
    last_id: u16,
    wants_ping: bool,
}

impl Window {
    pub(super) fn new(limits: Limits, max_rate: Option<u32>) -> Self {
        Self {
            limits,
            min_interval: max_rate
                .map_or(Duration::ZERO, |rate| Duration::from_secs(1) / rate.max(1)),
            next_send: Instant::now(),
            unsent: VecDeque::new(),
            sent: VecDeque::new(),
            in_flight: 0,
            last_id: 0,
            wants_ping: false,
        }
    }

    pub(super) fn push(&mut self, mut request: Request) {
        if let Action::Publish(message) = &mut request.action {
            message.qos = message.qos.min(self.limits.max_qos);
        }
        self.unsent.push_back(request);
    }

    pub(super) fn unsent(&self) -> usize {
        self.unsent.len()
    }

    /// The topics of the messages that are not settled.
    pub(super) fn topics(&self) -> impl Iterator<Item = &str> {
        let requests = self.sent.iter().map(|sent| &sent.request).chain(&self.unsent);
        requests.filter_map(|request| match &request.action {
            Action::Publish(message) => Some(&*message.topic),
            _ => None,
        })
    }

    pub(super) fn check_size(&self, message: &Message) -> SendResult {
        let (size, limit) = (self.limits.version.size(message), self.limits.max_packet);
        if size <= limit {
            return Ok(());
        }
        Err(Refusal::TooLarge { topic: message.topic.clone(), size, limit })
    }

    /// Encodes every request that may be sent now. If `max_rate` holds the next one back, returns
    /// the time at which to call again.
    pub(super) fn transmit(&mut self, now: Instant, out: &mut BytesMut) -> Option<Instant> {
        while out.len() < MAX_UNWRITTEN && self.sent.len() < MAX_UNCONFIRMED {
            if let Action::Publish(message) = &self.unsent.front()?.action {
                if self.in_flight >= self.limits.max_in_flight_at(message.qos) {
                    return None;
                } else if now < self.next_send {
                    return Some(self.next_send);
                }
                self.next_send = now + self.min_interval;
            }
            let request = self.unsent.pop_front()?;
            let (awaits, outcome) = self.encode(&request.action, now, out);
            self.in_flight += usize::from(matches!(awaits, Awaits::Ack(..)));
            let is_urgent = request.waiter.is_some() || self.sent.len() >= MAX_UNCONFIRMED / 2;
            self.sent.push_back(Sent { request, awaits, outcome });
            if is_urgent {
                let last_unsettled = self.sent.iter().rfind(|sent| sent.awaits != Awaits::Nothing);
                self.wants_ping |=
                    last_unsettled.is_some_and(|sent| sent.awaits == Awaits::NextPing);
            }
        }
        None
    }

    fn encode(
        &mut self,
        action: &Action,
        now: Instant,
        out: &mut BytesMut,
    ) -> (Awaits, SendResult) {
        // An id is never reused while in flight, as `sent` holds far fewer than 65,535 requests.
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        let (id, version) = (self.last_id, self.limits.version);
        match action {
            Action::Publish(message) => return self.encode_message(message, now, out),
            Action::Subscribe(filter, qos) => version.subscribe(filter, *qos, id, out),
            Action::Unsubscribe(filter) => {
                version.unsubscribe(filter, id, out);
                // Nothing depends on its answer.
                return (Awaits::Nothing, Ok(()));
            }
            Action::Settle => return (Awaits::Nothing, Ok(())),
        }
        (Awaits::Ack(id, now), Ok(()))
    }

    fn encode_message(
        &self,
        message: &Message,
        now: Instant,
        out: &mut BytesMut,
    ) -> (Awaits, SendResult) {
        let mut message =
            Message { retain: message.retain && self.limits.retains, ..message.clone() };
        let outcome = self.check_size(&message);
        if outcome.is_err() {
            // The message is too large. Send an empty one instead, to clear the old retained value,
            // which would otherwise pass for the current one.
            message.payload = Bytes::new();
            let clears = message.retain && !matches!(message.content, Content::Discovery);
            if !clears || self.check_size(&message).is_err() {
                return (Awaits::Nothing, outcome);
            }
        }
        self.limits.version.publish(&message, self.last_id, out);
        match message.qos {
            QoS::AtMostOnce => (Awaits::NextPing, outcome),
            _ => (Awaits::Ack(self.last_id, now), outcome),
        }
    }

    /// Whether QoS 0 messages need a ping to confirm them, because a caller is waiting for them or
    /// the window is filling up.
    pub(super) fn wants_ping(&self) -> bool {
        self.wants_ping
    }

    pub(super) fn ping_sent(&mut self) {
        self.wants_ping = false;
        for sent in self.sent.iter_mut().filter(|sent| sent.awaits == Awaits::NextPing) {
            sent.awaits = Awaits::ThisPing;
        }
    }

    pub(super) fn ping_answered(&mut self) {
        for sent in self.sent.iter_mut().filter(|sent| sent.awaits == Awaits::ThisPing) {
            sent.awaits = Awaits::Nothing;
        }
    }

    /// Whether a request still lacks an acknowledgement that was already overdue at `ping_sent`.
    /// Call this once that ping has been answered, which rules out a stall of the whole connection.
    pub(super) fn is_overdue(&self, ping_sent: Instant) -> bool {
        let is_late = |since: Instant| since + ACK_TIMEOUT < ping_sent;
        self.sent.iter().any(|sent| matches!(sent.awaits, Awaits::Ack(_, since) if is_late(since)))
    }

    /// A PUBREC ends the first half of a QoS 2 exchange. The message stays in flight until the PUBCOMP.
    pub(super) fn handle_pubrec(
        &mut self,
        id: u16,
        reason: ReasonCode,
        now: Instant,
        out: &mut BytesMut,
    ) {
        if reason.is_refusal() {
            self.handle_ack(id, reason);
        } else if let Some(index) = self.index_of(id) {
            self.sent[index].awaits = Awaits::Ack(id, now);
            wire::pubrel(id, out);
        }
    }

    pub(super) fn handle_ack(&mut self, id: u16, reason: ReasonCode) {
        let Some(index) = self.index_of(id) else { return };
        self.in_flight -= 1;
        for earlier in self.sent.range_mut(..index) {
            if matches!(earlier.awaits, Awaits::NextPing | Awaits::ThisPing) {
                earlier.awaits = Awaits::Nothing;
            }
        }
        let sent = &mut self.sent[index];
        sent.awaits = Awaits::Nothing;
        sent.outcome = match &sent.request.action {
            _ if !reason.is_refusal() => return,
            Action::Publish(message) => {
                Err(Refusal::Publish { topic: message.topic.clone(), reason })
            }
            Action::Subscribe(filter, _) => {
                Err(Refusal::Subscribe { filter: filter.clone(), reason })
            }
            Action::Unsubscribe(_) | Action::Settle => return,
        };
    }

    fn index_of(&self, id: u16) -> Option<usize> {
        self.sent.iter().position(|sent| matches!(sent.awaits, Awaits::Ack(each, _) if each == id))
    }

    /// Takes the oldest request if it is settled, so outcomes come in the order of the requests.
    pub(super) fn take_settled(&mut self) -> Option<(Request, SendResult)> {
        let sent = self.sent.pop_front_if(|sent| sent.awaits == Awaits::Nothing)?;
        Some((sent.request, sent.outcome))
    }

    /// Takes every request after the connection has ended. Those that are not settled have failed.
    pub(super) fn take_remaining(&mut self) -> Vec<(Request, SendResult)> {
        let sent = self.sent.drain(..).map(|Sent { request, awaits, outcome }| {
            (request, if awaits == Awaits::Nothing { outcome } else { Err(Refusal::Disconnected) })
        });
        let unsent = self.unsent.drain(..).map(|request| (request, Err(Refusal::Disconnected)));
        sent.chain(unsent).collect()
    }
}
