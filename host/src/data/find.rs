//! Finding the pointers of a workspace.

use super::git::Git;
use super::note::Note;
use super::pointer::{self, Version};
use super::store::Store;
use crate::error::Result;
use crate::workspace::{POINTER_SUFFIX, Workspace, path, tree};
use bstr::BString;
use std::collections::BTreeSet;

/// A tracked path, and the version that its pointer names or what is wrong with that pointer.
pub type Found = (BString, Result<Version>);

/// The tracked path that `file` is or lies in.
pub fn tracked_above(workspace: &Workspace, file: &[u8]) -> Result<Option<(BString, Version)>> {
    let inside = path::with_ancestors(file).filter(|above| !path::is_outside(above) && *above != b".");
    inside
        .filter_map(|above| Some(Version::read(workspace, above).transpose()?.map(|it| (above.into(), it))))
        .next()
        .transpose()
}

/// Adds the files below a folder that have a pointer's suffix. It stays out of tracked folders and of installed packages.
fn search(workspace: &Workspace, folder: &[u8], found: &mut Vec<BString>) {
    let entries = workspace.list(folder).unwrap_or_default();
    let has = |name: &[u8]| entries.binary_search_by(|(other, _)| other[..].cmp(name)).is_ok();
    if folder != b"." && [&b"pyvenv.cfg"[..], b"CACHEDIR.TAG", b".oxymake"].into_iter().any(has) {
        return;
    }
    for (name, kind) in entries.iter().filter(|(name, _)| !tree::is_ignored(name) && name != "node_modules") {
        if kind.is_file() && name.ends_with(POINTER_SUFFIX.as_bytes()) {
            found.push(path::join(folder, name));
        } else if kind.is_dir() && !has(&pointer::path_of(name)) {
            search(workspace, &path::join(folder, name), found);
        }
    }
}

/// All tracked paths, sorted. In a repository, those are the ones whose pointers git does not ignore, and those that
/// were tracked or placed here.
pub fn find(store: &Store) -> Result<Vec<Found>> {
    let workspace = &store.workspace;
    let files = Git(&store.invocation).files(&format!("*{}", POINTER_SUFFIX)).unwrap_or_else(|| {
        let mut found = Vec::new();
        search(workspace, b".", &mut found);
        found
    });
    let mut paths: BTreeSet<_> = files.iter().filter_map(|file| pointer::data_of(file)).map(BString::from).collect();
    paths.extend(Note::all(workspace)?.into_iter().map(|note| note.path));
    Ok(paths
        .into_iter()
        .filter_map(|data| Some((data.clone(), Version::read(workspace, &data).transpose()?)))
        .collect())
}
