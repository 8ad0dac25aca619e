//! An HTTP server whose responses a test controls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::Instant;

use crate::process::eventually;
use crate::site::Site;

/// Gives the response's status and body for a request's body.
type Responder = fn(&str) -> (u16, &'static str);
/// Gives the reply for a request's head and body.
type Script = Box<dyn Fn(&str, &str) -> Reply + Send>;

pub(crate) enum Reply {
    /// A status, the lines of some headers, and a body.
    Whole(u16, &'static str, String),
    /// A status, and a body that never ends.
    Endless(u16),
    /// A status, and a body that never comes.
    Unfinished(u16),
    /// Nothing, until the gateway hangs up. The post is recorded with the status 0.
    Silence,
}

#[derive(Clone)]
pub(crate) struct Post {
    pub(crate) head: String,
    pub(crate) body: String,
    pub(crate) status: u16,
    pub(crate) at: Instant,
}

pub(crate) struct Receiver {
    pub(crate) url: String,
    shared: Arc<Shared>,
}

struct Shared {
    script: Mutex<Script>,
    posts: Mutex<Vec<Post>>,
    connections: AtomicUsize,
}

impl Receiver {
    pub(crate) async fn start(responder: Responder) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (script, posts, connections) = (script(responder).into(), Mutex::default(), 0.into());
        let shared = Arc::new(Shared { script, posts, connections });
        let receiver = Self { url, shared: Arc::clone(&shared) };
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let shared = Arc::clone(&shared);
                tokio::spawn(async move {
                    shared.connections.fetch_add(1, Relaxed);
                    let _ = shared.serve(stream).await;
                    shared.connections.fetch_sub(1, Relaxed);
                });
            }
        });
        receiver
    }

    pub(crate) fn respond_with(&self, responder: Responder) {
        *self.shared.script.lock() = script(responder);
    }

    pub(crate) fn respond_with_script(
        &self,
        script: impl Fn(&str, &str) -> Reply + Send + 'static,
    ) {
        *self.shared.script.lock() = Box::new(script);
    }

    /// Waits for a post that holds `words` and has got this status, and returns its head.
    pub(crate) async fn until(&self, words: &str, status: u16) -> String {
        let is_match = |post: &Post| post.body.contains(words) && post.status == status;
        eventually(async || self.posts().into_iter().find(is_match)).await.head
    }

    pub(crate) fn posts(&self) -> Vec<Post> {
        self.shared.posts.lock().clone()
    }

    pub(crate) fn connections(&self) -> usize {
        self.shared.connections.load(Relaxed)
    }

    /// The lines of all the posts that were answered with 204.
    pub(crate) fn accepted_lines(&self) -> Vec<String> {
        let posts = self.shared.posts.lock();
        let bodies = posts.iter().filter(|post| post.status == 204).map(|post| &post.body);
        bodies.flat_map(|body| body.lines().map(str::to_owned)).collect()
    }
}

/// A service's entry in `/api/v1/status`.
pub(crate) async fn service_status(site: &Site, service: &str) -> Value {
    site.http.get("/api/v1/status").await.json()["components"][service].take()
}

/// Waits until the service is failing with `words` in its detail, and returns its status entry.
pub(crate) async fn until_failing(site: &Site, service: &str, words: &str) -> Value {
    eventually(async || {
        let service_status = service_status(site, service).await;
        (service_status["working"] == false && service_status["detail"].as_str()?.contains(words))
            .then_some(service_status)
    })
    .await
}

fn script(responder: Responder) -> Script {
    Box::new(move |_, body| {
        let (status, answer) = responder(body);
        Reply::Whole(status, "", answer.into())
    })
}

impl Shared {
    async fn serve(&self, stream: TcpStream) -> std::io::Result<()> {
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while stream.read_line(&mut head).await? > 2 {}
        if !head.ends_with("\r\n\r\n") {
            return Ok(());
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).await?;
        let body = String::from_utf8(body).unwrap();
        let reply = self.script.lock()(&head, &body);
        let (status, headers) = match reply {
            Reply::Whole(status, headers, _) => (status, headers),
            Reply::Endless(status) | Reply::Unfinished(status) => (status, ""),
            Reply::Silence => (0, ""),
        };
        self.posts.lock().push(Post { head, body, status, at: Instant::now() });
        if status != 0 {
            let head = format!("HTTP/1.1 {status} X\r\n{headers}connection: close\r\n\r\n");
            stream.write_all(head.as_bytes()).await?;
        }
        match reply {
            Reply::Whole(.., answer) => stream.write_all(answer.as_bytes()).await,
            Reply::Endless(_) => loop {
                stream.write_all(&[b'x'; 4096]).await?;
            },
            Reply::Unfinished(_) | Reply::Silence => stream.read_u8().await.map(drop),
        }
    }
}
