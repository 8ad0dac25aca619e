//! What a Home Assistant app asks of its Supervisor: where the broker is, and who its users are.

mod broker;
mod users;

use std::net::SocketAddr;
use std::sync::Arc;

use a2gw_core::Secret;
use a2gw_http::internal::Ingress;
use tokio::sync::watch;

use crate::config::FoundBroker;
use crate::failure::Failure;

pub(crate) struct SupervisorApi {
    address: SocketAddr,
    token: Secret,
}

impl SupervisorApi {
    pub(crate) fn new(address: SocketAddr) -> Result<Self, Failure> {
        let token = std::env::var("SUPERVISOR_TOKEN").map_err(|_| {
            let why = "--supervisor is for a Home Assistant app, which gets SUPERVISOR_TOKEN";
            Failure::Usage(why.into())
        })?;
        Ok(Self { address, token: token.as_str().into() })
    }

    /// Asks for the broker now, and again from time to time.
    pub(crate) async fn follow_broker(&self) -> watch::Receiver<Option<FoundBroker>> {
        broker::follow(self.address, self.token.clone()).await
    }

    pub(crate) fn ingress(self) -> Ingress {
        let users = Arc::new(users::Users::new(self.address, self.token));
        let role_of = Arc::new(move |id| Box::pin(Arc::clone(&users).role_of(id)) as _);
        Ingress { proxy: self.address.ip(), role_of }
    }
}
