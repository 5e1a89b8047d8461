//! The way to a file: the folders and links that a path passes. A file's own stamp says nothing about those, yet a link
//! that is repointed or a folder that is swapped gives a reader another file.

use super::path::{self, MOST_LINKS};
use super::root::Workspace;
use crate::sys::Stamp;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use rustix::fs::{AtFlags, FileType};

/// A folder or a link, as it is itself.
#[derive(Clone, Copy, PartialEq)]
pub struct Step {
    pub stamp: Stamp,
    pub is_link: bool,
}

impl Step {
    /// None for anything else, and for what cannot be examined.
    pub fn of(workspace: &Workspace, file: &[u8]) -> Option<Self> {
        let found = rustix::fs::statat(workspace, file, AtFlags::SYMLINK_NOFOLLOW).ok()?;
        let kind = FileType::from_raw_mode(found.st_mode);
        let is_link = kind == FileType::Symlink;
        (is_link || kind == FileType::Directory).then(|| Self { stamp: Stamp::from(&found), is_link })
    }

    /// Whether the last change to this folder at `file` may have been a rename. A new member moves both of a folder's
    /// times, and a rename only one. They are not set in one step, so it looks twice.
    pub fn may_be_renamed(&self, workspace: &Workspace, file: &[u8]) -> bool {
        self.stamp.ctime != self.stamp.mtime
            && Self::of(workspace, file).is_none_or(|now| now.stamp.ctime != now.stamp.mtime)
    }
}

/// The steps on the ways to some paths, by path.
#[derive(Default)]
pub struct Ways(HashMap<BString, Option<Step>>);

impl Ways {
    /// Adds the way to the folder that holds `file`.
    pub fn add_above(&mut self, workspace: &Workspace, file: &[u8]) {
        self.add(workspace, path::split(file).0);
    }

    /// Adds a path, the folders above it, and the ways that the links among them take.
    pub fn add(&mut self, workspace: &Workspace, file: &[u8]) {
        self.follow(workspace, file, MOST_LINKS);
    }

    fn follow(&mut self, workspace: &Workspace, file: &[u8], links_left: usize) {
        for at in path::with_ancestors(file).filter(|at| !matches!(*at, b"." | b"/")) {
            if self.0.contains_key(at.as_bstr()) {
                return;
            }
            let step = Step::of(workspace, at);
            self.0.insert(at.into(), step);
            if step.is_some_and(|step| step.is_link)
                && let (Ok(text), Some(links_left)) = (workspace.link_text(at), links_left.checked_sub(1))
            {
                self.follow(workspace, &path::join(path::split(at).0, &text), links_left);
            }
        }
    }

    pub fn steps(&self) -> impl Iterator<Item = (&BString, Step)> {
        self.0.iter().filter_map(|(file, step)| Some((file, (*step)?)))
    }
}
