//! Each device's alarms, as a retained list and as events.

use std::collections::BTreeSet;

use a2gw_core::{Gateway, LoggedEvent, Name};
use rumqttc::ClientError;
use tokio::sync::watch;

use crate::outbox::Outbox;
use crate::publisher::json;
use crate::topics::Topics;

pub(crate) struct AlarmTopics<'a> {
    gateway: &'a Gateway,
    outbox: &'a Outbox,
    topics: Topics<'a>,
    pub(crate) news: watch::Receiver<u64>,
    published: u64,
}

impl<'a> AlarmTopics<'a> {
    pub(crate) fn new(gateway: &'a Gateway, outbox: &'a Outbox, topics: Topics<'a>) -> Self {
        let news = gateway.alarm_news();
        let published = *news.borrow();
        Self { gateway, outbox, topics, news, published }
    }

    pub(crate) async fn publish_news(&mut self) -> Result<(), ClientError> {
        let mut devices = BTreeSet::new();
        for event in self.gateway.alarm_events(self.published) {
            let topic = format!("{}/events", self.topics.alarms(&event.alarm.device));
            devices.extend(self.gateway.find_device(&event.alarm.device).map(|d| d.name().clone()));
            self.published = event.id;
            self.outbox.publish(topic, false, json(&LoggedEvent::Alarm(event))).await?;
        }
        for device in &devices {
            self.publish_list(device).await?;
        }
        Ok(())
    }

    pub(crate) async fn publish_list(&self, device: &Name) -> Result<(), ClientError> {
        let mut alarms = self.gateway.alarms();
        alarms.retain(|alarm| alarm.device == *device);
        self.outbox.publish(self.topics.alarms(device), true, json(&alarms)).await
    }
}
