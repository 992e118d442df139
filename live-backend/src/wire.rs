//! Values on a byte stream: a length of four bytes, little-endian, and that many encoded bytes.

use std::io::{self, Read, Write};

use agent_api::codec;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Appends `value` with its length.
pub(crate) fn encode(value: &impl Serialize, out: &mut Vec<u8>) -> io::Result<()> {
    let start = out.len();
    out.extend([0; 4]);
    codec::encode(value, out).map_err(io::Error::other)?;
    let length = u32::try_from(out.len() - start - 4).map_err(io::Error::other)?;
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
    Ok(())
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    codec::decode(bytes).map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
}

pub(crate) fn checked_length(length: u32) -> io::Result<usize> {
    if length as usize > codec::MAX_BYTES {
        let text = format!("a frame of {length} bytes is over the limit");
        return Err(io::Error::new(io::ErrorKind::InvalidData, text));
    }
    Ok(length as usize)
}

pub(crate) fn write(stream: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let mut bytes = vec![];
    encode(value, &mut bytes)?;
    stream.write_all(&bytes)
}

pub(crate) fn read<T: DeserializeOwned>(stream: &mut impl Read) -> io::Result<T> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut bytes = vec![0; checked_length(u32::from_le_bytes(length))?];
    stream.read_exact(&mut bytes)?;
    decode(&bytes)
}
