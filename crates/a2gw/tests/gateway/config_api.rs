//! `GET` and `PUT /api/v1/config`, and the drafts of the set-up page.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::editor::{CONFIG, Editor};
use crate::process::eventually;
use crate::site::Site;
use crate::tokens::{bearer, token};

#[tokio::test]
async fn editing_needs_both_the_key_and_the_role() {
    let site = Site::start(&[]).await;
    let refused = site.http.get(CONFIG).await;
    assert!(refused.status == 403 && refused.body.contains("configure = true"), "{}", refused.body);
    site.reload(|text| format!("http.configure = true\n{text}")).await;
    assert_eq!(site.http.get(CONFIG).await.status, 403);

    let ((admin, admin_lines), (hmi, hmi_lines)) =
        (token("alice", "admin").await, token("hmi", "write").await);
    site.reload(|text| text + &admin_lines + &hmi_lines).await;
    let (admin, hmi) = (bearer(&site, &admin), bearer(&site, &hmi));
    assert_eq!(admin.get(CONFIG).await.status, 200);
    assert_eq!(admin.put("count", 1).await.status, 200);
    for (method, route) in [
        ("GET", CONFIG),
        ("PUT", CONFIG),
        ("POST", "/api/setup/draft"),
        ("GET", "/api/setup/ports"),
        ("POST", "/api/setup/scan"),
        ("POST", "/api/setup/test"),
        ("POST", "/api/setup/import"),
        ("POST", "/api/setup/export"),
    ] {
        assert_eq!(hmi.send(method, route, "").await.status, 403, "{route}");
        assert_eq!(site.http.send(method, route, "").await.status, 401, "{route}");
    }
    let events = Editor { http: admin.clone(), path: "".into() }.config_events().await;
    let refusals: Vec<_> = events.iter().map(|it| json!([it["user"], it["saved"]])).collect();
    assert_eq!(refusals, [json!(["hmi", false]), json!([null, false])]);

    site.reload(|text| text.replace("http.configure = true", "")).await;
    assert_eq!(admin.get(CONFIG).await.status, 403);
    assert_eq!(admin.get("/api/v1/status").await.json()["may_configure"], false);
}

#[tokio::test]
async fn a_save_keeps_the_old_file_reloads_and_is_on_record_after_a_restart() {
    let mut site = Site::start_with("# The end of the tags\n", &[], |_| {}).await;
    let editor = Editor::of(&site).await;
    let before = editor.file();
    let rescale =
        |text: String| text.replace("scale = 0.5", "scale = 1").replace("starts =", "runs =");

    let (text, http) = editor.read().await;
    let preview =
        http.send("PUT", &format!("{CONFIG}?dry_run=true"), &rescale(text.clone())).await.json();
    assert_eq!(
        json!([preview["saved"], preview["removed_tags"]]),
        json!([false, ["boiler/starts"]])
    );
    assert!(preview["diff"].as_str().unwrap().contains("\n-starts = \"CW7\"\n+runs = \"CW7\"\n"));
    assert_eq!(
        http.send("PUT", &format!("{CONFIG}?dryrun=true"), &rescale(text)).await.status,
        400
    );
    let unguarded = editor.read().await.0.replace(", max = 80", "");
    let preview = http.send("PUT", &format!("{CONFIG}?dry_run=true"), &unguarded).await.json();
    assert_eq!(
        json!([preview["changed_writable"], preview["newly_writable"]]),
        json!([["boiler/setpoint"], []])
    );
    assert_eq!(editor.file(), before);

    assert_eq!(editor.save(rescale).await.json()["reloaded"], true);
    assert_eq!(editor.file(), rescale(before.clone()));
    assert_eq!(editor.http.tag("flow").await["value"], 173);
    // Saving the same text again must not replace the previous version.
    assert_eq!(editor.save(|text| text).await.status, 200);
    assert_eq!(std::fs::read_to_string(editor.path.with_added_extension("bak")).unwrap(), before);

    let events = editor.config_events().await;
    let keys = ["flow.scale", "runs", "starts"].map(|key| format!("devices.boiler.tags.{key}"));
    assert_eq!(
        json!([events[1]["user"], events[1]["saved"], events[1]["keys"]]),
        json!(["alice", true, keys])
    );
    site.gateway.signal(Signal::SIGKILL);
    site.gateway.exit_status().await;
    std::fs::write(&editor.path, &before[..before.find("[tokens").unwrap()]).unwrap();
    site.relaunch(&[]).await;
    assert_eq!(Editor { http: site.http.clone(), ..editor }.config_events().await, events);
}

#[tokio::test]
async fn an_invalid_text_is_not_saved_and_each_error_names_its_key_and_line() {
    let site = Site::start(&[]).await;
    let editor = Editor::of(&site).await;
    let before = editor.file();
    let refused =
        editor.save(|text| text.replace("\"O1\"", "\"O99\"").replace("100ms", "soon")).await;
    assert_eq!(refused.status, 422);
    let errors = refused.json()["errors"].take();
    let line = before.lines().position(|line| line.starts_with("poll")).unwrap() + 1;
    assert_eq!(json!([errors[0]["key"], errors[0]["line"]]), json!(["devices.boiler.poll", line]));
    assert_eq!(editor.file(), before);
    assert_eq!(editor.config_events().await[0]["detail"], "the configuration has errors");
}

