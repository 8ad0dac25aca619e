//! Stands between the clients and the library, which listens on a port of its own on loopback.
//! The library caps no connections, goes on answering a client that takes no answers, and does not
//! know by which address a client has come.

use std::sync::{Arc, atomic::Ordering};
use std::{io, net::SocketAddr, time::Duration};

use a2gw_core::ServiceMeter;
use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::server::ServerInfo;
use opcua::types::{SimpleBinaryEncodable, StatusCode};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};

use crate::endpoints::Address;

/// Twice the sessions, for clients that reconnect or only ask for the endpoints.
const MAX_CONNECTIONS: usize = 64;
const AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);
const HELLO_TIMEOUT: Duration = Duration::from_secs(5);
/// Its fields, and a URL of 4096 bytes.
const LONGEST_HELLO: usize = 32 + 4096;
/// The requests of a client that takes no answer wait, and a write among them grows old.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Relay {
    pub(crate) library: SocketAddr,
    pub(crate) info: Arc<ServerInfo>,
    /// The `host` of the configuration, if it has one, and our own port.
    pub(crate) named: Option<(String, u16)>,
    pub(crate) meter: Arc<ServiceMeter>,
    /// Is told of each client that connects.
    pub(crate) arrival: Notify,
}

impl Relay {
    pub(crate) async fn admit(self: &Arc<Self>, listener: TcpListener) {
        let seats = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        loop {
            let Ok((mut client, _)) = listener.accept().await else {
                sleep(AFTER_ACCEPT_ERROR).await;
                continue;
            };
            let Ok(seat) = Arc::clone(&seats).try_acquire_owned() else {
                self.meter.count_error();
                let busy =
                    ErrorMessage::new(StatusCode::BadTcpServerTooBusy, "too many connections");
                let _ = client.write_all(&busy.encode_to_vec()).await;
                continue;
            };
            self.arrival.notify_one();
            let (relay, connected) = (Arc::clone(self), self.meter.connect());
            tokio::spawn(async move {
                let _ = relay.serve(client).await;
                drop((seat, connected));
            });
        }
    }

    async fn serve(&self, mut client: TcpStream) -> io::Result<()> {
        let hello = timeout(HELLO_TIMEOUT, read_hello(&mut client)).await??;
        let address = Address::in_hello(&hello, self.named.as_ref());
        if let Some(address) = &address {
            // For the endpoints in an encrypted answer, which cannot be edited.
            self.info.port.store(address.port, Ordering::Relaxed);
        }
        let mut library = TcpStream::connect(self.library).await?;
        library.set_nodelay(true)?;
        library.write_all(&hello).await?;
        pass_on(client, library, address.as_ref()).await
    }
}

/// The size of the message that `bytes` begin with, once its header is there.
fn size_of_first(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(4..)?.first_chunk()?) as usize)
}

/// Of anything else it reads only the header, for the library to refuse.
async fn read_hello(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut hello = vec![0; 8];
    client.read_exact(&mut hello).await?;
    if let Some(size @ 8..=LONGEST_HELLO) = size_of_first(&hello) {
        hello.resize(size, 0);
        client.read_exact(&mut hello[8..]).await?;
    }
    Ok(hello)
}

/// While an answer waits for the client, no request is passed on.
async fn pass_on(
    mut client: impl AsyncRead + AsyncWrite + Unpin,
    mut library: impl AsyncRead + AsyncWrite + Unpin,
    address: Option<&Address>,
) -> io::Result<()> {
    let (mut answers, mut request) = (Vec::with_capacity(16 * 1024), vec![0; 4 * 1024]);
    loop {
        tokio::select! {
            biased;
            length = library.read_buf(&mut answers) => if length? == 0 {
                return Ok(());
            },
            length = client.read(&mut request) => match length? {
                0 => return Ok(()),
                length => library.write_all(&request[..length]).await?,
            },
        }
        while let Some(chunk) = size_of_first(&answers).and_then(|size| answers.get(..size.max(8)))
        {
            let edited = address.and_then(|address| address.put_into(chunk));
            send(&mut client, edited.as_deref().unwrap_or(chunk)).await?;
            answers.drain(..chunk.len());
        }
        // The library gets to answer before more is asked.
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
