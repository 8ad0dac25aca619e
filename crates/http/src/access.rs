//! Authenticates each request, and decides whether its sender may read, write and edit.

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
use crate::extension::{CONFIG_PATH, EditRight};
use crate::problem::Problem;
use crate::proxy_user::ProxyUser;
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
    /// Set behind Home Assistant's proxy, where it takes the place of a token.
    proxy_user: Option<ProxyUser>,
}

/// What an admitted client may do.
struct Permission {
    /// The name of its token.
    user: Option<Name>,
    /// Why it may not write, or `None` if it may.
    write_denial: Option<&'static str>,
    /// Why it may not edit the configuration, or `None` if it may.
    edit_denial: Option<&'static str>,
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
            proxy_user: None,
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

    fn edit_right(&self, app: &App) -> EditRight {
        let (credentials, configs) = (self.clone(), app.watch_config());
        EditRight(Arc::new(move || match credentials.authorise(&configs.borrow()) {
            Ok(permission) => permission.edit_denial,
            Err(rejection) => Some(rejection.detail),
        }))
    }

    fn authorise(&self, config: &HttpConfig) -> Result<Permission, Rejection> {
        if let Some(user) = &self.proxy_user {
            return Permission::of_proxy_user(user);
        }
        let setup_token = self.secret.as_ref().zip(config.setup_token.as_ref());
        if let Some((name, role)) = setup_token.and_then(|(secret, token)| token.find(secret)) {
            return Ok(Permission::of_token(name, role, config));
        }
        if !config.needs_token() && !self.needed_token {
            // Only anonymous access needs this check, as a browser never attaches a token by itself.
            check_site(config, self.host_header.as_deref(), self.origin_header.as_deref())
                .map_err(|detail| Rejection { status: StatusCode::FORBIDDEN, detail })?;
            let write_denial = (config.anonymous == Some(Role::Read))
                .then_some("anonymous callers may only read; see `anonymous` under [http]");
            let edit_denial = edit_denial(None, config);
            return Ok(Permission { user: None, write_denial, edit_denial });
        }
        let unauthorised = |detail| Rejection { status: StatusCode::UNAUTHORIZED, detail };
        let secret = self
            .secret
            .as_ref()
            .ok_or(unauthorised("send a token, as `Authorization: Bearer SECRET`"))?;
        let (name, role) =
            config.tokens.find(secret).ok_or(unauthorised("this token is not known"))?;
        Ok(Permission::of_token(name, role, config))
    }
}

impl Permission {
    fn of_proxy_user(user: &ProxyUser) -> Result<Self, Rejection> {
        // The user is signed in by a cookie, which a browser may attach for another site's page.
        if user.is_cross_site {
            let detail = "a page of another site may not use this gateway";
            return Err(Rejection { status: StatusCode::FORBIDDEN, detail });
        }
        Ok(Self {
            user: user.name.clone(),
            write_denial: (!user.role.may_write())
                .then_some("Home Assistant has not confirmed that this user may control devices"),
            edit_denial: (user.role != Role::Admin)
                .then_some("Home Assistant has not confirmed that this user is an administrator"),
        })
    }

    fn of_token(name: &Name, role: Role, config: &HttpConfig) -> Self {
        Self {
            user: Some(name.clone()),
            write_denial: (!role.may_write()).then_some("this token's role is `read`"),
            edit_denial: edit_denial(Some(role), config),
        }
    }
}

/// `role` is that of the client's token.
fn edit_denial(role: Option<Role>, config: &HttpConfig) -> Option<&'static str> {
    if !config.is_editing_on() {
        Some("editing is off; use `a2gw setup`, or add `configure = true` under [http]")
    } else if role != Some(Role::Admin) {
        Some("editing needs a token with the role `admin`, or the link that `a2gw setup` prints")
    } else {
        None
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
    let mut credentials = Credentials::new(peer, &request, &app.config());
    if let Some(ingress) = &app.ingress {
        credentials.proxy_user = Some(ProxyUser::of(request.headers(), ingress).await);
    }
    let Rejection { status, detail } = match credentials.caller("http", &app) {
        Ok(caller) => {
            request.extensions_mut().insert(caller.unread_since(unread_since));
            request.extensions_mut().insert(credentials.edit_right(&app));
            request.extensions_mut().insert(credentials);
            return next.run(request).await;
        }
        Err(rejection) => rejection,
    };
    let mut problem = Problem::new(status, detail);
    let caller = Caller::new("http", &credentials.client);
    if request.method() == Method::PUT && request.uri().path().ends_with(CONFIG_PATH) {
        app.gateway.record_refused_config(&caller, detail);
    } else if matches!(*request.method(), Method::PUT | Method::PATCH) {
        let mut path =
            request.uri().path().split('/').skip_while(|&part| part != "devices").skip(1);
        // The path is `…/devices/{device}/tags/{tag}`, and a PATCH has no tag.
        let device = path.next().unwrap_or_default();
        let tag = path.nth(1);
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
