//! Who may connect, over real QUIC on loopback.

use std::net::Ipv4Addr;

use platform::{Directory, Incarnation};
use tokio::sync::mpsc::UnboundedReceiver;

use super::*;

fn hello() -> Hello {
    Hello { incarnation: Incarnation(1), libraries: vec![] }
}

/// Starts the server `name`, which believes that "a", "b" and "c" are all at `peer`.
fn start(
    name: &str,
    identity: Identity,
    peer: Option<SocketAddr>,
) -> (Net, UnboundedReceiver<Input>, SocketAddr) {
    let socket = Socket::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let address = socket.address().unwrap();
    let directory = Arc::new(Directory::default());
    let place = Arc::new(Place { id: ServerId::of(name), name: name.into(), dir: None, directory });
    let addresses = ["a", "b", "c"].map(|name| (ServerId::of(name), peer.unwrap_or(address)));
    let setup = Setup {
        socket,
        identity,
        place,
        hello: hello(),
        addresses: addresses.into_iter().collect(),
    };
    let (inputs, inbox) = Inputs::new();
    (Net::start(&Handle::current(), setup, inputs).unwrap(), inbox, address)
}

fn issue(authority: &Authority, name: &str) -> Identity {
    authority.issue(ServerId::of(name)).unwrap()
}

/// The peer that the server let in, or why it refused one.
async fn next_verdict(inbox: &mut UnboundedReceiver<Input>) -> Result<ServerId, String> {
    loop {
        match inbox.recv().await.unwrap() {
            Input::Greeted(peer, _) => return Ok(peer),
            Input::Warning(text) if text.contains("refused") => return Err(text),
            _ => {}
        }
    }
}

#[tokio::test]
async fn only_a_certificate_from_the_same_authority_gets_in() {
    let (ours, theirs) = (Authority::new().unwrap(), Authority::new().unwrap());
    let (_a, mut inbox, address) = start("a", issue(&ours, "a"), None);
    let mut foreign = issue(&theirs, "b");
    foreign.authority = issue(&ours, "b").authority;
    let (stranger, ..) = start("b", foreign, Some(address));
    assert!(stranger.connect(ServerId::of("a")).await.is_err());

    let (friend, ..) = start("c", issue(&ours, "c"), Some(address));
    let _connection = friend.connect(ServerId::of("a")).await.unwrap();
    assert_eq!(next_verdict(&mut inbox).await, Ok(ServerId::of("c")));
}

#[tokio::test]
async fn a_server_cannot_pass_for_another() {
    let authority = Authority::new().unwrap();
    let (_a, mut inbox, address) = start("a", issue(&authority, "a"), None);
    let (impostor, ..) = start("b", issue(&authority, "c"), Some(address));
    assert!(impostor.connect(ServerId::of("c")).await.is_err(), "it is a that listens there");
    let _attempt = impostor.connect(ServerId::of("a")).await;
    assert!(next_verdict(&mut inbox).await.unwrap_err().contains("claims to be"));
}

#[tokio::test]
async fn a_newer_protocol_is_refused_by_name() {
    let authority = Authority::new().unwrap();
    let (_a, mut inbox, address) = start("a", issue(&authority, "a"), None);
    let (newer, ..) = start("b", issue(&authority, "b"), Some(address));
    let name = keys::certified_name(ServerId::of("a"));
    let connection = newer.0.endpoint.connect(address, &name).unwrap().await.unwrap();
    let (mut send, _receive) = connection.open_bi().await.unwrap();
    let bytes = greeting::encode(greeting::PROTOCOL_VERSION + 1, &(ServerId::of("b"), hello()));
    send.write_all(&bytes.unwrap()).await.unwrap();
    send.finish().unwrap();
    assert!(next_verdict(&mut inbox).await.unwrap_err().contains("protocol version 2"));
}
