//! The broker that Home Assistant offers to an app.

use a2gw_core::Secret;
use serde::Deserialize;

use super::origin::Origin;
use super::problem::Problem;
use super::problems::Problems;
use super::tree::{Content, Node};

/// The Supervisor's description of its MQTT service.
#[derive(Clone, PartialEq, Deserialize)]
pub(crate) struct FoundBroker {
    host: String,
    port: u16,
    #[serde(default)]
    ssl: bool,
    username: Option<String>,
    password: Option<Secret>,
}

impl FoundBroker {
    pub(crate) fn url(&self) -> String {
        format!("{}://{}:{}", if self.ssl { "mqtts" } else { "mqtt" }, self.host, self.port)
    }
}

/// Completes an `[mqtt]` that has no `url`. The login comes only with the broker's own address, so
/// it cannot go to any other.
pub(super) fn apply(broker: Option<&FoundBroker>, tree: &mut Node, problems: &mut Problems) {
    let Some(mqtt) = tree.child_mut("mqtt").filter(|mqtt| mqtt.find(&["url"]).is_none()) else {
        return;
    };
    let Some(broker) = broker else {
        let message = "is off, as Home Assistant has no broker; install and start its Mosquitto \
                       app, or give a `url`";
        problems.warn(Problem::new(message).at(&mqtt.origin).within("mqtt"));
        return mqtt.reject();
    };
    let has_own_login = mqtt.find(&["username"]).is_some();
    let password = broker.password.as_ref().map(|password| password.reveal().into());
    let login = [("username", broker.username.clone()), ("password", password)];
    let login = login.into_iter().filter(|_| !has_own_login);
    let origin = Origin::variable("of Home Assistant's broker".into());
    for (key, value) in login.chain([("url", Some(broker.url()))]) {
        if let Some(value) = value {
            *mqtt.entry(key, &origin) = Node::new(Content::Text(value.into()), origin.clone());
        }
    }
}
