//! The configuration as the rest of the program sees it.

use std::{path::PathBuf, sync::Arc, time::Duration};

use a2gw_computed::Plan;
use a2gw_core::{Name, Role, Tokens};
use a2gw_history::HistoryConfig;
use a2gw_http::{HttpConfig, internal::Extension};
use a2gw_modbus::ModbusConfig;
use a2gw_mqtt::{MqttConfig, SparkplugConfig};
use a2gw_push::{InfluxConfig, NotifyConfig, WebhookConfig};
use a2gw_share::ShareConfig;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};

use super::PortSetup;
use super::equipment::TemplateTable;
use super::schema::driver_tables;
use crate::opcua::OpcUaConfig;

/// The top level of the file. Validation fills in the fields that serde skips.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "a2gw", description = "The configuration of an a2gw gateway.")]
pub(crate) struct Config {
    /// The folder for the event log, the history and all else that has to survive a restart. By
    /// default it is `$STATE_DIRECTORY`, or else `~/.local/state/a2gw`.
    pub(crate) data_dir: Option<PathBuf>,
    /// The access tokens for HTTP and OPC UA, each as `[tokens.NAME]`. `a2gw token` makes one.
    pub(crate) tokens: Tokens,
    /// REST, WebSocket and the dashboard, which are always on.
    pub(crate) http: HttpConfig,
    /// Serves the tags over Modbus TCP.
    pub(crate) modbus: Option<ModbusConfig>,
    /// Lets an app that speaks the α2's protocol use a port through the gateway, as `[share.PORT]`.
    pub(crate) share: IndexMap<Name, ShareConfig>,
    /// Publishes the tags to an MQTT broker, and to Home Assistant.
    pub(crate) mqtt: Option<MqttConfig>,
    /// Publishes the tags as a Sparkplug B edge node.
    pub(crate) sparkplug: Option<SparkplugConfig>,
    /// Serves the tags over OPC UA, if a2gw was built with it.
    pub(crate) opcua: Option<OpcUaConfig>,
    /// Records the tags' values in `data_dir`.
    pub(crate) history: Option<HistoryConfig>,
    /// Sends the history to InfluxDB.
    pub(crate) influx: Option<InfluxConfig>,
    /// Posts each alarm event to a URL.
    pub(crate) webhook: Option<WebhookConfig>,
    /// Sends alarms to phones and mailboxes, each as `[notify.NAME]`.
    pub(crate) notify: IndexMap<Name, NotifyConfig>,
    /// The serial ports and device servers, each as `[ports.NAME]`.
    // This and `devices` are read entry by entry, and become `ports`.
    #[serde(rename = "ports")]
    #[schemars(schema_with = "driver_tables::ports")]
    _port_tables: IgnoredAny,
    /// The controllers and instruments, each as `[devices.NAME]`.
    #[serde(rename = "devices")]
    #[schemars(schema_with = "driver_tables::devices")]
    _device_tables: IgnoredAny,
    /// Sets of tags for equipment that occurs more than once, each as `[templates.NAME]`.
    // The templates' tags have been added to the devices before this is read.
    #[serde(rename = "templates")]
    #[schemars(with = "IndexMap<Name, TemplateTable>")]
    _templates: IgnoredAny,

    #[serde(skip)]
    pub(crate) ports: Vec<PortSetup>,
    #[serde(skip)]
    pub(crate) modbus_units: Vec<(u8, Name)>,
    /// The devices whose clock the gateway sets, each with how far it may be off.
    #[serde(skip)]
    pub(crate) clock_syncs: Vec<(Name, Duration)>,
    /// The formulas and the totals, if there are any.
    #[serde(skip)]
    pub(crate) computations: Option<Arc<Plan>>,
    #[serde(skip)]
    pub(crate) has_heartbeats: bool,
    /// Where the pending releases of pulses are recorded, if any tag has a `pulse`.
    #[serde(skip)]
    pub(crate) pulse_folder: Option<PathBuf>,
    /// What the HTTP server offers beside its own routes. Only the start uses it.
    #[serde(skip)]
    pub(crate) http_extension: Extension,
    /// Warnings about settings that are allowed, but are probably mistakes.
    #[serde(skip)]
    pub(crate) warnings: Vec<String>,
}

impl Config {
    /// Whether some token has the role `admin`.
    pub(crate) fn has_admin(&self) -> bool {
        self.tokens.has_role(Role::Admin)
    }
}
