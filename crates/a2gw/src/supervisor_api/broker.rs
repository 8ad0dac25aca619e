//! Follows the Supervisor's MQTT service, which may start after the app does, or get a new login.

use std::{net::SocketAddr, time::Duration};

use a2gw_core::Secret;
use serde::Deserialize;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::config::FoundBroker;

const TIMEOUT: Duration = Duration::from_secs(5);
const PERIOD_WITHOUT_BROKER: Duration = Duration::from_secs(5);
const PERIOD: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: u64 = 64 * 1024;

pub(super) async fn follow(
    supervisor: SocketAddr,
    token: Secret,
) -> watch::Receiver<Option<FoundBroker>> {
    let (sender, mut receiver) = watch::channel(None);
    let mut follower = Follower { supervisor, token, sender, last_problem: None };
    follower.update().await;
    receiver.mark_unchanged();
    tokio::spawn(async move {
        loop {
            let has_broker = follower.sender.borrow().is_some();
            sleep(if has_broker { PERIOD } else { PERIOD_WITHOUT_BROKER }).await;
            follower.update().await;
        }
    });
    receiver
}

struct Follower {
    supervisor: SocketAddr,
    token: Secret,
    sender: watch::Sender<Option<FoundBroker>>,
    last_problem: Option<String>,
}

impl Follower {
    /// A broker that has gone is kept. The MQTT service then reports the outage, and catches up
    /// afterwards, whereas turning it off would hide both.
    async fn update(&mut self) {
        let (supervisor, token) = (self.supervisor, self.token.clone());
        let answer = spawn_blocking(move || ask(supervisor, &token)).await;
        match answer.unwrap_or_else(|error| Err(error.to_string())) {
            Ok(broker) => {
                self.last_problem = None;
                if self.sender.borrow().as_ref() != Some(&broker) {
                    tracing::info!("Home Assistant's broker is {}", broker.url());
                    self.sender.send_replace(Some(broker));
                }
            }
            Err(problem) if self.last_problem.as_ref() == Some(&problem) => {}
            Err(problem) => {
                tracing::warn!("the Supervisor names no MQTT broker: {problem}");
                self.last_problem = Some(problem);
            }
        }
    }
}

fn ask(supervisor: SocketAddr, token: &Secret) -> Result<FoundBroker, String> {
    #[derive(Deserialize)]
    #[serde(tag = "result", rename_all = "lowercase")]
    enum Answer {
        Ok { data: FoundBroker },
        Error { message: String },
    }

    let settings = ureq::Agent::config_builder().proxy(None).max_redirects(0);
    let agent: ureq::Agent =
        settings.http_status_as_error(false).timeout_global(Some(TIMEOUT)).build().into();
    let request = agent.get(format!("http://{supervisor}/services/mqtt"));
    let request = request.header("authorization", format!("Bearer {}", token.reveal()));
    let mut response = request.call().map_err(|error| error.to_string())?;
    let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec();
    // The parser's error is not shown, as it may quote the password.
    match serde_json::from_slice(&body.map_err(|error| error.to_string())?) {
        Ok(Answer::Ok { data }) => Ok(data),
        Ok(Answer::Error { message }) => {
            Err(format!("{:.200}", message.escape_debug().to_string()))
        }
        Err(_) => Err(format!("its answer ({}) is not understood", response.status())),
    }
}
