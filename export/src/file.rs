//! A file that is being exported to, and whose errors name it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

pub(crate) struct Output {
    file: File,
    path: PathBuf,
}

impl Output {
    /// Replaces only an earlier export, which is known by how it `begins`. A user's own
    /// `launches.csv` may well be a trace that a scenario needs.
    pub fn create(path: &Path, begins: &str) -> io::Result<Output> {
        let refused = |why: &dyn std::fmt::Display| {
            let text = format!("cannot write {}: {why}; name another place", path.display());
            io::Error::new(ErrorKind::InvalidInput, text)
        };
        if path.is_file() {
            let mut start = vec![];
            File::open(path)
                .and_then(|file| file.take(begins.len() as u64).read_to_end(&mut start))
                .map_err(|cause| refused(&cause))?;
            if !begins.as_bytes().starts_with(&start) {
                return Err(refused(&"it exists, and is no earlier export"));
            }
        }
        let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
        let file = folder.and_then(|()| File::create(path)).map_err(|cause| refused(&cause))?;
        Ok(Output { file, path: path.to_owned() })
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|cause| {
            let text = format!("cannot write {}: {cause}; it is incomplete", self.path.display());
            io::Error::new(cause.kind(), text)
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
