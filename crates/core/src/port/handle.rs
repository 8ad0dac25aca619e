//! The part of a port that its task shares with the services.

use std::any::TypeId;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{sync::Arc, time::Duration};

use a2gw_util::Backoff;
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::inspection::{Inspection, InspectionRequest, InspectionSlot};
use super::read_requests::ReadRequests;
use super::report::PortMeter;
use super::{PortReport, PortSpec};
use crate::events::EventLog;
use crate::pause::Pauses;
use crate::write::{Queue, RELOADING, WriteContext};
use crate::{Address, Fault, FaultKind, LineModel, Name, Raw};

/// The wait before a port that was lost, or could not be opened, is tried again.
pub(super) const REOPEN_RETRY: Backoff = Backoff::constant(Duration::from_secs(1));
/// Why a port is closed and its devices are offline after a stop.
pub(super) const STOPPED: &str = "the gateway has stopped";

/// What services can see of a port.
#[derive(Debug)]
pub struct Port {
    name: Name,
    path: String,
    line: LineModel,
    ending: CancellationToken,
    is_retired: AtomicBool,
    queue: Arc<Queue>,
    read_requests: ReadRequests,
    fresh_read_timeout: Duration,
    meter: PortMeter,
    /// Longer than any one step of a working actor.
    stuck_after: Duration,
    logged_problem: Mutex<Option<String>>,
    actions_in_progress: watch::Sender<usize>,
    is_reload_waiting: AtomicBool,
    /// The type of its driver's addresses.
    address_type: TypeId,
    inspections: InspectionSlot,
}

impl Port {
    pub(crate) fn new<A: 'static>(
        spec: &PortSpec<A>,
        log: Arc<EventLog>,
        pauses: Arc<Pauses>,
        ending: CancellationToken,
    ) -> Self {
        let max_exchange_time =
            spec.timing.timeout + spec.line.turnaround() + 255 * spec.line.byte_time;
        let write_timeout = spec.timing.write_timeout;
        let context = WriteContext { write_timeout, max_exchange_time, log, pauses };
        Self {
            name: spec.name.clone(),
            path: spec.path.clone(),
            line: spec.line,
            ending,
            is_retired: AtomicBool::new(false),
            queue: Arc::new(Queue::new(context)),
            read_requests: ReadRequests::default(),
            // On a slow line, the frames of a hundred words take longer than all the waiting.
            fresh_read_timeout: Duration::from_secs(10) + 4 * max_exchange_time,
            meter: PortMeter::new(spec),
            // Late frames can extend an exchange, and a write may be followed by a line check.
            stuck_after: Duration::from_secs(10) + 12 * max_exchange_time,
            logged_problem: Mutex::default(),
            actions_in_progress: watch::Sender::new(0),
            is_reload_waiting: AtomicBool::new(false),
            address_type: TypeId::of::<A>(),
            inspections: InspectionSlot::default(),
        }
    }

    /// The port's name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Answers the callers of the writes that the port's actor has in progress. Call it after
    /// dropping an actor that did not end in time.
    #[doc(hidden)]
    pub fn abandon_writes(&self) {
        self.queue.abandon_in_progress();
    }

    /// From now on, refuses each action that has a pause, as a reload is about to replace the port.
    /// Returns whether an action is in progress.
    #[doc(hidden)]
    pub fn prepare_for_reload(&self) -> bool {
        self.is_reload_waiting.store(true, Ordering::SeqCst);
        *self.actions_in_progress.borrow() > 0
    }

    pub(super) fn is_reload_waiting(&self) -> bool {
        self.is_reload_waiting.load(Ordering::SeqCst)
    }

    /// Waits until no action is in progress.
    #[doc(hidden)]
    pub async fn actions_finished(&self) {
        let _ = self.actions_in_progress.subscribe().wait_for(|&count| count == 0).await;
    }

    pub(super) fn set_actions_in_progress(&self, count: usize) {
        self.actions_in_progress.send_replace(count);
    }

    /// Whether the port's driver has addresses of this type.
    #[doc(hidden)]
    pub fn has_addresses<A: Address>(&self) -> bool {
        self.address_type == TypeId::of::<A>()
    }

    /// Has the actor of a polled port put one request to a station. It takes turns with the polls,
    /// and waits for as long as a pulse or an action is in progress.
    #[doc(hidden)]
    pub async fn inspect<A: Address>(
        &self,
        station: u8,
        inspection: Inspection<A>,
    ) -> Result<Vec<Raw>, Fault> {
        const RECHECK: Duration = Duration::from_millis(250);
        let lost = |why: &str| Fault::new(FaultKind::PortLost, why);
        let (answer, mut answered) = oneshot::channel();
        let inspection = Box::new(inspection);
        self.inspections.put(InspectionRequest { station, inspection, answer });
        loop {
            if let Ok(result) = timeout(RECHECK, &mut answered).await {
                return result.unwrap_or_else(|_| Err(lost("the port is busy; try again")));
            } else if self.ending.is_cancelled() {
                return Err(lost("the port is being reopened; try again"));
            } else if let PortReport { open: false, detail: Some(why), .. } = self.report() {
                return Err(lost(&why));
            }
        }
    }

    pub(super) fn inspections(&self) -> &InspectionSlot {
        &self.inspections
    }

    /// The port's state, and the statistics of its line.
    pub fn report(&self) -> PortReport {
        self.meter.report()
    }

    pub(crate) fn is_stuck(&self) -> bool {
        self.meter.time_without_progress() > self.stuck_after
    }

    pub(crate) fn path(&self) -> &str {
        &self.path
    }

    pub(crate) fn line_model(&self) -> &LineModel {
        &self.line
    }

    /// Cancelled when the port's task has to end, at a stop or a reload.
    pub(crate) fn ending(&self) -> &CancellationToken {
        &self.ending
    }

    /// Ends the port's task for a reload.
    pub(crate) fn retire(&self) {
        self.is_retired.store(true, Ordering::SeqCst);
        self.ending.cancel();
        self.queue.close(RELOADING);
    }

    pub(crate) fn is_retired(&self) -> bool {
        self.is_retired.load(Ordering::SeqCst)
    }

    pub(crate) fn queue(&self) -> &Arc<Queue> {
        &self.queue
    }

    pub(crate) fn read_requests(&self) -> &ReadRequests {
        &self.read_requests
    }

    /// How long a caller waits for the reads that it has requested.
    pub(crate) fn fresh_read_timeout(&self) -> Duration {
        self.fresh_read_timeout
    }

    pub(super) fn meter(&self) -> &PortMeter {
        &self.meter
    }

    /// Logs why the port does not work, unless that is the problem that was logged last.
    pub(super) fn log_problem(&self, problem: &str) {
        if self.logged_problem.lock().replace(problem.into()).as_deref() != Some(problem) {
            tracing::warn!(port = %self.name, "{problem}");
        }
    }

    /// Called when a device has answered, so that the same problem is logged again if it returns.
    pub(super) fn forget_problem(&self) {
        *self.logged_problem.lock() = None;
    }
}
