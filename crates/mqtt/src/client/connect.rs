//! Connects to a broker, falling back to a protocol version and a will that it accepts.

use std::{io, time::Duration};

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::connection::Stream;
use super::{Connection, ConnectionError, Message, QoS, ReasonCode, Version};
use crate::MqttConfig;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct ConnectFailure {
    pub(crate) error: ConnectionError,
    /// Whether the broker may have seen the will.
    pub(crate) has_sent_connect: bool,
}

/// No fallback is remembered between calls, as the broker may have been replaced or reconfigured.
pub(crate) async fn connect(
    config: &MqttConfig,
    mut will: Message,
) -> Result<Connection, ConnectFailure> {
    let mut version = config.protocol.unwrap_or(Version::V5);
    let mut has_sent_connect = false;
    loop {
        let stream = open_stream(config)
            .await
            .map_err(|error| ConnectFailure { error, has_sent_connect })?;
        has_sent_connect = true;
        let may_fall_back = version == Version::V5 && config.protocol.is_none();
        match Connection::open(stream, version, config, &will).await {
            Ok(connection) => return Ok(connection),
            Err(ConnectionError::Refused(ReasonCode::RETAIN_NOT_SUPPORTED)) if will.retain => {
                will.retain = false;
            }
            Err(ConnectionError::Refused(ReasonCode::QOS_NOT_SUPPORTED))
                if will.qos != QoS::AtMostOnce =>
            {
                will.qos = QoS::AtMostOnce;
            }
            // A 3.1.1 broker should refuse MQTT 5 with a return code, but some just hang up.
            Err(
                ConnectionError::Refused(ReasonCode::UNSUPPORTED_VERSION) | ConnectionError::Closed,
            ) if may_fall_back => {
                version = Version::V311;
            }
            Err(ConnectionError::Closed) if config.protocol == Some(Version::V311) => {
                return Err(ConnectFailure {
                    error: ConnectionError::ClosedOnV311,
                    has_sent_connect,
                });
            }
            Err(error) => return Err(ConnectFailure { error, has_sent_connect }),
        }
    }
}

async fn open_stream(config: &MqttConfig) -> Result<Box<dyn Stream>, ConnectionError> {
    let host = config.url.host().trim_matches(['[', ']']);
    let timed_out = |_| ConnectionError::Unreachable(io::ErrorKind::TimedOut.into());
    let connecting = timeout(CONNECT_TIMEOUT, TcpStream::connect((host, config.url.port())));
    let socket = connecting.await.map_err(timed_out)?.map_err(ConnectionError::Unreachable)?;
    socket.set_nodelay(true).map_err(ConnectionError::Unreachable)?;
    if !config.url.is_secure {
        return Ok(Box::new(socket));
    }
    let tls =
        config.tls.as_ref().ok_or(ConnectionError::Tls("TLS has not been prepared".into()))?;
    let name = ServerName::try_from(host.to_owned()).map_err(|error| {
        ConnectionError::Tls(format!("TLS cannot check this host ({error}); check `url`"))
    })?;
    let handshake = TlsConnector::from(tls.config()).connect(name, socket);
    let failed = |error| {
        a2gw_util::tls::tls_handshake_problem(&error)
            .map_or(ConnectionError::Closed, ConnectionError::Tls)
    };
    Ok(Box::new(timeout(CONNECT_TIMEOUT, handshake).await.map_err(timed_out)?.map_err(failed)?))
}
