//! The materializer makes every change that the engine makes to the workspace, and loses nothing that a user put there.
//!
//! Restoring a result is in `restore`.

use super::cache::FileCache;
use super::demand::Demand;
use super::gaps::Gaps;
use super::memory::Memory;
use super::probe::Strictness::Strict;
use crate::action::Job;
use crate::engine::request::Request;
use crate::engine::results::LastResults;
use crate::error::{Error, Result};
use crate::key::{Content, Digest};
use crate::store::{JobRow, Made, Rescue};
use crate::workspace::{Kind, Need, POINTER_SUFFIX, Place, Stat, path};
use bstr::{BString, ByteSlice};
use std::fs::File;

/// A larger file that a task did not leave is taken for the work of its tool, run by hand.
const LARGEST_EDIT: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub struct Materializer<'a> {
    pub request: &'a Request<'a>,
    pub files: &'a FileCache<'a>,
    pub demand: Demand<'a>,
    pub results: LastResults<'a>,
    pub memory: &'a Memory,
}

/// The only source of places to write at. Dropping it invalidates the file cache, so no change can go unnoticed.
pub(super) struct Edit<'a> {
    files: &'a FileCache<'a>,
    /// A place holds its folder open, and a job may have more files than a process has descriptors. So only one is kept.
    latest: Option<Place>,
}

impl Edit<'_> {
    /// The place of a path. The folders above it are made if need be.
    pub fn place(&mut self, file: &[u8]) -> Result<&Place> {
        let known = self.latest.take().filter(|place| place.path == file);
        Ok(self.latest.insert(known.map_or_else(|| self.files.disk.workspace().place(file), Ok)?))
    }
}

impl Drop for Edit<'_> {
    fn drop(&mut self) {
        self.files.invalidate();
    }
}

