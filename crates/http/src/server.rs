//! Accepts connections, within bounds.

use std::net::SocketAddr;
use std::{pin::pin, sync::Arc, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use crate::App;

/// A connection that has become a WebSocket no longer counts here.
const MAX_CONNECTIONS: usize = 256;
/// For a request's headers to arrive. It also ends idle connections.
const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 32 * 1024;
/// Accepting fails when the process is out of files, which takes a moment to pass.
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

const TOO_MANY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    content-type: application/problem+json\r\nconnection: close\r\nretry-after: 1\r\n\r\n\
    {\"title\":\"Service Unavailable\",\"status\":503,\
    \"detail\":\"too many connections are open; close some, or try again\"}";

/// The address that a request came from.
#[derive(Clone, Copy)]
pub(crate) struct Peer(pub(crate) SocketAddr);

pub(crate) async fn accept(listener: TcpListener, router: Router, app: &App) {
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Some(accepted) = app.stop.run_until_cancelled(listener.accept()).await {
        match (accepted, Arc::clone(&slots).try_acquire_owned()) {
            (Ok((stream, peer)), Ok(slot)) => {
                let (tls, router, stop) =
                    (app.config().tls.clone(), router.clone(), app.stop.clone());
                let counted = app.meter.connect();
                app.tasks.spawn(async move {
                    if let Some(tls) = tls {
                        let handshake =
                            timeout(HANDSHAKE_TIMEOUT, TlsAcceptor::from(tls).accept(stream));
                        if let Ok(Ok(stream)) = handshake.await {
                            converse(stream, Peer(peer), router, stop).await;
                        }
                    } else {
                        converse(stream, Peer(peer), router, stop).await;
                    }
                    drop((slot, counted));
                });
            }
            // A new socket's buffer is empty, so this write does not block.
            (Ok((stream, _)), Err(_)) => {
                app.meter.count_error();
                let _ = stream.into_std().and_then(|mut s| std::io::Write::write(&mut s, TOO_MANY));
            }
            (Err(error), _) => {
                tracing::debug!(%error, "cannot accept an HTTP connection");
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    router: Router,
    stop: CancellationToken,
) {
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request| {
        request.extensions_mut().insert(peer);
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
    // An error here is the client's: it hung up, or does not speak HTTP.
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
