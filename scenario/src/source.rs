//! Reads a scenario file in whatever way an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::tree::{self, Node};
use crate::{Error, Origin, sections};

const MAX_BYTES: u64 = 16 << 20;

pub(crate) fn read(path: &Path) -> Result<Node, Error> {
    let origin = Origin::file(path);
    if path.is_dir() {
        let example = path.join("scenario.toml");
        return Err(
            origin.error(format!("this is a folder; name a file, such as {}", example.display()))
        );
    }
    let mut bytes = vec![];
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| origin.error(format!("cannot read this scenario file: {cause}")))?;
    parse(&bytes, &origin)
}

pub(crate) fn parse(bytes: &[u8], origin: &Origin) -> Result<Node, Error> {
    if bytes.len() as u64 > MAX_BYTES {
        return Err(origin.error("a scenario file has at most 16 MiB; is this the right file?"));
    }
    let tree = tree::parse(&tidy(&decode(bytes, origin)?), origin)?;
    // Before merging, so that a later file cannot hide that an earlier one is too new.
    sections::check_format(&tree)?;
    Ok(tree)
}

fn decode(bytes: &[u8], origin: &Origin) -> Result<String, Error> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16(&units).map_err(|_| origin.error("this is not text; save it as UTF-8"))
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if bytes.contains(&0) => {
            Err(origin.error("this is not a text file; is it the right one?"))
        }
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let before = &bytes[..error.utf8_error().valid_up_to()];
            let line = before.iter().filter(|&&byte| byte == b'\n').count() + 1;
            origin.at_line(line).error("this line is not UTF-8; save the file as UTF-8")
        }),
    }
}

/// Drops a byte order mark and an end-of-file mark, and makes all line ends alike.
fn tidy(text: &str) -> String {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}
