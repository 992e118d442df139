//! The gateway's thread: it binds, accepts a bounded number of connections, and stops.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::{self, Runtime};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::config::Timeouts;
use crate::router::Router;
use crate::{Backend, Config, connection, tls};

/// So many connections past the limit are accepted, to be told 503. More wait in the backlog.
pub(crate) const TURNED_AWAY: usize = 32;
const BACKLOG: u32 = 1024;
/// Without a pause, an error that lasts, such as a lack of file descriptors, would take a whole core.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Holds the patience for open requests, once the gateway is told to stop.
pub(crate) type Stop = watch::Receiver<Option<Duration>>;

/// A running gateway. Dropping it stops it, with no patience.
#[derive(Debug)]
pub struct Gateway {
    address: SocketAddr,
    port: Port,
    stop: watch::Sender<Option<Duration>>,
}

impl Gateway {
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops accepting, frees the port before it returns, and lets open requests finish in the
    /// background for up to `patience`.
    pub fn stop(self, patience: Duration) {
        self.stop.send_replace(Some(patience));
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.port.close();
    }
}

/// The listening socket. It is shared so that closing it need not wait for the gateway's thread.
#[derive(Clone, Debug)]
struct Port(Arc<Mutex<Option<TcpListener>>>);

impl Port {
    fn close(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        poll_fn(|context| match &*self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(listener) => listener.poll_accept(context),
            None => Poll::Pending,
        })
        .await
    }
}

/// Binds at once, and serves on a thread and runtime of its own, so HTTP never delays the server's loop.
pub fn start(config: Config, backend: Arc<impl Backend>) -> io::Result<Gateway> {
    start_with(config, backend, Timeouts::STANDARD)
}

pub(crate) fn start_with(
    config: Config,
    backend: Arc<impl Backend>,
    timeouts: Timeouts,
) -> io::Result<Gateway> {
    let config =
        config.checked().map_err(|text| io::Error::new(io::ErrorKind::InvalidInput, text))?;
    let tls = config.tls.as_ref().map(|(chain, key)| tls::acceptor(chain, key)).transpose()?;
    let (listen, in_the_clear) = (config.listen, tls.is_none());
    let router = Arc::new(Router { config, timeouts, backend });
    let (stop, stopping) = watch::channel(None);
    let (report, bound) = mpsc::channel();

    // The runtime is made and dropped on its own thread, since the caller may be inside another.
    thread::Builder::new().name("gateway".into()).spawn(move || match bind(listen) {
        Ok((runtime, port, address)) => {
            let _ = report.send(Ok((port.clone(), address)));
            runtime.block_on(serve(port, tls, router, stopping));
        }
        Err(error) => drop(report.send(Err(error))),
    })?;
    let (port, address) = bound.recv().map_err(io::Error::other)?.map_err(|error| {
        let advice = match error.kind() {
            io::ErrorKind::AddrInUse => "stop the program that holds the port, or choose another",
            io::ErrorKind::PermissionDenied => "choose a port from 1024 up",
            _ => "choose an address of this machine",
        };
        io::Error::new(
            error.kind(),
            format!("the gateway cannot listen on {listen}: {error}; {advice}"),
        )
    })?;

    if in_the_clear && !address.ip().to_canonical().is_loopback() {
        tracing::warn!(
            "the gateway listens on {address} without TLS, so tokens cross the network in the clear; \
             give it a certificate and a key, or listen on loopback"
        );
    }
    Ok(Gateway { address, port, stop })
}

fn bind(listen: SocketAddr) -> io::Result<(Runtime, Port, SocketAddr)> {
    let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
    let socket = if listen.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // A restarted gateway must not wait for the connections of the last one to end.
    socket.set_reuseaddr(true)?;
    socket.bind(listen)?;
    let listener = runtime.block_on(async { socket.listen(BACKLOG) })?;
    let address = listener.local_addr()?;
    Ok((runtime, Port(Arc::new(Mutex::new(Some(listener)))), address))
}

async fn serve(
    port: Port,
    tls: Option<TlsAcceptor>,
    router: Arc<Router<impl Backend>>,
    mut stop: Stop,
) {
    let limit = router.config.connections.min(Semaphore::MAX_PERMITS);
    let places = Arc::new(Semaphore::new(limit));
    let mut open = JoinSet::new();
    let mut failing = false;
    loop {
        tokio::select! {
            biased;
            _ = stop.changed() => break,
            Some(_) = open.join_next() => {}
            accepted = port.accept(), if open.len() < limit + TURNED_AWAY => match accepted {
                Ok((stream, _)) => {
                    failing = false;
                    let place = places.clone().try_acquire_owned().ok();
                    open.spawn(connection::serve(stream, place, tls.clone(), router.clone(), stop.clone()));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(
                            "the gateway cannot accept a connection, and keeps trying: {error}; \
                             if this lasts, raise the limit on open files or allow fewer connections"
                        );
                    }
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
    let patience = stop.borrow().unwrap_or_default();
    let _ = timeout(patience, async { while open.join_next().await.is_some() {} }).await;
}
