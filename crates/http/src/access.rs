//! Who may ask, and who may write.

use std::{net::IpAddr, sync::Arc};

use a2gw_core::Caller;
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, HOST, ORIGIN, X_CONTENT_TYPE_OPTIONS};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::config::Role;
use crate::server::Peer;
use crate::{App, HttpConfig, Problem};

pub(crate) async fn admit(
    State(app): State<Arc<App>>,
    Extension(Peer(peer)): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    if let Err(detail) = check_site(&app.config, request.headers()) {
        return Problem::new(StatusCode::FORBIDDEN, detail).into_response();
    }
    let denial = (app.config.anonymous == Some(Role::Read))
        .then_some("anonymous callers may only read; see `anonymous` under [http]");
    request.extensions_mut().insert(Caller::new("http", peer).denied(denial));

    let mut response = next.run(request).await;
    // A value from a proxy's cache would be an old one shown as fresh.
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// Keeps a page of another site from using a visitor's browser to reach the gateway, whether it
/// asks openly (a foreign Origin) or has pointed its own name at us (a foreign Host).
fn check_site(config: &HttpConfig, headers: &HeaderMap) -> Result<(), &'static str> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = text(HOST);
    if host.is_some_and(|host| !is_our_host(config, host)) {
        return Err("this host name is not known; use the IP address, or add the name to `hosts` \
                    under [http]");
    }
    match text(ORIGIN).map(|origin| origin.split_once("://").map(|(_, site)| site)) {
        None => Ok(()),
        Some(site) if site.zip(host).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b)) => Ok(()),
        Some(_) => Err("a page of another site may not use this gateway"),
    }
}

fn is_our_host(config: &HttpConfig, host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host();
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name.eq_ignore_ascii_case("localhost")
            || config.hosts.iter().any(|known| known.eq_ignore_ascii_case(name))
    })
}