impl<'a> Materializer<'a> {
    pub(super) fn edit(self) -> Edit<'a> {
        Edit { files: self.files, latest: None }
    }

    fn change<T>(self, file: &[u8], act: impl FnOnce(&Place) -> Result<T>) -> Result<T> {
        self.edit().place(file).and_then(act)
    }

    fn rescue(self) -> Rescue<'a> {
        Rescue::new(&self.request.runtime.invocation)
    }

    pub fn refuse_protected(self, job: Job, output: usize) -> Result<()> {
        let (file, slot) = (job.output(output), &job.def.outputs[output]);
        if slot.is_protected && !self.request.options.replaces_protected && self.files.stat_anew(file)?.is_there() {
            let error = Error::new(format!("`{}` is protected, and is not up to date", file.as_bstr()));
            return Err(error.at(&slot.span).hint("`--force` replaces it"));
        }
        Ok(())
    }

    /// Whether `ox` can do without what is at a path: it put that there, or has its bytes.
    pub fn is_own(self, job: Job, file: &[u8]) -> Result<bool> {
        let (disk, cache) = (self.files.disk, &self.request.runtime.stores.of(job).cache);
        // Without a last result, a loose job finds what another tool or a failed attempt has left, and may overwrite it.
        if job.def.is_loose() && !path::is_outside(file) && self.results.row(job).key.is_none() {
            return Ok(self.files.stat(file)?.kind != Kind::Folder);
        }
        let content = || self.files.output(file, Strict);
        let holds_nothing = |(member, stat): &(BString, Stat)| match (stat.kind, stat.is_link) {
            (Kind::Folder | Kind::Absent, false) => true,
            (Kind::Absent, true) => disk.is_stand_in(member),
            _ => false,
        };
        // A folder may be what is left of the job's last result, after the user deleted some members.
        let is_remnant = |made: Content| -> Result<bool> {
            let key = matches!(made, Content::Tree(_)).then(|| self.results.row(job).key).flatten();
            let record = key.and_then(|key| cache.record(&key));
            let output = record.iter().flat_map(|record| &record.outputs).find(|output| output.content() == made);
            Ok(output.map(|output| Gaps::find(self.files, file, output)).transpose()?.flatten().is_some())
        };
        Ok(match self.results.state.made(file)? {
            Some(Made::Stamps(stamps)) => stamps == disk.stamps_digest(file)?,
            Some(Made::Content(made) | Made::Traced { content: made, .. }) if made == content()? => true,
            Some(Made::Accrued { .. }) => false,
            Some(Made::Content(made)) if is_remnant(made)? => true,
            made => match content()? {
                Content::File { digest, .. } => made.is_none() && cache.is_intact(&digest),
                _ => disk.members(file, self.files.stat(file)?)?.iter().all(holds_nothing),
            },
        })
    }

    /// Empties a path. Content that `ox` did not make is rescued.
    pub fn clear(self, job: Job, file: &[u8]) -> Result<()> {
        self.change(file, |place| self.clear_place(job, place))
    }

    pub(super) fn clear_place(self, job: Job, place: &Place) -> Result<()> {
        if !self.files.stat_anew(&place.path)?.is_on_disk() {
            return Ok(());
        }
        if self.is_own(job, &place.path)? {
            return place.remove();
        }
        let digest = self.digest(&place.path)?;
        match self.results.state.made(&place.path)? {
            Some(Made::Accrued { .. }) => self.rescue().keep_earlier_output(place, &digest),
            _ => self.rescue().keep(place, &digest),
        }
    }

    fn digest(self, file: &[u8]) -> Result<Digest> {
        Ok(self.files.output(file, Strict)?.digest().unwrap_or_default())
    }

    /// Rescues a file that a job made, and that the cache may not have.
    pub fn set_aside(self, file: &[u8]) -> Result<()> {
        self.change(file, |place| self.rescue().keep_earlier_output(place, &self.digest(file)?))
    }

    /// Removes a path without rescuing anything. The caller knows that it holds nobody's work.
    pub fn discard(self, file: &[u8]) -> Result<()> {
        self.change(file, Place::remove)
    }

    /// Clears an output that was in place only for its readers, and defers it.
    pub fn evict(self, job: Job, file: &[u8], content: Content) -> Result<()> {
        self.clear(job, file)?;
        self.memory.release(file);
        self.files.defer(file, Some(content));
        Ok(())
    }

    /// Makes an empty output's path a link to a file in memory, if the system has room for one.
    pub fn hold_in_memory(self, file: &[u8]) -> Result<()> {
        self.change(file, |place| self.memory.hold(place))
    }

    /// Has the overlay put tracked data in place; see `Overlay::place`. The needs are asked for only if some is absent.
    pub fn place_tracked<'n>(self, needs: impl FnOnce() -> Vec<(&'n [u8], Need)>) -> Result<Vec<(BString, bool)>> {
        let Some(overlay) = self.files.disk.workspace().overlay().filter(|it| it.is_in_use()) else {
            return Ok(Vec::new());
        };
        let _edit = self.edit();
        overlay.renew();
        overlay.place(&needs())
    }

    /// Sets a job's new file or folder aside, if absent tracked data belongs at its path.
    pub fn give_way_to_tracked(self, file: &[u8]) -> Result<()> {
        let workspace = self.files.disk.workspace();
        let Some(overlay) = workspace.overlay() else { return Ok(()) };
        let is_tracked = overlay.is_pointer(&[file, POINTER_SUFFIX.as_bytes()].concat())
            || (overlay.is_in_use() && overlay.stat(file, Stat::default())?.is_virtual);
        let bare = workspace.bare();
        if is_tracked && bare.stat(file)?.is_there() {
            let is_empty = bare.stat(file)?.is_real_folder() && bare.list(file)?.is_empty();
            if is_empty { self.discard(file) } else { self.set_aside(file) }?;
            overlay.forget(file);
        }
        Ok(())
    }

    pub fn make_folders_above(self, file: &[u8]) -> Result<()> {
        self.change(file, |_| Ok(()))
    }

    /// A traced task or a loose job finds its earlier outputs in place, and may write over them. So edits to those are copied aside.
    pub fn keep_edits(self, job: Job) -> Result<()> {
        let (JobRow { mut written, outputs, .. }, mut edited) = (self.results.row(job), Vec::new());
        if job.def.policy.loose.is_some_and(|loose| !loose.adopts_outputs) {
            written.extend(job.outputs().zip(outputs).map(|(file, (left, _))| (file.into(), left)));
        }
        for (file, left) in &written {
            let stat = self.files.stat_anew(file)?;
            if stat.kind == Kind::File && !stat.is_link && stat.stamp.size <= LARGEST_EDIT {
                let present = self.files.at(file, Strict)?;
                if present != *left && present != Content::Special && !self.is_own(job, file)? {
                    edited.push((&file[..], present));
                }
            }
        }
        self.keep_copies(job, &edited)
    }

    fn keep_copies(self, job: Job, files: &[(&[u8], Content)]) -> Result<()> {
        let why = || format!("held content that ox did not make, where job `{}` writes", job.id());
        if files.is_empty() { Ok(()) } else { self.rescue().keep_copies(&why(), files) }
    }

    /// Notes that no run may be able to make some of the job's outputs again, so that they are rescued if they go.
    pub fn mark_accrued(self, job: Job, is_chosen: impl Fn(usize) -> bool) -> Result<()> {
        let by = Digest::of(&job.identity());
        for (_, output) in job.outputs().enumerate().filter(|(index, _)| is_chosen(*index)) {
            let content = self.files.output(output, Strict)?;
            self.results.pending.add().made(output, Made::Accrued { by, content });
        }
        self.results.pending.save()
    }

    /// Notes that the logs which a failed job has left are its own, so that they are not rescued.
    pub fn mark_logs(self, job: Job) -> Result<()> {
        for (log, _) in job.outputs().zip(&job.def.outputs).filter(|(_, slot)| slot.is_log) {
            let content = self.files.output(log, Strict)?;
            self.results.pending.add().made(log, Made::Content(content));
        }
        Ok(())
    }

    /// Readies an incremental output for its job to write to: no file of it stays shared with the cache. Says whether
    /// there is anything in it to go on from.
    pub fn make_private(self, job: Job, output: &[u8]) -> Result<bool> {
        let (disk, stat) = (self.files.disk, self.files.stat_anew(output)?);
        if stat.kind == Kind::Absent {
            return Ok(false);
        }
        // What a killed attempt has left cannot be told from an edit, and may be far too large to copy each time.
        if stat.kind == Kind::File && stat.stamp.size <= LARGEST_EDIT {
            let present = self.files.output(output, Strict)?;
            if self.results.made_by(job, output)? != Some(present) && !self.is_own(job, output)? {
                self.keep_copies(job, &[(output, present)])?;
            }
        }
        for (member, stat) in disk.members(output, stat)?.iter().filter(|(_, stat)| stat.kind == Kind::File) {
            if if stat.is_link { disk.is_stand_in(member) } else { stat.links != 1 || stat.mode & 0o200 == 0 } {
                self.replace_with_copy(member, member)?;
            }
        }
        Ok(true)
    }

    /// Writes one of the job's side files.
    pub fn write_side_file(self, job: Job, file: &[u8], bytes: &[u8]) -> Result<()> {
        self.change(file, |place| self.clear_place(job, place).and_then(|()| place.write(bytes)))?;
        let content = Content::File { digest: Digest::of(bytes), executable: false };
        self.results.pending.add().made(file, Made::Content(content));
        Ok(())
    }

    /// Writes a file that is only for one attempt of a job.
    pub fn write_scratch(self, file: &[u8], bytes: &[u8]) -> Result<()> {
        self.change(file, |place| place.write(bytes))
    }

    /// Opens a new file at this scratch path, and takes its name away.
    pub fn unnamed_file(self, file: &[u8]) -> Result<File> {
        self.change(file, |place| place.create().and_then(|open| place.remove().map(|()| open)))
    }

    /// Gives a file the present time, or makes an empty one.
    pub fn touch(self, file: &[u8]) -> Result<()> {
        self.change(file, |at| if self.files.stat_anew(file)?.is_there() { at.touch() } else { at.create().map(drop) })
    }

    pub fn replace_with_copy(self, file: &[u8], source: &[u8]) -> Result<()> {
        let mode = if self.files.disk.stat(source)?.is_executable() { 0o777 } else { 0o666 };
        self.change(file, |place| place.replace_with(|stage| stage.copy_file(source, mode)))
    }
}
