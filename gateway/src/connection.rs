//! One connection from its handshake to its close, with a time limit on every step.

use std::convert::Infallible;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::StatusCode;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::Backend;
use crate::listener::Stop;
use crate::reply::Problem;
use crate::router::Router;

/// For the request line and the headers together.
pub(crate) const HEADER_BYTES: usize = 16 << 10;
const BUFFER_BYTES: usize = 32 << 10;

/// Serves `stream`, or answers 503 if it got no place.
pub(crate) async fn serve(
    mut stream: TcpStream,
    place: Option<OwnedSemaphorePermit>,
    tls: Option<TlsAcceptor>,
    router: Arc<Router<impl Backend>>,
    stop: Stop,
) {
    let _ = stream.set_nodelay(true);
    let admitted = place.is_some();
    match tls {
        None => speak(&mut stream, admitted, &router, stop).await,
        Some(tls) => match timeout(router.timeouts.handshake, tls.accept(&mut stream)).await {
            Ok(Ok(secured)) => speak(secured, admitted, &router, stop).await,
            Ok(Err(error)) => {
                return tracing::debug!("a TLS handshake with the gateway failed: {error}");
            }
            Err(_) => return tracing::debug!("a TLS handshake with the gateway took too long"),
        },
    }
    // Closing with unread bytes resets the connection, and a client that is still sending a refused
    // body would never see why.
    let _ = timeout(router.timeouts.linger, async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    })
    .await;
}

async fn speak(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    admitted: bool,
    router: &Router<impl Backend>,
    mut stop: Stop,
) {
    let service = service_fn(|request| async move {
        if admitted {
            return Ok::<_, Infallible>(router.answer(request).await);
        }
        let limit = router.config.connections;
        let text = format!("the gateway is at its limit of {limit} connections; try again shortly");
        Ok(Problem::new(StatusCode::SERVICE_UNAVAILABLE, text).into_reply())
    });
    let stream = Impatient { stream, patience: router.timeouts.reply, deadline: None };
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(router.timeouts.headers)
            .max_header_size(HEADER_BYTES)
            .max_buf_size(BUFFER_BYTES)
            .keep_alive(admitted)
            .serve_connection(TokioIo::new(stream), service)
    );
    let ended = tokio::select! {
        // A request that has already arrived is begun before a stop is noticed.
        biased;
        ended = connection.as_mut() => ended,
        _ = stop.changed() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!("a connection to the gateway ended early: {error}");
    }
}

/// A stream that gives up on a client that does not take its reply, which hyper would wait for for ever.
struct Impatient<S> {
    stream: S,
    patience: Duration,
    /// Runs from the first write that must wait until everything is flushed.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl<S> Impatient<S> {
    fn bounded<T>(
        &mut self,
        context: &mut Context<'_>,
        progress: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if progress.is_ready() {
            return progress;
        }
        let deadline = self.deadline.get_or_insert_with(|| Box::pin(sleep(self.patience)));
        deadline.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Impatient<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Impatient<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let progress = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.bounded(context, progress)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let progress = Pin::new(&mut self.stream).poll_flush(context);
        if progress.is_ready() {
            self.deadline = None;
        }
        self.bounded(context, progress)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let progress = Pin::new(&mut self.stream).poll_shutdown(context);
        self.bounded(context, progress)
    }
}
