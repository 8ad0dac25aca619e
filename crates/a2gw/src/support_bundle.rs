//! One file with all that is needed to look into a fault from afar.

use std::io::{Cursor, Write};
use std::sync::Arc;
use std::time::Duration;

use a2gw_core::{Caller, Device, Gateway, Status};
use a2gw_http::internal::{DocumentedRoutes, Problem};
use axum::Extension;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use utoipa_axum::routes;
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::setup::Editor;

const DEFAULT_SECONDS: u8 = 10;
const MAX_SECONDS: u8 = 30;

struct Bundler {
    gateway: Gateway,
    /// `None` for the demo, which has no file.
    editor: Option<Arc<Editor>>,
    /// A bundle of many lines takes megabytes, so they are made one at a time.
    turn: Mutex<()>,
}

pub(crate) fn routes(gateway: &Gateway, editor: Option<Arc<Editor>>) -> DocumentedRoutes {
    let bundler = Bundler { gateway: gateway.clone(), editor, turn: Mutex::default() };
    DocumentedRoutes::default().with(|| routes!(support_bundle)).with_state(Arc::new(bundler))
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Options {
    /// How long to record each line. The default is 10.
    #[param(maximum = 30)]
    seconds: Option<u8>,
}

/// A ZIP file with the versions, the status, each line's frames, and the configuration without its
/// secrets. It needs the right to write.
#[utoipa::path(
    get,
    path = "/api/v1/support_bundle",
    params(Options),
    responses((status = 200, description = "Done", content_type = "application/zip")),
)]
async fn support_bundle(
    State(bundler): State<Arc<Bundler>>,
    Extension(caller): Extension<Caller>,
    options: Result<Query<Options>, QueryRejection>,
) -> Result<impl IntoResponse, Problem> {
    if !caller.may_write() {
        let detail = "a support bundle shows the configuration, so it needs the right to write";
        return Err(Problem::new(StatusCode::FORBIDDEN, detail));
    }
    let seconds = options?.seconds.unwrap_or(DEFAULT_SECONDS);
    if seconds > MAX_SECONDS {
        let detail = format!("`seconds` can be at most {MAX_SECONDS}");
        return Err(Problem::new(StatusCode::BAD_REQUEST, detail));
    }
    let gateway = &bundler.gateway;
    gateway.ports().iter().for_each(|port| gateway.record_frames(port));
    tokio::time::sleep(Duration::from_secs(seconds.into())).await;

    let _turn = bundler.turn.lock().await;
    let mut files = vec![
        ("versions.json".into(), format!("{:#}\n", versions())),
        ("status.json".into(), format!("{:#}\n", status(gateway))),
    ];
    for port in gateway.ports() {
        files.push((format!("lines/{}.trace", port.name()), gateway.recorded_trace(&port)));
    }
    if let Some(editor) = &bundler.editor {
        files.extend(editor.support_files().await);
    }
    let zipped = a2gw_util::files::in_background(move || zip(&files)).await;
    let zipped =
        zipped.map_err(|why| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, why.to_string()))?;
    let name = gateway.now().strftime("attachment; filename=\"a2gw-support-%Y%m%d-%H%M.zip\"");
    Ok((
        [(CONTENT_TYPE, "application/zip".into()), (CONTENT_DISPOSITION, name.to_string())],
        zipped,
    ))
}

fn versions() -> Value {
    let kernel = nix::sys::utsname::uname().ok();
    let release = std::fs::read_to_string("/etc/os-release").unwrap_or_default();
    let system = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME="));
    json!({
        "a2gw": env!("CARGO_PKG_VERSION"),
        "opcua": cfg!(feature = "opcua"),
        "architecture": std::env::consts::ARCH,
        "kernel": kernel.as_ref().map(|kernel| kernel.release().to_string_lossy()),
        "system": system.map(|name| name.trim_matches('"')),
    })
}

/// It leaves out the event log, which names users and their addresses.
fn status(gateway: &Gateway) -> Value {
    let device = |device: Arc<Device>| {
        let status = match device.status() {
            Status::Waiting => "waiting".into(),
            Status::Online => "online".into(),
            Status::Offline(why) => format!("offline: {why}"),
        };
        json!({"name": device.name(), "status": status, "samples": device.snapshot().samples})
    };
    json!({
        "time": format!("{:.3}", gateway.now()),
        "components": gateway.components(),
        "history": gateway.history().map(|history| history.report()),
        "ports": gateway.ports().iter().map(|port| port.report()).collect::<Vec<_>>(),
        "devices": gateway.devices().into_iter().map(device).collect::<Vec<_>>(),
    })
}

fn zip(files: &[(String, String)]) -> std::io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in files {
        zip.start_file(name, SimpleFileOptions::default())?;
        zip.write_all(text.as_bytes())?;
    }
    Ok(zip.finish()?.into_inner())
}
