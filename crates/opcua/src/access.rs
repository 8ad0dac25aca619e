//! Who may connect, and who may write.

use std::{collections::HashMap, sync::Arc};

use a2gw_core::{Caller, Name, Role, ServiceMeter};
use async_trait::async_trait;
use opcua::nodes::AccessLevel;
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id,
};
use opcua::server::node_manager::RequestContext;
use opcua::types::{Error, NodeId, StatusCode, UserTokenPolicy, UserTokenType};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::config::{OpcUaConfig, SERVICE};

pub(crate) struct Access {
    config: OpcUaConfig,
    meter: Arc<ServiceMeter>,
    /// Once this is cancelled, no session may write. That also covers a reload that changes who may
    /// write, as such a reload stops the server.
    stop: CancellationToken,
    /// The name and the role of each token that has logged in, by the library's `UserToken` for it.
    users: Mutex<HashMap<String, (Name, Role)>>,
}

impl Access {
    pub(crate) fn new(
        config: OpcUaConfig,
        meter: Arc<ServiceMeter>,
        stop: CancellationToken,
    ) -> Self {
        Self { config, meter, stop, users: Mutex::default() }
    }

    /// The library does not reveal a client's address, so the origin is the client's application
    /// URI.
    pub(crate) fn caller(&self, context: &RequestContext) -> Caller {
        let origin = context.session.read().application_description().application_uri.clone();
        let origin: String =
            origin.as_ref().chars().filter(char::is_ascii_graphic).take(100).collect();
        let stop = self.stop.clone();
        let caller = Caller::new(SERVICE, origin).denied(self.denial(&context.token)).checked_by(
            move || {
                stop.is_cancelled().then_some(
                    "the session has ended, as the OPC UA server has stopped or has new settings",
                )
            },
        );
        match self.users.lock().get(&context.token.0) {
            Some((name, _)) => caller.named(name),
            None => caller,
        }
    }

    /// Why this user may not write, or `None` if it may.
    fn denial(&self, user: &UserToken) -> Option<&'static str> {
        match self.users.lock().get(&user.0) {
            Some((_, role)) if role.may_write() => None,
            Some(_) => Some("this token may only read; use one with the role `write`"),
            None if self.config.tokens.is_empty() && self.config.anonymous != Some(Role::Read) => {
                None
            }
            None => Some("anonymous callers may only read; see `anonymous` under [opcua]"),
        }
    }

    fn refuse(&self, status: StatusCode) -> Error {
        self.meter.count_error();
        Error::new(status, "log in with a token's secret as the password")
    }
}

#[async_trait]
impl AuthManager for Access {
    async fn authenticate_anonymous_token(&self, _: &ServerEndpoint) -> Result<(), Error> {
        let is_open = self.config.tokens.is_empty();
        if is_open { Ok(()) } else { Err(self.refuse(StatusCode::BadIdentityTokenRejected)) }
    }

    /// As over HTTP, the secret alone identifies the token.
    async fn authenticate_username_identity_token(
        &self,
        _: &ServerEndpoint,
        _username: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        let found = self.config.tokens.find(&password.get().into());
        let (name, role) = found.ok_or_else(|| self.refuse(StatusCode::BadUserAccessDenied))?;
        // The space keeps this from ever matching the library's name for anonymous users.
        let user = format!("token {name}");
        self.users.lock().insert(user.clone(), (name.clone(), role));
        Ok(UserToken(user))
    }

    fn effective_user_access_level(
        &self,
        user: &UserToken,
        level: AccessLevel,
        _: &NodeId,
    ) -> AccessLevel {
        if self.denial(user).is_some() {
            level.difference(AccessLevel::CURRENT_WRITE)
        } else {
            level
        }
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let (policy_id, token_type) = match self.config.tokens.is_empty() {
            true => ("anonymous".into(), UserTokenType::Anonymous),
            false => (user_pass_security_policy_id(endpoint), UserTokenType::UserName),
        };
        vec![UserTokenPolicy { policy_id, token_type, ..UserTokenPolicy::default() }]
    }
}