#[tokio::test]
async fn an_edit_made_elsewhere_is_never_overwritten() {
    let site = Site::start(&[]).await;
    let editor = Editor::of(&site).await;
    let (base, http) = editor.read().await;
    assert_eq!(editor.http.send("PUT", CONFIG, &base).await.status, 428);
    assert_eq!(editor.http.with("If-Match", "*").send("PUT", CONFIG, &base).await.status, 428);
    assert_eq!(http.get(CONFIG).await.status, 200);

    let elsewhere = editor.file().replace("100ms", "300ms");
    std::fs::write(&editor.path, &elsewhere).unwrap();
    let ours = base.replace("\"CW7\"", "\"CW8\"");
    assert_eq!(http.send("PUT", CONFIG, &ours).await.status, 412);
    assert_eq!(http.get(CONFIG).await.status, 412);
    assert_eq!(editor.file(), elsewhere);

    let draft = editor.post("draft", json!({"draft": {"base": base, "text": ours}})).await.json();
    assert_eq!(draft["merge"], "clean");
    assert_eq!(draft["text"], ours.replace("100ms", "300ms"));
    let clashing = base.replace("100ms", "200ms");
    let draft =
        editor.post("draft", json!({"draft": {"base": base, "text": clashing}})).await.json();
    let text = draft["text"].as_str().unwrap();
    assert!(draft["merge"] == "conflict" && text.contains("200ms") && text.contains("300ms"));
    assert_eq!(editor.save(|_| text.into()).await.status, 422);
}

#[tokio::test]
async fn of_two_saves_of_one_version_one_wins() {
    let site = Site::start(&[]).await;
    let editor = Editor::of(&site).await;
    let (text, http) = editor.read().await;
    let [a, b] = ["200ms", "300ms"].map(|poll| text.replace("100ms", poll));
    let (first, second) = tokio::join!(http.send("PUT", CONFIG, &a), http.send("PUT", CONFIG, &b));
    assert_eq!(first.status + second.status, 200 + 412);
    assert!(editor.file().contains(if first.status == 200 { "200ms" } else { "300ms" }));
}

#[tokio::test]
async fn what_needs_a_restart_is_saved_and_said() {
    let site = Site::start(&[]).await;
    let editor = Editor::of(&site).await;
    let saved = editor.save(|text| format!("data_dir = 'data'\n{text}")).await.json();
    assert_eq!(json!([saved["saved"], saved["reloaded"]]), json!([true, false]));
    assert!(saved["warnings"].to_string().contains("`data_dir` needs a restart"), "{saved}");
    let locked_out =
        editor.save(|text| text.replace("data_dir = 'data'\nhttp.configure = true", "")).await;
    assert!(locked_out.body.contains("can no longer be edited"), "{}", locked_out.body);
    eventually(async || (editor.http.get(CONFIG).await.status == 403).then_some(())).await;
}

#[tokio::test]
async fn an_exported_tag_list_imports_as_the_same_tags() {
    let tags = r#"
level = { address = "CW8", scale = 1.125, label = "=1+1, \"Ü\"", alarm = { low = -5, delay = "2s" } }
mode = { address = "CW9", states = ["off", "auto"], home_assistant = false }
door = { address = "I1", alarm = true }
odd = { address = "CW10", states = ["a, b", "c"] }
spread = { formula = "flow - 1" }
"#;
    let site = Site::start_with(tags, &[], |_| {}).await;
    let editor = Editor::of(&site).await;
    let (text, _) = editor.read().await;
    let exported = editor.post("export", json!({"text": text, "device": "boiler"})).await.json();
    assert_eq!(exported["left_out"], json!(["odd", "spread"]));
    let csv = exported["csv"].as_str().unwrap();
    assert!(csv.contains("\"'=1+1, \"\"Ü\"\"\""), "{csv}");

    let import = async |csv| editor.http.send("POST", "/api/setup/import?name=t.csv", csv).await;
    let tags = import(csv).await.json()["tags"].take();
    assert_eq!(
        json!([tags["level"], tags["mode"], tags["door"], tags["setpoint"]]),
        json!([
            {"address": "CW8", "scale": 1.125, "label": "=1+1, \"Ü\"", "alarm": {"low": -5.0, "delay": "2s"}},
            {"address": "CW9", "states": "0=off|1=auto", "home_assistant": false},
            {"address": "I1", "alarm": true},
            {"address": "CW5", "scale": 0.1, "min": 20.0, "max": 80.0, "writable": true},
        ])
    );
    for (bad, words) in [
        ("name,address,access\na,CW1,yes\n", "t.csv:2"),
        ("name,address\na,I1\na,I2\n", "earlier row"),
    ] {
        let refused = import(bad).await;
        assert!(refused.status == 422 && refused.body.contains(words), "{}", refused.body);
    }
}
