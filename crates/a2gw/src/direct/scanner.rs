//! Finds out what is on a line. It only reads.

use std::time::Duration;

use a2gw_core::{Driver, Fault, FaultKind, Raw};
use a2gw_drivers::alpha2::{Alpha2, Target};
use alpha2::{Address, Area, Station};

use super::{Connection, ScanLine};
use crate::failure::Failure;

/// If a frame is refused, its addresses are read one by one, so frames are kept short.
pub(crate) const ADDRESSES_PER_FRAME: usize = 25;
const TRIES: usize = 3;

/// A target with its value, or with the controller's reason for giving none.
pub(crate) type Reading = (Target, Result<Raw, String>);

pub(crate) struct Scanner<L> {
    line: L,
    timeout: Duration,
}

impl Scanner<Alpha2> {
    pub(crate) async fn open(line: &Connection) -> Result<Self, Failure> {
        let mut driver = line.driver();
        driver.open().await.map_err(Failure::Runtime)?;
        Ok(Self::new(driver, line.timing.timeout))
    }

    /// Returns the driver, which keeps what it has learned about the controllers.
    pub(crate) async fn close(mut self) -> Alpha2 {
        self.line.close().await;
        self.line
    }
}

impl<L: ScanLine> Scanner<L> {
    /// `timeout` is the longest that a controller may take to reply.
    pub(crate) fn new(line: L, timeout: Duration) -> Self {
        Self { line, timeout }
    }

    /// Asks whether a station is there. One that is slower than `probe_timeout` shows up in
    /// [`late_stations`](Self::late_stations).
    pub(crate) async fn probe(
        &mut self,
        station: Station,
        probe_timeout: Duration,
    ) -> Result<(), Fault> {
        let first = self.line.probe(station, probe_timeout).await;
        // Noise gets a second try. Silence does not, as most of the sixteen stations are silent.
        match first {
            Err(Fault { kind: FaultKind::Garbled | FaultKind::NotReceived, .. }) => {
                self.line.probe(station, probe_timeout).await
            }
            other => other,
        }
    }

    /// Waits one full timeout for late replies. Returns the stations that sent one, and that then
    /// answer another probe.
    pub(crate) async fn late_stations(&mut self) -> Vec<Station> {
        let late = self.line.late_replies(self.timeout).await;
        let mut confirmed = Vec::new();
        for station in late.into_iter().filter_map(|number| Station::new(number).ok()) {
            confirmed.extend(self.probe(station, self.timeout).await.ok().map(|()| station));
        }
        confirmed
    }

    /// Reads addresses, and finds out which CW are time switches.
    pub(crate) async fn identify(
        &mut self,
        station: Station,
        addresses: &[Address],
    ) -> Result<Vec<Reading>, Fault> {
        let mut readings = Vec::new();
        for frame in addresses.chunks(ADDRESSES_PER_FRAME) {
            let targets: Vec<_> = frame.iter().map(|&address| Target::Numbered(address)).collect();
            let values = self.read(station, &targets).await?.unwrap_or_default();
            let unread = &frame[values.len()..];
            readings.extend(targets.into_iter().zip(values.into_iter().map(Ok)));
            for &address in unread {
                let mut target = Target::Numbered(address);
                let mut answer = self.read(station, &[target]).await?;
                if address.area() == Area::CommunicationWord
                    && answer.as_ref().is_err_and(|fault| fault.kind == FaultKind::Mismatch)
                {
                    target = Target::TimeSwitch(address);
                    answer = self.read(station, &[target]).await?;
                }
                readings.push(reading(target, answer));
            }
        }
        Ok(readings)
    }

    pub(crate) async fn read_one(
        &mut self,
        station: Station,
        target: Target,
    ) -> Result<Reading, Fault> {
        Ok(reading(target, self.read(station, &[target]).await?))
    }

    /// The inner error means that the controller rejects the read; the outer, that it does not answer.
    pub(crate) async fn read(
        &mut self,
        station: Station,
        targets: &[Target],
    ) -> Result<Result<Vec<Raw>, Fault>, Fault> {
        let mut tries = 0;
        loop {
            tries += 1;
            match self.line.read_frame(station, targets, self.timeout).await {
                Err(Fault {
                    kind: FaultKind::Silence | FaultKind::Garbled | FaultKind::NotReceived,
                    ..
                }) if tries < TRIES => {}
                Err(fault) if !fault.is_rejection() => return Err(fault),
                answer => return Ok(answer),
            }
        }
    }
}

fn reading(target: Target, answer: Result<Vec<Raw>, Fault>) -> Reading {
    (target, answer.map(|mut values| values.swap_remove(0)).map_err(|fault| fault.detail))
}
