use std::{net::IpAddr, time::Duration};

use a2gw_core::{Interval, Listen, Name};
use a2gw_util::{AllowList, KeyError, clients};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The `[modbus]` table, and the device that each unit stands for.
pub type Settings = (ModbusConfig, Vec<(u8, Name)>);

/// The `[modbus]` table.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ModbusConfig {
    /// The address and port to listen on.
    #[schemars(extend("default" = Self::default().listen.to_string()))]
    pub listen: Listen,
    /// Whether to refuse every write.
    read_only: bool,
    /// The addresses and networks that may connect, such as `["192.168.1.0/24"]`. Unless `listen`
    /// is a loopback address, writes are refused without this list.
    allow: AllowList,
    /// Whether an address with no tag reads as `"zero"`, or fails the read with an `"error"`.
    pub(crate) gaps: Gaps,
    /// Whether a tag that is not `good` fails the read with an `"error"`, or gives its `"last"`
    /// value.
    pub(crate) on_bad: OnBad,
    /// Which half of a float is in its first register.
    pub(crate) word_order: WordOrder,
    /// The most clients at once. At the limit, a new one replaces the one that has been idle
    /// longest.
    pub(crate) max_connections: u16,
    /// A client that sends no request for this long is disconnected.
    #[schemars(extend("default" = Self::default().idle_timeout.to_string()))]
    pub(crate) idle_timeout: Interval,
}

/// How a read treats an address that has no tag, in a block where other addresses have one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Gaps {
    Zero,
    Error,
}

/// How a read treats a tag whose quality is not good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum OnBad {
    Error,
    Last,
}

/// Which half of a float is in its first register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WordOrder {
    HighFirst,
    LowFirst,
}

impl Default for ModbusConfig {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(5020),
            read_only: false,
            allow: AllowList::default(),
            gaps: Gaps::Zero,
            on_bad: OnBad::Error,
            word_order: WordOrder::HighFirst,
            max_connections: 64,
            idle_timeout: Interval(Duration::from_secs(600)),
        }
    }
}

impl ModbusConfig {
    /// Validates the table.
    pub fn check(&self) -> Result<(), KeyError> {
        clients::check_limits(self.max_connections, self.idle_timeout.0)?;
        self.allow.check()
    }

    /// Whether a float has its low half in its first register.
    #[doc(hidden)]
    pub fn is_low_first(&self) -> bool {
        self.word_order == WordOrder::LowFirst
    }

    /// Whether writes have been turned off on purpose.
    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    /// Why no client may write, or `None` if writes are allowed.
    pub fn write_denial(&self) -> Option<&'static str> {
        if self.read_only {
            Some("Modbus writes are off, as [modbus] has `read_only = true`")
        } else if self.allow.admits_anyone() && !self.listen.is_loopback() {
            Some(
                "Modbus has no passwords, so writes need an `allow` list in [modbus] unless it listens on loopback",
            )
        } else {
            None
        }
    }

    pub(crate) fn admits(&self, peer: IpAddr) -> bool {
        let admitted = self.allow.admits(peer);
        if !admitted {
            tracing::debug!(%peer, "a Modbus client is not in `allow`");
        }
        admitted
    }
}
