use a2gw_core::{Name, Role};
use axum::http::HeaderMap;

use crate::extension::Ingress;

/// A user whom Home Assistant has signed in.
#[derive(Clone)]
pub(crate) struct ProxyUser {
    pub(crate) name: Option<Name>,
    pub(crate) role: Role,
    /// Whether the browser says that a page of another site has made the request.
    pub(crate) is_cross_site: bool,
}

impl ProxyUser {
    /// The proxy removes these headers from what a browser sends, and adds its own.
    pub(crate) async fn of(headers: &HeaderMap, ingress: &Ingress) -> Self {
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let role = match text("x-remote-user-id") {
            Some(id) => (ingress.role_of)(id.into()).await,
            None => Role::Read,
        };
        // Home Assistant allows characters in a name that a token's cannot have.
        let plain = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
        let name = ["x-remote-user-name", "x-remote-user-id"].into_iter().find_map(|header| {
            let name = String::from_utf8_lossy(headers.get(header)?.as_bytes());
            name.chars().map(plain).collect::<String>().parse().ok()
        });
        let site = text("sec-fetch-site");
        Self { name, role, is_cross_site: matches!(site, Some("cross-site" | "same-site")) }
    }
}
