//! Tries a broker's settings before they are saved, and leaves no message behind.

use std::{sync::Arc, time::Duration};

use a2gw_core::Gateway;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::MqttConfig;
use crate::client::{Content, Message, Outbox, QoS, ReasonCode, connect};
use crate::loss_counter::LossCounter;
use crate::topics::Topics;

/// How long the broker may take to acknowledge the test message, and to send it back.
const TIMEOUT: Duration = Duration::from_secs(5);

/// Logs in, and publishes a message under `prefix`. Returns what happened, in the user's words.
pub async fn try_broker(config: &MqttConfig) -> Result<String, String> {
    round_trip(config, format!("{}/test", config.prefix)).await
}

/// Like [`try_broker`], but under the prefix at which Home Assistant looks for devices. It ignores
/// a topic there that does not end in `config`.
pub async fn try_discovery(config: &MqttConfig) -> Result<String, String> {
    let topic = Topics { config }.discovery("test");
    round_trip(config, topic.trim_end_matches("/config").into()).await
}

async fn round_trip(config: &MqttConfig, topic: String) -> Result<String, String> {
    // With the gateway's own id, the broker would disconnect the running service.
    let client_id = Some(format!("{}-test", config.client_id()));
    let config = MqttConfig { client_id, ..config.clone() };
    let message = Message::new(topic.clone(), "test", QoS::AtLeastOnce, Content::Result);
    let mut connection =
        connect(&config, message.clone()).await.map_err(|failure| failure.error.to_string())?;

    // The counts of a test belong to no running service.
    let scratch = Gateway::default();
    let losses = Arc::new(LossCounter::new(&scratch, "mqtt"));
    let outbox = Outbox::new(connection.limits, None, scratch.meter("mqtt"), losses);
    let (came_back, mut has_come_back) = watch::channel(false);
    let exchange = async {
        let is_subscribed = outbox.try_subscribe(topic.clone(), QoS::AtMostOnce).await.is_ok();
        outbox.deliver(message).await.map_err(|refusal| refusal.to_string())?;
        let echo = timeout(TIMEOUT / 2, has_come_back.wait_for(|&is_back| is_back));
        Ok(is_subscribed && echo.await.is_ok())
    };
    let result = tokio::select! {
        error = connection.run(&outbox, |_| _ = came_back.send(true)) => Err(error.to_string()),
        result = timeout(TIMEOUT, exchange) => result.unwrap_or_else(|_| {
            Err(format!("the broker does not acknowledge a message to `{topic}`; check its ACL"))
        }),
    };
    connection.close(ReasonCode::SUCCESS).await;
    let url = &config.url;
    match result? {
        true => Ok(format!("{url} has accepted the login, and delivered a message on `{topic}`")),
        // An MQTT 3.1.1 broker cannot refuse a message, and drops it instead.
        false => Err(format!(
            "{url} has accepted the login, but a message on `{topic}` has not come back; check \
             that its ACL lets this user write there, and read"
        )),
    }
}
