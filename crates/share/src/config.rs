use std::{net::IpAddr, time::Duration};

use a2gw_core::{Interval, Listen};
use a2gw_util::{AllowList, KeyError, clients};
use schemars::JsonSchema;
use serde::Deserialize;

/// A table `[share.PORT]`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "a table [share.PORT], with the name of a port")]
pub struct ShareConfig {
    /// The address and port to listen on.
    #[schemars(extend("default" = Self::default().listen.to_string()))]
    pub listen: Listen,
    /// Whether to refuse every write.
    pub read_only: bool,
    /// The addresses and networks that may connect, such as `["192.168.1.0/24"]`. Unless `listen`
    /// is a loopback address, writes are refused without this list.
    pub(crate) allow: AllowList,
    /// The most clients at once. At the limit, a new one replaces the one that has been idle
    /// longest.
    pub(crate) max_connections: u16,
    /// A client that sends no request for this long is disconnected.
    #[schemars(extend("default" = Self::default().idle_timeout.to_string()))]
    pub(crate) idle_timeout: Interval,
}

impl Default for ShareConfig {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(10_001),
            read_only: false,
            allow: AllowList::default(),
            max_connections: 64,
            idle_timeout: Interval(Duration::from_secs(600)),
        }
    }
}

impl ShareConfig {
    /// Validates the table.
    pub fn check(&self) -> Result<(), KeyError> {
        clients::check_limits(self.max_connections, self.idle_timeout.0)?;
        self.allow.check()
    }

    /// Why no client may write, or `None` if writes are allowed.
    pub fn write_denial(&self) -> Option<&'static str> {
        if self.read_only {
            Some("writes are off, as this [share] has `read_only = true`")
        } else if self.allow.admits_anyone() && !self.listen.is_loopback() {
            Some(
                "the α2's protocol has no passwords, so writes need an `allow` list in this [share] unless it listens on loopback",
            )
        } else {
            None
        }
    }

    pub(crate) fn denial_for(&self, peer: IpAddr) -> Option<&'static str> {
        let not_allowed = "this client is no longer in `allow` under its [share]";
        self.write_denial().or_else(|| (!self.allow.admits(peer)).then_some(not_allowed))
    }
}
