//! A scan's way to a line: through the port's actor if the gateway has that port, or else directly.
//! The choice is made for each exchange, so a scan goes on when its port is saved.

use std::sync::Arc;
use std::time::Duration;

use a2gw_core::internal::Inspection;
use a2gw_core::{Driver, Fault, FaultKind, Gateway, Name, Port, Raw, Timing};
use a2gw_drivers::alpha2::{Alpha2, Target};
use a2gw_drivers::{TraceSink, Transport};
use alpha2::Station;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::aliases::Aliases;
use crate::direct::ScanLine;

/// Silence on a running port holds up its polls and writes, so a line check waits no longer.
const MAX_CHECK_TIME_WHEN_SHARED: Duration = Duration::from_secs(1);

/// The port that a scan has opened itself. Whoever holds its lock keeps a scan from opening one.
#[derive(Clone, Default)]
pub(super) struct OwnPort(Arc<Mutex<Option<Alpha2>>>);

impl OwnPort {
    pub(super) async fn close(&self) -> OwnedMutexGuard<Option<Alpha2>> {
        let mut own = Arc::clone(&self.0).lock_owned().await;
        if let Some(mut driver) = own.take() {
            driver.close().await;
        }
        own
    }
}

#[derive(Clone)]
pub(super) struct BorrowedLine {
    pub(super) gateway: Gateway,
    pub(super) own: OwnPort,
    pub(super) transport: Transport,
    pub(super) trace: TraceSink,
    pub(super) aliases: Aliases,
}

impl BorrowedLine {
    /// The name of the gateway's port that is this line.
    pub(super) async fn running_port(&self) -> Option<Name> {
        self.find_port().await.map(|port| port.name().clone())
    }

    async fn find_port(&self) -> Option<Arc<Port>> {
        let ours = self.transport.endpoint.to_string();
        for port in self.gateway.ports() {
            if self.aliases.are_one_line(&ours, &port.report().path).await {
                return Some(port);
            }
        }
        None
    }

    /// Reads `targets`, or with `None` sends a line check.
    async fn exchange(
        &self,
        station: Station,
        targets: Option<&[Target]>,
        timeout: Duration,
    ) -> Result<Vec<Raw>, Fault> {
        let lost = |why| Fault::new(FaultKind::PortLost, why);
        // No reload runs while this is held, so the gateway's ports stay as they are.
        let mut own = self.own.0.lock().await;
        if let Some(port) = self.find_port().await {
            drop(own);
            if !port.has_addresses::<Target>() {
                let name = port.name();
                return Err(lost(format!(
                    "`{name}` has another driver; only an α2 can be scanned"
                )));
            }
            return through_actor(&port, station, targets, timeout).await;
        }
        let driver = match &mut *own {
            Some(driver) => driver,
            closed @ None => {
                let mut driver = Alpha2::new(self.transport.clone(), Timing::default().timeout)
                    .traced("scan", Some(Arc::clone(&self.trace)));
                driver.open().await.map_err(lost)?;
                closed.insert(driver)
            }
        };
        let result = match targets {
            Some(targets) => driver.read_frame(station, targets, timeout).await,
            None => driver.probe(station, timeout).await.map(|()| Vec::new()),
        };
        if let Err(Fault { kind: FaultKind::PortLost, .. }) = result {
            driver.close().await;
            *own = None;
        }
        result
    }
}

async fn through_actor(
    port: &Port,
    station: Station,
    targets: Option<&[Target]>,
    timeout: Duration,
) -> Result<Vec<Raw>, Fault> {
    let inspect = |inspection| port.inspect::<Target>(station.number(), inspection);
    let check = || inspect(Inspection::Check(timeout.min(MAX_CHECK_TIME_WHEN_SHARED)));
    let Some(targets) = targets else { return check().await };
    match inspect(Inspection::Read(targets.into())).await {
        Err(Fault { kind: FaultKind::NotReceived, .. }) => check().await?,
        result => return result,
    };
    inspect(Inspection::Read(targets.into())).await
}

impl ScanLine for BorrowedLine {
    async fn probe(&mut self, station: Station, timeout: Duration) -> Result<(), Fault> {
        self.exchange(station, None, timeout).await.map(drop)
    }

    async fn read_frame(
        &mut self,
        station: Station,
        targets: &[Target],
        timeout: Duration,
    ) -> Result<Vec<Raw>, Fault> {
        self.exchange(station, Some(targets), timeout).await
    }

    /// An actor keeps its late replies for itself.
    async fn late_replies(&mut self, time: Duration) -> Vec<u8> {
        match &mut *self.own.0.lock().await {
            Some(driver) => driver.late_replies(time).await,
            None => Vec::new(),
        }
    }
}
