//! A short name that needs no allocation.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::abi::ShortText;

/// The name of a server, a group, a stationary agent or a work. Use it like a `String`.
///
/// An agent's state is decoded after every move, and a name of up to 15 bytes costs no allocation
/// there.
#[derive(Clone, PartialEq, Eq)]
pub struct Name(Text);

/// It is short whenever it can be.
#[derive(Clone, PartialEq, Eq)]
enum Text {
    Short(ShortText),
    Long(Box<str>),
}

impl Name {
    /// The name as a string slice.
    #[inline]
    pub fn as_str(&self) -> &str {
        match &self.0 {
            Text::Short(text) => text.as_str(),
            Text::Long(text) => text,
        }
    }

    /// None if the bytes are not UTF-8.
    #[doc(hidden)]
    #[inline(always)]
    pub fn from_utf8(bytes: &[u8]) -> Option<Name> {
        #[inline(never)]
        fn slowly(bytes: &[u8]) -> Option<Name> {
            str::from_utf8(bytes).ok().map(Name::from)
        }
        match ShortText::from_ascii(bytes) {
            Some(text) => Some(Name(Text::Short(text))),
            None => slowly(bytes),
        }
    }

    /// The name of member `number` of this group.
    #[inline]
    pub(crate) fn member(&self, number: u32) -> Name {
        match &self.0 {
            Text::Short(text) if let Some(text) = text.numbered(number) => Name(Text::Short(text)),
            _ => [self.as_str(), itoa::Buffer::new().format(number)].join("-").into(),
        }
    }
}

impl Default for Name {
    fn default() -> Name {
        Name(Text::Short(ShortText::default()))
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Name) -> std::cmp::Ordering {
        self.as_str().cmp(other)
    }
}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Name) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl std::hash::Hash for Name {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

impl Serialize for Name {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for Name {
    #[inline(always)]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
        struct Visitor;

        impl de::Visitor<'_> for Visitor {
            type Value = Name;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_str<E>(self, text: &str) -> Result<Name, E> {
                Ok(text.into())
            }

            #[inline(always)]
            fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Name, E> {
                Name::from_utf8(bytes).ok_or_else(|| E::custom("a name is not UTF-8"))
            }
        }

        // The binary encoding writes text as it does bytes, and most names need no full check.
        if deserializer.is_human_readable() {
            deserializer.deserialize_str(Visitor)
        } else {
            deserializer.deserialize_bytes(Visitor)
        }
    }
}

impl Deref for Name {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl AsRef<str> for Name {
    #[inline]
    fn as_ref(&self) -> &str {
        self
    }
}

impl std::borrow::Borrow<str> for Name {
    fn borrow(&self) -> &str {
        self
    }
}

impl From<&str> for Name {
    #[inline]
    fn from(text: &str) -> Name {
        Name(ShortText::new(text).map_or_else(|| Text::Long(text.into()), Text::Short))
    }
}

impl From<String> for Name {
    fn from(text: String) -> Name {
        Name(ShortText::new(&text).map_or_else(|| Text::Long(text.into()), Text::Short))
    }
}

impl From<Name> for String {
    fn from(name: Name) -> String {
        name.as_str().to_owned()
    }
}

impl FromStr for Name {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Name, Self::Err> {
        Ok(text.into())
    }
}

impl PartialEq<str> for Name {
    fn eq(&self, other: &str) -> bool {
        self.as_str() == other
    }
}

impl PartialEq<&str> for Name {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl PartialEq<String> for Name {
    fn eq(&self, other: &String) -> bool {
        self.as_str() == other
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
