//! A client of the configuration's editor.

use std::path::PathBuf;

use serde_json::Value;

use crate::clients::{Http, Response};
use crate::site::Site;
use crate::tokens::{bearer, token};

pub(crate) const CONFIG: &str = "/api/v1/config";

pub(crate) struct Editor {
    pub(crate) http: Http,
    pub(crate) path: PathBuf,
}

impl Editor {
    /// Turns editing on in a running site, with a token `alice`.
    pub(crate) async fn of(site: &Site) -> Self {
        let (secret, lines) = token("alice", "admin").await;
        site.reload(|text| format!("http.configure = true\n{text}\n{lines}")).await;
        Self { http: bearer(site, &secret), path: site.folder.path().join("a2gw.toml") }
    }

    pub(crate) fn file(&self) -> String {
        std::fs::read_to_string(&self.path).unwrap()
    }

    /// The text, and a client that sends its ETag.
    pub(crate) async fn read(&self) -> (String, Http) {
        let Response { status, head, body } = self.http.get(CONFIG).await;
        assert_eq!(status, 200, "{body}");
        let etag = head.lines().find_map(|line| line.strip_prefix("etag: ")).unwrap();
        (body, self.http.with("If-Match", etag))
    }

    pub(crate) async fn save(&self, change: impl FnOnce(String) -> String) -> Response {
        let (text, http) = self.read().await;
        http.send("PUT", CONFIG, &change(text)).await
    }

    /// Calls one of the page's own routes.
    pub(crate) async fn post(&self, route: &str, body: Value) -> Response {
        self.http.send("POST", &format!("/api/setup/{route}"), &body.to_string()).await
    }

    pub(crate) async fn config_events(&self) -> Vec<Value> {
        let mut events = self.http.get("/api/v1/events").await.json();
        let events = events["events"].as_array_mut().unwrap().drain(..);
        events.filter(|event| event["type"] == "config").collect()
    }
}
