//! The WebSocket, which sends live samples to a client and takes its writes.

mod filter;
mod messages;

use std::task::{Context, Poll};
use std::{future::poll_fn, sync::Arc, time::Duration};

use a2gw_core::{Event, Gateway, Interval, ServiceMeter, Subscription, WriteResult};
use a2gw_util::Backlog;
use axum::Extension;
use axum::extract::rejection::QueryRejection;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::SEC_WEBSOCKET_VERSION;
use axum::response::Response;
use futures_util::{SinkExt, StreamExt, stream::FuturesUnordered};
use serde::Deserialize;
use serde_json::Value;
use tokio::time::{Instant, MissedTickBehavior, interval_at, timeout};

use filter::Filter;
use messages::Outgoing;

use crate::access::{BEARER_PROTOCOL, Credentials};
use crate::app::App;
use crate::problem::Problem;

const MAX_MESSAGE_BYTES: usize = 16 * 1024;
/// With this many writes unanswered, a client's further messages are left unread.
const MAX_PENDING_WRITES: usize = 128;
/// A client that takes this long to accept one message is dropped.
const SEND_TIMEOUT: Duration = Duration::from_secs(20);
/// Keeps proxies from closing a quiet connection.
const PING_INTERVAL: Duration = Duration::from_secs(25);

#[derive(Deserialize)]
pub(crate) struct Parameters {
    tags: Option<String>,
    #[serde(default)]
    alarms: bool,
    /// How often to send a new snapshot, changed or not.
    refresh: Option<Interval>,
}

pub(crate) async fn upgrade(
    State(app): State<Arc<App>>,
    Extension(credentials): Extension<Credentials>,
    parameters: Result<Query<Parameters>, QueryRejection>,
    request: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    let request = request.map_err(|rejection| {
        let detail = format!("connect with a WebSocket client: {}", rejection.body_text());
        let problem = Problem::new(rejection.status(), detail);
        match rejection {
            // RFC 6455, section 4.4, requires the supported version in the response.
            WebSocketUpgradeRejection::InvalidWebSocketVersionHeader(_) => {
                problem.with_header(SEC_WEBSOCKET_VERSION, 13)
            }
            _ => problem,
        }
    })?;
    let Query(parameters) = parameters?;
    if parameters.refresh.is_some_and(|every| every.0.as_secs() == 0) {
        return Err(Problem::new(StatusCode::BAD_REQUEST, "`refresh` must be 1s or more"));
    }
    let filter = Filter::new(parameters.tags.as_deref(), &app.gateway)
        .map_err(|detail| Problem::new(StatusCode::BAD_REQUEST, detail))?;
    let slot = app
        .reserve_websocket_slot()
        .map_err(|detail| Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))?;
    let task = app.tasks.token();
    let request = request
        .protocols([BEARER_PROTOCOL])
        .read_buffer_size(1024)
        .max_message_size(MAX_MESSAGE_BYTES)
        .max_frame_size(MAX_MESSAGE_BYTES);
    Ok(request.on_upgrade(async move |socket| {
        let meter = Arc::clone(&app.websocket_meter);
        let metered = meter.connect();
        let gateway = app.gateway.clone();
        let subscription = gateway.subscribe();
        Client { socket, backlog: Backlog::default(), filter, gateway, subscription, meter }
            .serve(&app, &credentials, &parameters)
            .await;
        drop((slot, task, metered));
    }))
}

/// One connection. The methods return `None` once it has ended.
struct Client {
    socket: WebSocket,
    backlog: Backlog,
    filter: Filter,
    gateway: Gateway,
    subscription: Subscription,
    meter: Arc<ServiceMeter>,
}

