//! Connections between servers.
//!
//! A server dials each peer that it has something to send, and sends on that connection alone. Both
//! ends greet on one two-way stream. Then the caller opens a long-lived stream for each lane.

mod endpoint;
mod greeting;
mod keys;
mod lanes;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use platform::{Hello, Place, ServerId};
use quinn::{Connection, Endpoint};
use rustc_hash::FxHashMap;
use tokio::runtime::Handle;

use crate::node::{Input, Inputs};

pub(crate) use endpoint::Socket;
pub(crate) use keys::{Authority, Identity};
pub(crate) use lanes::Lanes;

const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Net(Arc<Shared>);

struct Shared {
    runtime: Handle,
    endpoint: Endpoint,
    place: Arc<Place>,
    addresses: FxHashMap<ServerId, SocketAddr>,
    hello: Mutex<Hello>,
    inputs: Inputs,
}

/// Who a server is and whom it can reach.
pub(crate) struct Setup {
    pub socket: Socket,
    pub identity: Identity,
    pub place: Arc<Place>,
    pub hello: Hello,
    pub addresses: FxHashMap<ServerId, SocketAddr>,
}

impl Net {
    /// Starts to accept connections, which the runtime serves whenever it is driven.
    pub fn start(runtime: &Handle, setup: Setup, inputs: Inputs) -> io::Result<Net> {
        let _context = runtime.enter();
        let Setup { socket, identity, place, hello, addresses } = setup;
        if let Some(warning) = socket.warning() {
            inputs.send(Input::Warning(warning));
        }
        let (endpoint, hello) = (socket.into_endpoint(&identity)?, Mutex::new(hello));
        let net = Net(Arc::new(Shared {
            runtime: runtime.clone(),
            endpoint,
            place,
            addresses,
            hello,
            inputs,
        }));
        runtime.spawn(net.clone().accept());
        Ok(net)
    }

    pub fn inputs(&self) -> &Inputs {
        &self.0.inputs
    }

    pub fn runtime(&self) -> &Handle {
        &self.0.runtime
    }

    pub fn set_hello(&self, hello: Hello) {
        *self.0.hello.lock() = hello;
    }

    /// Tries until it has a connection, and reports when it has one and when it has lost it.
    pub fn dial(&self, peer: ServerId) {
        self.0.runtime.spawn(self.clone().call(peer));
    }

    async fn call(self, peer: ServerId) {
        let mut pause = FIRST_RETRY;
        let (connection, hello) = loop {
            match self.connect(peer).await {
                Ok(connected) => break connected,
                Err(cause) if pause == FIRST_RETRY => self.warn("cannot reach", peer, &cause),
                Err(_) => {}
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(LONGEST_RETRY);
        };
        let (lanes, sending) = Lanes::open(&connection);
        self.inputs().send(Input::Connected(peer, hello, lanes));
        if let Err(cause) = sending.await {
            self.warn("lost its connection to", peer, &cause);
        }
        connection.close(0u8.into(), b"");
        self.inputs().send(Input::Disconnected(peer));
    }

    async fn connect(&self, peer: ServerId) -> io::Result<(Connection, Hello)> {
        let address =
            self.0.addresses.get(&peer).ok_or_else(|| io::Error::other("it has no address"))?;
        let connecting = self.0.endpoint.connect(*address, &keys::certified_name(peer));
        let connection = connecting.map_err(io::Error::other)?.await?;
        let (send, receive) = connection.open_bi().await?;
        let (_, hello) = self.greet(&connection, send, receive).await?;
        Ok((connection, hello))
    }

    async fn accept(self) {
        while let Some(incoming) = self.0.endpoint.accept().await {
            let net = self.clone();
            tokio::spawn(async move {
                // One that fails its handshake is nobody that we know.
                let Ok(connection) = incoming.await else { return };
                if let Err(cause) = net.serve(&connection).await {
                    if cause.kind() == io::ErrorKind::InvalidData {
                        let (name, address) = (&net.0.place.name, connection.remote_address());
                        net.inputs()
                            .send(Input::Warning(format!("{name} refused {address}: {cause}")));
                    }
                    connection.close(1u8.into(), cause.to_string().as_bytes());
                }
            });
        }
    }

    async fn serve(&self, connection: &Connection) -> io::Result<()> {
        let (send, receive) = connection.accept_bi().await?;
        let (from, hello) = self.greet(connection, send, receive).await?;
        let incarnation = hello.incarnation;
        self.inputs().send(Input::Greeted(from, hello));
        lanes::receive(connection, |frame| {
            self.inputs().send(Input::Frame { from, incarnation, frame })
        })
        .await
    }

    async fn greet(
        &self,
        connection: &Connection,
        send: quinn::SendStream,
        receive: quinn::RecvStream,
    ) -> io::Result<(ServerId, Hello)> {
        let ours = (self.0.place.id, self.0.hello.lock().clone());
        let (peer, hello) = greeting::exchange(&ours, send, receive).await?;
        if !keys::is_certified(connection, peer) || !self.0.addresses.contains_key(&peer) {
            let text = "its certificate is not that of the server it claims to be";
            return Err(io::Error::new(io::ErrorKind::InvalidData, text));
        }
        Ok((peer, hello))
    }

    fn warn(&self, what: &str, peer: ServerId, cause: &io::Error) {
        let place = &self.0.place;
        let text = format!("{} {what} {}: {cause}", place.name, place.directory.server_name(peer));
        self.inputs().send(Input::Warning(text));
    }
}

#[cfg(test)]
mod tests;
