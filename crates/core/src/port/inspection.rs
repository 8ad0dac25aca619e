//! A read of addresses that have no tag, which a port's actor fits in between its own work.

use std::any::Any;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use crate::{Fault, Raw};

/// What to ask of a station, which need not be configured. Neither request can change anything in
/// the controller, and the answer does not reach the cache.
pub enum Inspection<A> {
    /// A line check, with the time to wait for its answer.
    Check(Duration),
    /// A read of one frame, as [`Driver::read`](crate::Driver::read) takes it.
    Read(Vec<A>),
}

pub(super) struct InspectionRequest {
    pub(super) station: u8,
    /// An [`Inspection`] with the addresses of the port's driver.
    pub(super) inspection: Box<dyn Any + Send>,
    pub(super) answer: oneshot::Sender<Result<Vec<Raw>, Fault>>,
}

/// Holds the one request that waits for the actor. A newer one takes its place.
#[derive(Default)]
pub(super) struct InspectionSlot {
    request: Mutex<Option<InspectionRequest>>,
    arrival: Notify,
}

impl InspectionSlot {
    pub(super) fn put(&self, request: InspectionRequest) {
        *self.request.lock() = Some(request);
        self.arrival.notify_one();
    }

    /// Whether there is a request whose caller still waits.
    pub(super) fn is_waiting(&self) -> bool {
        self.request.lock().as_ref().is_some_and(|request| !request.answer.is_closed())
    }

    pub(super) fn take(&self) -> Option<InspectionRequest> {
        self.request.lock().take()
    }

    /// Waits until there may be a new request. Cancel-safe.
    pub(super) async fn arrival(&self) {
        self.arrival.notified().await;
    }
}

impl std::fmt::Debug for InspectionSlot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("InspectionSlot")
    }
}
