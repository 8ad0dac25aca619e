//! `[webhook]` against a receiver that refuses, quotes, redirects, stalls or is down.

use alpha2::Value;
use nix::sys::signal::Signal;

use crate::process::eventually;
use crate::receiver::{Receiver, Reply, service_status, until_failing};
use crate::site::Site;

const FIRE: &str = "fire = { address = \"I1\", alarm = true }\n";
const URL: &str = "A2GW__WEBHOOK__URL";

impl Site {
    /// Sets these contacts, which have alarms, and waits until the alarms agree.
    async fn set_contacts(&self, contacts: &[(String, String)], is_on: bool) {
        contacts.iter().for_each(|(_, address)| self.set(address, Value::Bit(is_on)));
        eventually(async || {
            let alarms = self.http.get("/api/v1/alarms").await.json();
            let agrees = |(tag, _): &(String, _)| {
                let mut alarms = alarms["alarms"].as_array().unwrap().iter();
                alarms.any(|alarm| alarm["tag"] == **tag && alarm["active"] == is_on)
            };
            contacts.iter().all(agrees).then_some(())
        })
        .await;
    }

    async fn set_fire(&self, is_on: bool) {
        self.set_contacts(&[("fire".into(), "I1".into())], is_on).await;
    }
}

#[tokio::test]
async fn each_refused_alarm_is_counted_and_shown() {
    let hook = Receiver::start(|_| (400, "no field `text`")).await;
    let site = Site::start_with(FIRE, &[(URL, &hook.url)], |_| {}).await;
    for is_on in [true, false, true, false] {
        site.set_fire(is_on).await;
    }
    eventually(async || {
        let lost = service_status(&site, "webhook").await["lost"].as_u64()?;
        (lost >= 4 && lost == hook.posts().len() as u64).then_some(())
    })
    .await;
    let shown = until_failing(&site, "webhook", "no field `text`").await;
    assert!(shown["last_loss"].as_str().unwrap().contains("400 Bad Request"));
    site.gateway.wait_for("total=4").await;
}

#[tokio::test]
async fn a_stop_says_how_many_events_neither_the_receiver_nor_the_disk_has() {
    let hook = Receiver::start(|_| (503, "")).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    let beneath_a_file = file.path().join("data");
    let variables = [(URL, &*hook.url), ("A2GW__DATA_DIR", beneath_a_file.to_str().unwrap())];
    let site = Site::start_with(FIRE, &variables, |_| {}).await;
    site.gateway.wait_for("gateway.events.failing").await;
    site.set_fire(true).await;
    site.set_fire(false).await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.wait_for("a stop loses them").await;
    // The gateway's own alarm may have come before the webhook's start.
    let said = site.gateway.lines_with("a stop loses them").concat();
    assert!(said.contains(" 2 alarm events") || said.contains(" 3 alarm events"), "{said}");
}

#[tokio::test]
async fn a_secret_is_never_shown_even_if_the_receiver_quotes_it() {
    let hook = Receiver::start(|_| (204, "")).await;
    let url = format!("{}/T0K/x9Qv7Zr2?sig=p%2FLm44w", hook.url);
    let variables = [(URL, &*url), ("A2GW__WEBHOOK__TOKEN", "Jj30-kkq7"), ("A2GW_LOG", "debug")];
    let site = Site::start_with(FIRE, &variables, |_| {}).await;
    let quote = |status| {
        move |head: &str, _: &str| {
            let path = head.split(' ').nth(1).unwrap();
            let encoded = String::from_iter(path.bytes().map(|byte| format!("%{byte:02X}")));
            let location = "location: /T0K/x9Qv7Zr2/\r\n";
            Reply::Whole(status, location, format!("{encoded} p/Lm44w {head}"))
        }
    };
    let mut shown = String::new();
    hook.respond_with_script(quote(404));
    site.set_fire(true).await;
    shown += &until_failing(&site, "webhook", "404 Not Found").await.to_string();
    hook.respond_with_script(quote(302));
    shown += &until_failing(&site, "webhook", "redirects are not followed").await.to_string();
    hook.respond_with_script(quote(400));
    shown += &until_failing(&site, "webhook", "400 Bad Request").await.to_string();
    assert!(shown.contains("POST ***") && shown.contains("Bearer ***"), "{shown}");

    site.gateway.wait_for("refused for good").await;
    shown += &site.gateway.lines_with("").concat();
    for secret in ["T0K", "x9Qv", "Lm44", "Jj30", "%78%39"] {
        assert!(!shown.contains(secret), "{secret} in {shown}");
    }
    assert!(hook.posts().iter().all(|post| post.head.starts_with("POST /T0K/x9Qv7Zr2?")));
}

