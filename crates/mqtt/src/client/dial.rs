//! Reaches a broker, and finds the version and the will that it takes.

use std::{io, time::Duration};

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::connection::Stream;
use super::{Broken, Connection, Message, QoS, Reason, Version};
use crate::MqttConfig;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Undialled {
    pub(crate) why: Broken,
    /// Whether the broker may have seen the will.
    pub(crate) has_sent_connect: bool,
}

/// Each call begins with MQTT 5 and the will as it is, as the broker may have been changed.
pub(crate) async fn dial(config: &MqttConfig, mut will: Message) -> Result<Connection, Undialled> {
    let mut version = config.protocol.unwrap_or(Version::V5);
    let mut has_sent_connect = false;
    loop {
        let stream = reach(config).await.map_err(|why| Undialled { why, has_sent_connect })?;
        has_sent_connect = true;
        let may_fall_back = version == Version::V5 && config.protocol.is_none();
        match Connection::open(stream, version, config, &will).await {
            Ok(connection) => return Ok(connection),
            Err(Broken::Refused(Reason::NO_RETAIN)) if will.retain => will.retain = false,
            Err(Broken::Refused(Reason::NO_SUCH_QOS)) if will.qos != QoS::AtMostOnce => {
                will.qos = QoS::AtMostOnce;
            }
            // A 3.1.1 broker should say that it is one, and some only hang up.
            Err(Broken::Refused(Reason::UNSUPPORTED_VERSION) | Broken::Closed) if may_fall_back => {
                version = Version::V311;
            }
            Err(Broken::Closed) if config.protocol == Some(Version::V311) => {
                return Err(Undialled { why: Broken::ClosedOnV311, has_sent_connect });
            }
            Err(why) => return Err(Undialled { why, has_sent_connect }),
        }
    }
}

async fn reach(config: &MqttConfig) -> Result<Box<dyn Stream>, Broken> {
    let host = config.url.host().trim_matches(['[', ']']);
    let timed_out = |_| Broken::Unreachable(io::ErrorKind::TimedOut.into());
    let connecting = timeout(CONNECT_TIMEOUT, TcpStream::connect((host, config.url.port())));
    let socket = connecting.await.map_err(timed_out)?.map_err(Broken::Unreachable)?;
    socket.set_nodelay(true).map_err(Broken::Unreachable)?;
    if !config.url.is_secure {
        return Ok(Box::new(socket));
    }
    let tls = config.tls.as_ref().ok_or(Broken::Tls("TLS has not been prepared".into()))?;
    let name = ServerName::try_from(host.to_owned()).map_err(|error| {
        Broken::Tls(format!("TLS cannot check this host ({error}); check `url`"))
    })?;
    let securing = TlsConnector::from(tls.config()).connect(name, socket);
    let failed =
        |error| a2gw_util::tls::tls_handshake_problem(&error).map_or(Broken::Closed, Broken::Tls);
    Ok(Box::new(timeout(CONNECT_TIMEOUT, securing).await.map_err(timed_out)?.map_err(failed)?))
}
