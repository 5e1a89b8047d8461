//! Describing what a job has written. Each file is read once, to hash it and, if a cache is given, to store it.

use super::cache::FileCache;
use crate::error::Result;
use crate::key::Digest;
use crate::store::{Cache, Entry, Node, Output};
use crate::workspace::{Kind, Stat, path};

pub fn ingest(files: &FileCache, root: &[u8], cache: Option<&Cache>) -> Result<Output> {
    let members = files.disk.members(root, files.stat(root)?)?;
    let entries = members.iter().map(|(file, stat)| ingest_entry(files, root, file, *stat, cache));
    Ok(Output { path: root.into(), entries: entries.collect::<Result<_>>()? })
}

/// Describes `file`, which is the output at `root` or one of its members.
pub fn ingest_entry(files: &FileCache, root: &[u8], file: &[u8], stat: Stat, cache: Option<&Cache>) -> Result<Entry> {
    let link = stat.is_link.then(|| files.disk.link_text(file)).transpose()?;
    let link = link.filter(|text| stat.kind != Kind::File || !files.disk.stands_for_file(file, text));
    let node = match (link, stat.kind) {
        (Some(text), _) => Node::Link(text.into()),
        (None, Kind::Folder) => Node::Folder,
        (None, Kind::File) => {
            let (digest, is_proven) = hash(files, file, &stat, cache)?;
            files.learn(file, stat, digest, is_proven)?;
            Node::File { digest, size: stat.stamp.size, executable: stat.is_executable() }
        }
        (None, Kind::Absent | Kind::Special) => Node::Special,
    };
    Ok(Entry::new(path::below(root, file).unwrap_or(file), node, &stat))
}

/// The file's digest, and whether its stamp proves that.
pub(super) fn hash(files: &FileCache, file: &[u8], stat: &Stat, cache: Option<&Cache>) -> Result<(Digest, bool)> {
    match cache {
        Some(cache) => files.disk.workspace().hash_file_with(file, stat, |source| cache.put(source, stat)),
        None => files.disk.workspace().hash_file(file, stat),
    }
}
