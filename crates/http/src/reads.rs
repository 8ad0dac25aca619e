//! The routes that read devices, tags, ports and events.

use std::{collections::BTreeMap, sync::Arc};

use a2gw_core::internal::{Equipment, EquipmentKind, TagRole};
use a2gw_core::{Device, Kind, LoggedEvent, Meaning, Name, PortReport, Sample, Status, Tag};
use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::app::App;
use crate::problem::Problem;

#[derive(Serialize, ToSchema)]
pub(crate) struct DeviceList {
    devices: Vec<DeviceView>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct DeviceView {
    name: Name,
    online: bool,
    /// Why the device is offline, and what to check.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    detail: Option<Arc<str>>,
    /// The pulse tags that have not been released yet.
    owed_releases: Vec<Name>,
    port: Name,
    station: u8,
    model: Option<String>,
    /// The time that the device's clock should show, in the device's time zone.
    local_time: String,
    tags: IndexMap<Name, Sample>,
    definitions: IndexMap<Name, Definition>,
    equipment: IndexMap<Name, EquipmentView>,
    /// For each tag that is being polled: the milliseconds between two of its reads at present.
    periods_ms: IndexMap<Name, u64>,
    /// The tags that are saved and restored as the device's settings.
    settings: Vec<Name>,
}

/// Some tags of a device that belong together, such as those of one shutter.
#[derive(Serialize, ToSchema)]
struct EquipmentView {
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<EquipmentKind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    /// The name of each part's tag, by the part's name. A part named after a role fills that role.
    tags: IndexMap<Name, Name>,
}

/// What a dashboard needs in order to show a tag and to offer a control for it.
#[derive(Serialize, ToSchema)]
struct Definition {
    /// For people to read. It is empty if the tag has no address.
    address: String,
    #[serde(rename = "type")]
    kind: Kind,
    /// What the tag stands for on its controller, such as the display or a key.
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<TagRole>,
    readable: bool,
    writable: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<f64>,
    /// The difference between two neighbouring values. A float has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<f64>,
    /// Names for the word's values.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    states: Option<BTreeMap<i16, String>>,
    /// Names for the word's bits.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    bits: Option<BTreeMap<i16, String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pulse_ms: Option<u64>,
    /// Whether the tag acts only on `true`, as a pulse and an action do.
    #[serde(skip_serializing_if = "Option::is_none")]
    button: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct PortList {
    ports: Vec<PortReport>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct EventList {
    events: Vec<LoggedEvent>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct EventRange {
    /// Returns only the events whose id is higher than this.
    #[serde(default)]
    after: i64,
}

impl DeviceView {
    fn new(device: &Device) -> Self {
        let snapshot = device.snapshot();
        let local_time = format!("{:.3}", device.time_zone().to_datetime(snapshot.time));
        let named_sample = |sample: Sample| (sample.tag.name().clone(), sample);
        let named_definition = |tag: &Arc<Tag>| (tag.name().clone(), Definition::new(tag));
        let named_period = |tag: &Arc<Tag>| {
            Some((tag.name().clone(), (device.period(tag)?.as_secs_f64() * 1e3).round() as u64))
        };
        let named_equipment = |Equipment { name, label, kind, parts, .. }: Equipment| {
            (name, EquipmentView { kind, label, tags: parts.into_iter().collect() })
        };
        Self {
            name: snapshot.device,
            online: snapshot.status == Some(Status::Online),
            detail: if let Some(Status::Offline(why)) = snapshot.status { Some(why) } else { None },
            owed_releases: device.owed_releases(),
            port: device.port().name().clone(),
            station: device.station(),
            model: device.model().map(str::to_owned),
            local_time,
            tags: snapshot.samples.into_iter().map(named_sample).collect(),
            definitions: device.tags().iter().map(named_definition).collect(),
            equipment: device.equipment().iter().cloned().map(named_equipment).collect(),
            periods_ms: device.tags().iter().filter_map(named_period).collect(),
            settings: device.settings().map(|tag| tag.name().clone()).collect(),
        }
    }
}

impl Definition {
    fn new(tag: &Tag) -> Self {
        let options = tag.options();
        let (min, max) = tag.range().unzip();
        Self {
            address: tag.address().to_owned(),
            kind: tag.kind(),
            role: tag.role(),
            readable: tag.is_readable(),
            writable: options.writable,
            label: options.label.clone(),
            unit: options.unit.clone(),
            min,
            max,
            step: tag.step(),
            states: if let Some(Meaning::States(names)) = &options.meaning {
                Some(names.clone())
            } else {
                None
            },
            bits: if let Some(Meaning::Bits(names)) = &options.meaning {
                Some(names.clone())
            } else {
                None
            },
            pulse_ms: options.pulse.map(|pulse| pulse.as_millis() as u64),
            button: tag.is_button().then_some(true),
        }
    }
}

/// Every device, with its samples.
#[utoipa::path(
    get,
    path = "/api/v1/devices",
    responses((status = 200, description = "Done", body = DeviceList)),
)]
pub(crate) async fn devices(State(app): State<Arc<App>>) -> Json<DeviceList> {
    let devices = app.gateway.devices().iter().map(|device| DeviceView::new(device)).collect();
    Json(DeviceList { devices })
}

/// One device, with its samples.
#[utoipa::path(
    get,
    path = "/api/v1/devices/{device}",
    params(("device" = String, Path, description = "A device's name")),
    responses((status = 200, description = "Done", body = DeviceView)),
)]
pub(crate) async fn device(
    State(app): State<Arc<App>>,
    path: Result<Path<String>, PathRejection>,
) -> Result<Json<DeviceView>, Problem> {
    let device = app.gateway.device(&path?.0).map_err(Problem::not_found)?;
    Ok(Json(DeviceView::new(&device)))
}

/// One tag's sample.
#[utoipa::path(
    get,
    path = "/api/v1/devices/{device}/tags/{tag}",
    params(
        ("device" = String, Path, description = "A device's name"),
        ("tag" = String, Path, description = "A tag's name"),
    ),
    responses((status = 200, description = "Done", body = Sample)),
)]
pub(crate) async fn tag(
    State(app): State<Arc<App>>,
    path: Result<Path<(String, String)>, PathRejection>,
) -> Result<Json<Sample>, Problem> {
    let Path((device, tag)) = path?;
    let device = app.gateway.device(&device).map_err(Problem::not_found)?;
    Ok(Json(device.sample(device.tag(&tag).map_err(Problem::not_found)?)))
}

/// Every port, with its line's health.
#[utoipa::path(
    get,
    path = "/api/v1/ports",
    responses((status = 200, description = "Done", body = PortList)),
)]
pub(crate) async fn ports(State(app): State<Arc<App>>) -> Json<PortList> {
    Json(PortList { ports: app.gateway.ports().iter().map(|port| port.report()).collect() })
}

/// The latest writes and alarm events, oldest first.
#[utoipa::path(
    get,
    path = "/api/v1/events",
    params(EventRange),
    responses((status = 200, description = "Done", body = EventList)),
)]
pub(crate) async fn events(
    State(app): State<Arc<App>>,
    range: Result<Query<EventRange>, QueryRejection>,
) -> Result<Json<EventList>, Problem> {
    let events = app.gateway.events(range?.after.max(0).unsigned_abs());
    // A client must not see an event id that a crash could lose and a restart reuse.
    app.gateway.events_saved().await;
    Ok(Json(EventList { events }))
}
