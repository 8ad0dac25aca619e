//! Posts each alarm event, in order, until it is taken.

use std::path::{Path, PathBuf};

use a2gw_core::{Gateway, LoggedEvent, Secret};
use serde::Deserialize;

use crate::KeyError;
use crate::endpoint::{Endpoint, Refusal};
use crate::outage::Outage;

/// The `[webhook]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WebhookConfig {
    url: Option<Secret>,
    url_file: Option<PathBuf>,
    token: Option<Secret>,
    token_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    #[serde(skip)]
    endpoint: Option<Endpoint>,
}

impl WebhookConfig {
    /// Reads the files that it names from `folder`, and checks all. An error names its key.
    pub fn prepare(&mut self, folder: &Path) -> Result<(), KeyError> {
        Secret::load(&mut self.url, self.url_file.as_deref(), folder)
            .map_err(|why| ("url_file", why))?;
        Secret::load(&mut self.token, self.token_file.as_deref(), folder)
            .map_err(|why| ("token_file", why))?;
        let url = self.url.as_ref().map_or("", |url| url.reveal().trim());
        let authorization = self.token.as_ref().map(|token| format!("Bearer {}", token.reveal()));
        let ca_file = self.ca_file.as_ref().map(|file| folder.join(file));
        self.endpoint =
            Some(Endpoint::new(url, Vec::new(), authorization.as_deref(), ca_file.as_deref())?);
        Ok(())
    }

    /// Where it posts to, with no secret in it.
    pub fn server(&self) -> &str {
        self.endpoint.as_ref().map_or("", |endpoint| &endpoint.server)
    }
}

/// Posts the events from now on, or from where an earlier run got to, until it is dropped.
pub fn serve(config: WebhookConfig, gateway: Gateway) -> impl Future<Output = ()> {
    let mut position = gateway.notified();
    async move {
        let Some(endpoint) = &config.endpoint else { return };
        let mut outage = Outage::new(&gateway, "webhook", &endpoint.server);
        let mut news = gateway.alarm_news();
        while news.wait_for(|&latest| latest > position).await.is_ok() {
            let latest = *news.borrow();
            let Some(event) = gateway.alarm_events(position).into_iter().next() else {
                position = latest;
                continue;
            };
            let (id, body) = (event.id, serde_json::json!(LoggedEvent::Alarm(event)).to_string());
            match endpoint.post("application/json", body).await {
                Ok(()) => outage.delivered(),
                Err(Refusal::OfTheBody(answer)) => outage.gave_up(1, &answer),
                Err(Refusal::ForNow(problem)) => {
                    outage.failed(&problem).await;
                    continue;
                }
            }
            gateway.set_notified(id);
            position = id;
        }
    }
}
