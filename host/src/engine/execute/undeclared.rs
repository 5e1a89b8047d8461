//! What a job read without declaring it. Nothing made the job wait for those files, nor had them put in place for it.

use super::depfile;
use crate::engine::files::{Look, Rigor, Start, stands_for_file};
use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::Facts;
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, Stat, path};
use bstr::BString;
use foldhash::HashSet;
use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;

impl Round<'_> {
    /// What the job read beyond what it declares: the entries of its depfile, and what its plugins looked at.
    pub fn discovered(&self, job: Facts, mut reads: BTreeSet<Read>) -> Result<Vec<Read>> {
        if let Some(index) = job.rule.depfile {
            let files = depfile::read(self.workspace(), job.path(job.job.outputs[index]), &job.folder())
                .map_err(|error| error.at(&job.rule.outputs[index].span))?;
            let localize = |file| self.run.project.workspace.localize(file);
            reads.extend(files.iter().map(|file| Read { path: localize(file).into(), aspect: Aspect::Content }));
        }
        if reads.is_empty() {
            return Ok(Vec::new());
        }
        let own: HashSet<_> =
            job.job.inputs.iter().map(|input| input.path).chain(job.job.outputs.iter().copied()).collect();
        let is_own = |read: &Read| {
            read.aspect != Aspect::Listing
                && (self.graph.paths.get(&read.path).is_some_and(|id| own.contains(&id))
                    || self.graph.output_above(&read.path).is_some_and(|(_, maker)| maker == job.index))
        };
        // A link counts by its text, and what it leads to as a read of its own: that may be another job's output.
        let mut all = BTreeSet::new();
        for mut read in reads {
            for _ in 0..path::MOST_LINKS {
                let is_followed = read.aspect == Aspect::Content && !is_own(&read);
                let Some(target) = is_followed.then(|| self.link_target(&read.path)).flatten() else { break };
                all.insert(Read { path: std::mem::replace(&mut read.path, target), aspect: Aspect::Entry });
            }
            all.extend(Some(read).filter(|read| !is_own(read)));
        }
        Ok(all.into_iter().collect())
    }

    /// Where a link leads, if both ends are in the workspace and no linked folder is in play.
    fn link_target(&self, link: &[u8]) -> Option<BString> {
        let is_link = !path::is_outside(link) && self.files.stat(link).ok()?.is_link;
        let text = is_link
            .then(|| self.workspace().link_text(link).ok())?
            .filter(|text| !stands_for_file(self.workspace(), link, text))?;
        let (workspace, folder) = (&self.run.project.workspace, path::split(link).0);
        let target = BString::from(workspace.localize(&path::join(folder, &text)));
        // `..` leaves the real folder, which need not be the one that the path names.
        let real = |folder: &std::path::Path| folder.canonicalize().ok();
        let by_kernel = real(workspace.os_path(folder).join(path::os(&text)).parent()?);
        (!path::is_outside(&target) && by_kernel == real(&workspace.os_path(path::split(&target).0))).then_some(target)
    }

    /// Whether the job may have seen something else at one of these paths than what counts for it now: an output
    /// that is only promised or that its job has worked on meanwhile, or a file that has gone.
    pub fn has_misread(&self, job: Facts, reads: &[Read], start: Start) -> Result<bool> {
        let (earlier, mut look) =
            (self.last(job).map(|last| last.row.reads).unwrap_or_default(), Look::new(Rigor::Sure));
        for read in reads.iter().filter(|read| matches!(read.aspect, Aspect::Content | Aspect::Entry)) {
            let watched = match self.graph.output_above(&read.path) {
                Some(_) if self.files.promised(&read.path).is_some() => return Ok(true),
                Some((_, maker)) if maker == job.index || job.job.deps.contains(&maker) => continue,
                Some((output, _)) => job.path(output),
                None if self.files.stat(&read.path)?.kind == Kind::Absent && earlier.contains(read) => &read.path,
                None => continue,
            };
            // What is renamed or linked into place may be old. Only its own entry tells when it came.
            let mut stat = Stat::default();
            stat.stamp.ctime = match self.workspace().os_path(watched).symlink_metadata() {
                Ok(entry) => entry.ctime().saturating_mul(1_000_000_000).saturating_add(entry.ctime_nsec()),
                Err(_) => i64::MAX,
            };
            look.stats.push((watched.into(), stat));
        }
        Ok(self.files.moved_since(start, &look)?.is_some())
    }
}
