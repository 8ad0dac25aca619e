//! The task of one scan: it finds the controllers, and then reads one of them over and over.

use std::sync::Arc;
use std::time::Duration;

use a2gw_core::{Address as _, Fault, Timing};
use a2gw_drivers::alpha2::Target;
use alpha2::Station;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::borrowed_line::BorrowedLine;
use super::request::ScanPlan;
use super::state::{Phase, ScanState, Watched};
use crate::direct::{ADDRESSES_PER_FRAME, Scanner, Step, survey, things_to_check, what_was_heard};

/// Watching pauses when no page has looked for this long. That is time enough to walk to the plant
/// with a phone that has locked itself.
const UNSEEN_AFTER: Duration = Duration::from_secs(120);
/// Each try of a silent controller costs a running port its time, so tries are spaced out.
const RETRY: Duration = Duration::from_secs(3);
const IDLE: Duration = Duration::from_millis(200);

pub(super) struct ScanTask {
    pub(super) line: BorrowedLine,
    pub(super) state: Arc<Mutex<ScanState>>,
}

impl ScanTask {
    pub(super) async fn run(mut self, plan: ScanPlan) {
        let phase = self
            .scan(&plan)
            .await
            .unwrap_or_else(|fault| Phase::Failed { detail: fault.detail, checks: Vec::new() });
        let has_failed = matches!(phase, Phase::Failed { .. });
        if has_failed {
            drop(self.line.own.close().await);
        }
        self.state.lock().phase = phase;
        if !has_failed {
            self.watch().await;
        }
    }

    fn scanner(&self) -> Scanner<BorrowedLine> {
        Scanner::new(self.line.clone(), Timing::default().timeout)
    }

    async fn scan(&mut self, plan: &ScanPlan) -> Result<Phase, Fault> {
        let port = self.line.running_port().await;
        let bauds = if port.is_some() { &plan.bauds[..1] } else { &plan.bauds };
        let timing = Timing::default();
        // With one station to ask, there is time to wait for a slow one.
        let timeout = if plan.stations.len() == 1 { timing.timeout } else { timing.probe_timeout };
        let mut is_garbled = false;
        for &baud in bauds {
            drop(self.line.own.close().await);
            self.line.transport.framing.baud = baud;
            self.state.lock().line.baud = baud;
            let rate = if port.is_some() { String::new() } else { format!(" at {baud} baud") };
            let report = |step| self.report(step, &rate);
            let found = survey(&mut self.scanner(), &plan.stations, timeout, report).await?;
            if !found.controllers.is_empty() {
                self.state.lock().controllers =
                    found.controllers.iter().map(Watched::new).collect();
                return Ok(Phase::Watching { problem: None });
            }
            is_garbled |= found.is_garbled;
        }
        let rates = match (port, bauds) {
            (Some(port), _) => {
                format!("those of the line `{port}`; to try others, change and save it")
            }
            (None, [baud]) => format!("only {baud} baud was tried"),
            (None, _) => "every baud rate was tried".into(),
        };
        let detail = format!("{} {}", what_was_heard(is_garbled), plan.transport.endpoint);
        Ok(Phase::Failed { detail, checks: things_to_check(&rates).into() })
    }

    fn report(&self, step: Step, rate: &str) {
        let (step, done) = match step {
            Step::Asking(station) => {
                let done = f64::from(station.number()) / Station::all().count() as f64;
                (format!("Asking station {station}{rate}"), done)
            }
            Step::Found(station) => (format!("Found station {station}"), 0.0),
            Step::Reading { part, done } => (format!("Found a controller; reading {part}"), done),
        };
        self.state.lock().phase = Phase::Scanning { step, done };
    }

    async fn watch(&self) {
        loop {
            if self.state.lock().viewed_at.elapsed() > UNSEEN_AFTER {
                drop(self.line.own.close().await);
                sleep(IDLE).await;
            } else if let Err(fault) = self.read_shown_controller().await {
                self.state.lock().phase = Phase::Watching { problem: Some(fault.detail) };
                sleep(RETRY).await;
            }
        }
    }

    async fn read_shown_controller(&self) -> Result<(), Fault> {
        let (shown, station, mut targets) = {
            let state = self.state.lock();
            let controller = &state.controllers[state.shown];
            (state.shown, controller.station, controller.targets().collect::<Vec<_>>())
        };
        // Only addresses of one lane can share a frame.
        let lane = |target: &Target| target.read_cost().map(|cost| cost.lane);
        targets.sort_by_key(lane);
        let lanes = targets.chunk_by(|a, b| lane(a) == lane(b));
        let (mut scanner, mut refusal, began) = (self.scanner(), None, Instant::now());
        for mut unread in lanes.flat_map(|lane| lane.chunks(ADDRESSES_PER_FRAME)) {
            while !unread.is_empty() {
                let Ok(values) = (scanner.read(station, unread).await?)
                    .map_err(|fault| refusal = Some(fault.detail))
                else {
                    break;
                };
                let (read, rest) = unread.split_at(values.len());
                let controller = &mut self.state.lock().controllers[shown];
                read.iter().zip(values).for_each(|(&target, raw)| controller.store(target, raw));
                unread = rest;
            }
        }
        let problem = refusal.map(|why| format!("{why}; if its program has changed, scan again"));
        let port = self.line.running_port().await;
        {
            let state = &mut *self.state.lock();
            state.controllers[shown].round = began.elapsed();
            (state.phase, state.line.port) = (Phase::Watching { problem }, port);
        }
        // A controller that has refused every address must not make this a busy loop.
        if targets.is_empty() {
            sleep(IDLE).await;
        }
        Ok(())
    }
}
