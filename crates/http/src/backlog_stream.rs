//! Measures how long a pipelined request may have waited behind earlier ones on its connection.

use std::task::{Context, Poll};
use std::{io, pin::Pin, sync::Arc};

use a2gw_util::Backlog;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A stream that tells its [`Backlog`] whenever a read finds no input. hyper reads only when it has no
/// complete request buffered, so at that moment no request is waiting.
pub(crate) struct BacklogStream<S> {
    stream: S,
    backlog: Arc<Mutex<Backlog>>,
}

impl<S> BacklogStream<S> {
    pub(crate) fn new(stream: S, backlog: Arc<Mutex<Backlog>>) -> Self {
        Self { stream, backlog }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for BacklogStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(context, out);
        if read.is_pending() {
            self.backlog.lock().note_waiting();
        }
        read
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for BacklogStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
