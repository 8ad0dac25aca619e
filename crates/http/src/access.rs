//! Who may ask, and who may write.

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

/// What a request has shown of itself. It is judged again whenever one of its writes is sent.
#[derive(Clone)]
pub(crate) struct Visitor {
    origin: String,
    secret: Option<Secret>,
    /// Its `Host` and its `Origin` header.
    site: [Option<String>; 2],
    /// Whoever came in by a token does not stay on as an anonymous caller.
    needed_token: bool,
}

/// Who has been admitted, and why they may not write.
struct Right {
    user: Option<Name>,
    denial: Option<&'static str>,
}

type Refusal = (StatusCode, &'static str);

impl Visitor {
    fn new(peer: SocketAddr, request: &Request, config: &HttpConfig) -> Self {
        // Anyone can send this header, so it is recorded beside the peer and decides nothing.
        let forwarded =
            text(request.headers(), "x-forwarded-for").and_then(|list| list.rsplit(',').next());
        let origin = match forwarded.and_then(|client| client.trim().parse::<IpAddr>().ok()) {
            Some(client) => format!("{peer} for {client}"),
            None => peer.to_string(),
        };
        let site = [HOST, ORIGIN].map(|name| text(request.headers(), name).map(str::to_owned));
        Self { origin, secret: secret(request), site, needed_token: config.needs_token() }
    }

    /// Who this is to the write path, or why it may not even read.
    pub(crate) fn caller(&self, service: &'static str, app: &App) -> Result<Caller, Refusal> {
        let (visitor, configs) = (self.clone(), app.watch_config());
        let caller = Caller::new(service, &self.origin).checked_by(move || {
            visitor.judge(&configs.borrow()).map_or_else(|(_, why)| Some(why), |right| right.denial)
        });
        Ok(match self.judge(&app.config())?.user {
            Some(name) => caller.named(&name),
            None => caller,
        })
    }

    fn judge(&self, config: &HttpConfig) -> Result<Right, Refusal> {
        // A secret is never sent by a browser on its own, so with tokens another site gains nothing.
        if !config.needs_token() && !self.needed_token {
            let [host, origin] = self.site.each_ref().map(Option::as_deref);
            check_site(config, host, origin).map_err(|why| (StatusCode::FORBIDDEN, why))?;
            let denial = "anonymous callers may only read; see `anonymous` under [http]";
            let denial = (config.anonymous == Some(Role::Read)).then_some(denial);
            return Ok(Right { user: None, denial });
        }
        let unknown = |why| (StatusCode::UNAUTHORIZED, why);
        let secret = self
            .secret
            .as_ref()
            .ok_or(unknown("send a token, as `Authorization: Bearer SECRET`"))?;
        let (name, role) = config.tokens.find(secret).ok_or(unknown("this token is not known"))?;
        let denial = (role != Role::Write).then_some("this token's role is `read`");
        Ok(Right { user: Some(name.clone()), denial })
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
    Extension(Arrival { peer, unread_since }): Extension<Arrival>,
    mut request: Request,
    next: Next,
) -> Response {
    let visitor = Visitor::new(peer, &request, &app.config());
    let (status, detail) = match visitor.caller("http", &app) {
        Ok(caller) => {
            request.extensions_mut().insert(caller.unread_since(unread_since));
            request.extensions_mut().insert(visitor);
            return next.run(request).await;
        }
        Err(refusal) => refusal,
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
fn check_site(
    config: &HttpConfig,
    host: Option<&str>,
    origin: Option<&str>,
) -> Result<(), &'static str> {
    let name =
        |site: &str| site.parse::<Authority>().ok().map(|site| site.host().to_ascii_lowercase());
    let is_listed = |name: &str| config.hosts.iter().any(|known| known.eq_ignore_ascii_case(name));
    let is_ours = |name: String| {
        name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || name == "localhost"
            || is_listed(&name)
    };
    if host.is_some_and(|host| !name(host).is_some_and(is_ours)) {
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
