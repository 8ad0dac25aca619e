use std::path::{Path, PathBuf};

use a2gw_core::{Interval, Secret};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::client::Version;
use crate::{Broker, MqttConfig};

const MAX_ID_LENGTH: usize = 100;

/// The `[sparkplug]` table.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SparkplugConfig {
    /// The group's id, with no `+`, `/` or `#`. Required.
    group: String,
    /// The edge node's id, which is unique in its group. Required.
    node: String,
    /// The id of the primary host application. Births wait until that host is online.
    primary_host: Option<String>,
    /// Whether to refuse every command.
    read_only: Option<bool>,
    /// The broker. Without this key, the broker and its settings are those of `[mqtt]`.
    url: Option<Broker>,
    /// It must be unique among the broker's clients. By default it is `a2gw-sparkplug:GROUP:NODE`.
    client_id: Option<String>,
    /// The name to log in with.
    username: Option<String>,
    /// The password of `username`.
    password: Option<Secret>,
    /// A file that holds `password`.
    password_file: Option<PathBuf>,
    /// The certificate authorities to trust, in PEM. By default they are the system's.
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    key_file: Option<PathBuf>,
    /// A command is refused if it could be older than this. At least `"1s"`.
    max_command_age: Option<Interval>,
    /// The most messages a second, for a broker that limits the rate.
    max_rate: Option<u32>,
    /// The only version of MQTT to speak. By default either is used.
    protocol: Option<Version>,
    /// The connection's settings, which `prepare` merges from the keys above and from `[mqtt]`.
    #[serde(skip)]
    pub(super) mqtt: MqttConfig,
}

impl SparkplugConfig {
    /// Validates the table, and reads the password and TLS files that it names. Their paths are
    /// relative to `folder`. `mqtt` is the `[mqtt]` table to inherit from, and must be prepared
    /// already. An error holds the key at fault and a message.
    pub fn prepare(&mut self, mqtt: Option<&MqttConfig>, folder: &Path) -> Result<(), KeyError> {
        self.check_ids()?;
        // A table with its own `url` inherits nothing, so the login of `[mqtt]` never goes to
        // another broker.
        let inherited = mqtt.filter(|_| self.url.is_none()).cloned().unwrap_or_default();
        let own_id = format!("a2gw-sparkplug:{}:{}", self.group, self.node);
        let mut merged = MqttConfig {
            url: self.url.clone().unwrap_or(inherited.url),
            client_id: self.client_id.clone().or(Some(own_id)),
            read_only: self.read_only.unwrap_or(inherited.read_only),
            username: self.username.clone(),
            password: self.password.clone(),
            password_file: self.password_file.clone(),
            ca_file: self.ca_file.clone().or(inherited.ca_file),
            cert_file: self.cert_file.clone().or(inherited.cert_file),
            key_file: self.key_file.clone().or(inherited.key_file),
            max_command_age: self.max_command_age.unwrap_or(inherited.max_command_age),
            max_rate: self.max_rate.or(inherited.max_rate),
            protocol: self.protocol.or(inherited.protocol),
            qos: 0,
            ..MqttConfig::default()
        };
        merged.check_connection_keys()?;
        if mqtt.is_some_and(|mqtt| mqtt.url == merged.url && mqtt.client_id() == merged.client_id())
        {
            return Err((
                "client_id",
                "is the same as in [mqtt], so each connection would drop the other; remove it"
                    .into(),
            ));
        }
        merged.read_password(folder)?;
        if merged.username.is_none() {
            (merged.username, merged.password) = (inherited.username, inherited.password);
        }
        merged.set_up_tls(folder)?;
        self.mqtt = merged;
        Ok(())
    }

    fn check_ids(&self) -> Result<(), KeyError> {
        let is_reserved = |c: char| "+/#".contains(c) || c.is_control();
        let host = self.primary_host.iter().map(|id| ("primary_host", id));
        for (key, id) in [("group", &self.group), ("node", &self.node)].into_iter().chain(host) {
            if !(1..=MAX_ID_LENGTH).contains(&id.len()) || id.contains(is_reserved) {
                let fix =
                    format!("must be 1 to {MAX_ID_LENGTH} bytes of text, with no `+`, `/` or `#`");
                return Err((key, fix));
            }
        }
        if self.group == "STATE" {
            return Err(("group", "is reserved for the hosts' STATE topics; use another".into()));
        }
        Ok(())
    }

    /// The broker that the node connects to.
    pub fn broker(&self) -> &Broker {
        &self.mqtt.url
    }

    pub(super) fn topic(&self, verb: &str, device: Option<&str>) -> String {
        let node = format!("spBv1.0/{}/{verb}/{}", self.group, self.node);
        device.map(|device| format!("{node}/{device}")).unwrap_or(node)
    }

    pub(super) fn state_topic(&self) -> Option<String> {
        self.primary_host.as_ref().map(|host| format!("spBv1.0/STATE/{host}"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value, json};

    use super::*;

    fn prepared(mut keys: Value) -> Result<MqttConfig, KeyError> {
        let mqtt =
            json!({"url": "mqtt://shared", "username": "u", "password": "p", "read_only": true});
        keys.as_object_mut().unwrap().entry("group").or_insert("g".into());
        keys["node"] = "n".into();
        let mut config: SparkplugConfig = from_value(keys).unwrap();
        config.prepare(Some(&from_value(mqtt).unwrap()), Path::new("")).map(|()| config.mqtt)
    }

    #[test]
    fn the_login_of_mqtt_goes_only_to_its_own_broker() {
        let login = |keys| {
            let merged = prepared(keys).unwrap();
            (merged.url.host().to_owned(), merged.username, merged.password, merged.read_only)
        };
        assert_eq!(login(json!({})), ("shared".into(), Some("u".into()), Some("p".into()), true));
        let own = json!({"username": "v", "read_only": false});
        assert_eq!(login(own), ("shared".into(), Some("v".into()), None, false));
        assert_eq!(login(json!({"url": "mqtt://other"})), ("other".into(), None, None, false));
    }

    #[test]
    fn an_id_stays_one_level_of_a_topic() {
        for id in ["", "a/b", "+", "#", "a\0"] {
            assert_eq!(prepared(json!({"group": id})).unwrap_err().0, "group");
            assert_eq!(prepared(json!({"primary_host": id})).unwrap_err().0, "primary_host");
        }
        assert!(prepared(json!({"group": "Werk Süd"})).is_ok());
        assert_eq!(prepared(json!({"client_id": "a2gw-a2gw"})).unwrap_err().0, "client_id");
    }
}
