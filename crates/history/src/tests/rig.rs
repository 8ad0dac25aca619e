//! The store on a gateway with one device, whose values and wall clock the tests set.

use std::sync::atomic::{AtomicI64, Ordering};
use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use a2gw_core::internal::ComputedTag;
use a2gw_core::{
    Address, Cost, DeviceSpec, Float, Gateway, History, Kind, LineModel, Listener, PortContext,
    PortSpec, Quality, Raw, Recorded, Selection, TagOptions,
};
use jiff::{SignedDuration, Timestamp};
use tempfile::TempDir;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::{HistoryConfig, format};

const LINE: LineModel = LineModel::new(Duration::ZERO, 0, 0, Duration::ZERO);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Word(u8);

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CW{}", self.0)
    }
}

impl Address for Word {
    fn kind(&self) -> Kind {
        Kind::Word
    }

    fn read_cost(&self) -> Option<Cost> {
        Some(Cost { lane: 0, request: 0, reply: 0 })
    }

    fn write_cost(&self) -> Option<Cost> {
        None
    }
}

type Reading = (Word, i64, oneshot::Sender<()>);

struct Controller(mpsc::Receiver<Reading>);

impl Listener for Controller {
    type Address = Word;

    async fn run(&mut self, context: &PortContext<Word>) -> String {
        while let Some((word, value, _done)) = self.0.recv().await {
            context.post(0, None, |at| (*at == word).then_some(Ok(Raw::Word(value))));
        }
        std::future::pending().await
    }

    async fn close(&mut self) {}
}

/// Repeats `attempt` until it gives a value.
pub(super) async fn eventually<T>(mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let trying = async {
        loop {
            match attempt().await {
                Some(value) => return value,
                None => sleep(Duration::from_millis(20)).await,
            }
        }
    };
    timeout(Duration::from_secs(60), trying).await.expect("it never happened")
}

pub(super) struct Rig {
    pub(super) gateway: Gateway,
    pub(super) folder: PathBuf,
    pub(super) config: HistoryConfig,
    pub(super) device: &'static str,
    /// The name and the definition of each computed float that `configure` adds to the device.
    pub(super) computed: Vec<(&'static str, &'static str)>,
    clock_error: Arc<AtomicI64>,
    readings: mpsc::Sender<Reading>,
    store: Option<(Arc<dyn History>, CancellationToken, JoinHandle<()>)>,
    _root: TempDir,
}

impl Rig {
    /// A rig with the tags `a` at CW1 and `b` at CW2. The store is not started yet.
    pub(super) fn new() -> Self {
        let (clock_error, root) = (Arc::new(AtomicI64::new(0)), tempfile::tempdir().unwrap());
        let error = Arc::clone(&clock_error);
        let clock =
            move || Timestamp::now() + SignedDuration::from_secs(error.load(Ordering::Relaxed));
        let mut rig = Self {
            gateway: Gateway::with_wall_clock(clock),
            folder: root.path().join("data"),
            config: HistoryConfig::default(),
            device: "d",
            computed: Vec::new(),
            clock_error,
            readings: mpsc::channel(1).0,
            store: None,
            _root: root,
        };
        rig.configure([("a", 1, TagOptions::default()), ("b", 2, TagOptions::default())]);
        rig
    }

    /// Replaces the device's tags, as a reload does.
    pub(super) fn configure<const N: usize>(&mut self, tags: [(&str, u8, TagOptions); N]) {
        let mut device = DeviceSpec::new(self.device.parse().unwrap(), 0);
        let tag = |(name, word, mut options): (&str, _, TagOptions)| {
            options.stale_after = Some(Duration::from_secs(3600));
            (name.parse().unwrap(), Word(word), options)
        };
        device.tags = tags.map(tag).into();
        device.computed_tags.extend(self.computed.iter().map(|&(name, definition)| ComputedTag {
            name: name.parse().unwrap(),
            kind: Kind::Float,
            definition: definition.into(),
            options: TagOptions::default(),
        }));
        let mut port = PortSpec::new("p".parse().unwrap(), "tty".into(), LINE);
        port.devices.push(device);
        let (readings, taken) = mpsc::channel(1);
        self.gateway.retire_port("p");
        tokio::spawn(self.gateway.add_listening_port(&port, Controller(taken)));
        self.gateway.forget_retired_ports();
        self.readings = readings;
    }

