//! Output folders from which members were deleted, and in which nothing else has changed.
//!
//! Such a folder holds nobody's work, so it is never rescued. A restore puts back only what is missing.

use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::Facts;
use crate::key::Content;
use crate::store::{Node, Output};
use crate::workspace::tree::{self, View};
use crate::workspace::{Place, path};
use bstr::BString;
use foldhash::{HashMap, HashSet};

/// What a folder lacks of a recorded output.
pub struct Gaps {
    /// The missing entries, with the folders above them.
    pub part: Output,
    /// The missing entries whose folders are there, from the output's root.
    tops: Vec<BString>,
    /// Whether each folder that is there and would gain a member may be written to.
    is_writable: bool,
}

impl Gaps {
    /// A rename into another folder needs the right to write to both, and to a folder that is moved.
    pub fn can_be_filled(&self) -> bool {
        let mut folders = self.part.entries.iter().filter(|entry| matches!(entry.node, Node::Folder));
        self.is_writable && folders.all(|folder| folder.mode() & 0o200 != 0)
    }
}

impl Round<'_> {
    /// None unless `folder` is a folder, and everything in it is just as `output` has it.
    pub(super) fn gaps(&self, folder: &[u8], output: &Output) -> Result<Option<Gaps>> {
        let root = self.files.stat(folder)?;
        let is_recorded_folder = output.entries.first().is_some_and(|entry| matches!(entry.node, Node::Folder));
        if !root.is_real_folder() || !is_recorded_folder {
            return Ok(None);
        }
        let recorded: HashMap<&[u8], _> = output.entries.iter().map(|entry| (&entry.path[..], entry)).collect();
        // By path: the mode of each member that is in place.
        let mut present: HashMap<&[u8], u16> = HashMap::from_iter([(&b"."[..], root.mode)]);
        let is_bytecode = |member: &[u8]| path::below(folder, member).is_some_and(tree::is_bytecode);
        for (member, stat) in self.workspace().walk(folder, View::Output, &is_bytecode)? {
            let Some(entry) = path::below(folder, &member).and_then(|name| recorded.get(name)) else { return Ok(None) };
            match self.files.at(&member, &mut Look::new(Rigor::Sure))? {
                // It is a link to a blob that is gone.
                Content::Absent => {}
                content if content == entry.node.content() => _ = present.insert(&entry.path, stat.mode),
                _ => return Ok(None),
            }
        }
        let (mut needed, mut tops, mut is_writable) = (HashSet::from_iter([&b"."[..]]), Vec::new(), true);
        for missing in output.entries.iter().map(|entry| &entry.path[..]) {
            if !present.contains_key(missing) && !tree::is_bytecode(missing) {
                needed.extend(path::ancestors(missing).chain([missing]));
                if let Some(mode) = present.get(path::split(missing).0) {
                    is_writable &= mode & 0o200 != 0;
                    tops.push(missing.into());
                }
            }
        }
        let entries = output.entries.iter().filter(|entry| needed.contains(&entry.path[..])).cloned().collect();
        Ok(Some(Gaps { part: Output { path: output.path.clone(), entries }, tops, is_writable }))
    }

    /// Moves the missing members from the stage of `place`, where `gaps.part` has been put together, into `place`.
    pub(super) fn fill(&self, job: Facts, gaps: &Gaps, place: &Place) -> Result<()> {
        let stage = place.stage();
        for top in &gaps.tops {
            // Somebody may have written there since the gaps were found.
            self.clear(job, &place.member(top))?;
            stage.member(top).rename_to(&place.member(top))?;
        }
        stage.remove()
    }

    /// Whether a folder is what is left of `made`, the content that the job's last result has there.
    pub(super) fn is_remnant(&self, job: Facts, folder: &[u8], made: Content) -> Result<bool> {
        let key = self.last(job).and_then(|last| last.row.key).filter(|_| matches!(made, Content::Tree(_)));
        let record = key.and_then(|key| self.run.project.cache(job.rule).record(&key));
        let output = record.iter().flat_map(|record| &record.outputs).find(|output| output.content() == made);
        Ok(output.map(|output| self.gaps(folder, output)).transpose()?.flatten().is_some())
    }
}
