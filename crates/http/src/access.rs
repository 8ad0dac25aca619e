//! Authenticates each request, and decides whether its sender may read and write.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use a2gw_core::{Caller, Name, Outcome, Role, Secret, WriteResult};
use axum::Extension;
use axum::extract::{Query, Request, State};
use axum::http::header::{self, AUTHORIZATION, HOST, ORIGIN, SEC_WEBSOCKET_PROTOCOL, UPGRADE};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use crate::app::App;
use crate::config::HttpConfig;
use crate::problem::Problem;
use crate::server::Arrival;

/// A browser cannot set headers on a WebSocket, so it offers this subprotocol and then the secret.
pub(crate) const BEARER_PROTOCOL: &str = "bearer";

/// What a request says about its sender. It is checked again just before each of its writes is sent.
#[derive(Clone)]
pub(crate) struct Credentials {
    /// The client's address, as the event log records it.
    client: String,
    secret: Option<Secret>,
    host_header: Option<String>,
    origin_header: Option<String>,
    /// Whether a token was required when the request arrived. If so, the client is not downgraded
    /// to an anonymous caller when a reload removes the tokens.
    needed_token: bool,
}

/// What an admitted client may do.
struct Permission {
    /// The name of its token.
    user: Option<Name>,
    /// Why it may not write, or `None` if it may.
    write_denial: Option<&'static str>,
}

/// Why a client may not even read.
pub(crate) struct Rejection {
    status: StatusCode,
    detail: &'static str,
}

impl Credentials {
    fn new(peer: SocketAddr, request: &Request, config: &HttpConfig) -> Self {
        let headers = request.headers();
        // Anyone can send this header, so it is only recorded beside the peer, and never trusted.
        let forwarded = text(headers, "x-forwarded-for").and_then(|list| list.rsplit(',').next());
        let client = match forwarded.and_then(|client| client.trim().parse::<IpAddr>().ok()) {
            Some(client) => format!("{peer} for {client}"),
            None => peer.to_string(),
        };
        Self {
            client,
            secret: secret(request),
            host_header: text(headers, HOST).map(str::to_owned),
            origin_header: text(headers, ORIGIN).map(str::to_owned),
            needed_token: config.needs_token(),
        }
    }

    /// The client's identity for the write path. Its right to write follows later reloads.
    pub(crate) fn caller(&self, service: &'static str, app: &App) -> Result<Caller, Rejection> {
        let (credentials, configs) = (self.clone(), app.watch_config());
        let write_denial = move || match credentials.authorise(&configs.borrow()) {
            Ok(permission) => permission.write_denial,
            Err(rejection) => Some(rejection.detail),
        };
        let caller = Caller::new(service, &self.client).checked_by(write_denial);
        Ok(match self.authorise(&app.config())?.user {
            Some(name) => caller.named(&name),
            None => caller,
        })
    }

    fn authorise(&self, config: &HttpConfig) -> Result<Permission, Rejection> {
        if !config.needs_token() && !self.needed_token {
            // Only anonymous access needs this check, as a browser never attaches a token by itself.
            check_site(config, self.host_header.as_deref(), self.origin_header.as_deref())
                .map_err(|detail| Rejection { status: StatusCode::FORBIDDEN, detail })?;
            let write_denial = (config.anonymous == Some(Role::Read))
                .then_some("anonymous callers may only read; see `anonymous` under [http]");
            return Ok(Permission { user: None, write_denial });
        }
        let unauthorised = |detail| Rejection { status: StatusCode::UNAUTHORIZED, detail };
        let secret = self
            .secret
            .as_ref()
            .ok_or(unauthorised("send a token, as `Authorization: Bearer SECRET`"))?;
        let (name, role) =
            config.tokens.find(secret).ok_or(unauthorised("this token is not known"))?;
        let write_denial = (role != Role::Write).then_some("this token's role is `read`");
        Ok(Permission { user: Some(name.clone()), write_denial })
    }
}

/// A header's value. One that is not visible ASCII counts as empty, and not as missing.
fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// The secret from `Authorization`. A WebSocket may instead send it as a subprotocol or in the URL.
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
    if !headers.contains_key(UPGRADE) {
        return None;
    }
    let protocols =
        text(headers, SEC_WEBSOCKET_PROTOCOL).unwrap_or_default().split(',').map(str::trim);
    let offered = protocols.skip_while(|&protocol| protocol != BEARER_PROTOCOL).nth(1);
    offered
        .map(Secret::from)
        .or_else(|| Some(Query::<Parameters>::try_from_uri(request.uri()).ok()?.0.access_token))
}

/// Middleware that gives the handler a [`Caller`], or else rejects the request. A rejected write is
/// recorded in the event log.
pub(crate) async fn admit(
    State(app): State<Arc<App>>,
    Extension(Arrival { peer, unread_since }): Extension<Arrival>,
    mut request: Request,
    next: Next,
) -> Response {
    let credentials = Credentials::new(peer, &request, &app.config());
    let Rejection { status, detail } = match credentials.caller("http", &app) {
        Ok(caller) => {
            request.extensions_mut().insert(caller.unread_since(unread_since));
            request.extensions_mut().insert(credentials);
            return next.run(request).await;
        }
        Err(rejection) => rejection,
    };
    let mut problem = Problem::new(status, detail);
    if matches!(*request.method(), Method::PUT | Method::PATCH) {
        let mut path =
            request.uri().path().split('/').skip_while(|&part| part != "devices").skip(1);
        // The path is `…/devices/{device}/tags/{tag}`, and a PATCH has no tag.
        let device = path.next().unwrap_or_default();
        let tag = path.nth(1);
        let caller = Caller::new("http", &credentials.client);
        let result = WriteResult::new(Outcome::Forbidden, detail);
        app.gateway.refuse_write(&caller, device, tag, &result);
        problem = problem.with_outcome(Outcome::Forbidden);
    }
    let challenge =
        (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
    (challenge, problem).into_response()
}

/// Stops a page of another site from reaching the gateway through a user's browser, either by a
/// cross-origin request (a foreign `Origin`) or by DNS rebinding (a foreign `Host`).
fn check_site(
    config: &HttpConfig,
    host: Option<&str>,
    origin: Option<&str>,
) -> Result<(), &'static str> {
    let host_name =
        |site: &str| site.parse::<Authority>().ok().map(|site| site.host().to_ascii_lowercase());
    let is_listed = |name: &str| config.hosts.iter().any(|known| known.eq_ignore_ascii_case(name));
    let is_ours = |name: String| {
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name == "localhost"
            || is_listed(&name)
    };
    if host.is_some_and(|host| !host_name(host).is_some_and(is_ours)) {
        return Err(
            "this host name is not known; use the IP address, or add the name to `hosts` under [http]",
        );
    }
    let Some(origin) = origin else { return Ok(()) };
    let site = origin.split_once("://").map_or("", |(_, site)| site);
    if host.is_some_and(|host| host.eq_ignore_ascii_case(site)) || config.allows_origin(origin) {
        return Ok(());
    }
    Err(
        "a page of another site may not use this gateway, unless it is in `cors_origins` under [http]",
    )
}