    pub(super) fn start_unchecked(&mut self) {
        let stop = CancellationToken::new();
        let (history, work) =
            crate::open(&self.config, &self.folder, self.gateway.clone(), stop.clone());
        self.store = Some((history, stop, tokio::spawn(work)));
    }

    pub(super) async fn start(&mut self) {
        self.start_unchecked();
        self.until_recording(true).await;
    }

    pub(super) async fn stop(&mut self) {
        let (_history, stop, work) = self.store.take().unwrap();
        stop.cancel();
        work.await.unwrap();
    }

    pub(super) fn history(&self) -> &dyn History {
        &*self.store.as_ref().unwrap().0
    }

    pub(super) fn path(&self) -> PathBuf {
        self.folder.join(format::FILE_NAME)
    }

    pub(super) fn set_clock_error(&self, seconds: i64) {
        self.clock_error.store(seconds, Ordering::Relaxed);
    }

    pub(super) async fn set(&self, word: u8, values: impl IntoIterator<Item = i64>) {
        for value in values {
            let (done, posted) = oneshot::channel();
            self.readings.send((Word(word), value, done)).await.unwrap();
            let _ = posted.await;
        }
    }

    pub(super) fn set_computed(&self, tag: &str, value: f64) {
        let device = self.gateway.find_device(self.device).unwrap();
        let raw = Raw::Float(Float::new(value).unwrap());
        let reading = (raw, Quality::Good, self.gateway.now());
        device.set_computed(device.find_tag(tag).unwrap(), Ok(reading));
    }

    pub(super) fn lost(&self, component: &'static str) -> u64 {
        self.gateway.health(component).report().lost
    }

    pub(super) async fn until_recording(&self, is_recording: bool) {
        eventually(async || {
            let report = self.history().report();
            (report.recording == is_recording && (is_recording || report.detail.is_some()))
                .then_some(())
        })
        .await;
    }

    /// Waits until the store is recording, and its report contains `words`.
    pub(super) async fn until_note(&self, words: &str) {
        eventually(async || {
            let report = self.history().report();
            (report.recording && report.detail?.contains(words)).then_some(())
        })
        .await;
    }

    /// The ten days around now.
    pub(super) fn select(&self, tag: &str) -> Selection {
        let [from, to] =
            [-120, 120].map(|hours| Timestamp::now() + SignedDuration::from_hours(hours));
        Selection { device: self.device.parse().unwrap(), tag: tag.parse().unwrap(), from, to }
    }

    /// A tag's values, with `null` for a gap, once they end with `last`.
    pub(super) async fn values(
        &self,
        tag: &str,
        last: impl Into<serde_json::Value>,
    ) -> serde_json::Value {
        let last = last.into();
        eventually(async || {
            let page = self.history().samples(self.select(tag), 0, 100_000).await.ok()?;
            let values: Vec<_> = page.samples.into_iter().map(|sample| sample.value).collect();
            (values.last()? == &last).then_some(values.into())
        })
        .await
    }

    /// Forwards samples as a destination does, until it has had one with the raw value `last`.
    pub(super) async fn forward(&self, destination: &'static str, last: i64) -> Vec<Recorded> {
        let (history, mut sent) = (self.history(), Vec::<Recorded>::new());
        eventually(async || {
            let position = history.position(destination, 0).await.ok()?;
            let (samples, next) = history.backlog(position..u64::MAX, 5000).await.ok()?;
            history.acknowledge(destination, next).await.unwrap();
            sent.extend(samples);
            sent.iter().any(|sample| sample.raw == Some(last)).then_some(())
        })
        .await;
        sent
    }
}
