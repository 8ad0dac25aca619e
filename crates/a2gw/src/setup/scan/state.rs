//! What a scan has found so far, and how the page sees it.

use std::time::Duration;

use a2gw_core::{Address as _, Kind, Name, Raw};
use a2gw_drivers::alpha2::Target;
use alpha2::{Area, Model, Station};
use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;

use crate::direct::Controller;
use crate::protocols::alpha2::default_options;

/// A value is not shown as current once it is older than two rounds of reads, and this.
const AGE_MARGIN: Duration = Duration::from_millis(1500);
/// Changes are counted over this time, to tell what always moves from what has just moved.
const RECENT: Duration = Duration::from_secs(30);

pub(super) struct ScanState {
    pub(super) line: ScannedLine,
    pub(super) phase: Phase,
    pub(super) controllers: Vec<Watched>,
    /// The index of the controller that the page shows.
    pub(super) shown: usize,
    pub(super) viewed_at: Instant,
}

#[derive(Clone, Serialize)]
pub(super) struct ScannedLine {
    pub(super) path: String,
    pub(super) baud: u32,
    pub(super) parity: String,
    pub(super) stop_bits: u8,
    /// The name of the gateway's port that is this line, and whose settings then apply.
    pub(super) port: Option<Name>,
}

#[derive(Clone, Serialize)]
#[serde(tag = "phase", rename_all = "lowercase")]
pub(super) enum Phase {
    /// `done` is the share of the present step, from 0 to 1.
    Scanning {
        step: String,
        done: f64,
    },
    Failed {
        detail: String,
        checks: Vec<String>,
    },
    Watching {
        problem: Option<String>,
    },
}

pub(super) struct Watched {
    pub(super) station: Station,
    summary: String,
    model: Option<Model>,
    points: Vec<Point>,
    /// How long it took to read all the points, when that last succeeded.
    pub(super) round: Duration,
}

struct Point {
    target: Target,
    raw: Raw,
    read_at: Instant,
    /// Its value before the last change, and when that change was seen.
    previous: Option<(Raw, Instant)>,
    /// When it has changed within the [`RECENT`] time.
    changes: Vec<Instant>,
}

impl Watched {
    pub(super) fn new(controller: &Controller) -> Self {
        let read_at = Instant::now();
        let point = |(target, raw): (Target, &Raw)| Point {
            target,
            raw: raw.clone(),
            read_at,
            previous: None,
            changes: Vec::new(),
        };
        let points = controller.values().map(point).collect();
        Self {
            station: controller.station,
            summary: controller.summary(),
            model: smaller_model(controller),
            points,
            round: Duration::from_secs(2),
        }
    }

    pub(super) fn targets(&self) -> impl Iterator<Item = Target> {
        self.points.iter().map(|point| point.target)
    }

    pub(super) fn store(&mut self, target: Target, raw: Raw) {
        let now = Instant::now();
        let Some(point) = self.points.iter_mut().find(|point| point.target == target) else {
            return;
        };
        point.read_at = now;
        point.changes.retain(|&at| now - at < RECENT);
        if point.raw != raw {
            point.previous = Some((std::mem::replace(&mut point.raw, raw), now));
            point.changes.push(now);
        }
    }

    fn view(&self, point: &Point, is_answering: bool) -> AddressView {
        let Point { target, raw, read_at, previous, changes } = point;
        let options = default_options(*target);
        let flag = self.points.iter().find(|each| Some(each.target) == target.fault_flag());
        let quality = if !is_answering || read_at.elapsed() > 2 * self.round + AGE_MARGIN {
            "stale"
        } else if flag.is_some_and(|flag| flag.raw == Raw::Bit(true)) {
            "sensor_fault"
        } else {
            "good"
        };
        AddressView {
            address: target.to_string(),
            r#type: target.kind(),
            can_write: target.write_cost().is_some(),
            value: options.value(raw),
            quality,
            previous: previous.as_ref().map(|(raw, _)| options.value(raw)),
            changed_ms_ago: previous.as_ref().map(|(_, at)| at.elapsed().as_millis() as u64),
            recent_changes: changes.len(),
            is_ticking: target.is_ticking(),
            label: options.label,
        }
    }
}

/// The model that has exactly the terminals that have answered, if that is an AL2-14MR. Without it,
/// a device with no tags would get some that the controller refuses. A controller that answers for
/// every terminal may still be any model.
fn smaller_model(controller: &Controller) -> Option<Model> {
    let found = |area| {
        controller.readable().filter_map(Target::address).filter(|it| it.area() == area).count()
    };
    let terminals = [Area::Input, Area::Output, Area::AnalogInput];
    [Model::Al14Dc, Model::Al14Ac].into_iter().find(|model| {
        terminals.into_iter().all(|area| usize::from(model.count(area)) == found(area))
    })
}

#[derive(Serialize)]
pub(crate) struct ScanView {
    #[serde(flatten)]
    line: ScannedLine,
    #[serde(flatten)]
    phase: Phase,
    controllers: Vec<ControllerView>,
    /// The station whose addresses follow.
    station: Option<u8>,
    addresses: Vec<AddressView>,
}

#[derive(Serialize)]
struct ControllerView {
    station: u8,
    summary: String,
    model: Option<String>,
}

#[derive(Serialize)]
struct AddressView {
    address: String,
    r#type: Kind,
    label: Option<String>,
    can_write: bool,
    value: Value,
    quality: &'static str,
    previous: Option<Value>,
    changed_ms_ago: Option<u64>,
    recent_changes: usize,
    /// Whether it changes all the time in every controller.
    is_ticking: bool,
}

impl ScanState {
    pub(super) fn view(&self) -> ScanView {
        let shown = self.controllers.get(self.shown);
        let is_answering = matches!(self.phase, Phase::Watching { problem: None });
        let addresses = shown.into_iter().flat_map(|controller| {
            controller.points.iter().map(move |point| controller.view(point, is_answering))
        });
        let controllers = self.controllers.iter().map(|controller| ControllerView {
            station: controller.station.number(),
            summary: controller.summary.clone(),
            model: controller.model.map(|model| model.to_string()),
        });
        ScanView {
            line: self.line.clone(),
            phase: self.phase.clone(),
            controllers: controllers.collect(),
            station: shown.map(|controller| controller.station.number()),
            addresses: addresses.collect(),
        }
    }
}
