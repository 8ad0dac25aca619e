use std::process::{Output, Stdio};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::process::{Child, Command};

/// Only a test that is about to fail waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) async fn with_timeout<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(TIMEOUT, future).await.expect("timed out")
}

/// Retries `attempt` until it returns a value.
pub(crate) async fn eventually<T>(mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    with_timeout(async {
        loop {
            if let Some(value) = attempt().await {
                return value;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    })
    .await
}

pub(crate) fn a2gw(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_a2gw"));
    command.args(arguments).env_clear().stdin(Stdio::null()).kill_on_drop(true);
    command
}

/// Runs a command to its end, and returns its exit status, stdout and stderr.
pub(crate) async fn finish(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } = with_timeout(command.output()).await.unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

/// A command that keeps running. Dropping it kills it.
pub(crate) struct Process {
    child: Child,
    lines: Arc<Mutex<Vec<String>>>,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let lines = Arc::default();
        tokio::spawn(collect(child.stdout.take().unwrap(), Arc::clone(&lines)));
        tokio::spawn(collect(child.stderr.take().unwrap(), Arc::clone(&lines)));
        Self { child, lines }
    }

    /// The lines printed so far that hold `words`.
    pub(crate) fn lines_with(&self, words: &str) -> Vec<String> {
        self.lines.lock().iter().filter(|line| line.contains(words)).cloned().collect()
    }

    /// Waits for a line that holds `words`, and returns what follows them.
    pub(crate) async fn wait_for(&self, words: &str) -> String {
        let line = eventually(async || self.lines_with(words).pop()).await;
        // In a JSON log, the message ends at a quote.
        line.split_once(words).unwrap().1.trim_end_matches("\"}").to_owned()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().unwrap().try_into().unwrap()), signal).unwrap();
    }

    pub(crate) async fn exit_status(&mut self) -> Option<i32> {
        with_timeout(self.child.wait()).await.unwrap().code()
    }
}

async fn collect(stream: impl AsyncRead + Unpin, all: Arc<Mutex<Vec<String>>>) {
    let mut lines = BufReader::new(stream).lines();
    while let Ok(Some(line)) = lines.next_line().await {
        println!("a2gw: {line}");
        all.lock().push(line);
    }
}
