//! Serves the dashboard's files, which are built into the binary. They hold no plant data, and so
//! need no token.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::response::IntoResponse;
use axum::routing::get;

use crate::app::App;

/// Forbids inline code, resources from other sites, parsing text as HTML, and framing (clickjacking).
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

macro_rules! assets {
    ($($name:literal)*) => { [$(($name, include_str!(concat!("../dashboard/", $name)))),*] };
}

pub(crate) async fn page(State(app): State<Arc<App>>) -> impl IntoResponse {
    // Home Assistant shows an app in a frame, and serves both from its own origin.
    let framed = app.ingress.as_ref().map(|_| {
        [(CONTENT_SECURITY_POLICY, POLICY.replace("ancestors 'none'", "ancestors 'self'"))]
    });
    (framed, file("index.html", include_str!("../dashboard/index.html")))
}

pub(crate) fn assets<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let all = assets! {
        "icon.svg" "theme.css" "layout.css" "parts.css" "main.js" "api.js" "plant.js" "dom.js" "words.js"
        "session.js" "overview.js" "alarms.js" "device.js" "panel.js" "readout.js" "controls.js"
        "equipment.js" "switches.js" "trends.js" "chart.js" "events.js"
        "setup/setup.css" "setup/page.js" "setup/draft.js" "setup/fields.js" "setup/scan.js" "setup/lines.js"
        "setup/finder.js" "setup/tags.js" "setup/addresses.js" "setup/tag-dialog.js" "setup/scaling.js"
        "setup/form.js" "setup/tag-list.js" "setup/equipment.js" "setup/services.js" "setup/text.js" "setup/review.js"
        "setup/tag-fields.js" "setup/steps.css"
        "settings.js" "settings-report.js" "settings.css" "support.js"
        "frames.css" "frames.js" "frame-log.js"
    };
    all.into_iter().fold(Router::new(), |router, (name, text)| {
        router.route(&format!("/assets/{name}"), get(async move || file(name, text)))
    })
}

fn file(name: &str, text: &'static str) -> impl IntoResponse + use<> {
    let content_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/html; charset=utf-8",
    };
    (
        [
            (CONTENT_TYPE, content_type),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "same-origin"),
        ],
        text,
    )
}
