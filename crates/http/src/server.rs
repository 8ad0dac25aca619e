//! Accepts and serves connections, with limits on their number and their idle time.

use std::{future::poll_fn, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use a2gw_util::{Backlog, clients::ACCEPT_RETRY};
use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use crate::app::App;
use crate::backlog_stream::BacklogStream;

/// A connection that has become a WebSocket no longer counts here.
const MAX_CONNECTIONS: usize = 256;
/// How long a request's headers may take to arrive. This also closes idle connections.
const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
const TLS_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 * 1024;

const TOO_MANY_CONNECTIONS: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    content-type: application/problem+json\r\nconnection: close\r\nretry-after: 1\r\n\r\n\
    {\"title\":\"Service Unavailable\",\"status\":503,\
    \"detail\":\"too many connections are open; close some, or try again\"}";

const NOT_THE_PROXY: &[u8] = b"HTTP/1.1 403 Forbidden\r\n\
    content-type: application/problem+json\r\nconnection: close\r\n\r\n\
    {\"title\":\"Forbidden\",\"status\":403,\
    \"detail\":\"this gateway is a Home Assistant app; open it from Home Assistant\"}";

/// Where a request came from, and the earliest time at which it may have arrived.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) peer: SocketAddr,
    pub(crate) unread_since: Instant,
}

pub(crate) async fn accept(listener: TcpListener, router: Router, app: &App) {
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let mut backoff = ACCEPT_RETRY;
    while let Some(accepted) = app.stop.run_until_cancelled(listener.accept()).await {
        match (accepted, Arc::clone(&slots).try_acquire_owned()) {
            (Ok((stream, peer)), _) if !app.serves(peer.ip()) => refuse(stream, NOT_THE_PROXY, app),
            (Ok((stream, peer)), Ok(slot)) => {
                // Home Assistant's proxy speaks only plain HTTP to an app.
                let tls = app.config().tls.clone().filter(|_| app.ingress.is_none());
                let (router, stop) = (router.clone(), app.stop.clone());
                let metered = app.meter.connect();
                app.tasks.spawn(async move {
                    if let Some(tls) = tls {
                        let handshake =
                            timeout(TLS_HANDSHAKE_TIMEOUT, TlsAcceptor::from(tls).accept(stream));
                        if let Ok(Ok(stream)) = handshake.await {
                            serve_connection(stream, peer, router, stop).await;
                        }
                    } else {
                        serve_connection(stream, peer, router, stop).await;
                    }
                    drop((slot, metered));
                });
            }
            (Ok((stream, _)), Err(_)) => refuse(stream, TOO_MANY_CONNECTIONS, app),
            (Err(error), _) => {
                tracing::debug!(%error, "cannot accept an HTTP connection");
                backoff.wait().await;
            }
        }
    }
}

fn refuse(stream: TcpStream, response: &[u8], app: &App) {
    app.meter.count_error();
    // A new socket's buffer is empty, so this write does not block.
    let _ = stream.into_std().and_then(|mut stream| std::io::Write::write(&mut stream, response));
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: SocketAddr,
    router: Router,
    stop: CancellationToken,
) {
    let routes = TowerToHyperService::new(router);
    let backlog = Arc::new(Mutex::new(Backlog::default()));
    let stream = BacklogStream::new(stream, Arc::clone(&backlog));
    let service = service_fn(|mut request| {
        request.extensions_mut().insert(Arrival { peer, unread_since: backlog.lock().since() });
        routes.call(request)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .max_buf_size(MAX_HEADER_BYTES)
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades()
    );
    let serving = poll_fn(|context| {
        backlog.lock().note_woken();
        connection.as_mut().poll(context)
    });
    // Errors are ignored: they mean that the client hung up, or does not speak HTTP.
    if stop.run_until_cancelled(serving).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

#[cfg(test)]
mod tests {
    use axum::{Extension, routing::put};
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_request_is_as_old_as_its_wait_behind_others_and_not_as_its_idle_connection() {
        let report_age = async |Extension(arrival): Extension<Arrival>, _body: String| {
            let age = arrival.unread_since.elapsed().as_secs();
            sleep(Duration::from_secs(4)).await;
            format!("<{age}>")
        };
        let (mut client, stream) = duplex(1 << 16);
        let (peer, router) =
            (([127, 0, 0, 1], 1).into(), Router::new().route("/", put(report_age)));
        tokio::spawn(serve_connection(stream, peer, router, CancellationToken::new()));

        for count in [1, 1, 3, 1] {
            sleep(Duration::from_secs(20)).await;
            let request = "PUT / HTTP/1.1\r\nContent-Length: 1\r\n\r\n1";
            client.write_all(request.repeat(count).as_bytes()).await.unwrap();
        }
        let mut answers = String::new();
        client.read_to_string(&mut answers).await.unwrap();
        let ages: Vec<_> = answers.split(['<', '>']).skip(1).step_by(2).collect();
        assert_eq!(ages, ["0", "0", "0", "4", "8", "0"]);
    }
}
