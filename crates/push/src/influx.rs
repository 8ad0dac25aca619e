//! Feeds the history store to a server that takes InfluxDB's line protocol.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use a2gw_core::{Gateway, History, Name, Secret};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use tokio::time::sleep;

use crate::endpoint::{Endpoint, Refusal};
use crate::outage::Outage;
use crate::{KeyError, line_protocol};

const NAME: &str = "influx";
const TEXT: &str = "text/plain; charset=utf-8";
const BATCH: usize = 4096;
const IDLE: Duration = Duration::from_secs(1);
/// How often one batch is halved in search of the lines that the server refuses.
const MOST_SPLITS: usize = 64;

/// The `[influx]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct InfluxConfig {
    url: String,
    database: Option<String>,
    retention_policy: Option<String>,
    username: Option<String>,
    password: Option<Secret>,
    password_file: Option<PathBuf>,
    org: Option<String>,
    bucket: Option<String>,
    token: Option<Secret>,
    token_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    measurement: Option<Name>,
    tags: BTreeMap<Name, String>,
    /// With the start of every line.
    #[serde(skip)]
    prepared: Option<(Endpoint, String)>,
}

impl InfluxConfig {
    /// Reads the files that it names from `folder`, and checks all. An error names its key.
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
        let ca_file = self.ca_file.as_ref().map(|file| folder.join(file));
        let endpoint =
            Endpoint::new(&url, query, self.authorization(folder)?.as_deref(), ca_file.as_deref())?;
        let measurement = self.measurement.clone().map_or_else(|| "a2gw".parse(), Ok);
        let prefix = measurement.and_then(|name| line_protocol::prefix(&name, &self.tags));
        self.prepared = Some((endpoint, prefix.map_err(|why| ("tags", why))?));
        Ok(())
    }

    fn authorization(&mut self, folder: &Path) -> Result<Option<String>, KeyError> {
        Secret::load(&mut self.password, self.password_file.as_deref(), folder)
            .map_err(|why| ("password_file", why))?;
        Secret::load(&mut self.token, self.token_file.as_deref(), folder)
            .map_err(|why| ("token_file", why))?;
        match (&self.username, &self.password, &self.token) {
            (None, None, token) => {
                Ok(token.as_ref().map(|token| format!("Token {}", token.reveal())))
            }
            (Some(user), password, None) => {
                let login = format!("{user}:{}", password.as_ref().map_or("", Secret::reveal));
                Ok(Some(format!("Basic {}", BASE64_STANDARD.encode(login))))
            }
            _ => Err(("username", "give either `username` and `password`, or a `token`".into())),
        }
    }

    /// Where it sends to, with no secret in it.
    pub fn server(&self) -> &str {
        self.prepared.as_ref().map_or("", |(endpoint, _)| &endpoint.server)
    }
}

/// Sends all that the history store has and gets, until it is dropped.
pub async fn serve(config: InfluxConfig, gateway: Gateway) {
    let (Some((endpoint, prefix)), Some(history)) = (&config.prepared, gateway.history()) else {
        return;
    };
    let mut feed = Feed { endpoint, prefix, outage: Outage::new(&gateway, NAME, &endpoint.server) };
    loop {
        let Err(problem) = feed.follow(&*history).await;
        feed.outage.failed(&problem).await;
    }
}

struct Feed<'a> {
    endpoint: &'a Endpoint,
    prefix: &'a str,
    outage: Outage,
}

impl Feed<'_> {
    async fn follow(&mut self, history: &dyn History) -> Result<std::convert::Infallible, String> {
        let mut position = history.position(NAME, 0).await?;
        loop {
            let (samples, next) = history.backlog(position..u64::MAX, BATCH).await?;
            if next == position {
                sleep(IDLE).await;
                continue;
            }
            let lines: Vec<_> =
                samples.into_iter().map(|s| line_protocol::line(self.prefix, &s)).collect();
            self.deliver(&lines).await?;
            history.acknowledge(NAME, next).await?;
            position = next;
        }
    }

    /// Ends well once each line has been taken, or refused for good.
    async fn deliver(&mut self, lines: &[String]) -> Result<(), String> {
        let (mut parts, mut splits) = (vec![lines], 0);
        while let Some(part) = parts.pop().filter(|part| !part.is_empty()) {
            let answer = match self.endpoint.post(TEXT, part.concat()).await {
                Ok(()) => {
                    self.outage.delivered();
                    continue;
                }
                Err(Refusal::ForNow(problem)) => return Err(problem),
                Err(Refusal::OfTheBody(answer)) => answer,
            };
            // What is also said of an empty post is about the configuration, and no reason to lose data.
            if splits == 0 {
                match self.endpoint.post(TEXT, String::new()).await {
                    Err(Refusal::OfTheBody(same)) if same == answer => {
                        return Err(format!("{answer}; check [influx]"));
                    }
                    Err(Refusal::ForNow(problem)) => return Err(problem),
                    _ => {}
                }
            }
            if part.len() > 1 && splits < MOST_SPLITS {
                let (earlier, later) = part.split_at(part.len() / 2);
                parts.extend([later, earlier]);
                splits += 1;
            } else {
                self.outage.gave_up(part.len(), &answer);
            }
        }
        Ok(())
    }
}
