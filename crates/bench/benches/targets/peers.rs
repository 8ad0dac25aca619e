//! The servers that the gateway is compared with, or publishes to.

use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::{Child, Command};
use tokio::time::{Duration, sleep};

/// A server process that runs until this is dropped.
pub(crate) struct Peer {
    pub(crate) port: u16,
    _running: (Child, Option<TempDir>),
}

impl Peer {
    /// `style` is `select` or `threads`.
    pub(crate) async fn libmodbus(style: &str) -> Result<Self> {
        let program = std::env::var("LIBMODBUS_SERVER").context("run scripts/bench")?;
        let mut child =
            Command::new(program).arg(style).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
        let output = BufReader::new(child.stdout.take().context("no output")?);
        let port =
            output.lines().next_line().await?.context("the libmodbus server has ended")?.parse()?;
        Ok(Self { port, _running: (child, None) })
    }

    pub(crate) async fn mosquitto() -> Result<Self> {
        let port = free_port().await?;
        let folder = tempfile::tempdir()?;
        let settings = format!(
            "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n\
             max_queued_messages 0\n"
        );
        std::fs::write(folder.path().join("conf"), settings)?;
        let mut child = Command::new("mosquitto")
            .args(["-c", "conf"])
            .current_dir(&folder)
            .kill_on_drop(true)
            .spawn()?;
        while TcpStream::connect(("127.0.0.1", port)).await.is_err() {
            ensure!(child.try_wait()?.is_none(), "Mosquitto has ended");
            sleep(Duration::from_millis(20)).await;
        }
        Ok(Self { port, _running: (child, Some(folder)) })
    }

    pub(crate) fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }
}

pub(crate) async fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0").await?.local_addr()?.port())
}

/// Makes `peer` reachable on `port`, for one connection.
pub(crate) async fn forward(port: u16, peer: &Peer) -> Result<()> {
    let (mut near, _) = TcpListener::bind(("127.0.0.1", port)).await?.accept().await?;
    let mut far = TcpStream::connect(peer.address()).await?;
    [&near, &far].into_iter().try_for_each(|socket| socket.set_nodelay(true))?;
    tokio::io::copy_bidirectional(&mut near, &mut far).await?;
    Ok(())
}
