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
use serde::{Deserialize, de::IgnoredAny};

use super::PortSetup;
use crate::opcua::OpcUaConfig;

/// The top level of the file. Validation fills in the fields that serde skips.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) tokens: Tokens,
    pub(crate) http: HttpConfig,
    pub(crate) modbus: Option<ModbusConfig>,
    pub(crate) share: IndexMap<Name, ShareConfig>,
    pub(crate) mqtt: Option<MqttConfig>,
    pub(crate) sparkplug: Option<SparkplugConfig>,
    pub(crate) opcua: Option<OpcUaConfig>,
    pub(crate) history: Option<HistoryConfig>,
    pub(crate) influx: Option<InfluxConfig>,
    pub(crate) webhook: Option<WebhookConfig>,
    pub(crate) notify: IndexMap<Name, NotifyConfig>,
    /// These two are read entry by entry, and become `ports`.
    #[serde(rename = "ports")]
    _port_tables: IgnoredAny,
    #[serde(rename = "devices")]
    _device_tables: IgnoredAny,
    /// Their tags have been added to the devices.
    #[serde(rename = "templates")]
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
