//! Whether each service and store does its job, and what it has lost. A component reports here,
//! and the log, the status, the metrics and the alarms all follow from that.

use std::collections::BTreeMap;
use std::{fmt, sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::wall_clock::WallClock;
use a2gw_util::RateLimiter;

/// The device that the gateway's own alarms name.
pub const GATEWAY_DEVICE: &str = "gateway";

/// A restart of a broker or a server is over sooner, and raises no alarm.
const ALARM_AFTER: Duration = Duration::from_secs(30);
/// A shorter spell of work does not end an outage, so a link that flaps raises one alarm.
const RECOVERED_AFTER: Duration = Duration::from_secs(5);
/// A cause may quote a peer's answer.
const LONGEST_CAUSE: usize = 600;

/// Where one component, such as `mqtt` or `history`, reports. It logs what it is told.
pub struct Health {
    name: &'static str,
    wall_clock: WallClock,
    news: Arc<Notify>,
    state: Mutex<State>,
}

/// How a component is doing.
#[derive(Clone, Debug, Default, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct HealthReport {
    /// False while it cannot do its job.
    pub working: bool,
    /// Why it cannot, and what to do.
    pub detail: Option<String>,
    /// Since when it cannot.
    #[schema(format = DateTime)]
    pub since: Option<String>,
    /// How many changes, events or messages it has dropped for good since the gateway started.
    pub lost: u64,
    /// Why it dropped the last of them.
    pub last_loss: Option<String>,
}

#[derive(Default)]
struct State {
    report: HealthReport,
    /// `None` until it has reported, and while it fails.
    working_since: Option<Instant>,
    /// When the present outage is worth an alarm.
    alarm_at: Option<Instant>,
    causes: RateLimiter,
    losses: RateLimiter,
    unlogged_losses: u64,
    is_stopping: bool,
}

/// What a component's alarm should be.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Raise(String),
    Clear,
    /// As it is, until the component reports or until this time.
    Wait(Option<Instant>),
}

impl Health {
    pub(crate) fn name(&self) -> &'static str {
        self.name
    }

    /// Reports that it does its job.
    pub fn working(&self) {
        let mut state = self.state.lock();
        if state.working_since.is_some() {
            return;
        }
        state.working_since = Some(Instant::now());
        state.report.since = None;
        if state.report.detail.take().is_some() {
            tracing::info!(component = %self.name, "working again");
        }
        self.news.notify_one();
    }

    /// Reports that it cannot do its job now. If that lasts 30 s, it raises an alarm.
    pub fn failing(&self, detail: impl fmt::Display) {
        self.fail(&detail, ALARM_AFTER);
    }

    /// The same for a failure that loses data, which raises the alarm at once.
    pub fn broken(&self, detail: impl fmt::Display) {
        self.fail(&detail, Duration::ZERO);
    }

    /// Counts items that it has dropped for good. A count of 0 does nothing.
    pub fn lost(&self, count: u64, why: impl fmt::Display) {
        if count == 0 {
            return;
        }
        let mut state = self.state.lock();
        state.report.lost += count;
        state.report.last_loss = Some(one_line(&why));
        state.unlogged_losses += count;
        if self.log_losses(&mut state).is_some() {
            self.news.notify_one();
        }
    }

    /// How it is doing. One that has not reported yet counts as working.
    pub fn report(&self) -> HealthReport {
        let report = self.state.lock().report.clone();
        HealthReport { working: report.detail.is_none(), ..report }
    }

    fn fail(&self, detail: &dyn fmt::Display, alarm_after: Duration) {
        let (mut state, now, detail) = (self.state.lock(), Instant::now(), one_line(detail));
        if state.working_since.take().is_some_and(|since| now >= since + RECOVERED_AFTER) {
            state.alarm_at = None;
        }
        state.alarm_at = state.alarm_at.into_iter().chain([now + alarm_after]).min();
        let is_worth_a_line = match state.report.detail.replace(detail.clone()) {
            Some(known) => known != detail && state.causes.allows(now),
            None => true,
        };
        if is_worth_a_line && alarm_after.is_zero() {
            tracing::error!(component = %self.name, "{detail}");
        } else if is_worth_a_line {
            tracing::warn!(component = %self.name, "{detail}");
        }
        state.report.since.get_or_insert_with(|| format!("{:.3}", (self.wall_clock)()));
        self.news.notify_one();
    }

    /// Losses in a flood are summed up. Returns when to log those that have to wait.
    fn log_losses(&self, state: &mut State) -> Option<Instant> {
        if state.unlogged_losses == 0 {
            return None;
        }
        if !state.is_stopping && !state.losses.allows(Instant::now()) {
            return Some(Instant::now() + RateLimiter::INTERVAL);
        }
        let (count, total) = (std::mem::take(&mut state.unlogged_losses), state.report.lost);
        let why = state.report.last_loss.as_deref().unwrap_or_default();
        tracing::warn!(component = %self.name, lost = count, total, "{count} lost: {why}");
        None
    }

    pub(crate) fn log_waiting_losses(&self) -> Option<Instant> {
        self.log_losses(&mut self.state.lock())
    }

    fn log_every_loss(&self) {
        let mut state = self.state.lock();
        state.is_stopping = true;
        self.log_losses(&mut state);
    }

    pub(crate) fn verdict(&self) -> Verdict {
        let (state, now) = (self.state.lock(), Instant::now());
        match (&state.report.detail, state.working_since, state.alarm_at) {
            (Some(detail), _, Some(at)) if at <= now => Verdict::Raise(detail.clone()),
            (Some(_), _, at) => Verdict::Wait(at),
            (None, Some(since), Some(_)) if now < since + RECOVERED_AFTER => {
                Verdict::Wait(Some(since + RECOVERED_AFTER))
            }
            (None, Some(_), _) => Verdict::Clear,
            (None, None, _) => Verdict::Wait(None),
        }
    }
}

impl fmt::Debug for Health {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Health").field(&self.name).finish()
    }
}

fn one_line(text: &dyn fmt::Display) -> String {
    let text = text.to_string();
    text.chars().take(LONGEST_CAUSE).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// The health of every component, by name.
pub(crate) struct Components {
    wall_clock: WallClock,
    all: Mutex<BTreeMap<&'static str, Arc<Health>>>,
    /// Wakes the alarms' watcher.
    pub(crate) news: Arc<Notify>,
}

impl Components {
    pub(crate) fn new(wall_clock: WallClock) -> Self {
        Self { wall_clock, all: Mutex::default(), news: Arc::default() }
    }

    pub(crate) fn health(&self, name: &'static str) -> Arc<Health> {
        let new = || {
            let (wall_clock, news) = (Arc::clone(&self.wall_clock), Arc::clone(&self.news));
            Arc::new(Health { name, wall_clock, news, state: Mutex::default() })
        };
        Arc::clone(self.all.lock().entry(name).or_insert_with(new))
    }

    pub(crate) fn find(&self, name: &str) -> Option<Arc<Health>> {
        self.all.lock().get(name).cloned()
    }

    pub(crate) fn all(&self) -> BTreeMap<&'static str, Arc<Health>> {
        self.all.lock().clone()
    }

    pub(crate) fn forget(&self, name: &str) {
        if let Some(health) = self.all.lock().remove(name) {
            health.log_every_loss();
            self.news.notify_one();
        }
    }

    /// At a stop there is no later line in which to sum losses up.
    pub(crate) fn log_every_loss(&self) {
        self.all().values().for_each(|health| health.log_every_loss());
    }
}
