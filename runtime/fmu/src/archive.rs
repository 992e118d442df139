//! Unpacks an FMU, which is a ZIP archive.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Component, Path};

use agent_api::prelude::*;
use zip::ZipArchive;

const MOST_ENTRIES: usize = 100_000;
const MOST_BYTES: u64 = 4 << 30;

/// Writes only plain files and folders, and only inside `folder`.
pub fn unpack(file: &Path, folder: &Path) -> Result<()> {
    let mut archive = ZipArchive::new(BufReader::new(File::open(file)?))
        .map_err(|why| Error::new(format_args!("it is no ZIP archive, as an FMU is: {why}")))?;
    ensure!(archive.len() <= MOST_ENTRIES, "it has more than {MOST_ENTRIES} entries");
    let size = (0..archive.len()).flat_map(|index| archive.by_index_raw(index).map(|it| it.size()));
    let size = size.fold(0, u64::saturating_add);
    ensure!(size <= MOST_BYTES, "it unpacks to more than {} GiB", MOST_BYTES >> 30);
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        // Some tools on Windows write backslashes.
        let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
        let is_plain = |part| matches!(part, Component::Normal(_) | Component::CurDir);
        let stays_inside = Path::new(&name).components().all(is_plain);
        ensure!(stays_inside, "its entry {name:?} lies outside its folder");
        ensure!(!entry.is_symlink(), "its entry {name:?} is a link; pack the file itself");
        let size = entry.size();
        let written = match name.ends_with('/') {
            true => fs::create_dir_all(folder.join(&name)),
            false => write_file(entry, size, &folder.join(&name)),
        };
        written.map_err(|why| Error::new(format_args!("cannot unpack {name:?}: {why}")))?;
    }
    Ok(())
}

fn write_file(entry: impl Read, size: u64, path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    // An FMU may start a program among its resources.
    let mut file =
        File::options().write(true).create(true).truncate(true).mode(0o700).open(path)?;
    match io::copy(&mut entry.take(size + 1), &mut file)? == size {
        true => Ok(()),
        false => Err(io::Error::other("it has another size than the archive states")),
    }
}
