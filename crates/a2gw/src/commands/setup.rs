use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};

use a2gw_core::{Listen, Role, Secret, Tokens};

use crate::config::{Config, Source};
use crate::supervisor_api::SupervisorApi;
use crate::{daemon, failure::Failure, trace::TraceArg};

/// The name under which the event log records whoever has the link.
const USER: &str = "setup";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,

    /// Where the page is served [default: the file's `http.listen`, or 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", env = "A2GW__HTTP__LISTEN")]
    http: Option<Listen>,

    /// Run as a Home Assistant app: serve only this Supervisor's ingress, and use its broker
    #[arg(long, value_name = "ADDR")]
    supervisor: Option<SocketAddr>,

    #[command(flatten)]
    trace: TraceArg,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        let mut source = self.config;
        let supervisor = self.supervisor.map(SupervisorApi::new).transpose()?;
        // Home Assistant signs its users in, so an app needs no token.
        let (token, secret) = match &supervisor {
            Some(supervisor) => {
                source.broker = Some(supervisor.follow_broker().await);
                (Tokens::default(), None)
            }
            None => new_token().map(|(token, secret)| (token, Some(secret)))?,
        };

        let mut config = source.load().unwrap_or_else(|problems| {
            if source.path.exists() {
                let problems = problems.to_string();
                tracing::warn!("nothing runs until the file is corrected: {}", problems.trim_end());
            }
            Config::default()
        });
        config.http.listen = self.http.unwrap_or(config.http.listen);
        config.http.open_for_setup(token.clone());
        config.http_extension.ingress = supervisor.map(SupervisorApi::ingress);
        source.setup = Some((config.http.listen, token));

        let (scheme, listen) =
            (if config.http.has_tls() { "https" } else { "http" }, config.http.listen);
        daemon::run(config, Some(&source), &self.trace.start()?, |services| {
            if let Some(secret) = secret {
                let _ = print_link(scheme, services.address("http").unwrap_or(listen.0), &secret);
            }
        })
        .await
    }
}

fn new_token() -> Result<(Tokens, Secret), Failure> {
    Tokens::temporary(USER.parse().map_err(Failure::Runtime)?, Role::Admin)
        .ok_or_else(|| Failure::Runtime("the system's random number generator failed".into()))
}

/// The secret is in the link's fragment, which a browser sends to no server and no proxy.
fn print_link(scheme: &str, mut address: SocketAddr, secret: &Secret) -> io::Result<()> {
    let port = address.port();
    let hint = if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
        "From another computer, put this machine's name or address in place of 127.0.0.1.\n".into()
    } else if address.ip().is_loopback() {
        format!("From another computer, first run `ssh -L {port}:{address} THIS_MACHINE` there.\n")
    } else {
        String::new()
    };
    writeln!(
        io::stdout(),
        "\nOpen this link in a browser. Whoever has it can change everything, until Ctrl-C ends this run.\n\
         {hint}\n  {scheme}://{address}/#token={}\n",
        secret.reveal()
    )
}
