//! The first bytes on a connection: `SOJOURN\n`, the protocol's version as four bytes, and then the
//! server's id and its hello. The first twelve bytes never change their shape.

use std::io;

use platform::{Hello, ServerId};
use quinn::{RecvStream, SendStream};

use crate::wire;

const MAGIC: &[u8; 8] = b"SOJOURN\n";
pub(super) const PROTOCOL_VERSION: u32 = 1;
const MAX_BYTES: usize = 64 << 10;

pub(super) type Greeting = (ServerId, Hello);

pub(super) async fn exchange(
    ours: &Greeting,
    mut send: SendStream,
    mut receive: RecvStream,
) -> io::Result<Greeting> {
    send.write_all(&encode(PROTOCOL_VERSION, ours)?).await?;
    send.finish()?;
    decode(&receive.read_to_end(MAX_BYTES).await.map_err(io::Error::other)?)
}

pub(super) fn encode(version: u32, greeting: &Greeting) -> io::Result<Vec<u8>> {
    let mut bytes = [&MAGIC[..], &version.to_le_bytes()].concat();
    agent_api::codec::encode(greeting, &mut bytes).map_err(io::Error::other)?;
    Ok(bytes)
}

fn decode(bytes: &[u8]) -> io::Result<Greeting> {
    let invalid = |text: String| Err(io::Error::new(io::ErrorKind::InvalidData, text));
    let Some((version, rest)) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk)
    else {
        return invalid("it is not a Sojourn server".to_owned());
    };
    match u32::from_le_bytes(*version) {
        PROTOCOL_VERSION => wire::decode(rest),
        other => invalid(format!(
            "it speaks protocol version {other}, and this server {PROTOCOL_VERSION}; upgrade the older one"
        )),
    }
}