impl Client {
    async fn serve(
        mut self,
        app: &App,
        credentials: &Credentials,
        parameters: &Parameters,
    ) -> Option<()> {
        let mut configs = app.watch_config();
        configs.mark_unchanged();
        let mut caller = credentials.caller("websocket", app).ok()?;
        let mut writes = FuturesUnordered::new();
        let mut pings = interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
        let refresh_every = parameters.refresh.map_or(PING_INTERVAL, |every| every.0);
        let mut refreshes = interval_at(Instant::now() + refresh_every, refresh_every);
        refreshes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut alarm_changes = app.gateway.alarm_updates();
        alarm_changes.mark_changed();
        self.send_ready_events().await?;
        loop {
            tokio::select! {
                event = self.subscription.next() => self.send_event(&event).await?,
                Some(finished) = writes.next() => self.send_result(finished).await?,
                message = poll_fn(|cx| receive(&mut self.socket, &mut self.backlog, cx)), if writes.len() < MAX_PENDING_WRITES => match message? {
                    Ok(message @ (Message::Text(_) | Message::Binary(_))) => {
                        let caller = caller.clone().unread_since(self.backlog.since());
                        let (id, write) =
                            messages::start_write(&message.into_data(), &app.gateway, &caller);
                        writes.push(async { (id, write.result().await) });
                    }
                    // A ping queues a pong. Flush it, or pongs would pile up for a client that does not read.
                    Ok(_) => timeout(SEND_TIMEOUT, self.socket.flush()).await.ok()?.ok()?,
                    Err(_) => {
                        let reason = format!("a message is malformed or over {MAX_MESSAGE_BYTES} bytes");
                        return self.close(close_code::POLICY, &reason).await;
                    }
                },
                Ok(()) = configs.changed() => match credentials.caller("websocket", app) {
                    Ok(reauthorised) => caller = reauthorised,
                    Err(_) => return self.close(close_code::POLICY, "this client is no longer admitted").await,
                },
                Ok(()) = alarm_changes.changed(), if parameters.alarms => {
                    let mut alarms = app.gateway.alarms();
                    alarms.retain(|alarm| self.filter.matches_alarm(alarm));
                    self.send_json(&Outgoing::Alarms { alarms }).await?;
                }
                _ = refreshes.tick(), if parameters.refresh.is_some() => {
                    self.send_ready_events().await?;
                    self.subscription = app.gateway.subscribe();
                }
                _ = pings.tick() => self.send(Message::Ping(Default::default())).await?,
                () = app.stop.cancelled() => break,
            }
        }
        while let Some(finished) = writes.next().await {
            self.send_result(finished).await?;
        }
        self.send_ready_events().await?;
        self.close(close_code::AWAY, "the gateway is stopping").await
    }

    /// Sends a write's result, after the update that the write caused.
    async fn send_result(&mut self, (id, result): (Value, WriteResult)) -> Option<()> {
        self.send_ready_events().await?;
        self.send_json(&Outgoing::Result { id, result }).await
    }

    async fn send_ready_events(&mut self) -> Option<()> {
        for event in self.subscription.take_ready() {
            self.send_event(&event).await?;
        }
        Some(())
    }

    async fn send_event(&mut self, event: &Event) -> Option<()> {
        match Outgoing::for_event(event, &self.filter, &self.gateway) {
            Some(message) => self.send_json(&message).await,
            None => Some(()),
        }
    }

    async fn close(&mut self, code: u16, reason: &str) -> Option<()> {
        self.send(Message::Close(Some(CloseFrame { code, reason: reason.into() }))).await
    }

    async fn send_json(&mut self, message: &Outgoing<'_>) -> Option<()> {
        self.send(Message::text(serde_json::to_string(message).ok()?)).await
    }

    async fn send(&mut self, message: Message) -> Option<()> {
        // Nothing is read while a send is blocked, so the client's messages may be waiting unread
        // from this moment.
        self.backlog.note_woken();
        let sent = timeout(SEND_TIMEOUT, self.socket.send(message)).await.ok().and_then(Result::ok);
        if sent.is_some() {
            self.meter.count_message();
        } else {
            self.meter.count_error();
        }
        sent
    }
}

/// Polls for the next message, and tells `backlog` whether one was waiting.
fn receive(
    socket: &mut WebSocket,
    backlog: &mut Backlog,
    context: &mut Context<'_>,
) -> Poll<Option<Result<Message, axum::Error>>> {
    let message = socket.poll_next_unpin(context);
    match message {
        Poll::Pending => backlog.note_waiting(),
        Poll::Ready(_) => backlog.note_woken(),
    }
    message
}