#[tokio::test]
async fn an_answer_that_never_ends_holds_nothing_up() {
    let hook = Receiver::start(|_| (204, "")).await;
    let site = Site::start_with(FIRE, &[(URL, &hook.url)], |_| {}).await;
    hook.respond_with_script(|_, _| Reply::Endless(500));
    site.set_fire(true).await;
    assert!(until_failing(&site, "webhook", "xxx").await.to_string().len() < 1000);
    hook.respond_with_script(|_, body| match body.contains(r#""change":"raised""#) {
        true => Reply::Unfinished(200),
        false => Reply::Endless(202),
    });
    site.set_fire(false).await;
    hook.until(r#""change":"cleared""#, 202).await;
    assert_eq!(hook.posts().iter().filter(|post| post.status == 200).count(), 1);
}

#[tokio::test]
async fn a_reload_or_a_stop_breaks_off_a_stalled_post_and_loses_nothing() {
    let (stalled, working) =
        (Receiver::start(|_| (0, "")).await, Receiver::start(|_| (204, "")).await);
    stalled.respond_with_script(|_, _| Reply::Silence);
    let tables = |url| format!("[webhook]\nurl = '{url}'\n[influx]\nurl = '{url}'\ndatabase = 'd'");
    let mut site = Site::start_with(&(FIRE.to_owned() + &tables(&stalled.url)), &[], |_| {}).await;
    site.set_fire(true).await;
    stalled.until("boiler.fire", 0).await;
    stalled.until("quality=", 0).await;

    let file = site.folder.path().join("a2gw.toml");
    let edit = |from: &str, to: &str| {
        std::fs::write(&file, std::fs::read_to_string(&file).unwrap().replace(from, to)).unwrap();
    };
    edit(&stalled.url, &format!("{}/other", stalled.url));
    site.gateway.signal(Signal::SIGHUP);
    // The two old posts are gone, and the two new ones wait.
    eventually(async || (stalled.posts().len() >= 4 && stalled.connections() == 2).then_some(()))
        .await;
    assert_eq!(stalled.posts().len(), 4, "the old posts were left to time out");

    site.gateway.signal(Signal::SIGTERM);
    assert_eq!(site.gateway.exit_status().await, Some(0));
    assert_eq!(site.gateway.lines_with("does not answer in time"), [""; 0]);
    edit(&stalled.url, &working.url);
    site.relaunch(&[]).await;
    working.until("boiler.fire", 204).await;
    working.until("value=-20 ", 204).await;
}

#[tokio::test]
async fn a_standing_alarm_is_posted_after_1100_events_of_chatter_and_the_rest_is_counted() {
    // One contact would need minutes to make so many events.
    let contacts = Vec::from_iter((11..=65).map(|n| (format!("door{n}"), format!("CB{n}"))));
    let tag =
        |(name, address): &(_, _)| format!("{name} = {{ address = '{address}', alarm = true }}\n");
    let tags = FIRE.to_owned() + &String::from_iter(contacts.iter().map(tag));
    let hook = Receiver::start(|_| (503, "")).await;
    let mut site = Site::start_with(&tags, &[(URL, &hook.url)], |_| {}).await;
    site.set_fire(true).await;
    for flip in 0..20 {
        site.set_contacts(&contacts, flip % 2 == 0).await;
    }
    hook.respond_with(|_| (204, ""));
    hook.until("boiler.fire", 204).await;
    // Every event here is an alarm's, so the last id is their number.
    eventually(async || {
        let events = site.http.get("/api/v1/events?after=1100").await.json();
        let count = events["events"].as_array()?.last()?["id"].as_u64()?;
        let lost = service_status(&site, "webhook").await["lost"].as_u64()?;
        (lost > 0 && lost + hook.accepted_lines().len() as u64 == count).then_some(())
    })
    .await;
    site.gateway.signal(Signal::SIGTERM);
    assert_eq!(site.gateway.exit_status().await, Some(0));
}

#[tokio::test]
async fn an_alarm_of_the_gateway_itself_is_posted() {
    let hook = Receiver::start(|_| (204, "")).await;
    let mut site = Site::start(&[(URL, &hook.url)]).await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;
    // The store cannot open a folder.
    std::fs::create_dir(site.folder.path().join("history.db")).unwrap();
    site.relaunch(&[(URL, &hook.url), ("A2GW__HISTORY__MAX_AGE", "1d")]).await;
    hook.until(r#""id":"gateway.history.failing","device":"gateway","tag":null"#, 204).await;
}
