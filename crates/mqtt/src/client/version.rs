use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;

/// A version of the MQTT protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Deserialize, JsonSchema)]
pub(crate) enum Version {
    #[serde(rename = "3.1.1")]
    V311,
    #[serde(rename = "5", alias = "5.0")]
    V5,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::V5 { "5" } else { "3.1.1" })
    }
}
