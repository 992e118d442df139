//! Typed messages, and the packets that carry them.
//!
//! A packet is the length of the type's name (one byte), the name, the depth of lists around the
//! type (one byte), its version (four bytes, little-endian) and the encoded value. A packet from or
//! to the outside has a name of length 0, followed by JSON.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::abi::JSON_PACKET;
use crate::{Error, Result, codec};

/// A type that agents send each other or put on the blackboard.
///
/// Declare one with [`message!`](crate::message). The name and the version travel with each value,
/// so reading it as another type or version is an error instead of nonsense.
#[diagnostic::on_unimplemented(note = "declare it a message with `message!({Self});`")]
pub trait Message: Serialize + DeserializeOwned {
    /// The same in every library that uses the type; 1 to 255 bytes.
    const NAME: &'static str;
    /// Raise it when the type's fields change.
    const VERSION: u32 = 1;
    #[doc(hidden)]
    const LISTS: u8 = 0;
}

/// Declares types as [`Message`]s: `message!(Search, Found = 2);`
///
/// The version is 1 unless it is given. Numbers, `bool`, `()`, `String`, [`Name`](crate::Name),
/// [`AgentId`](crate::AgentId), [`Address`](crate::Address) and a `Vec` of messages need none.
#[macro_export]
macro_rules! message {
    ($($message:ident $(= $version:expr)?),+ $(,)?) => {$(
        impl $crate::Message for $message {
            const NAME: &'static str = stringify!($message);
            $(const VERSION: u32 = $version;)?
        }
    )+};
}

mod built_in {
    use crate::{Address, AgentId, Message, Name};

    message!(bool, u8, u16, u32, u64, usize, i8, i16, i32, i64, f32, f64, String, Address, AgentId);

    impl Message for () {
        const NAME: &'static str = "()";
    }

    impl Message for Name {
        const NAME: &'static str = String::NAME;
    }

    impl<T: Message> Message for Vec<T> {
        const NAME: &'static str = T::NAME;
        const VERSION: u32 = T::VERSION;
        const LISTS: u8 = T::LISTS + 1;
    }
}

#[derive(PartialEq)]
struct Type<'a> {
    name: &'a [u8],
    lists: u8,
    version: u32,
}

impl<'a> Type<'a> {
    #[inline]
    fn of<T: Message>() -> Self {
        const { assert!(!T::NAME.is_empty() && T::NAME.len() < 256, "a name has 1 to 255 bytes") };
        Type { name: T::NAME.as_bytes(), lists: T::LISTS, version: T::VERSION }
    }

    /// The packet's type and its body.
    #[inline]
    fn split(packet: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&length, rest) = packet.split_first()?;
        let (name, rest) = rest.split_at_checked(length.into())?;
        let (&[lists, version @ ..], body) = rest.split_first_chunk::<5>()?;
        Some((Type { name, lists, version: u32::from_le_bytes(version) }, body))
    }
}

impl std::fmt::Display for Type<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (open, close) = ("Vec<".repeat(self.lists.into()), ">".repeat(self.lists.into()));
        write!(f, "{open}{}{close} (version {})", String::from_utf8_lossy(self.name), self.version)
    }
}

/// Replaces `out` with the packet for `value`. With `verify`, proves that it can be read again.
#[inline]
pub(crate) fn pack<T: Message>(value: &T, verify: bool, out: &mut Vec<u8>) -> Result<()> {
    let kind = Type::of::<T>();
    out.clear();
    out.push(kind.name.len() as u8);
    out.extend_from_slice(kind.name);
    out.push(kind.lists);
    out.extend_from_slice(&kind.version.to_le_bytes());
    append(value, verify, out).map_err(|cause| cannot_travel(&format!("the message {kind}"), cause))
}

pub(crate) fn pack_json<T: Serialize>(value: &T, out: &mut Vec<u8>) -> Result<()> {
    out.clear();
    out.push(JSON_PACKET);
    Ok(serde_json::to_writer(out, value)?)
}

