//! Judging and storing the result of a loose job that has succeeded.

use super::unseen::{is_stamp, unseen};
use crate::action::Job;
use crate::engine::decide::Miss;
use crate::engine::execute::changed::{changed_input, changed_read};
use crate::engine::execute::keep::{Success, new_record, store_record, summary, warn_of_change};
use crate::engine::execute::provenance::provenance;
use crate::engine::execute::undeclared::has_misread;
use crate::engine::files::{Probe, Strictness::Strict, ingest_entry};
use crate::engine::keying::{self, Inputs, bind, declared_parts, with_found};
use crate::engine::round::Round;
use crate::engine::traced::{Accesses, changed_in_trace, ingest_written, why_uncacheable};
use crate::error::{Error, Result};
use crate::key::{Content, Digest, Parts};
use crate::process::trace::{Look, Surroundings};
use crate::store::{Aspect, JobRow, Made, Output, Read, Record, bundle};
use crate::workspace::{Kind, Stat, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;

/// As the `keep` of other jobs. `found` has the job's outputs as they were before it ran.
pub fn keep(round: &Round, job: Job, miss: &Miss, success: Success, found: &[Stat]) -> Result<(JobRow, Option<Parts>)> {
    let Success { start, baseline, duration, usage, reads: named, accesses, transcript, .. } = success;
    let (inputs, declared) = miss.basis.as_ref().ok_or_else(|| Error::new("it cannot be judged by times alone"))?;
    let left = job.outputs().map(|output| round.files.stat(output)).collect::<Result<Vec<_>>>()?;
    // A job that changes its own input is keyed on what it has made of that.
    let is_written = |file: &[u8]| {
        let is_traced_write =
            |all: &Accesses| all.trace.paths.get(file.as_bstr()).is_some_and(|usage| usage.was_written);
        accesses.is_some_and(|all| is_traced_write(all) || all.outside.iter().any(|written| written == file))
    };
    let changed_own = job.inputs().find(|input| is_written(input));
    let renewed = changed_own.map(|_| basis(round, job)).transpose()?;
    let (inputs, declared) = renewed.as_ref().map_or((inputs, declared), |(inputs, declared)| (inputs, declared));

    let (mut reads, doubt) = reads_of(round, job, &named, accesses)?;
    let doubt = (changed_own.map(|file| format!("it changed its input `{}`", file.as_bstr())))
        .or(doubt)
        .or_else(|| doubt_of_outputs(round, job, &left));
    if doubt.is_some() {
        let timed = job.inputs().map(BString::from).chain(named.iter().map(|read| read.path.clone()));
        let is_alias = |file: &BString| {
            round.files.stat(file).is_ok_and(|stat| stat.kind == Kind::Folder) && is_optional(job, file)
        };
        reads.extend(timed.filter(|file| !is_alias(file)).map(|path| Read { path, aspect: Aspect::Time }));
    }
    bundle::sort(&mut reads, |file| job.inputs().any(|input| input == file));
    let probe = &mut Probe::new(Strict);
    let mut contents = keying::found(round, job, &reads, probe)?;

    let mut is_kept = miss.is_reusable && is_finished(round, job, &named, found, &left)?;
    if is_kept {
        // The end of the job has begun an epoch, so the file cache has no stat from before that.
        let moved = (accesses
            .map(|accesses| changed_in_trace(round.files.disk, accesses, |file| round.files.stat(file)))
            .transpose()?
            .flatten())
        .or(changed_read(round, job, &named, probe, start)?.filter(|file| !is_written(file)))
        .or(if renewed.is_some() { None } else { changed_input(round, job, inputs, &baseline, start)? });
        // Without a trace, the job itself may have made the change.
        moved.iter().filter(|_| accesses.is_some()).for_each(|file| warn_of_change(round, job, file));
        is_kept = moved.is_none() && !has_misread(round, job, &named, start)?;
    }

    let mut marks = accesses.map(|accesses| accesses.bonds(job)).unwrap_or_default();
    marks.extend(accesses.into_iter().flat_map(|accesses| marks_of_outputs(round, job, accesses, found, &left)));
    marks.extend(doubt.map(|why| Read { path: why.into(), aspect: Aspect::Opaque }));
    let bond = marks.iter().rfind(|mark| mark.aspect.is_binding()).cloned();
    bond.iter().for_each(|bond| log::debug!("{} cannot be restored: {:?} {}", job.id(), bond.aspect, bond.path));
    let is_shared = is_kept && bond.is_none();
    let written = accesses.map_or(Ok(Vec::new()), |accesses| ingest_written(round, job, accesses, |_| is_shared))?;
    accesses.map(|accesses| take_over(round, job, accesses)).transpose()?;
    let outputs = ingest_outputs(round, job, &left, is_shared)?;
    if is_shared {
        marks.extend(provenance(round, job, &outputs, &written, &[])?);
    }
    contents.extend(keying::found(round, job, &marks, probe)?);
    let parts = with_found(declared, &contents);
    let check = if is_kept { keying::check(job, inputs, &contents) } else { JobRow::NO_CHECK };
    reads.extend(marks);
    let parts = if bond.is_some() { bind(&parts, &summary(&written)) } else { parts };
    let replay = transcript.filter(|_| is_shared).map(|transcript| transcript.store(round, job)).transpose()?.flatten();
    let record = Record { outputs, written, replay, ..new_record(round, job, parts, duration, usage) };
    let key = is_kept.then(|| store_record(round, job, &record, declared, &reads)).transpose()?.flatten();
    let mut row = JobRow::of(&record, check, key, reads);
    for ((content, _), _) in row.outputs.iter_mut().zip(&left).filter(|(_, stat)| stat.is_real_folder()) {
        *content = tree::FOLDER;
    }
    Ok((row, Some(record.parts)))
}

fn basis(round: &Round, job: Job) -> Result<(Inputs, Parts)> {
    let inputs = keying::inputs(round, job, Strict)?;
    declared_parts(job, &inputs).map(|declared| (inputs, declared))
}

fn is_optional(job: Job, file: &[u8]) -> bool {
    let mut inputs = job.node.inputs.iter().filter(|input| job.path(input.path) == file);
    inputs.all(|input| job.slot(input).is_some_and(|slot| slot.is_optional))
}

/// All that the job is known to have read beyond what it declares, and why that may not be all that it depends on or did.
fn reads_of(
    round: &Round,
    job: Job,
    named: &[Read],
    accesses: Option<&Accesses>,
) -> Result<(Vec<Read>, Option<String>)> {
    let Some(accesses) = accesses else { return Ok((named.into(), Some("it was not traced".into()))) };
    let (base, root) = (round.run.options.base_folder.as_ref(), round.files.disk.root());
    let files = job.inputs().chain(named.iter().map(|read| &read.path[..]));
    let counted: HashSet<_> = files.map(|file| Surroundings::name(base, root, file)).collect();
    let is_counted = |read: &&Read| {
        let is_file = || accesses.trace.paths.get(&read.path).is_some_and(|usage| !usage.before.is_link);
        read.aspect == Aspect::Entry && counted.contains(&read.path) && is_file()
    };
    let mut reads = Vec::from_iter(named.iter().chain(accesses.reads.iter().filter(|read| !is_counted(read))).cloned());
    let unseen = unseen(round, job, &accesses.trace)?;
    let doubt = accesses.doubt.clone().or_else(|| Some(why_uncacheable(round, job, accesses)?.0)).or(unseen.clock);
    reads.extend(unseen.reads.into_iter().filter(|_| doubt.is_none()));
    Ok((reads, doubt))
}

fn doubt_of_outputs(round: &Round, job: Job, left: &[Stat]) -> Option<String> {
    let visible =
        || job.outputs().zip(left).zip(&job.def.outputs).filter(|(_, slot)| !slot.is_hidden).map(|(it, _)| it);
    if let Some((folder, _)) = visible().find(|(_, stat)| stat.is_real_folder()) {
        return Some(format!("its output `{}` is a folder", folder.as_bstr()));
    }
    if let Some((file, _)) = visible().find(|(file, stat)| stat.is_executable() && round.files.disk.is_set_id(file)) {
        return Some(format!("its output `{}` runs with its owner's rights", file.as_bstr()));
    }
    visible()
        .all(|(_, stat)| is_stamp(stat))
        .then(|| "its outputs are empty, so it is run for some other effect".into())
}

/// Whether the job has made all its outputs, and all that it says it has read is there. If not, it runs every time.
fn is_finished(round: &Round, job: Job, named: &[Read], found: &[Stat], left: &[Stat]) -> Result<bool> {
    let mut newest = i64::MIN;
    for read in named {
        if round.files.stat(&read.path)?.kind == Kind::Absent {
            return Ok(false);
        }
    }
    for input in job.inputs() {
        let stat = round.files.stat(input)?;
        newest = newest.max(if stat.kind == Kind::File { stat.stamp.mtime } else { newest });
    }
    let may_keep = job.def.policy.loose.is_some_and(|loose| loose.may_keep_outputs);
    Ok(found.iter().zip(left).zip(&job.def.outputs).all(|((found, left), slot)| {
        let is_outdated = found == left && left.stamp.mtime < newest && !(may_keep || slot.is_hidden);
        left.is_there() && !is_outdated
    }))
}

/// What the job's ways with its outputs mean for a restore.
fn marks_of_outputs(round: &Round, job: Job, accesses: &Accesses, found: &[Stat], left: &[Stat]) -> Vec<Read> {
    let mark = |(file, (found, left)): (&[u8], (&Stat, &Stat))| {
        let aspect = match accesses.looks.get(file.as_bstr()).copied().unwrap_or_default() {
            Look::Consulted if found.is_there() => Aspect::Earlier,
            Look::Consulted => Aspect::Sought,
            Look::None if found == left => Aspect::Earlier,
            Look::Compared if found == left && may_have_old_mode(round, job, accesses, file) => Aspect::Earlier,
            _ => return None,
        };
        Some(Read { path: file.into(), aspect })
    };
    let is_sought = |file: &&BString| {
        let usage = accesses.trace.paths.get(*file);
        usage.is_some_and(|usage| usage.look == Look::Consulted && !usage.before.is_there() && !usage.was_created)
    };
    let side_files =
        accesses.writes.iter().filter(is_sought).map(|file| Read { path: file.clone(), aspect: Aspect::Sought });
    job.outputs().zip(found.iter().zip(left)).filter_map(mark).chain(side_files).collect()
}

/// For an output that was left alone since its content was right: whether a new one might differ in its executable bit.
/// A copy has that of its original, and any other file has none.
fn may_have_old_mode(round: &Round, job: Job, accesses: &Accesses, output: &[u8]) -> bool {
    let Ok(own @ Content::File { digest, executable }) = round.files.at(output, Strict) else { return false };
    let traced = accesses.reads.iter().filter(|read| read.aspect == Aspect::Entry).map(|read| &read.path[..]);
    let content = |file| round.files.shallow_input(file, &mut Probe::new(Strict)).ok();
    let originals =
        Vec::from_iter(job.inputs().chain(traced).filter_map(content).filter(|it| it.digest() == Some(digest)));
    if originals.is_empty() { executable } else { originals.iter().any(|original| *original != own) }
}

/// Notes the job as the last to have written the files of other jobs that it has changed or removed.
fn take_over(round: &Round, job: Job, accesses: &Accesses) -> Result<()> {
    let by = Digest::of(&job.identity());
    for file in accesses.consumed.iter().chain(&accesses.outside).chain(&accesses.writes) {
        let (made, content) = (round.results.state.made(file)?, round.files.at(file, Strict)?);
        if made.is_some() && (content == Content::Absent || accesses.writes.binary_search(file).is_err()) {
            round.results.pending.add().made(file, Made::Traced { by, content });
        }
    }
    Ok(())
}

/// Describes each output by itself, without the members of a folder.
fn ingest_outputs(round: &Round, job: Job, left: &[Stat], stores: bool) -> Result<Vec<Output>> {
    let cache = stores.then_some(&*round.store(job).cache);
    let ingest = |(file, stat): (&[u8], &Stat)| {
        let entry = stat.is_there().then(|| ingest_entry(&round.files, file, file, *stat, cache)).transpose()?;
        Ok(Output { path: file.into(), entries: Vec::from_iter(entry) })
    };
    job.outputs().zip(left).map(ingest).collect()
}
