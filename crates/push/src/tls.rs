//! Runs ureq over the gateway's own TLS configuration, for which ureq has no setting.

use std::io::{self, ErrorKind, Read, Write};
use std::{fmt, sync::Arc};

use a2gw_util::tls::tls_handshake_problem;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use ureq::Error;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport, TransportAdapter,
};

/// Wraps a TCP connection in TLS. A handshake that fails because of TLS gives an `Error::Other`,
/// with a message for the user.
#[derive(Debug)]
pub(crate) struct TlsConnector(pub(crate) Arc<ClientConfig>);

pub(crate) struct TlsTransport {
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    buffers: LazyBuffers,
}

impl<Tcp: Transport> Connector<Tcp> for TlsConnector {
    type Out = TlsTransport;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        tcp: Option<Tcp>,
    ) -> Result<Option<TlsTransport>, Error> {
        let Some(tcp) = tcp else { return Ok(None) };
        // A URL has an IPv6 address in brackets.
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let tls = ClientConnection::new(Arc::clone(&self.0), name).map_err(io::Error::other)?;
        let tcp = TransportAdapter::new(Box::new(tcp) as _, Arc::clone(&details.current_time));
        let mut stream: StreamOwned<_, TransportAdapter> = StreamOwned::new(tls, tcp);
        stream.sock.set_timeout(details.timeout);
        stream.conn.complete_io(&mut stream.sock).map_err(|error| {
            match tls_handshake_problem(&error) {
                Some(problem) => Error::Other(problem.into()),
                None => error.into(),
            }
        })?;
        let config = details.config;
        let buffers = LazyBuffers::new(config.input_buffer_size(), config.output_buffer_size());
        Ok(Some(TlsTransport { stream, buffers }))
    }
}

impl Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, length: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.stream.sock.set_timeout(timeout);
        let output = &self.buffers.output()[..length];
        let Err(error) = self.stream.write_all(output).and_then(|()| self.stream.flush()) else {
            return Ok(());
        };
        // In TLS 1.3 a client certificate is rejected after the handshake, so the alert that
        // says why the server has hung up may still be unread.
        if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)
            && self.stream.conn.read_tls(&mut self.stream.sock).is_ok()
        {
            self.stream.conn.process_new_packets().map_err(io::Error::other)?;
        }
        Err(error.into())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.stream.sock.set_timeout(timeout);
        let length = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(length);
        Ok(length > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl fmt::Debug for TlsTransport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TlsTransport")
    }
}
