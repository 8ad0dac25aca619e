//! The gateway's one scan, which all pages share. A new one takes its place.

use std::sync::Arc;

use a2gw_core::Gateway;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::borrowed_line::{BorrowedLine, OwnPort};
use super::request::ScanRequest;
use super::state::{Phase, ScanState, ScanView, ScannedLine};
use super::task::ScanTask;
use super::trace::ScanTrace;
use crate::config::Remark;

pub(crate) struct Scans {
    gateway: Gateway,
    own: OwnPort,
    trace: ScanTrace,
    /// It stays locked while one scan is replaced by another.
    task: tokio::sync::Mutex<Option<AbortOnDropHandle<()>>>,
    state: Mutex<Option<Arc<Mutex<ScanState>>>>,
}

impl Scans {
    pub(crate) fn new(gateway: Gateway) -> Self {
        let (own, trace) = Default::default();
        Self { gateway, own, trace, task: None.into(), state: None.into() }
    }

    pub(crate) async fn hold_ports(&self) -> impl Sized + use<> {
        self.own.close().await
    }

    /// The first frames of the last scan, if it has opened its port itself.
    pub(crate) fn trace(&self) -> Option<String> {
        self.trace.to_file()
    }

    pub(crate) async fn start(&self, request: &ScanRequest) -> Result<(), Remark> {
        let plan = request.plan()?;
        let mut task = self.task.lock().await;
        self.end(task.take()).await;
        let (gateway, own, transport) =
            (self.gateway.clone(), self.own.clone(), plan.transport.clone());
        let line = BorrowedLine {
            gateway,
            own,
            transport,
            trace: self.trace.restart(),
            aliases: Default::default(),
        };
        let port = line.running_port().await;
        let state = Arc::new(Mutex::new(ScanState {
            line: ScannedLine {
                path: line.transport.endpoint.to_string(),
                baud: line.transport.framing.baud,
                parity: format!("{:?}", line.transport.framing.parity).to_lowercase(),
                stop_bits: line.transport.framing.stop_bits,
                port,
            },
            phase: Phase::Scanning { step: "Opening the port".into(), done: 0.0 },
            controllers: Vec::new(),
            shown: 0,
            viewed_at: Instant::now(),
        }));
        *self.state.lock() = Some(Arc::clone(&state));
        *task = Some(AbortOnDropHandle::new(tokio::spawn(ScanTask { line, state }.run(plan))));
        Ok(())
    }

    pub(crate) async fn stop(&self) {
        let mut task = self.task.lock().await;
        self.end(task.take()).await;
    }

    async fn end(&self, task: Option<AbortOnDropHandle<()>>) {
        *self.state.lock() = None;
        if let Some(task) = task {
            task.abort();
            let _ = task.await;
        }
        // Its driver may have been dropped in the middle of an exchange, so it is not used again.
        drop(self.own.close().await);
    }

    /// `station` chooses the controller to watch from now on. `None` if there is no scan.
    pub(crate) fn view(&self, station: Option<u8>) -> Option<ScanView> {
        let state = self.state.lock().clone()?;
        let state = &mut *state.lock();
        let chosen = state.controllers.iter().position(|it| Some(it.station.number()) == station);
        (state.shown, state.viewed_at) = (chosen.unwrap_or(state.shown), Instant::now());
        Some(state.view())
    }
}
