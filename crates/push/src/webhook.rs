//! Posts each alarm event, in order, retrying until the server accepts or refuses it.

use std::path::{Path, PathBuf};

use a2gw_core::internal::AlarmCursor;
use a2gw_core::{Gateway, LoggedEvent, Secret};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::answer::Answer;
use crate::client::Client;
use crate::endpoint::{Endpoint, TlsFiles};
use crate::retry::Retry;

const NAME: &str = "webhook";
const OWN_ALARM: &str = "gateway.webhook.failing";

/// The `[webhook]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WebhookConfig {
    /// Where to post each alarm event.
    url: Option<Secret>,
    /// A file that holds `url`.
    url_file: Option<PathBuf>,
    /// It is sent as `Authorization: Bearer`.
    token: Option<Secret>,
    /// A file that holds `token`.
    token_file: Option<PathBuf>,
    /// The certificate authorities to trust, in PEM. By default they are the system's.
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    key_file: Option<PathBuf>,
    #[serde(skip)]
    endpoint: Option<Endpoint>,
}

impl WebhookConfig {
    /// Validates the table, and reads the files that it names. Relative paths start at `folder`.
    /// An error names the key at fault.
    pub fn prepare(&mut self, folder: &Path) -> Result<(), KeyError> {
        Secret::load(&mut self.url, self.url_file.as_deref(), folder)
            .map_err(|why| ("url_file", why))?;
        Secret::load(&mut self.token, self.token_file.as_deref(), folder)
            .map_err(|why| ("token_file", why))?;
        let url = self.url.as_ref().map_or("", |url| url.reveal().trim());
        let files = TlsFiles {
            folder,
            ca_file: self.ca_file.as_deref(),
            cert_file: self.cert_file.as_deref(),
            key_file: self.key_file.as_deref(),
        };
        let mut endpoint = Endpoint::new(url, &files)?;
        endpoint.hide_path();
        if let Some(token) = &self.token {
            endpoint.log_in("Bearer", token.reveal().trim())?;
        }
        self.endpoint = Some(endpoint);
        Ok(())
    }

    /// The server's scheme, host and port, which contain no secret.
    pub fn server(&self) -> &str {
        self.endpoint.as_ref().map_or("", |endpoint| &endpoint.server)
    }
}

/// Posts alarm events until the future is dropped. It resumes where an earlier run stopped, or else
/// starts with the next event.
pub fn serve(config: WebhookConfig, gateway: Gateway) -> impl Future<Output = ()> {
    let cursor = AlarmCursor::open(&gateway, NAME);
    let mut position = cursor.position();
    async move {
        let Some(endpoint) = &config.endpoint else { return };
        let client = Client::new(endpoint);
        let mut retry = Retry::new(&gateway, NAME, &endpoint.server);
        let mut updates = gateway.alarm_updates();
        while updates.wait_for(|&latest| latest > position).await.is_ok() {
            let latest = *updates.borrow();
            let Some(event) = gateway.alarm_events(position).into_iter().next() else {
                position = latest;
                continue;
            };
            gateway.events_saved().await;
            let id = event.id;
            let is_own_alarm = event.alarm.id == OWN_ALARM;
            let body = serde_json::json!(LoggedEvent::Alarm(event)).to_string();
            match client.post("application/json", body).await {
                Ok(answer) if answer.status.is_success() => retry.report_delivery(),
                Ok(answer) if answer.refuses_content() => {
                    retry.report_lost(1, &answer.summary);
                    // A refusal of the webhook's own alarm is not a failure. If it were, a receiver
                    // that refuses only `cleared` events would keep that alarm cycling.
                    if !is_own_alarm {
                        retry.report_failure(&answer.summary);
                    }
                }
                result => {
                    retry
                        .wait_after(result.map_or_else(|failure| failure, Answer::into_failure))
                        .await;
                    continue;
                }
            }
            cursor.advance(id);
            position = id;
        }
    }
}
