//! The `[influx]` table.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use a2gw_core::{Name, Secret};
use a2gw_util::KeyError;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::line_protocol;
use crate::endpoint::{Endpoint, TlsFiles};

/// The `[influx]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct InfluxConfig {
    /// The server, without `/write`, such as `"http://historian:8086"`. Required.
    url: String,
    /// The database, for the version 1 API.
    database: Option<String>,
    /// The retention policy, for the version 1 API.
    retention_policy: Option<String>,
    /// The name to log in with.
    username: Option<String>,
    /// The password of `username`.
    password: Option<Secret>,
    /// A file that holds `password`.
    password_file: Option<PathBuf>,
    /// The organisation, for the version 2 API.
    org: Option<String>,
    /// The bucket, for the version 2 API.
    bucket: Option<String>,
    /// An API token, in place of `username` and `password`.
    token: Option<Secret>,
    /// A file that holds `token`.
    token_file: Option<PathBuf>,
    /// The certificate authorities to trust, in PEM. By default they are the system's.
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    key_file: Option<PathBuf>,
    /// The measurement's name.
    #[schemars(extend("default" = "a2gw"))]
    measurement: Option<Name>,
    /// InfluxDB tags to add to every line, such as `{ site = "north" }`.
    tags: BTreeMap<Name, String>,
    /// Sends the history again from this date or time on, such as `"2026-12-01"`.
    resend_from: Option<Moment>,
    #[serde(skip)]
    destination: Option<Destination>,
}

/// What [`InfluxConfig::prepare`] derives from the table.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Destination {
    pub(super) endpoint: Endpoint,
    /// The start of every line of the line protocol.
    pub(super) prefix: String,
}

/// A time with its zone, or a date, which begins at midnight UTC.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
struct Moment(Timestamp);

impl TryFrom<String> for Moment {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim();
        text.parse().or_else(|_| format!("{text}T00:00Z").parse()).map(Self).map_err(|_| {
            "expected a date such as \"2026-12-21\", or a time with its zone, such as \"2026-12-21T10:00:00Z\""
        })
    }
}

impl InfluxConfig {
    /// Validates the table, and reads the files that it names. Relative paths start at `folder`.
    /// An error names the key at fault.
    pub fn prepare(&mut self, folder: &Path) -> Result<(), KeyError> {
        let (path, query) = match (&self.database, &self.bucket) {
            (Some(_), None) if self.org.is_none() => {
                ("write", [("db", &self.database), ("rp", &self.retention_policy)])
            }
            (None, Some(_)) if self.retention_policy.is_none() => {
                ("api/v2/write", [("bucket", &self.bucket), ("org", &self.org)])
            }
            _ => {
                let fix = "give `database` for the version 1 API, or else `bucket` and `org` for version 2";
                return Err(("database", fix.into()));
            }
        };
        let query = query.into_iter().filter_map(|(key, value)| Some((key, value.clone()?)));
        let query = query.chain([("precision", "ms".into())]).collect();
        if self.url.contains(['?', '#']) || self.url.trim_end_matches('/').ends_with("/write") {
            return Err(("url", format!("must end before `/{path}`, which the gateway adds")));
        }
        let url = format!("{}/{path}", self.url.trim().trim_end_matches('/'));
        let files = TlsFiles {
            folder,
            ca_file: self.ca_file.as_deref(),
            cert_file: self.cert_file.as_deref(),
            key_file: self.key_file.as_deref(),
        };
        let mut endpoint = Endpoint { query, ..Endpoint::new(&url, &files)? };
        self.log_in(&mut endpoint, folder)?;
        let measurement = self.measurement.clone().map_or_else(|| "a2gw".parse(), Ok);
        let prefix = measurement.and_then(|name| line_protocol::prefix(&name, &self.tags));
        let prefix = prefix.map_err(|why| ("tags", why))?;
        self.destination = Some(Destination { endpoint, prefix });
        Ok(())
    }

    fn log_in(&mut self, endpoint: &mut Endpoint, folder: &Path) -> Result<(), KeyError> {
        Secret::load(&mut self.password, self.password_file.as_deref(), folder)
            .map_err(|why| ("password_file", why))?;
        Secret::load(&mut self.token, self.token_file.as_deref(), folder)
            .map_err(|why| ("token_file", why))?;
        match (&self.username, &self.password, &self.token) {
            (None, None, None) => Ok(()),
            (None, None, Some(token)) => endpoint.log_in("Token", token.reveal().trim()),
            (Some(user), password, None) => {
                endpoint.log_in_with_password(user, password.as_ref().map_or("", Secret::reveal))
            }
            _ => Err(("username", "give either `username` and `password`, or a `token`".into())),
        }
    }

    /// `None` until the table has been prepared.
    pub(super) fn destination(&self) -> Option<&Destination> {
        self.destination.as_ref()
    }

    /// `resend_from`, and the key by which the history store does each resend only once. The key
    /// changes with `resend_from` and with the destination.
    pub(super) fn resend(&self) -> Option<(Timestamp, String)> {
        let Moment(from) = self.resend_from?;
        let Destination { endpoint, prefix } = self.destination()?;
        let query = endpoint.query.iter().map(|(key, value)| format!(" {key}={value}"));
        Some((
            from,
            format!("{from} {}{} {prefix}", endpoint.url.reveal(), String::from_iter(query)),
        ))
    }

    /// The server's scheme, host and port, which contain no secret.
    pub fn server(&self) -> &str {
        self.destination().map_or("", |destination| &destination.endpoint.server)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resend_from_is_a_date_or_a_time_with_its_zone() {
        let read = |text: &str| Moment::try_from(text.to_owned()).map(|time| time.0.to_string());
        assert_eq!(read("2026-12-21").unwrap(), "2026-12-21T00:00:00Z");
        assert_eq!(read("2026-12-21 10:00+01:00").unwrap(), "2026-12-21T09:00:00Z");
        for text in ["2026-12-21T10:00:00", "-2h", "21.12.2026", ""] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
