//! Finds out what is on a line. It only reads.

use std::time::Duration;

use a2gw_core::{Access, Driver, Fault, FaultKind, Raw};
use a2gw_drivers::alpha2::{Alpha2, Target};
use alpha2::{Address, Area, Station};
use tokio::time::timeout;

use super::Connection;
use crate::failure::Failure;

/// A frame that fails is read again one by one, so none is very long.
const FRAME: usize = 25;
const TRIES: usize = 3;

/// A target with its value, or with the controller's reason for giving none.
pub(crate) type Finding = (Target, Result<Raw, String>);

pub(crate) struct Survey {
    driver: Alpha2,
    timeout: Duration,
}

impl Survey {
    pub(crate) async fn open(line: &Connection) -> Result<Self, Failure> {
        let mut driver = line.driver();
        driver.open().await.map_err(Failure::Runtime)?;
        Ok(Self { driver, timeout: line.timing.timeout })
    }

    pub(crate) async fn close(mut self) {
        self.driver.close().await;
    }

    /// Asks a station, with a short wait. One that is too slow shows up among the latecomers.
    pub(crate) async fn probe(
        &mut self,
        station: Station,
        patience: Duration,
    ) -> Result<(), Fault> {
        let first = self.driver.check(station.number(), Access::Read, patience).await;
        // Noise is worth a second look, which silence on fifteen stations is not.
        match first {
            Err(Fault { kind: FaultKind::Garbled | FaultKind::NotReceived, .. }) => {
                self.driver.check(station.number(), Access::Read, patience).await
            }
            other => other,
        }
    }

    /// The stations whose answer comes within a whole timeout after their probe.
    pub(crate) async fn latecomers(&mut self) -> Vec<Station> {
        let _ = timeout(self.timeout, async { while self.driver.listen().await.is_ok() {} }).await;
        let late: Vec<_> = std::iter::from_fn(|| self.driver.take_late_reply()).collect();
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
    ) -> Result<Vec<Finding>, Failure> {
        let mut findings = Vec::new();
        for frame in addresses.chunks(FRAME) {
            let targets: Vec<_> = frame.iter().map(|&address| Target::Numbered(address)).collect();
            let values = self.read(station, &targets).await?.unwrap_or_default();
            let unread = &frame[values.len()..];
            findings.extend(targets.into_iter().zip(values.into_iter().map(Ok)));
            for &address in unread {
                let mut target = Target::Numbered(address);
                let mut answer = self.read(station, &[target]).await?;
                if address.area() == Area::CommunicationWord
                    && answer.as_ref().is_err_and(|fault| fault.kind == FaultKind::Mismatch)
                {
                    target = Target::TimeSwitch(address);
                    answer = self.read(station, &[target]).await?;
                }
                findings.push(finding(target, answer));
            }
        }
        Ok(findings)
    }

    pub(crate) async fn try_alone(
        &mut self,
        station: Station,
        target: Target,
    ) -> Result<Finding, Failure> {
        Ok(finding(target, self.read(station, &[target]).await?))
    }

    /// The inner error is the controller's objection; the outer is for when it does not answer.
    async fn read(
        &mut self,
        station: Station,
        targets: &[Target],
    ) -> Result<Result<Vec<Raw>, Fault>, Failure> {
        let mut tries = 0;
        loop {
            let attempt = async {
                if self.driver.needs_check(station.number(), Access::Read) {
                    self.driver.check(station.number(), Access::Read, self.timeout).await?;
                }
                self.driver.read(station.number(), targets).await
            };
            tries += 1;
            match attempt.await {
                Err(Fault {
                    kind: FaultKind::Silence | FaultKind::Garbled | FaultKind::NotReceived,
                    ..
                }) if tries < TRIES => {}
                Err(fault) if !fault.is_rejection() => return Err(Failure::Runtime(fault.detail)),
                answer => return Ok(answer),
            }
        }
    }
}

fn finding(target: Target, answer: Result<Vec<Raw>, Fault>) -> Finding {
    (target, answer.map(|mut values| values.swap_remove(0)).map_err(|fault| fault.detail))
}
