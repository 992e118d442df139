//! Writes a scenario beside the first of the user's files.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::Answer;

/// Unless `replace` is set, a file that exists is left alone, and the answer says so. `sources`
/// are never replaced: they would lose their comments, and the changes would then apply twice.
pub(super) fn save(
    folder: &Path,
    name: &str,
    toml: &str,
    sources: &[PathBuf],
    replace: bool,
) -> Answer {
    let name = name.trim();
    let is_odd = name.starts_with('.') || name.contains(|c: char| c == '/' || c.is_control());
    if is_odd || !name.ends_with(".toml") {
        return Err("give a name that ends in .toml and has no folder, such as faster.toml".into());
    }
    let path = folder.join(name);
    let shown = path.strip_prefix(".").unwrap_or(&path).display().to_string();
    let is_source =
        |real| sources.iter().flat_map(|file| file.canonicalize()).any(|file| file == real);
    if path.canonicalize().is_ok_and(is_source) {
        return Err(format!("this dashboard reads its scenario from {shown}; choose another name"));
    }
    match write(folder, &path, toml, replace) {
        Ok(()) => Ok(json!({ "saved": shown })),
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            Ok(json!({ "exists": shown }))
        }
        Err(cause) => Err(format!("cannot write {shown}: {cause}")),
    }
}

/// The file is whole or not there, even on a full disk.
fn write(folder: &Path, path: &Path, toml: &str, replace: bool) -> io::Result<()> {
    let usual = || Permissions::from_mode(0o666);
    let permissions = path.metadata().map_or_else(|_| usual(), |old| old.permissions());
    let mut file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder)?;
    file.write_all(toml.as_bytes())?;
    file.as_file().sync_all()?;
    if replace { file.persist(path) } else { file.persist_noclobber(path) }?;
    Ok(())
}
