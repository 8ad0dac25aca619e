//! Who may ask, and who may write.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use a2gw_core::{Caller, Outcome, Role, Secret, WriteResult};
use axum::Extension;
use axum::extract::{Query, Request, State};
use axum::http::header::{self, AUTHORIZATION, HOST, ORIGIN, SEC_WEBSOCKET_PROTOCOL, UPGRADE};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use crate::server::Peer;
use crate::{App, HttpConfig, Problem};

/// A browser cannot set headers on a WebSocket, so it offers this subprotocol and then the secret.
pub(crate) const BEARER_PROTOCOL: &str = "bearer";

/// What a request has shown of itself. A WebSocket keeps it, to be judged again after a reload.
#[derive(Clone)]
pub(crate) struct Visitor {
    origin: String,
    secret: Option<Secret>,
}

impl Visitor {
    fn new(peer: SocketAddr, request: &Request) -> Self {
        // Anyone can send this header, so it is recorded beside the peer and decides nothing.
        let forwarded =
            text(request.headers(), "x-forwarded-for").and_then(|list| list.rsplit(',').next());
        let origin = match forwarded.and_then(|client| client.trim().parse::<IpAddr>().ok()) {
            Some(client) => format!("{peer} for {client}"),
            None => peer.to_string(),
        };
        Self { origin, secret: secret(request) }
    }

    /// Who this is to the write path, or `None` if it may not even read.
    pub(crate) fn caller(&self, service: &'static str, config: &HttpConfig) -> Option<Caller> {
        let caller = Caller::new(service, &self.origin);
        if config.tokens.is_empty() {
            let denial = "anonymous callers may only read; see `anonymous` under [http]";
            return Some(caller.denied((config.anonymous == Some(Role::Read)).then_some(denial)));
        }
        let (name, role) = config.tokens.find(self.secret.as_ref()?)?;
        Some(
            caller
                .named(name)
                .denied((role != Role::Write).then_some("this token's role is `read`")),
        )
    }
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn secret(request: &Request) -> Option<Secret> {
    #[derive(Deserialize)]
    struct Parameters {
        access_token: Secret,
    }

    let headers = request.headers();
    if let Some((scheme, secret)) =
        text(headers, AUTHORIZATION).and_then(|value| value.split_once(' '))
        && scheme.eq_ignore_ascii_case("bearer")
    {
        return Some(secret.trim().into());
    }
    headers.get(UPGRADE)?;
    let protocols =
        text(headers, SEC_WEBSOCKET_PROTOCOL).unwrap_or_default().split(',').map(str::trim);
    let offered = protocols.skip_while(|&protocol| protocol != BEARER_PROTOCOL).nth(1);
    offered
        .map(Secret::from)
        .or_else(|| Some(Query::<Parameters>::try_from_uri(request.uri()).ok()?.0.access_token))
}

pub(crate) async fn admit(
    State(app): State<Arc<App>>,
    Extension(Peer(peer)): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let (config, visitor) = (app.config(), Visitor::new(peer, &request));
    // A secret is never sent by a browser on its own, so with tokens another site gains nothing.
    let site =
        if config.tokens.is_empty() { check_site(&config, request.headers()) } else { Ok(()) };
    let (status, detail) = match (site, visitor.caller("http", &config)) {
        (Ok(()), Some(caller)) => {
            request.extensions_mut().insert(caller);
            request.extensions_mut().insert(visitor);
            return next.run(request).await;
        }
        (Err(detail), _) => (StatusCode::FORBIDDEN, detail),
        (_, None) if visitor.secret.is_some() => {
            (StatusCode::UNAUTHORIZED, "this token is not known")
        }
        (_, None) => (StatusCode::UNAUTHORIZED, "send a token, as `Authorization: Bearer SECRET`"),
    };
    let mut problem = Problem::new(status, detail);
    if matches!(*request.method(), Method::PUT | Method::PATCH) {
        let mut path =
            request.uri().path().split('/').skip_while(|&part| part != "devices").skip(1);
        let (caller, result) =
            (Caller::new("http", &visitor.origin), WriteResult::new(Outcome::Forbidden, detail));
        app.gateway.refuse_write(&caller, path.next().unwrap_or_default(), path.nth(1), &result);
        problem = problem.of_write(Outcome::Forbidden);
    }
    let challenge =
        (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
    (challenge, problem).into_response()
}

/// Keeps a page of another site from using a visitor's browser to reach the gateway, whether it
/// asks openly (a foreign Origin) or has pointed its own name at us (a foreign Host).
fn check_site(config: &HttpConfig, headers: &HeaderMap) -> Result<(), &'static str> {
    let name =
        |site: &str| site.parse::<Authority>().ok().map(|site| site.host().to_ascii_lowercase());
    let is_listed = |name: &str| config.hosts.iter().any(|known| known.eq_ignore_ascii_case(name));
    let is_ours = |name: String| {
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name == "localhost"
            || is_listed(&name)
    };
    let host = text(headers, HOST);
    if host.is_some_and(|host| !name(host).is_some_and(is_ours)) {
        return Err(
            "this host name is not known; use the IP address, or add the name to `hosts` under [http]",
        );
    }
    let Some(origin) = text(headers, ORIGIN) else { return Ok(()) };
    let site = origin.split_once("://").map_or("", |(_, site)| site);
    // A reverse proxy may have put its own Host in place of the one that the page came from.
    let is_proxied = !site.contains(':') && is_listed(site);
    if host.is_some_and(|host| host.eq_ignore_ascii_case(site))
        || is_proxied
        || config.shares_with(origin)
    {
        return Ok(());
    }
    Err(
        "a page of another site may not use this gateway, unless it is in `cors_origins` under [http]",
    )
}
