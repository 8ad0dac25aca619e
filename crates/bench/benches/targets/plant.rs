//! Simulated lines, and what is seen on them.

use std::collections::HashMap;
use std::{path::PathBuf, sync::Arc};

use alpha2::{Address, Area, Station, Value};
use alpha2_sim::{Action, Controller, Line, Pty, Served};
use anyhow::{Context, Result};
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::{task::JoinSet, time::Instant};
use tokio_serial::{SerialPort, SerialStream};

use crate::movers::Movers;
use crate::tap::{BYTE_TIME, Tap};

/// What every read costs beside its addresses, in seconds like all times here: 23 bytes, a scan and twice 5 ms.
const OVERHEAD: f64 = 23.0 * BYTE_TIME + 0.020;
/// The shortest possible refresh of all 176 bits and 108 words, in frames of 82.
pub(crate) const WIRE_LIMIT: f64 =
    (176.0 * 4.0 + 108.0 * 5.0) * BYTE_TIME + 284.0 / 82.0 * OVERHEAD;
/// One read of 82 words.
pub(crate) const FULL_FRAME: f64 = 82.0 * 5.0 * BYTE_TIME + OVERHEAD;

pub(crate) fn words(count: usize) -> Vec<Address> {
    Area::CommunicationWord.addresses().take(count).collect()
}

fn simulated_line(stations: usize, changing: &'static [Area]) -> Line {
    let controllers = Station::all().take(stations).map(|station| {
        let (mut controller, mut level) = (Controller::new(station), 0);
        controller.load(move |memory, _| {
            level = (level + 1) % 500;
            let words = changing.iter().flat_map(|area| area.addresses());
            words.for_each(|word| memory.set(word, Value::Word(level)));
        });
        controller
    });
    Line::new(9600, controllers)
}

/// One line on a pseudo-terminal, served until it is dropped.
pub(crate) struct Plant {
    pub(crate) line: Line,
    pub(crate) path: PathBuf,
    log: Arc<Mutex<Vec<Served>>>,
    _serving: (JoinSet<std::io::Result<()>>, Option<TempDir>),
}

impl Plant {
    /// Controllers whose analogue inputs change at every scan.
    pub(crate) fn start(stations: usize) -> Result<Self> {
        Self::on_pty(simulated_line(stations, &[Area::AnalogInput]))
    }

    /// One controller, whose words all change at every scan.
    pub(crate) fn start_all_changing() -> Result<Self> {
        Self::on_pty(simulated_line(1, &[Area::AnalogInput, Area::CommunicationWord]))
    }

    /// One controller, in which only the movers change.
    pub(crate) fn start_with(movers: &Movers) -> Result<Self> {
        let (mut controller, program) = (Controller::new(Station::default()), movers.clone());
        controller.load(move |memory, _| program.scan(memory));
        let plant = Self::on_pty(Line::new(9600, [controller]))?;
        let (log, movers) = (Arc::clone(&plant.log), movers.clone());
        plant.line.observe(move |served| {
            movers.observe(&served);
            log.lock().push(served);
        });
        Ok(plant)
    }

    fn on_pty(line: Line) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("tty");
        let serving = Pty::create(&path)?.serve(line.clone());
        Ok(Self::new(line, path, serving, Some(folder)))
    }

    /// One controller like those of `start`, behind a tap.
    pub(crate) fn start_tapped() -> Result<(Self, Tap)> {
        let (line, tap, (ours, theirs)) =
            (simulated_line(1, &[Area::AnalogInput]), Tap::default(), SerialStream::pair()?);
        let path = theirs.name().context("the pseudo-terminal has no name")?.into();
        let relaying = tap.clone().relay(line.clone(), ours);
        // With its other end closed, a pseudo-terminal reads as hung up.
        let serving = async move { relaying.await.map(|()| drop(theirs)) };
        Ok((Self::new(line, path, serving, None), tap))
    }

    fn new(
        line: Line,
        path: PathBuf,
        serving: impl Future<Output = std::io::Result<()>> + Send + 'static,
        folder: Option<TempDir>,
    ) -> Self {
        let log = Arc::<Mutex<Vec<_>>>::default();
        let written = Arc::clone(&log);
        line.observe(move |served| written.lock().push(served));
        Self { line, path, log, _serving: ([serving].into_iter().collect(), folder) }
    }

    pub(crate) fn set_power(&self, station: Station, on: bool) {
        self.line.controller(station, |controller| controller.powered = on);
    }

    /// Discards the requests logged so far, to start a measurement.
    pub(crate) fn clear_log(&self) {
        self.log.lock().clear();
    }

    /// When each request of interest reached the wire.
    pub(crate) fn request_times(&self, of_interest: impl Fn(&Served) -> bool) -> Vec<Instant> {
        self.log.lock().iter().filter(|served| of_interest(served)).map(|s| s.began).collect()
    }

    pub(crate) fn words_read(&self) -> usize {
        let is_word = |address: &&Address| {
            matches!(address.area(), Area::AnalogInput | Area::CommunicationWord)
        };
        let words = |served: &Served| match &served.action {
            Action::Read(addresses) => addresses.iter().filter(is_word).count(),
            _ => 0,
        };
        self.log.lock().iter().map(words).sum()
    }

    /// The mean seconds between two reads of the least often read of these addresses on station 0.
    pub(crate) fn refresh_time(&self, addresses: &[Address]) -> f64 {
        let mut reads = HashMap::<Address, Vec<Instant>>::new();
        for served in self.log.lock().iter().filter(|served| served.station.number() == 0) {
            if let Action::Read(read) = &served.action {
                read.iter()
                    .for_each(|&address| reads.entry(address).or_default().push(served.began));
            }
        }
        let mean = |address| match reads.get(address).map(Vec::as_slice) {
            Some(times @ [first, .., last]) => {
                (*last - *first).as_secs_f64() / (times.len() - 1) as f64
            }
            _ => f64::INFINITY,
        };
        addresses.iter().map(mean).fold(0.0, f64::max)
    }
}
