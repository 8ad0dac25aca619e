//! Stands in for `a2gw_opcua` in a build without it. No value of these types can exist.

use std::path::Path;

use a2gw_core::{Gateway, Listen, Tokens};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, de::Error};
use tokio_util::sync::CancellationToken;

#[derive(Clone, PartialEq, JsonSchema)]
// Any keys pass, as the file may be meant for a build that has OPC UA.
#[schemars(with = "serde_json::Map<String, serde_json::Value>")]
pub(crate) enum OpcUaConfig {}

impl<'de> Deserialize<'de> for OpcUaConfig {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(Error::custom(
            "this a2gw was built without OPC UA; use the Debian package or the image, \
             build it with `--features opcua`, or remove [opcua]",
        ))
    }
}

impl OpcUaConfig {
    pub(crate) fn prepare(&mut self, _: &Tokens) -> Result<(), (&'static str, String)> {
        match *self {}
    }

    pub(crate) fn listen(&self) -> Listen {
        match *self {}
    }
}

#[derive(Clone, PartialEq)]
pub(crate) enum Server {}

impl Server {
    pub(crate) async fn open(
        config: &OpcUaConfig,
        _: &Path,
        _: Option<&Self>,
    ) -> Result<Self, String> {
        match *config {}
    }

    pub(crate) async fn serve(self, _: Gateway, _: CancellationToken) {
        match self {}
    }
}
