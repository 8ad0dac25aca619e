//! The pseudo-terminal or the TCP port on which a simulator is reached.

use std::io::{self, Write};
use std::path::PathBuf;

use a2gw_core::Listen;
use alpha2_sim::Pty;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::failure::Failure;
use crate::signals::StopSignals;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub(super) struct EndpointArgs {
    /// Create a pseudo-terminal, and a symbolic link to it at this path
    #[arg(long, value_name = "LINK")]
    pty: Option<PathBuf>,

    /// Listen on TCP, as a serial device server does
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
}

impl EndpointArgs {
    /// Prints that `what` is simulated, and hands each connection to `line`, until a stop signal.
    pub(super) async fn serve(
        &self,
        what: &str,
        line: impl AsyncFn(&mut dyn Stream) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let mut signals = StopSignals::install()?;
        let announce = |path: String| writeln!(io::stdout(), "Simulating {what}, at {path}");
        let serving = async {
            if let Some(link) = &self.pty {
                let mut pty = Pty::create(link).map_err(|error| {
                    let link = link.display();
                    Failure::Runtime(format!(
                        "cannot make the link {link}: {error}; stop the simulator that uses it, or choose a new path"
                    ))
                })?;
                announce(link.display().to_string())?;
                line(pty.stream()).await?;
            } else if let Some(listen) = self.listen {
                let listener = listen.bind().await.map_err(Failure::Runtime)?;
                announce(format!("tcp://{}", listener.local_addr()?))?;
                // A serial line has one master, so a new connection takes over from the old.
                let mut master = listener.accept().await?.0;
                loop {
                    master = tokio::select! {
                        accepted = listener.accept() => accepted,
                        _ = line(&mut master) => listener.accept().await,
                    }?
                    .0;
                }
            }
            Ok(())
        };
        tokio::select! {
            () = signals.next() => Ok(()),
            result = serving => result,
        }
    }
}
