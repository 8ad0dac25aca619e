//! An HTTP server that a test answers for.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::process::eventually;

type Judge = fn(&str) -> (u16, &'static str);

pub(crate) struct Receiver {
    pub(crate) url: String,
    judge: Arc<Mutex<Judge>>,
    /// The head, the body and the status of each post.
    posts: Arc<Mutex<Vec<(String, String, u16)>>>,
}

impl Receiver {
    /// `judge` gives the status and the answer for a body.
    pub(crate) async fn start(judge: Judge) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let receiver = Self { url, judge: Arc::new(judge.into()), posts: Arc::default() };
        let (judge, posts) = (Arc::clone(&receiver.judge), Arc::clone(&receiver.posts));
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let (mut stream, mut head) = (BufReader::new(stream), String::new());
                while stream.read_line(&mut head).await.unwrap_or(0) > 2 {}
                let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
                let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
                if length.is_some() && stream.read_exact(&mut body).await.is_ok() {
                    let body = String::from_utf8(body).unwrap();
                    let (status, answer) = judge.lock()(&body);
                    posts.lock().push((head, body, status));
                    let response =
                        format!("HTTP/1.1 {status} X\r\nconnection: close\r\n\r\n{answer}");
                    let _ = stream.write_all(response.as_bytes()).await;
                }
            }
        });
        receiver
    }

    pub(crate) fn judge_by(&self, judge: Judge) {
        *self.judge.lock() = judge;
    }

    /// Waits for a post that holds `words` and has got this status, and returns its head.
    pub(crate) async fn until(&self, words: &str, status: u16) -> String {
        let is_it = |post: &&(_, String, _)| post.1.contains(words) && post.2 == status;
        eventually(async || self.posts.lock().iter().find(is_it).map(|post| post.0.clone())).await
    }

    /// The lines of all that it has taken.
    pub(crate) fn taken(&self) -> Vec<String> {
        let posts = self.posts.lock();
        let bodies = posts.iter().filter(|post| post.2 == 204).map(|post| &post.1);
        bodies.flat_map(|body| body.lines().map(str::to_owned)).collect()
    }
}
