//! An HTTP server that a test answers for.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::Instant;

use crate::process::eventually;
use crate::site::Site;

type Judge = fn(&str) -> (u16, &'static str);
type Script = Box<dyn Fn(&str, &str) -> Reply + Send>;

pub(crate) enum Reply {
    /// A status, the lines of some headers, and a body.
    Whole(u16, &'static str, String),
    /// A status, and a body that never ends.
    Endless(u16),
    /// A status, and a body that never comes.
    Unfinished(u16),
    /// Nothing, until the gateway hangs up. It is noted with the status 0.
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
    /// `judge` gives the status and the answer for a body.
    pub(crate) async fn start(judge: Judge) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (script, posts, connections) = (script(judge).into(), Mutex::default(), 0.into());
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

    pub(crate) fn judge_by(&self, judge: Judge) {
        *self.shared.script.lock() = script(judge);
    }

    /// `script` is given the head and the body of each request.
    pub(crate) fn reply_with(&self, script: impl Fn(&str, &str) -> Reply + Send + 'static) {
        *self.shared.script.lock() = Box::new(script);
    }

    /// Waits for a post that holds `words` and has got this status, and returns its head.
    pub(crate) async fn until(&self, words: &str, status: u16) -> String {
        let is_it = |post: &Post| post.body.contains(words) && post.status == status;
        eventually(async || self.posts().into_iter().find(is_it)).await.head
    }

    pub(crate) fn posts(&self) -> Vec<Post> {
        self.shared.posts.lock().clone()
    }

    pub(crate) fn connections(&self) -> usize {
        self.shared.connections.load(Relaxed)
    }

    /// The lines of all that it has taken.
    pub(crate) fn taken(&self) -> Vec<String> {
        let posts = self.shared.posts.lock();
        let bodies = posts.iter().filter(|post| post.status == 204).map(|post| &post.body);
        bodies.flat_map(|body| body.lines().map(str::to_owned)).collect()
    }
}

/// What the status says of the service that posts.
pub(crate) async fn report(site: &Site, service: &str) -> Value {
    site.http.get("/api/v1/status").await.json()["components"][service].take()
}

/// The same, once it fails for a cause that has these words.
pub(crate) async fn failing(site: &Site, service: &str, words: &str) -> Value {
    eventually(async || {
        let report = report(site, service).await;
        (report["working"] == false && report["detail"].as_str()?.contains(words)).then_some(report)
    })
    .await
}

fn script(judge: Judge) -> Script {
    Box::new(move |_, body| {
        let (status, answer) = judge(body);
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
