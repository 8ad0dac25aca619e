//! What even an administrator cannot do over HTTP: read a secret, send one elsewhere, or reach a
//! file outside the configuration's folder.

use std::net::TcpListener;
use std::sync::LazyLock;

use serde_json::json;

use crate::editor::{CONFIG, Editor};
use crate::receiver::Receiver;
use crate::site::Site;

const SECRETS: &str = r#"
[mqtt]
url = "mqtt://SERVER"
username = "gateway"
password = "s3cret-mqtt"
# password = "s3cret-old"

[influx]
url = "http://SERVER"
database = "plant"
username = "gateway"
password_file = "influx.txt"

[webhook]
url = "http://SERVER/s3cret-path"
"#;

/// The address of a server that never answers.
static SERVER: LazyLock<(TcpListener, String)> = LazyLock::new(|| {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
});

async fn site_with_secrets() -> (Site, Editor) {
    let site = Site::start(&[]).await;
    std::fs::write(site.folder.path().join("influx.txt"), "s3cret-influx\n").unwrap();
    let editor = Editor::of(&site).await;
    site.reload(|text| text + &SECRETS.replace("SERVER", &SERVER.1)).await;
    (site, editor)
}

/// Each change is refused at its key, by a save and by a test, and leaves the file as it is.
async fn assert_refused(editor: &Editor, changes: &[(&str, &str, &str)]) {
    let before = editor.file();
    for &(old, new, key) in changes {
        let (text, http) = editor.read().await;
        assert!(text.contains(old), "{old}");
        let text = text.replacen(old, new, 1);
        let tested = editor.post("test", json!({"text": text, "service": "mqtt"})).await;
        for refused in [http.send("PUT", CONFIG, &text).await, tested] {
            assert_eq!(refused.status, 422, "{new}: {}", refused.body);
            assert_eq!(refused.json()["errors"][0]["key"], key, "{new}: {}", refused.body);
            assert!(!refused.body.contains("s3cret"), "{}", refused.body);
        }
    }
    assert_eq!(editor.file(), before);
}

#[tokio::test]
async fn no_answer_has_a_secret_and_a_save_keeps_them_all() {
    let (site, editor) = site_with_secrets().await;
    let before = editor.file();
    let typed = &format!("[notify.owner]\nservice = 'ntfy'\nurl = 'http://{}/s3cret'\n", SERVER.1);
    let saved = editor.save(|text| text + typed).await;
    assert_eq!(saved.status, 200, "{}", saved.body);
    assert_eq!(editor.file(), before.clone() + typed);

    let hash = before.split('"').find(|part| part.len() == 64).unwrap();
    let answers = [
        saved.body,
        editor.read().await.0,
        editor.post("draft", json!({})).await.body,
        editor.http.get("/api/v1/events").await.body,
    ];
    for answer in answers {
        assert!(!answer.contains("s3cret") && !answer.contains(hash), "{answer}");
    }
    assert_eq!(site.gateway.lines_with("s3cret"), [""; 0]);
}

#[tokio::test]
async fn a_stored_secret_goes_to_no_other_address() {
    let (_site, editor) = site_with_secrets().await;
    let sparkplug = "[sparkplug]\ngroup = 'g'\nnode = 'n'\nca_file = 'other.pem'\n[mqtt]";
    assert_refused(
        &editor,
        &[
            ("mqtt://127.0.0.1", "mqtt://localhost", "mqtt.password"),
            ("url = \"mqtt://127.0.0.1", "URL = \"mqtt://localhost", "mqtt.password"),
            ("[mqtt]", "[mqtt]\nca_file = 'other.pem'", "mqtt.password"),
            ("[mqtt]", sparkplug, "mqtt.password"),
            ("http://127.0.0.1", "http://localhost", "influx.password_file"),
            ("password = \"(secret)\"", "password_file = \"influx.txt\"", "mqtt.password_file"),
            ("password = \"(secret)\"", "password_file = \"a2gw.toml\"", "mqtt.password_file"),
            ("database = \"plant\"", "database = \"(secret)\"", "influx.database"),
            ("[webhook]", "[notify.other]\nservice = 'slack'", "notify.other.url"),
        ],
    )
    .await;
    let retyped = |text: String| {
        text.replace("mqtt://127.0.0.1", "mqtt://localhost").replacen(
            "\npassword = \"(secret)\"",
            "\npassword = 'new'",
            1,
        )
    };
    assert_eq!(editor.save(retyped).await.status, 200);
}

