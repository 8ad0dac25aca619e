//! The routes that only look.

use std::sync::Arc;

use a2gw_core::{Device, Kind, Meaning, Name, PortReport, Sample, Status, Tag};
use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use indexmap::IndexMap;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{App, Problem};

#[derive(Serialize)]
pub(crate) struct DeviceList {
    devices: Vec<DeviceView>,
}

#[derive(Serialize)]
pub(crate) struct DeviceView {
    name: Name,
    online: bool,
    /// Why it is offline, and what to check.
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<Arc<str>>,
    /// The pulse tags that have not been released yet.
    owed_releases: Vec<Name>,
    port: Name,
    station: u8,
    model: Option<String>,
    tags: IndexMap<Name, Sample>,
    definitions: IndexMap<Name, Definition>,
}

/// What a dashboard needs in order to show a tag and to offer a control for it.
#[derive(Serialize)]
struct Definition {
    address: String,
    #[serde(rename = "type")]
    kind: Kind,
    writable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<f64>,
    #[serde(flatten)]
    meaning: Option<Meaning>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pulse_ms: Option<u64>,
}

#[derive(Serialize)]
pub(crate) struct PortList {
    ports: Vec<PortReport>,
}

impl DeviceView {
    fn new(device: &Device) -> Self {
        let snapshot = device.snapshot();
        let named = |sample: Sample| (sample.tag.name().clone(), sample);
        let defined = |tag: &Arc<Tag>| (tag.name().clone(), Definition::new(tag));
        Self {
            name: snapshot.device,
            online: snapshot.status == Some(Status::Online),
            detail: if let Some(Status::Offline(why)) = snapshot.status { Some(why) } else { None },
            owed_releases: device.owed_releases(),
            port: device.port().name().clone(),
            station: device.station(),
            model: device.model().map(str::to_owned),
            tags: snapshot.samples.into_iter().map(named).collect(),
            definitions: device.tags().iter().map(defined).collect(),
        }
    }
}

impl Definition {
    fn new(tag: &Tag) -> Self {
        let options = tag.options();
        let (min, max) = (tag.kind() == Kind::Word && options.meaning.is_none())
            .then(|| options.range())
            .unzip();
        Self {
            address: tag.address().to_owned(),
            kind: tag.kind(),
            writable: options.writable,
            label: options.label.clone(),
            unit: options.unit.clone(),
            min,
            max,
            meaning: options.meaning.clone(),
            pulse_ms: options.pulse.map(|pulse| pulse.as_millis() as u64),
        }
    }
}

pub(crate) async fn index() -> Json<Value> {
    Json(json!({
        "name": "a2gw",
        "version": env!("CARGO_PKG_VERSION"),
        "routes": ["/api/v1/devices", "/api/v1/ports", "/api/v1/ws", "/healthz", "/readyz"],
    }))
}

pub(crate) async fn devices(State(app): State<Arc<App>>) -> Json<DeviceList> {
    let devices = app.gateway.devices().iter().map(|device| DeviceView::new(device)).collect();
    Json(DeviceList { devices })
}

pub(crate) async fn device(
    State(app): State<Arc<App>>,
    path: Result<Path<String>, PathRejection>,
) -> Result<Json<DeviceView>, Problem> {
    let device = app.gateway.device(&path?.0).map_err(Problem::not_found)?;
    Ok(Json(DeviceView::new(&device)))
}

pub(crate) async fn tag(
    State(app): State<Arc<App>>,
    path: Result<Path<(String, String)>, PathRejection>,
) -> Result<Json<Sample>, Problem> {
    let Path((device, tag)) = path?;
    let device = app.gateway.device(&device).map_err(Problem::not_found)?;
    Ok(Json(device.sample(device.tag(&tag).map_err(Problem::not_found)?)))
}

pub(crate) async fn ports(State(app): State<Arc<App>>) -> Json<PortList> {
    Json(PortList { ports: app.gateway.ports().iter().map(|port| port.report()).collect() })
}

pub(crate) async fn health() -> Json<Value> {
    Json(json!({ "status": "ok" }))
}

/// One dead controller does not make the gateway useless, but having none that answers does.
pub(crate) async fn readiness(State(app): State<Arc<App>>) -> Result<Json<Value>, Problem> {
    let statuses: Vec<_> = app.gateway.devices().iter().map(|device| device.status()).collect();
    let detail = if statuses.contains(&Status::Waiting) {
        "not every device has been asked yet"
    } else if !statuses.contains(&Status::Online) {
        "no device answers; /api/v1/devices says why"
    } else {
        return Ok(Json(json!({ "status": "ready" })));
    };
    Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
}
