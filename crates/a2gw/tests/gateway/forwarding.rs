//! Store and forward, to a broker and to a historian.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::broker::{Broker, Cable, Client};
use crate::process::eventually;
use crate::receiver::Receiver;
use crate::site::Site;

fn values(samples: impl IntoIterator<Item = Value>) -> Vec<i64> {
    let good = samples.into_iter().filter(|s| s["tag"] == "starts" && s["quality"] == "good");
    good.map(|sample| sample["value"].as_i64().unwrap()).collect()
}

async fn backfilled(client: &Client, last: i64) -> Vec<i64> {
    eventually(async || {
        let messages = client.all("a2gw/boiler/backfill");
        let values = values(messages.iter().flat_map(|m| m.as_array().unwrap().clone()));
        values.contains(&last).then_some(values)
    })
    .await
}

#[tokio::test]
async fn what_a_broker_has_missed_comes_on_backfill_in_order_even_after_a_kill() {
    let broker = Broker::start().await;
    let (cable, client) = (Cable::to(None).await, broker.client().await);
    let variables = [cable.variable(), ("A2GW__HISTORY__MAX_AGE", "1d")];
    let mut site = Site::start(&variables).await;
    site.set_starts(1..=3).await;
    site.recorded_starts(3).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&variables).await;
    site.set_starts(4..=5).await;
    cable.plug(Some(&broker));
    assert!(backfilled(&client, 5).await.ends_with(&[1, 2, 3, 3, 4, 5]));
    assert_eq!(values(client.all("a2gw/boiler/tags/starts")), [5]);

    site.set_starts([6]).await;
    site.recorded_starts(6).await;
    cable.plug(None);
    site.set_starts(7..=8).await;
    cable.plug(Some(&broker));
    let all = backfilled(&client, 8).await;
    assert!(
        all.ends_with(&[7, 8]) && all.iter().filter(|&&value| value == 2).count() == 1,
        "{all:?}"
    );
    assert_eq!(values(client.all("a2gw/boiler/tags/starts")), [5, 6, 8]);
}

#[tokio::test]
async fn a_historian_gets_all_that_it_will_take_and_a_wrong_setting_loses_nothing() {
    let server = Receiver::start(|_| (400, "no such organization")).await;
    let variables = [
        ("A2GW__INFLUX__URL", &*server.url),
        ("A2GW__INFLUX__BUCKET", "a&b"),
        ("A2GW__INFLUX__ORG", "acme"),
        ("A2GW__INFLUX__TOKEN", "hush"),
        ("A2GW__INFLUX__TAGS__SITE", "north gate"),
    ];
    let mut site = Site::start(&variables).await;
    site.set_starts(1..=4).await;
    site.recorded_starts(4).await;
    site.gateway.wait_for("no such organization").await;
    server
        .respond_with(|body| if body.contains("value=2 ") { (400, "bad line") } else { (204, "") });
    let head = server.until("value=4 ", 204).await;
    assert!(head.starts_with("POST /api/v2/write?bucket=a%26b&org=acme&precision=ms "), "{head}");
    assert!(
        head.contains("authorization: Token hush") && site.gateway.lines_with("hush").is_empty()
    );
    site.gateway.wait_for("1 refused for good").await;

    server.respond_with(|_| (503, ""));
    site.set_starts([5]).await;
    server.until("value=5 ", 503).await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;
    server.respond_with(|_| (204, ""));
    site.relaunch(&variables).await;
    site.set_starts([6]).await;
    server.until("value=6 ", 204).await;
    let start = r"a2gw,site=north\ gate,device=boiler,tag=starts quality=1i,value=";
    let value = |line: &String| line.strip_prefix(start)?.split(' ').next()?.parse().ok();
    assert_eq!(
        server.accepted_lines().iter().filter_map(value).collect::<Vec<i64>>(),
        [-20, 1, 3, 4, 5, 5, 6]
    );
}