#[tokio::test]
async fn a_file_with_a_broken_header_is_repaired_with_its_other_secrets_intact() {
    let (_site, editor) = site_with_secrets().await;
    let sound = editor.file() + "[influx.tags]\npath = 'north'\n";
    std::fs::write(&editor.path, sound.replace("[devices.boiler]", "[devices.boiler")).unwrap();
    let saved = editor
        .save(|text| {
            text.replace("[devices.boiler\n", "[devices.boiler]\n").replace("north", "south")
        })
        .await;
    assert_eq!(saved.status, 200, "{}", saved.body);
    assert_eq!(editor.file(), sound.replace("north", "south"));
}

#[tokio::test]
async fn the_page_hears_of_a_secret_that_has_changed_under_its_own() {
    let (_site, editor) = site_with_secrets().await;
    let held = editor.post("draft", json!({})).await.json();
    let request =
        json!({"draft": held, "edits": [{"path": ["mqtt", "password"], "value": "ours"}]});
    assert_eq!(editor.post("draft", request.clone()).await.json()["merge"], json!(null));
    std::fs::write(&editor.path, editor.file().replace("s3cret-mqtt", "theirs")).unwrap();
    assert_eq!(editor.post("draft", request).await.json()["merge"], "secret");
}

#[tokio::test]
async fn nor_does_a_secret_from_the_environment() {
    let site = Site::start_with(
        &format!("[webhook]\nurl = 'http://{}/a'\n", SERVER.1),
        &[("A2GW__WEBHOOK__TOKEN", "s3cret")],
        |_| {},
    )
    .await;
    let editor = Editor::of(&site).await;
    let elsewhere = &format!("url = 'http://{}/b'", SERVER.1);
    assert_refused(&editor, &[("url = \"(secret)\"", elsewhere, "webhook.token")]).await;
    assert_eq!(editor.save(|text| text.replace("100ms", "200ms")).await.status, 200);
}

#[tokio::test]
async fn a_test_uses_the_stored_secret_at_its_own_address() {
    let receiver = Receiver::start(|_| (200, r#"{"id": "a1", "event": "message"}"#)).await;
    let table = format!(
        "[notify.owner]\nservice = 'ntfy'\nurl = '{}/topic'\ntoken = 's3cret'\n",
        receiver.url
    );
    let site = Site::start_with(&table, &[], |_| {}).await;
    let editor = Editor::of(&site).await;
    let (text, _) = editor.read().await;
    let answer =
        editor.post("test", json!({"text": text, "service": "notify", "name": "owner"})).await;
    assert_eq!(answer.json()["works"], true, "{}", answer.body);
    assert!(receiver.posts()[0].head.contains("s3cret") && !answer.body.contains("s3cret"));
}

#[tokio::test]
async fn no_file_outside_the_folder_and_no_other_device_can_be_named() {
    let (site, editor) = site_with_secrets().await;
    let (folder, outside) = (site.folder.path(), tempfile::tempdir().unwrap());
    let list = outside.path().join("tags.csv");
    std::fs::write(&list, "name,address\ns3cret,CW50x\n").unwrap();
    std::os::unix::fs::symlink(&list, folder.join("link.csv")).unwrap();
    std::os::unix::fs::symlink(outside.path(), folder.join("door")).unwrap();
    std::os::unix::fs::symlink("influx.txt", folder.join("secret.csv")).unwrap();
    let upwards = format!("../{}/tags.csv", outside.path().file_name().unwrap().display());
    let names = [
        list.to_str().unwrap(),
        &upwards,
        &upwards.replace('/', "\\"),
        "link.csv",
        "door/tags.csv",
        "~/tags.csv",
    ];
    for name in names.into_iter().chain(["influx.txt", "a2gw.toml", "secret.csv"]) {
        let line = format!("Tags-File = '{name}'\npoll =");
        assert_refused(&editor, &[("poll =", &line, "devices.boiler.tags_file")]).await;
    }
    assert_refused(
        &editor,
        &[
            ("http.listen", "data_dir = 'door/new'\nhttp.listen", "data_dir"),
            ("http.listen", "http.cert_file = '/etc/hostname'\nhttp.listen", "http.cert_file"),
            ("\"tty\"", "'/dev/null'", "ports.cellar.path"),
            ("\"tty\"", "'influx.txt'", "ports.cellar.path"),
        ],
    )
    .await;
    assert_eq!(editor.post("scan", json!({"path": "/dev/null"})).await.status, 422);

    // What the file's owner has named may stay, and a list in the folder may be added.
    std::fs::write(&list, "name,address\nextra,CW50\n").unwrap();
    site.reload(|text| text.replace("poll =", "tags_file = 'link.csv'\npoll =")).await;
    assert_eq!(editor.save(|text| text.replace("100ms", "200ms")).await.status, 200);
    std::fs::copy(&list, folder.join("own.csv")).unwrap();
    assert_eq!(editor.save(|text| text.replace("link.csv", "own.csv")).await.status, 200);
}
