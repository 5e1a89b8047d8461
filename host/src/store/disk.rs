//! Questions to the file system whose answers tell a file that is absent from one that cannot be examined.

use std::fs::{self, DirEntry, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

/// Turns the errors that mean "there is no such file" into `None`, and keeps all others.
pub fn found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        other => other.map(Some),
    }
}

/// Whether it is certain that nothing is at `path`.
pub fn is_absent(path: &Path) -> bool {
    matches!(found(path.metadata()), Ok(None))
}

/// The entries of a folder. One that does not exist has none.
pub fn entries(folder: &Path) -> io::Result<Vec<DirEntry>> {
    Ok(found(fs::read_dir(folder).and_then(Iterator::collect))?.unwrap_or_default())
}

/// The room that one file, or one folder without its members, takes on the disk.
pub fn allocated(metadata: &Metadata) -> u64 {
    metadata.blocks().saturating_mul(512)
}

/// What `du` reports for `path`.
pub fn usage(path: &Path) -> io::Result<u64> {
    let Some(metadata) = found(path.symlink_metadata())? else { return Ok(0) };
    let members = if metadata.is_dir() { entries(path)? } else { Vec::new() };
    members.iter().try_fold(allocated(&metadata), |sum, member| Ok(sum + usage(&member.path())?))
}

/// A file's mtime, since 1970.
pub fn modified(metadata: &Metadata) -> Duration {
    metadata.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default()
}

/// Whether `text` is two decimal numbers with a dash between them.
pub fn is_number_pair(text: &str) -> bool {
    text.split_once('-').is_some_and(|(first, second)| is_number(first) && is_number(second))
}

pub fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The time since 1970, in the form that `modified` gives.
pub fn now() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}
