//! The binary encoding of state, messages, frames and records. Nothing else names bincode.

use bincode::config::{Configuration, Fixint, Limit, LittleEndian, standard};
use serde::{Deserialize, Serialize};

/// No decode reads more than this.
pub const MAX_BYTES: usize = 1 << 30;

/// Integers have a fixed width, which is larger than a variable one but much quicker to read.
const CONFIG: Configuration<LittleEndian, Fixint, Limit<MAX_BYTES>> =
    standard().with_fixed_int_encoding().with_limit();

/// Why a value could not be encoded or decoded.
#[derive(Debug)]
pub struct CodecError(Box<str>);

impl std::fmt::Display for CodecError {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for CodecError {}

#[cold]
fn failed(cause: impl std::fmt::Display) -> CodecError {
    CodecError(cause.to_string().into())
}

/// Appends `value` to `out`.
#[inline]
pub fn encode<T: Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) -> Result<(), CodecError> {
    bincode::serde::encode_into_writer(value, Append(out), CONFIG).map_err(failed)
}

/// Decodes a value that must use all of `bytes`.
#[inline]
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, CodecError> {
    match bincode::serde::borrow_decode_from_slice(bytes, CONFIG) {
        Ok((value, used)) if used == bytes.len() => Ok(value),
        Ok((_, used)) => Err(failed(format_args!("{} bytes are left over", bytes.len() - used))),
        Err(cause) => Err(failed(cause)),
    }
}

/// A hash that ignores the order of the bytes, so that a `HashMap` encodes to one value.
pub fn unordered_hash(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |sum: u64, &byte| sum.wrapping_add(crate::abi::mix(1, byte.into())))
}

struct Append<'a>(&'a mut Vec<u8>);

impl bincode::enc::write::Writer for Append<'_> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> Result<(), bincode::error::EncodeError> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_left_over_are_an_error() {
        let mut bytes = vec![];
        encode(&(7u8, 9u8), &mut bytes).unwrap();
        assert_eq!(decode::<(u8, u8)>(&bytes).unwrap(), (7, 9));
        assert_eq!(decode::<u8>(&bytes).unwrap_err().to_string(), "1 bytes are left over");
    }

    #[test]
    fn a_huge_stated_length_is_refused_without_allocating_it() {
        let mut bytes = vec![];
        encode(&(1u64 << 50), &mut bytes).unwrap();
        assert!(decode::<String>(&bytes).is_err());
        assert!(decode::<Vec<u64>>(&bytes).is_err());
    }
}
