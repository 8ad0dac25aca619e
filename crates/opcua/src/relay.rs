//! Relays each client's connection to the library, which listens on a loopback port of its own. The
//! library alone does not limit connections, keeps answering a client that has stopped reading, and
//! does not know which address a client has connected to.

use std::sync::{Arc, atomic::Ordering};
use std::{io, net::SocketAddr, time::Duration};

use a2gw_core::ServiceMeter;
use a2gw_util::Backoff;
use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::server::ServerInfo;
use opcua::types::{SimpleBinaryEncodable, StatusCode};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;

use crate::endpoints::EndpointAddress;

/// Twice the limit on sessions, for clients that reconnect or only ask for the endpoints.
const MAX_CONNECTIONS: usize = 64;
const ACCEPT_RETRY: Backoff = Backoff::constant(Duration::from_millis(100));
const HELLO_TIMEOUT: Duration = Duration::from_secs(5);
/// The size of a Hello message's fixed fields, and a URL of 4096 bytes.
const MAX_HELLO_SIZE: usize = 32 + 4096;
/// A client that reads nothing for this long is disconnected. Its requests wait meanwhile, and a
/// write among them must not be carried out late.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Relay {
    pub(crate) library: SocketAddr,
    pub(crate) info: Arc<ServerInfo>,
    /// The `host` of the configuration, if it has one, and our own port.
    pub(crate) configured: Option<(String, u16)>,
    pub(crate) meter: Arc<ServiceMeter>,
    /// Notified whenever a client connects.
    pub(crate) client_connected: Notify,
}

impl Relay {
    pub(crate) async fn accept_clients(self: &Arc<Self>, listener: TcpListener) {
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        let mut retry = ACCEPT_RETRY;
        loop {
            let Ok((mut client, _)) = listener.accept().await else {
                retry.wait().await;
                continue;
            };
            let Ok(slot) = Arc::clone(&slots).try_acquire_owned() else {
                self.meter.count_error();
                let busy =
                    ErrorMessage::new(StatusCode::BadTcpServerTooBusy, "too many connections");
                let _ = client.write_all(&busy.encode_to_vec()).await;
                continue;
            };
            self.client_connected.notify_one();
            let relay = Arc::clone(self);
            let connected = self.meter.connect();
            tokio::spawn(async move {
                let _ = relay.serve(client).await;
                drop((slot, connected));
            });
        }
    }

    async fn serve(&self, mut client: TcpStream) -> io::Result<()> {
        let hello = timeout(HELLO_TIMEOUT, read_hello(&mut client)).await??;
        let address = EndpointAddress::in_hello(&hello, self.configured.as_ref());
        if let Some(address) = &address {
            // For the endpoints in an encrypted response, which cannot be edited.
            self.info.port.store(address.port, Ordering::Relaxed);
        }
        let mut library = TcpStream::connect(self.library).await?;
        library.set_nodelay(true)?;
        library.write_all(&hello).await?;
        pass_on(client, library, address.as_ref()).await
    }
}

/// The size of the message that `bytes` begin with, once its header is there.
fn message_size(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(4..)?.first_chunk()?) as usize)
}

/// Reads the first message. If its size is impossible for a Hello, this reads only the header,
/// which the library then rejects.
async fn read_hello(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut hello = vec![0; 8];
    client.read_exact(&mut hello).await?;
    if let Some(size @ 8..=MAX_HELLO_SIZE) = message_size(&hello) {
        hello.resize(size, 0);
        client.read_exact(&mut hello[8..]).await?;
    }
    Ok(hello)
}

/// Relays in both directions. While a response waits for the client to read it, no request is
/// passed on.
async fn pass_on(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    mut library: impl AsyncRead + AsyncWrite + Unpin,
    address: Option<&EndpointAddress>,
) -> io::Result<()> {
    let (mut responses, mut request) = (Vec::with_capacity(16 * 1024), vec![0; 4 * 1024]);
    loop {
        tokio::select! {
            biased;
            length = library.read_buf(&mut responses) => if length? == 0 {
                return Ok(());
            },
            length = client.read(&mut request) => match length? {
                0 => return Ok(()),
                length => library.write_all(&request[..length]).await?,
            },
        }
        while let Some(chunk) =
            message_size(&responses).and_then(|size| responses.get(..size.max(8)))
        {
            let edited = address.and_then(|address| address.rewrite_response(chunk));
            send(&mut client, edited.as_deref().unwrap_or(chunk)).await?;
            responses.drain(..chunk.len());
        }
        // Let the library answer before it is sent more requests.
        tokio::task::yield_now().await;
    }
}

async fn send(client: &mut (impl AsyncWrite + Unpin), mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        timeout(STALL_TIMEOUT, client.write_buf(&mut bytes)).await??;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use tokio::io::duplex;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_request_behind_an_answer_that_is_not_taken_is_never_passed_on() {
        let ((mut client, outer), (inner, mut library)) = (duplex(16), duplex(64));
        library.write_all(&[b"MSGF\x20\0\0\0", &[0; 24][..]].concat()).await.unwrap();
        client.write_all(b"a write").await.unwrap();
        let ended = pass_on(outer, inner, None).await;
        assert_eq!(ended.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert_eq!(library.read_to_end(&mut Vec::new()).await.unwrap(), 0);
    }
}
