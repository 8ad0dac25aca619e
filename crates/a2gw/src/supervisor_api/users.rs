//! Finds out what each of Home Assistant's users may do.
//!
//! Home Assistant hides an app's panel from those who are not administrators, but its ingress admits
//! every user, and does not say which kind it is. So the list of users is fetched from its API.

use std::collections::HashMap;
use std::{net::SocketAddr, sync::Arc, time::Duration};

use a2gw_core::{Role, Secret};
use futures_util::{SinkExt, StreamExt};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};
use tokio_tungstenite::tungstenite::{Message, protocol::WebSocketConfig};

const TIMEOUT: Duration = Duration::from_secs(4);
/// A change of a user's group takes up to this long to apply.
const MAX_AGE: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(5);
const MAX_MESSAGE_BYTES: usize = 1 << 20;

pub(super) struct Users {
    supervisor: SocketAddr,
    token: Secret,
    /// Each user's role by id, and when that is to be fetched again.
    roles: Mutex<(HashMap<String, Role>, Instant)>,
}

#[derive(Deserialize)]
struct User {
    id: String,
    is_owner: bool,
    is_active: bool,
    group_ids: Vec<String>,
}

impl User {
    fn role(&self) -> Role {
        let is_in = |group| self.is_active && self.group_ids.iter().any(|id| id == group);
        if self.is_owner || is_in("system-admin") {
            Role::Admin
        } else if is_in("system-users") {
            Role::Write
        } else {
            Role::Read
        }
    }
}

impl Users {
    pub(super) fn new(supervisor: SocketAddr, token: Secret) -> Self {
        Self { supervisor, token, roles: Mutex::new((HashMap::new(), Instant::now())) }
    }

    /// A user whom Home Assistant does not vouch for can only read.
    pub(super) async fn role_of(self: Arc<Self>, id: String) -> Role {
        let (roles, refetch_at) = &mut *self.roles.lock().await;
        if *refetch_at <= Instant::now() {
            let users = timeout(TIMEOUT, self.fetch()).await.unwrap_or(Err("no answer".into()));
            *refetch_at = Instant::now() + if users.is_ok() { MAX_AGE } else { RETRY };
            let users = users.unwrap_or_else(|why| {
                tracing::warn!(
                    "Home Assistant does not list its users, so they can only read: {why}"
                );
                Vec::new()
            });
            *roles = users.iter().map(|user| (user.id.clone(), user.role())).collect();
        }
        roles.get(&id).copied().unwrap_or(Role::Read)
    }

    async fn fetch(&self) -> Result<Vec<User>, String> {
        #[derive(Deserialize)]
        #[serde(tag = "type", rename_all = "snake_case")]
        enum Incoming {
            AuthRequired,
            AuthOk,
            AuthInvalid,
            Result { result: Option<Vec<User>> },
        }

        let url = format!("ws://{}/core/websocket", self.supervisor);
        let limits = WebSocketConfig::default().max_message_size(Some(MAX_MESSAGE_BYTES));
        let connecting = tokio_tungstenite::connect_async_with_config(url, Some(limits), true);
        let (mut socket, _) = connecting.await.map_err(|error| error.to_string())?;
        while let Some(message) = socket.next().await {
            let Message::Text(text) = message.map_err(|error| error.to_string())? else { continue };
            let reply = match serde_json::from_str(&text).map_err(|error| error.to_string())? {
                Incoming::AuthRequired => {
                    json!({"type": "auth", "access_token": self.token.reveal()})
                }
                Incoming::AuthOk => json!({"id": 1, "type": "config/auth/list"}),
                Incoming::AuthInvalid => return Err("it refuses the app's token".into()),
                Incoming::Result { result } => {
                    let _ = socket.close(None).await;
                    return result.ok_or("it refuses the request".into());
                }
            };
            socket.send(reply.to_string().into()).await.map_err(|error| error.to_string())?;
        }
        Err("it has closed the connection".into())
    }
}
