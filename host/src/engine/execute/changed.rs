//! Telling whether something that a job read changed while it ran, even if the change was undone before its end.
//! Each test gives the path that changed.

use crate::action::Job;
use crate::engine::conclude::glob_change;
use crate::engine::files::{FileCache, Moment, Probe, Routes, Strictness, folder_stamp, has_new_names};
use crate::engine::keying::{Inputs, inputs};
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::key::Content;
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, Stamp, Stat, path, tree};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};

/// What leads to a job's declared inputs, and the links above its outputs, as they are when the job starts.
#[derive(Default)]
pub struct Baseline {
    routes: Routes,
    /// The stamps of its input folders, and of the folders in those.
    folders: Vec<(BString, Stamp)>,
}

impl Baseline {
    pub fn of(files: &FileCache, job: Job, inputs: &Inputs) -> Self {
        let (mut this, disk) = (Self::default(), files.disk);
        let is_link = |above: &&[u8]| files.stat(above).is_ok_and(|stat| stat.is_link);
        job.outputs().flat_map(path::ancestors).filter(is_link).for_each(|link| this.routes.add_folder(disk, link));
        unpinned(inputs).for_each(|(file, stat)| this.routes.add_file(disk, file, stat));
        for folder in &inputs.probe.folders {
            this.routes.add_folder(disk, folder);
            this.folders.push((folder.clone(), folder_stamp(disk, folder)));
        }
        this
    }
}

fn unpinned(inputs: &Inputs) -> impl Iterator<Item = &(BString, Stat)> {
    inputs.probe.stats.iter().filter(|(file, _)| !inputs.toolchain.pinned.contains(file))
}

/// Warns if an input is no longer the file that its job made or left in this run. Somebody has written there meanwhile.
pub fn warn_of_edited_input(round: &Round, job: Job, inputs: &Inputs) {
    let mut rows = HashMap::default();
    for (input, content) in job.node.inputs.iter().zip(&inputs.contents) {
        let Some(producer) = job.graph.producer(input.path).map(|producer| job.other(producer)) else { continue };
        let made = rows.entry(producer.index).or_insert_with(|| {
            HashMap::from_iter(producer.node.outputs.iter().copied().zip(round.results.row(producer).outputs))
        });
        if matches!(made.get(&input.path), Some((made @ Content::File { .. }, _)) if made != content) {
            let file = job.path(input.path).as_bstr();
            let message =
                format!("`{file}` is no longer as job `{}` made it, and job `{}` reads it", producer.id(), job.id());
            return round.run.warn(Error::new(message).hint("the next run puts it back, and rescues the edit"));
        }
    }
}

/// Gives a declared input or a part of the toolchain that has changed since the job started.
pub fn changed_input(
    round: &Round,
    job: Job,
    before: &Inputs,
    baseline: &Baseline,
    start: Moment,
) -> Result<Option<BString>> {
    let Ok(after) = inputs(round, job, Strictness::Strict) else { return Ok(Some("an input".into())) };
    let ([old, new], disk) = ([before, &after].map(|inputs| Vec::from_iter(unpinned(inputs))), round.files.disk);
    let mut pairs = old.iter().zip(&new);
    let moved = pairs.find(|((a, old), (b, new))| a != b || (old != new && !new.may_be_relinked(old)));
    let moved = moved.map(|((a, _), (b, _))| a.min(b)).or_else(|| Some(&old.get(new.len()).or(new.get(old.len()))?.0));
    let contents = job.inputs().zip(before.contents.iter().zip(&after.contents));
    let (before, after) = (&before.toolchain, &after.toolchain);
    let counts = |file: &BString| !(before.pinned.contains(file) && before.uncounted.contains(file));
    let edited = || contents.filter(|(_, (old, new))| old != new).map(|(file, _)| file.into()).find(counts);
    let retooled = || after.parts.changes_since(&before.parts).first().map(|change| change.shown_name());
    let recoded = || (after.fingerprint().code != before.fingerprint().code).then(|| "its code".into());
    let diverted = || baseline.routes.diverted(disk, start);
    if let Some(found) = moved.cloned().or_else(edited).or_else(retooled).or_else(recoded).or_else(diverted) {
        return Ok(Some(found));
    }
    for (folder, stamp) in &baseline.folders {
        if folder_stamp(disk, folder).mtime != stamp.mtime && !has_new_uncounted(round, job, folder, start)? {
            return Ok(Some(folder.clone()));
        }
    }
    glob_change(round, job)
}

