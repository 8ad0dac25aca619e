//! The metrics in Prometheus's text format. Every label value is a name, which needs no escaping.

use std::{collections::BTreeSet, fmt::Write, sync::Arc};

use a2gw_core::internal::GATEWAY_DEVICE;
use a2gw_core::{Alarm, Outcome, PortReport, Quality, Sample, Status};
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use crate::app::App;

#[derive(Default)]
struct Page(String);

impl Page {
    /// Adds a metric family from pairs of labels and value. It is a counter if its name ends in
    /// `_total`, and otherwise a gauge.
    fn family(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.0, "# HELP a2gw_{name} {help}\n# TYPE a2gw_{name} {kind}");
        for (labels, value) in series {
            let _ = writeln!(self.0, "a2gw_{name}{{{labels}}} {value}");
        }
    }
}

/// The tags' values, and the health of each line and service.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "Prometheus's text format", content_type = "text/plain", body = String)))]
pub(crate) async fn metrics(State(app): State<Arc<App>>) -> impl IntoResponse {
    let mut page = Page::default();
    let version = format!("version=\"{}\"", env!("CARGO_PKG_VERSION"));
    page.family("build_info", "Always 1.", [(version, 1.0)]);
    devices(&app, &mut page);
    ports(&app.gateway.ports().iter().map(|port| port.report()).collect::<Vec<_>>(), &mut page);
    services(&app, &mut page);
    alarms(&app, &mut page);
    history(&app, &mut page);
    components(&app, &mut page);
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page.0)
}

fn devices(app: &App, page: &mut Page) {
    let devices = app.gateway.devices();
    let samples: Vec<_> = devices.iter().flat_map(|device| device.snapshot().samples).collect();
    let labels = |sample: &Sample| {
        format!("device=\"{}\",tag=\"{}\"", sample.tag.device(), sample.tag.name())
    };
    let is_good = |sample: &Sample| sample.quality == Quality::Good;
    let values = samples
        .iter()
        .filter(|sample| is_good(sample))
        .filter_map(|sample| Some((labels(sample), sample.number()?)));
    page.family("tag_value", "The value of a bit or a number, while its quality is good.", values);
    let good = samples.iter().map(|sample| (labels(sample), is_good(sample).into()));
    page.family("tag_good", "Whether the tag's quality is good.", good);

    let labelled =
        || devices.iter().map(|device| (format!("device=\"{}\"", device.name()), device));
    let online =
        labelled().map(|(labels, device)| (labels, (device.status() == Status::Online).into()));
    page.family("device_online", "Whether the controller answers.", online);
    let pending = labelled().map(|(labels, device)| (labels, device.owed_releases().len() as f64));
    page.family("device_owed_releases", "Pulses that have not been released yet.", pending);
}

fn ports(reports: &[PortReport], page: &mut Page) {
    let mut family = |name, help, value: fn(&PortReport) -> Option<f64>| {
        let series = reports
            .iter()
            .filter_map(|port| Some((format!("port=\"{}\"", port.name), value(port)?)));
        page.family(name, help, series);
    };
    family("port_open", "Whether the port is open.", |port| Some(port.open.into()));
    family("port_overloaded", "Whether the line cannot keep up with the poll periods.", |port| {
        Some(port.overloaded.into())
    });
    family("port_load_ratio", "The share of time in which the line is busy.", |port| {
        Some(port.load)
    });
    family("port_refresh_seconds", "The period of the address that is read least often.", |port| {
        Some(port.refresh_time?.as_secs_f64())
    });
    family("port_exchanges_total", "Requests sent.", |port| Some(port.exchanges as f64));
    family("port_timeouts_total", "Requests that got no reply.", |port| Some(port.timeouts as f64));
    family("port_naks_total", "Requests that got a NAK.", |port| Some(port.naks as f64));
    family("port_broken_frames_total", "Requests that got a garbled reply.", |port| {
        Some(port.broken_frames as f64)
    });
}

fn alarms(app: &App, page: &mut Page) {
    let (alarms, devices) = (app.gateway.alarms(), app.gateway.devices());
    let count = |is_counted: fn(&Alarm) -> bool| {
        let count_for = |device: &str| {
            alarms.iter().filter(|alarm| *alarm.device == *device && is_counted(alarm)).count()
        };
        let names = devices.iter().map(|device| &**device.name()).chain([GATEWAY_DEVICE]);
        BTreeSet::from_iter(names)
            .into_iter()
            .map(|device| (format!("device=\"{device}\""), count_for(device) as f64))
            .collect::<Vec<_>>()
    };
    page.family("alarms_active", "Alarms whose condition holds.", count(|alarm| alarm.active));
    page.family(
        "alarms_unacknowledged",
        "Alarms that no one has acknowledged.",
        count(|alarm| !alarm.acknowledged),
    );
}

fn history(app: &App, page: &mut Page) {
    if let Some(report) = app.gateway.history().map(|history| history.report()) {
        let recording = [(String::new(), report.recording.into())];
        page.family("history_recording", "Whether changes are being recorded.", recording);
        page.family(
            "history_bytes",
            "The size of the history file.",
            [(String::new(), report.bytes as f64)],
        );
    }
}

fn components(app: &App, page: &mut Page) {
    let all = app.gateway.components();
    let labelled = || all.iter().map(|(name, report)| (format!("component=\"{name}\""), report));
    let working = labelled().map(|(labels, report)| (labels, report.working.into()));
    page.family("component_working", "Whether the service or the store does its job.", working);
    let lost = labelled().map(|(labels, report)| (labels, report.lost as f64));
    page.family(
        "component_lost_total",
        "Changes, events or messages that the component has dropped.",
        lost,
    );
}

fn services(app: &App, page: &mut Page) {
    let meters = app.gateway.meters();
    // In the order of `ServiceMeter::read`.
    let families = [
        (
            "service_connections",
            "Connected clients, or whether the broker or the server is reached.",
        ),
        ("service_messages_total", "Requests answered, or messages sent."),
        ("service_errors_total", "Refusals, and connections that failed."),
    ];
    for (index, (name, help)) in families.into_iter().enumerate() {
        let series = meters
            .iter()
            .map(|(service, meter)| (format!("service=\"{service}\""), meter.read()[index] as f64));
        page.family(name, help, series);
    }
    let mut writes = app.gateway.write_counts();
    // Start these series at 0, or Prometheus would see no increase at the first failure.
    for &service in meters.keys() {
        for outcome in [Outcome::Rejected, Outcome::Unknown] {
            writes.entry((service, outcome.into())).or_default();
        }
    }
    let writes = writes.into_iter().map(|((service, outcome), count)| {
        (format!("service=\"{service}\",outcome=\"{outcome}\""), count as f64)
    });
    page.family("writes_total", "Writes, by how they ended.", writes);
}
