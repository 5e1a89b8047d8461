//! The sources that a lock file names and the workspace lacks, shown as the lock file has them.
//!
//! That lets a clone plan its jobs, and fetch their pinned results, without data that was never tracked.

use crate::engine::{Locked, unspell};
use crate::error::Result;
use crate::key::Content;
use crate::workspace::{Entries, Need, Overlay, Stat, Workspace, path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use rustix::fs::FileType;
use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;

pub struct Pinned {
    /// What counts for all other paths.
    below: Arc<dyn Overlay>,
    /// The folders above them are among these.
    sources: BTreeMap<BString, Content>,
}

impl Pinned {
    /// None if no source is missing.
    pub fn new(workspace: &Workspace, locked: &Locked) -> Result<Option<Self>> {
        let (Some(below), mut sources) = (workspace.overlay(), BTreeMap::new()) else { return Ok(None) };
        let outputs: HashSet<_> = locked.job.values().flat_map(|job| job.output.keys()).map(String::as_bytes).collect();
        for (file, spelt) in locked.job.values().flat_map(|job| job.input.iter().chain(&job.read)) {
            let file = file.as_bytes();
            let is_source = !path::is_outside(file) && path::with_ancestors(file).all(|it| !outputs.contains(it));
            let Some(content) = unspell(spelt).filter(|_| is_source) else { continue };
            for above in path::with_ancestors(file) {
                if workspace.stat(above)?.is_there() {
                    break;
                }
                sources.entry(above.into()).or_insert(if above == file { content } else { tree::FOLDER });
            }
        }
        Ok((!sources.is_empty()).then_some(Self { below, sources }))
    }

    fn get(&self, file: &[u8]) -> Option<Content> {
        self.sources.get(file.as_bstr()).copied()
    }
}

impl Overlay for Pinned {
    fn hides_any(&self) -> bool {
        self.below.hides_any()
    }

    fn stat(&self, file: &[u8], real: Stat) -> Result<Stat> {
        let pinned = self.get(file).filter(|_| !real.is_there());
        pinned.map_or_else(|| self.below.stat(file, real), |content| Ok(Stat::of_virtual(content, 0, 0)))
    }

    fn amend(&self, folder: &[u8], entries: &mut Entries) -> Result<()> {
        self.below.amend(folder, entries)?;
        let start = BString::from(if folder == b"." { Vec::new() } else { [folder, b"/"].concat() });
        let inside = self.sources.range(start.clone()..).take_while(|(file, _)| file.starts_with(&start));
        for (file, content) in inside.filter(|(file, _)| path::split(file).0 == folder) {
            let kind = if matches!(content, Content::Tree(_)) { FileType::Directory } else { FileType::RegularFile };
            entries.push((path::split(file).1.into(), kind));
        }
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        entries.dedup_by(|a, b| a.0 == b.0);
        Ok(())
    }

    fn is_pointer(&self, file: &[u8]) -> bool {
        self.below.is_pointer(file)
    }

    fn content(&self, file: &[u8]) -> Result<Option<Content>> {
        self.get(file).map_or_else(|| self.below.content(file), |it| Ok(Some(it).filter(|it| *it != tree::FOLDER)))
    }

    fn open(&self, file: &[u8]) -> Result<Option<File>> {
        self.below.open(file)
    }

    fn behind_links(&self, file: &[u8]) -> BString {
        self.below.behind_links(file)
    }

    fn renew(&self) {
        self.below.renew();
    }

    fn forget(&self, file: &[u8]) {
        self.below.forget(file);
    }

    fn is_in_use(&self) -> bool {
        self.below.is_in_use()
    }

    fn place(&self, needs: &[(&[u8], Need)]) -> Result<Vec<(BString, bool)>> {
        self.below.place(needs)
    }
}
