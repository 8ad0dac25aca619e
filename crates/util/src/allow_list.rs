//! The key `allow` of a service whose protocol has no passwords.

use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::KeyError;

/// The addresses and the networks that may connect. By default, anyone may.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct AllowList(Option<Vec<Network>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
struct Network(IpNet);

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let single = text.trim().parse::<IpAddr>().map(IpNet::from);
        single.or_else(|_| text.trim().parse()).map(Self).map_err(|_| {
            format!("{text:?} is not an IP address or a network, such as \"192.168.1.0/24\"")
        })
    }
}

impl AllowList {
    /// Refuses a list that is given, but empty.
    pub fn check(&self) -> Result<(), KeyError> {
        if self.0.as_ref().is_some_and(Vec::is_empty) {
            return Err((
                "allow",
                "an empty list admits no one; name a network, or remove it".into(),
            ));
        }
        Ok(())
    }

    /// Whether there is no list.
    pub fn admits_anyone(&self) -> bool {
        self.0.is_none()
    }

    /// Whether this address may connect.
    pub fn admits(&self, peer: IpAddr) -> bool {
        let is_listed =
            |list: &Vec<Network>| list.iter().any(|net| net.0.contains(&peer.to_canonical()));
        self.0.as_ref().is_none_or(is_listed)
    }
}
