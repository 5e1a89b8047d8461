//! Output folders from which members were deleted, and in which nothing else has changed.
//!
//! Such a folder holds nobody's work, so it is never rescued. A restore puts back only what is missing.

use super::cache::FileCache;
use super::probe::Strictness;
use crate::error::Result;
use crate::key::Content;
use crate::store::{Node, Output};
use crate::workspace::path;
use crate::workspace::tree::{self, View};
use bstr::BString;
use foldhash::{HashMap, HashSet};

/// What a folder lacks of a recorded output.
pub struct Gaps {
    /// The missing entries, with the folders above them.
    pub part: Output,
    /// The missing entries whose folders are there, from the output's root.
    pub tops: Vec<BString>,
    /// Each folder that is there and would gain a member may be written to.
    is_writable: bool,
}

impl Gaps {
    /// Gives none unless `folder` is a folder, and everything in it is just as `output` has it.
    pub fn find(files: &FileCache, folder: &[u8], output: &Output) -> Result<Option<Self>> {
        let root = files.stat(folder)?;
        if !root.is_real_folder() || !output.entries.first().is_some_and(|entry| matches!(entry.node, Node::Folder)) {
            return Ok(None);
        }
        let recorded: HashMap<&[u8], _> = output.entries.iter().map(|entry| (&entry.path[..], entry)).collect();
        let mut modes: HashMap<&[u8], u16> = HashMap::from_iter([(&b"."[..], root.mode)]);
        let is_bytecode = |member: &[u8]| path::below(folder, member).is_some_and(tree::is_bytecode);
        for (member, stat) in files.disk.walk(folder, View::Output, &is_bytecode)? {
            let Some(entry) = path::below(folder, &member).and_then(|name| recorded.get(name)) else { return Ok(None) };
            match files.at(&member, Strictness::Strict)? {
                // The member is a link to a blob that is gone.
                Content::Absent => {}
                content if content == entry.node.content() => _ = modes.insert(&entry.path, stat.mode),
                _ => return Ok(None),
            }
        }
        let (mut needed, mut tops, mut is_writable) = (HashSet::from_iter([&b"."[..]]), Vec::new(), true);
        for missing in output.entries.iter().map(|entry| &entry.path[..]) {
            if !modes.contains_key(missing) && !tree::is_bytecode(missing) {
                needed.extend(path::with_ancestors(missing));
                if let Some(mode) = modes.get(path::split(missing).0) {
                    is_writable &= mode & 0o200 != 0;
                    tops.push(missing.into());
                }
            }
        }
        let entries = output.entries.iter().filter(|entry| needed.contains(&entry.path[..])).cloned().collect();
        Ok(Some(Self { part: Output { path: output.path.clone(), entries }, tops, is_writable }))
    }

    /// A rename into another folder needs the right to write to both, and to a folder that is moved.
    pub fn can_be_filled(&self) -> bool {
        let mut folders = self.part.entries.iter().filter(|entry| matches!(entry.node, Node::Folder));
        self.is_writable && folders.all(|folder| folder.mode() & 0o200 != 0)
    }
}
