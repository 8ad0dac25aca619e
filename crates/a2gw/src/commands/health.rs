use std::io::{self, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use a2gw_core::Listen;
use ureq::Agent;
use ureq::tls::TlsConfig;

use crate::failure::Failure;

const TIMEOUT: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the gateway's HTTP listens
    #[arg(env = "A2GW__HTTP__LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDR")]
    address: Listen,
}

impl Args {
    pub(crate) fn execute(self) -> Result<(), Failure> {
        let mut address = self.address.0;
        match address {
            _ if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
        // Nothing secret is sent, and a certificate seldom names the loopback address.
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(a2gw_util::tls::crypto_provider())
            .disable_verification(true);
        let settings = Agent::config_builder().tls_config(tls.build()).proxy(None);
        let agent: Agent =
            settings.http_status_as_error(false).timeout_global(Some(TIMEOUT)).build().into();
        let ask = |scheme| agent.get(format!("{scheme}://{address}/healthz")).call();
        let mut response =
            ask("http").or_else(|plain| ask("https").or(Err(plain))).map_err(|error| {
                Failure::Runtime(format!(
                    "no gateway answers on {address} ({error}); start it, or give its address"
                ))
            })?;
        if response.status().is_success() {
            return Ok(writeln!(io::stdout(), "ok")?);
        }
        let problem = response.body_mut().read_to_vec().unwrap_or_default();
        let problem: serde_json::Value = serde_json::from_slice(&problem).unwrap_or_default();
        let detail = problem["detail"].as_str().unwrap_or("check that this is a2gw");
        Err(Failure::Runtime(format!("{address} answers {}: {detail}", response.status())))
    }
}
