//! Stands between the clients and the library, which listens on a port of its own on loopback.
//! The library caps no connections, and goes on answering a client that takes no answers.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use a2gw_core::ServiceMeter;
use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::types::{SimpleBinaryEncodable, StatusCode};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::sleep;

/// Twice the sessions, for clients that reconnect or only ask for the endpoints.
const MAX_CONNECTIONS: usize = 64;
const AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

pub(crate) async fn admit(listener: TcpListener, library: SocketAddr, meter: Arc<ServiceMeter>) {
    let seats = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((mut client, _)) = listener.accept().await else {
            sleep(AFTER_ACCEPT_ERROR).await;
            continue;
        };
        let Ok(seat) = Arc::clone(&seats).try_acquire_owned() else {
            meter.count_error();
            let busy = ErrorMessage::new(StatusCode::BadTcpServerTooBusy, "too many connections");
            let _ = client.write_all(&busy.encode_to_vec()).await;
            continue;
        };
        let connected = meter.connect();
        tokio::spawn(async move {
            let _ = relay(client, library).await;
            drop((seat, connected));
        });
    }
}

/// While an answer waits for the client, no request is passed on.
async fn relay(mut client: TcpStream, library: SocketAddr) -> io::Result<()> {
    let mut library = TcpStream::connect(library).await?;
    library.set_nodelay(true)?;
    let (mut answer, mut request) = (vec![0; 16 * 1024], vec![0; 4 * 1024]);
    loop {
        tokio::select! {
            biased;
            length = library.read(&mut answer) => match length? {
                0 => return Ok(()),
                length => client.write_all(&answer[..length]).await?,
            },
            length = client.read(&mut request) => match length? {
                0 => return Ok(()),
                length => library.write_all(&request[..length]).await?,
            },
        }
        // The library gets to answer before more is asked.
        tokio::task::yield_now().await;
    }
}