/// Encodes `value` at the end of `out`. With `verify`, proves that it decodes to the same.
#[inline]
pub(crate) fn append<T>(value: &T, verify: bool, out: &mut Vec<u8>) -> Result<()>
where
    T: Serialize + DeserializeOwned,
{
    let start = out.len();
    codec::encode(value, out)?;
    if verify {
        let mut again = vec![];
        codec::encode(&codec::decode::<T>(&out[start..])?, &mut again)?;
        let same = codec::unordered_hash(&again) == codec::unordered_hash(&out[start..]);
        crate::ensure!(same, "it decodes to another value");
    }
    Ok(())
}

#[cold]
pub(crate) fn cannot_travel(what: &str, cause: Error) -> Error {
    Error::new(format_args!(
        "{what} does not survive encoding ({cause}); the binary encoding cannot carry \
         `serde_json::Value` or serde's `flatten`, `untagged`, `tag` and `skip_serializing_if`"
    ))
}

#[inline]
pub(crate) fn unpack<T: Message>(packet: &[u8]) -> Result<T> {
    let wanted = Type::of::<T>();
    if let Some((&JSON_PACKET, json)) = packet.split_first() {
        return serde_json::from_slice(json).map_err(|cause| {
            Error::new(format_args!("the request's JSON is not a {}: {cause}", T::NAME))
        });
    }
    match Type::split(packet) {
        Some((found, body)) if found == wanted => codec::decode(body).map_err(|cause| {
            Error::new(format_args!(
                "cannot decode the message {wanted}: {cause}; if its fields changed, raise its version"
            ))
        }),
        Some((found, _)) => crate::bail!("expected the message {wanted}, but got {found}"),
        None => crate::bail!("expected the message {wanted}, but got a damaged one"),
    }
}

/// Whether the packet names `T`, in any version, or holds JSON that is a `T`.
pub(crate) fn holds<T: Message>(packet: &[u8]) -> bool {
    if packet.first() == Some(&JSON_PACKET) {
        return unpack::<T>(packet).is_ok();
    }
    Type::split(packet)
        .is_some_and(|(found, _)| found.name == T::NAME.as_bytes() && found.lists == T::LISTS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde::Deserialize;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Bid {
        #[serde(skip_serializing_if = "Option::is_none")]
        price: Option<u32>,
    }
    message!(Bid);

    mod newer {
        #[derive(Debug, serde::Serialize, serde::Deserialize)]
        pub struct Bid(Option<u32>);
        message!(Bid = 2);
    }

    #[test]
    fn another_type_or_version_is_an_error_that_names_both() {
        let mut packet = vec![];
        pack(&vec![Bid { price: Some(3) }], true, &mut packet).unwrap();
        assert_eq!(unpack::<Vec<Bid>>(&packet).unwrap(), [Bid { price: Some(3) }]);
        assert_eq!(
            unpack::<Vec<newer::Bid>>(&packet).unwrap_err().to_string(),
            "expected the message Vec<Bid> (version 2), but got Vec<Bid> (version 1)"
        );
        assert!(!holds::<Bid>(&packet) && holds::<Vec<newer::Bid>>(&packet));
    }

    #[test]
    fn verifying_finds_an_attribute_that_the_encoding_cannot_carry() {
        let error = pack(&Bid { price: None }, true, &mut vec![]).unwrap_err().to_string();
        assert!(error.contains("Bid") && error.contains("skip_serializing_if"), "{error}");
    }

    #[test]
    fn json_from_outside_reads_as_any_type_that_fits() {
        let mut packet = vec![];
        pack_json(&serde_json::json!({"price": 5}), &mut packet).unwrap();
        assert_eq!(unpack::<Bid>(&packet).unwrap(), Bid { price: Some(5) });
        assert!(!holds::<String>(&packet));
    }
}
