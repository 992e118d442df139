//! A text file as a stream of UTF-8 with plain line ends, however it was encoded.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::{Error, Origin};

const CHUNK_BYTES: usize = 64 << 10;

/// Reads a unit of UTF-16.
type Unit = fn([u8; 2]) -> u16;

/// Bytes that are not UTF-8 pass through, for [`decode`] to deal with where they matter.
pub(crate) struct Text {
    file: File,
    utf16: Option<Unit>,
    /// Bytes that are read and not converted.
    raw: Vec<u8>,
    ready: io::Cursor<Vec<u8>>,
    /// Whether carriage returns came last. With a line feed after them they are one line end.
    returns: usize,
}

impl Text {
    /// `named_at` is where the scenario names the file.
    pub fn open(path: &Path, named_at: &Origin) -> Result<Text, Error> {
        let unreadable = |cause| named_at.error(format!("cannot read {}: {cause}", path.display()));
        let mut file = File::open(path).map_err(unreadable)?;
        let mut raw = vec![];
        (&mut file).take(1024).read_to_end(&mut raw).map_err(unreadable)?;
        let refuse = |text| Err(Origin::file(path).error(text));
        let (mark, utf16): (usize, Option<Unit>) = match raw[..] {
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                return refuse("this is a workbook or a zip archive; save it as CSV, or unpack it");
            }
            [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', ..] => {
                return refuse("this file is compressed; unpack it");
            }
            [0xff, 0xfe, 0, 0, ..] => return refuse("this is UTF-32; save it as UTF-8"),
            [0xef, 0xbb, 0xbf, ..] => (3, None),
            [0xff, 0xfe, ..] => (2, Some(u16::from_le_bytes)),
            [0xfe, 0xff, ..] => (2, Some(u16::from_be_bytes)),
            [1..=255, 0, 1..=255, 0, ..] => (0, Some(u16::from_le_bytes)),
            [0, 1..=255, 0, 1..=255, ..] => (0, Some(u16::from_be_bytes)),
            _ if raw.contains(&0) => {
                return refuse("this is not a text file; is it the right one?");
            }
            _ => (0, None),
        };
        raw.drain(..mark);
        Ok(Text { file, utf16, raw, ready: io::Cursor::default(), returns: 0 })
    }

    /// All of a file of at most `most` MiB.
    pub fn whole(path: &Path, named_at: &Origin, most: u64) -> Result<String, Error> {
        let (mut bytes, origin) = (vec![], Origin::file(path));
        let mut text = Text::open(path, named_at)?.take((most << 20) + 1);
        text.read_to_end(&mut bytes).map_err(|cause| origin.error(cause))?;
        if text.limit() == 0 {
            return Err(
                origin.error(format!("such a file has at most {most} MiB; is it the right one?"))
            );
        }
        Ok(decode(&bytes).into_owned())
    }

    /// Returns whether there was anything left.
    fn convert(&mut self) -> io::Result<bool> {
        let read = (&mut self.file).take(CHUNK_BYTES as u64).read_to_end(&mut self.raw)?;
        let utf8 = match self.utf16 {
            None => std::mem::take(&mut self.raw),
            Some(unit) => {
                let mut units: Vec<_> =
                    self.raw.as_chunks().0.iter().map(|&two| unit(two)).collect();
                // The first half of a pair waits for the second.
                units.pop_if(|last| read > 0 && (0xd800..0xdc00).contains(last));
                self.raw.drain(..units.len() * 2);
                String::from_utf16_lossy(&units).into_bytes()
            }
        };
        let mut ready = Vec::with_capacity(utf8.len());
        for &byte in &utf8 {
            match byte {
                b'\r' => self.returns += 1,
                // The end-of-file mark of DOS.
                0x1a => {}
                _ if self.returns == 0 => ready.push(byte),
                _ => {
                    let returns = std::mem::take(&mut self.returns);
                    ready.extend(std::iter::repeat_n(
                        b'\n',
                        if byte == b'\n' { 0 } else { returns },
                    ));
                    ready.push(byte);
                }
            }
        }
        self.ready = io::Cursor::new(ready);
        Ok(read > 0 || !utf8.is_empty())
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.ready.read(buffer)? {
                0 if !buffer.is_empty() && self.convert()? => {}
                count => return Ok(count),
            }
        }
    }
}

/// What is not UTF-8 is taken for Windows-1252, which is what Western spreadsheets write.
pub(crate) fn decode(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    const HIGH: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let letter = |&byte: &u8| match byte {
        0x80..0xa0 => HIGH.chars().nth(usize::from(byte - 0x80)).unwrap_or('?'),
        _ => char::from(byte),
    };
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(letter).collect(), Into::into)
}
