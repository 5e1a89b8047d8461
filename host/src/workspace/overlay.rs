//! What a workspace counts as holding although it is not on the disk: tracked data that has yet to be placed.
//!
//! Stats, listings, digests and reads all go through the overlay. So a plan and a key come out as they would with the
//! data in place, and only a job that is about to run needs it there. Writes never do.

use super::stat::Stat;
use crate::error::Result;
use crate::key::Content;
use bstr::BString;
use rustix::fs::FileType;
use std::fs::File;

/// The pointer of tracked data has its path, and this.
pub const POINTER_SUFFIX: &str = ".ox";

/// The names in a folder, sorted, each with its own type.
pub type Entries = Vec<(BString, FileType)>;

/// What a job needs of a path.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// It, and all below it.
    Content,
    /// It alone, even if it is a folder.
    Entry,
    /// The names in it.
    Listing,
    /// The job has looked for it unannounced, and may go on to look for its neighbours.
    Stray,
}

/// Its paths are normal. They may be absolute, and may pass through links.
pub trait Overlay: Send + Sync {
    /// Whether it has a say about paths that exist. Otherwise `stat` is asked only about those that do not.
    fn hides_any(&self) -> bool;

    fn stat(&self, path: &[u8], real: Stat) -> Result<Stat>;

    /// Makes a folder's real entries into those that count.
    fn amend(&self, folder: &[u8], entries: &mut Entries) -> Result<()>;

    /// Whether a file only stands for other data, so that globs are to pass over it.
    fn is_pointer(&self, path: &[u8]) -> bool;

    /// What a virtual path holds. For a folder that may not be known without a walk.
    fn content(&self, path: &[u8]) -> Result<Option<Content>>;

    /// Opens the bytes of a virtual file, and leaves the workspace as it is.
    fn open(&self, path: &[u8]) -> Result<Option<File>>;

    /// Where a path leads in the end, whether or not the disk has anything there.
    fn behind_links(&self, path: &[u8]) -> BString;

    /// Replaces the outdated data that takes no download, and warns of the rest. Only the first call does anything.
    fn renew(&self);

    /// Has a path judged anew, which was there when it was first looked at.
    fn forget(&self, path: &[u8]);

    /// Whether any path has been virtual so far.
    fn is_in_use(&self) -> bool;

    /// Makes real what is needed. Gives the data that the needs concern and that has been virtual, each with whether
    /// this call placed any of it.
    fn place(&self, needs: &[(&[u8], Need)]) -> Result<Vec<(BString, bool)>>;
}