/// Looks among the `reads` that the job's depfile or its plugins name, which `probe` has just read. They were not known
/// when the job started, so times have to tell.
pub fn changed_read(round: &Round, job: Job, reads: &[Read], probe: &Probe, start: Moment) -> Result<Option<BString>> {
    let (disk, mut routes) = (round.files.disk, Routes::default());
    probe.stats.iter().for_each(|(file, stat)| routes.add_file(disk, file, stat));
    for Read { path: file, .. } in reads {
        routes.add_file(disk, file, &round.files.stat(file)?);
    }
    let listed = reads.iter().filter(|read| read.aspect == Aspect::Listing).map(|read| &read.path);
    for folder in listed.chain(&probe.folders) {
        routes.add_folder(disk, folder);
        if has_foreign_change(round, job, folder, start)? {
            return Ok(Some(folder.clone()));
        }
    }
    let diverted = routes.diverted_by_times(disk, start, |file, stamp| has_changed_since(round, file, stamp, start));
    Ok(diverted.or(round.files.changed_since(start, probe)?))
}

/// Looks for one of these reads, all of files that the job found, that may have been deleted since. Those that an
/// earlier run named too are left to `has_misread`.
pub fn deleted_read(round: &Round, job: Job, reads: &[Read], start: Moment) -> Result<Option<BString>> {
    let (disk, mut earlier) = (round.files.disk, None);
    for read in reads.iter().filter(|read| read.aspect == Aspect::Content) {
        let nearest = || path::ancestors(&read.path).find(|above| disk.exists(above)).unwrap_or(b".");
        if round.files.stat(&read.path)?.kind == Kind::Absent
            && !earlier.get_or_insert_with(|| HashSet::from_iter(round.results.row(job).reads)).contains(read)
            && has_new_names(disk, nearest(), start)
        {
            return Ok(Some(read.path.clone()));
        }
    }
    Ok(None)
}

/// Whether a change to a folder's names may be the coming of one that does not count for the job.
fn has_new_uncounted(round: &Round, job: Job, folder: &[u8], start: Moment) -> Result<bool> {
    let later = job.node.extra().later.iter().map(|&output| job.path(output).into());
    let own: Vec<BString> = job.own_files().chain(later).collect();
    Ok(round.files.disk.names(folder)?.into_iter().any(|name| {
        let member = path::join(folder, &name);
        (tree::is_ignored(&name) || own.iter().any(|file| path::below(&member, file).is_some()))
            && round.files.stat(&member).is_ok_and(|stat| start.may_precede(&stat.stamp))
    }))
}

/// Whether the names of a listed folder have changed since `start`, other than by the job's own files.
fn has_foreign_change(round: &Round, job: Job, folder: &[u8], start: Moment) -> Result<bool> {
    let disk = round.files.disk;
    if !has_new_names(disk, folder, start) {
        return Ok(false);
    }
    let own: Vec<_> = job.own_files().collect();
    for member in disk.names(folder)?.iter().filter(|name| !tree::is_ignored(name)).map(|name| path::join(folder, name))
    {
        let stat = round.files.stat(&member)?;
        if !own.iter().any(|file| path::below(&member, file).is_some())
            && stat.kind != Kind::Folder
            && has_changed_since(round, &member, &stat.stamp, start)
        {
            return Ok(true);
        }
    }
    Ok(start.precedes(&folder_stamp(disk, folder)) && !has_new_uncounted(round, job, folder, start)?)
}

/// Whether the stamp is of a change after `start`. A stamp in the same clock tick counts, unless `ox` made the file.
fn has_changed_since(round: &Round, file: &[u8], stamp: &Stamp, start: Moment) -> bool {
    let is_made =
        || round.graph.output_above(file).is_some() || round.results.state.made(file).is_ok_and(|made| made.is_some());
    start.precedes(stamp) || (start.may_precede(stamp) && !is_made())
}
