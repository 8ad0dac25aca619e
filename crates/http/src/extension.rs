//! What the program can add to the server. **This is not public API.**

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use a2gw_core::Role;

use crate::documented::DocumentedRoutes;

/// The path of the configuration's editor, whose refusals are recorded as edits and not as writes.
pub const CONFIG_PATH: &str = "/api/v1/config";

/// The parts of the server that need to know the whole program.
#[derive(Clone, Default)]
pub struct Extension {
    /// They are served to admitted clients only. Each request has a [`Caller`](a2gw_core::Caller)
    /// and an [`EditRight`].
    pub routes: DocumentedRoutes,
    /// Set if the gateway runs as a Home Assistant app.
    pub ingress: Option<Ingress>,
}

/// Home Assistant's proxy, which has signed its users in.
#[derive(Clone)]
pub struct Ingress {
    /// The proxy's address. No other is served, as anyone could forge the headers that name a user.
    pub proxy: IpAddr,
    /// Finds the role of the user with a given id.
    pub role_of: Arc<dyn Fn(String) -> RoleFuture + Send + Sync>,
}

/// The answer of [`Ingress::role_of`].
pub type RoleFuture = Pin<Box<dyn Future<Output = Role> + Send>>;

/// A client's right to edit the configuration, which follows later reloads.
#[derive(Clone)]
pub struct EditRight(pub(crate) Arc<dyn Fn() -> Option<&'static str> + Send + Sync>);

impl EditRight {
    /// Why the client may not edit at present, or `None` if it may.
    pub fn denial(&self) -> Option<&'static str> {
        (self.0)()
    }
}
