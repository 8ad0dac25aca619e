//! Finds the controllers on a line at one baud rate, and reads all that each of them has.

use std::time::Duration;

use a2gw_core::{Fault, FaultKind, Raw};
use a2gw_drivers::alpha2::Target;
use alpha2::{Address, Area, Station};

use super::{Reading, ScanLine, Scanner};

/// The α2's rates, the likeliest first.
pub(crate) const BAUDS: [u32; 7] = [9600, 19200, 4800, 2400, 1200, 600, 300];

/// What a scan has read from one controller.
pub(crate) struct Controller {
    pub(crate) station: Station,
    pub(crate) readings: Vec<Reading>,
}

pub(crate) struct Survey {
    pub(crate) controllers: Vec<Controller>,
    /// Whether bytes have come that were no answer.
    pub(crate) is_garbled: bool,
}

/// What a survey does next.
pub(crate) enum Step {
    Asking(Station),
    Found(Station),
    /// `done` is the share of the controller that has been read, from 0 to 1.
    Reading {
        part: String,
        done: f64,
    },
}

/// The error means that the port is lost, or that a controller has stopped answering.
pub(crate) async fn survey(
    scanner: &mut Scanner<impl ScanLine>,
    stations: &[Station],
    probe_timeout: Duration,
    mut report: impl FnMut(Step),
) -> Result<Survey, Fault> {
    let (mut found, mut is_garbled) = (Vec::new(), false);
    for &station in stations {
        report(Step::Asking(station));
        match scanner.probe(station, probe_timeout).await {
            Ok(()) => found.push(station),
            Err(fault) if fault.kind == FaultKind::PortLost => return Err(fault),
            Err(fault) => is_garbled |= fault.kind != FaultKind::Silence,
        }
    }
    found.extend(scanner.late_stations().await);
    found.sort();
    found.dedup();

    let mut controllers = Vec::new();
    for station in found {
        report(Step::Found(station));
        controllers.push(read_controller(scanner, station, &mut report).await?);
    }
    Ok(Survey { controllers, is_garbled })
}

async fn read_controller(
    scanner: &mut Scanner<impl ScanLine>,
    station: Station,
    report: &mut impl FnMut(Step),
) -> Result<Controller, Fault> {
    const NAMED: [Target; 3] = [Target::Clock, Target::ClockAdjust, Target::Display];
    let total = Address::all().count() + NAMED.len();
    let mut readings = Vec::new();
    let mut begin = |part, read| report(Step::Reading { part, done: read as f64 / total as f64 });
    for area in Area::ALL {
        begin(area.prefix().into(), readings.len());
        readings.extend(scanner.identify(station, &area.addresses().collect::<Vec<_>>()).await?);
    }
    for target in NAMED {
        begin(target.to_string(), readings.len());
        readings.push(scanner.read_one(station, target).await?);
    }
    Ok(Controller { station, readings })
}

/// How a message begins if no controller was found. The port's name follows.
pub(crate) fn what_was_heard(is_garbled: bool) -> &'static str {
    if is_garbled { "only garbage comes from" } else { "no controller answers on" }
}

/// What to check if nothing answers. `rates` says which baud rates were tried, or how to try more.
pub(crate) fn things_to_check(rates: &str) -> [String; 5] {
    [
        "the controller is on, and is an AL2-14MR or an AL2-24MR".into(),
        "the cable is an AL2-GSM-CAB with a cross cable that carries DTR and RTS".into(),
        "Others > Serial Com is \"Other Com\", and the power was cycled after setting that".into(),
        format!("its ComFormat has the baud rate, parity and stop bits used here ({rates})"),
        "its station number is among those asked, and no two controllers have the same".into(),
    ]
}

impl Controller {
    /// What could be read, with its value.
    pub(crate) fn values(&self) -> impl Iterator<Item = (Target, &Raw)> {
        self.readings.iter().filter_map(|(target, answer)| Some((*target, answer.as_ref().ok()?)))
    }

    pub(crate) fn readable(&self) -> impl Iterator<Item = Target> {
        self.values().map(|(target, _)| target)
    }

    pub(crate) fn summary(&self) -> String {
        let numbers = |area| {
            let addresses = self.readable().filter_map(Target::address);
            addresses.filter(move |address| address.area() == area).map(|address| address.number())
        };
        let link_block =
            match numbers(Area::CommunicationBit).chain(numbers(Area::CommunicationWord)).max() {
                None => "no CB or CW (link block 0, or none is assigned)",
                Some(..=50) => "link block 50",
                Some(_) => "link block 100",
            };
        let [inputs, outputs, analogue] =
            [Area::Input, Area::Output, Area::AnalogInput].map(|a| numbers(a).count());
        let switches =
            self.readable().filter(|target| matches!(target, Target::TimeSwitch(_))).count();
        format!(
            "{inputs} inputs ({analogue} analogue), {outputs} outputs, {link_block}, time switches: {switches}"
        )
    }
}
