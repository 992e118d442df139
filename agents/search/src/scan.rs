//! Finds matching lines in a tree of files, by the rules of GNU `grep -rnI` in a UTF-8 locale.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use memchr::{memchr, memchr_iter, memrchr};
use regex::bytes::Regex;
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

/// grep reads this much at a time, and gives up a file at the first block that holds a NUL. Lines
/// from earlier blocks stand.
const BLOCK_BYTES: u64 = 96 * 1024;

#[derive(Default, Serialize, Deserialize)]
pub struct Found {
    pub lines: Vec<Line>,
    /// What was skipped, and why. grep says so too, and goes on.
    pub unreadable: Vec<String>,
    pub bytes_read: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Line {
    pub file: String,
    pub line: u64,
    pub text: String,
}

/// Searches the regular files under `root` in the order of their names. It follows no symbolic
/// link but `root` itself.
pub fn tree(root: &Path, pattern: &Regex) -> Found {
    let relative = |path: &Path| path.strip_prefix(root).unwrap_or(path).display().to_string();
    let mut found = Found::default();
    let mut buffer = vec![];
    for entry in WalkDir::new(root).sort_by_file_name() {
        let (name, scanned) = match entry {
            Ok(entry) if entry.file_type().is_file() => {
                let name = relative(entry.path());
                let scanned = File::open(entry.path())
                    .and_then(|file| found.scan(file, &name, pattern, &mut buffer));
                (name, scanned)
            }
            Ok(_) => continue,
            Err(error) => {
                let name = relative(error.path().unwrap_or(root));
                (name, Err(error.into_io_error().unwrap_or_else(|| io::ErrorKind::Other.into())))
            }
        };
        if let Err(cause) = scanned {
            found.unreadable.push(format!("./{name}: {cause}"));
        }
    }
    found
}

impl Found {
    fn scan(
        &mut self,
        mut file: impl Read,
        name: &str,
        pattern: &Regex,
        buffer: &mut Vec<u8>,
    ) -> io::Result<()> {
        buffer.clear();
        let mut line = 1;
        loop {
            let unfinished = buffer.len();
            buffer.reserve(BLOCK_BYTES as usize);
            let read = file.by_ref().take(BLOCK_BYTES).read_to_end(buffer)? as u64;
            self.bytes_read += read;
            if memchr(0, &buffer[unfinished..]).is_some() {
                return Ok(());
            }
            let last = read < BLOCK_BYTES;
            if last && buffer.last().is_some_and(|&byte| byte != b'\n') {
                buffer.push(b'\n');
            }
            if let Some(end) = memrchr(b'\n', &buffer[unfinished..]).map(|at| unfinished + at) {
                line = self.scan_lines(&buffer[..end], line, name, pattern);
                buffer.drain(..=end);
            }
            if last {
                return Ok(());
            }
        }
    }

    /// Searches whole lines, the last without its newline. Returns the number of the next.
    fn scan_lines(&mut self, text: &[u8], mut line: u64, name: &str, pattern: &Regex) -> u64 {
        let newlines = |part: &[u8]| memchr_iter(b'\n', part).count() as u64;
        let mut from = 0;
        while let Some(hit) = pattern.find_at(text, from) {
            let at = hit.start();
            let start = memrchr(b'\n', &text[from..at]).map_or(from, |newline| from + newline + 1);
            let end = memchr(b'\n', &text[at..]).map_or(text.len(), |newline| at + newline);
            line += newlines(&text[from..start]);
            // grep takes a line with bad UTF-8 for binary data, and leaves out that line alone.
            if let Ok(text) = str::from_utf8(&text[start..end]) {
                self.lines.push(Line { file: name.to_owned(), line, text: text.to_owned() });
            }
            line += 1;
            if end == text.len() {
                return line;
            }
            from = end + 1;
        }
        line + newlines(&text[from..]) + 1
    }
}
