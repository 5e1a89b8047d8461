//! Incremental results: those of a traced job that looked at what an earlier run had left in its place.
//!
//! Such a result may differ from a clean build's, so it only keeps its own workspace up to date. This file has the ways
//! back to a clean build.

use super::accesses::Accesses;
use crate::action::{Job, Tracing};
use crate::engine::files::{Disk, Strictness::Strict};
use crate::engine::keying::location;
use crate::engine::round::Round;
use crate::engine::treatment::is_traced;
use crate::error::{Error, Result};
use crate::key::{Content, Digest, Value};
use crate::process::trace::WriteLog;
use crate::process::{Command, End, Launch, capture};
use crate::store::{Aspect, JobRow};
use crate::workspace::{Kind, path, tree};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::time::{Duration, Instant};

/// How many of a tool's records are set aside to make it write deleted outputs again.
const MOST_SET_ASIDE: usize = 20;

/// The files that git tracks and the folders above them, from the workspace's root. There are none without a repository.
fn files_in_git(round: &Round) -> HashSet<BString> {
    let (invocation, disk) = (round.run.invocation, round.files.disk);
    if !path::with_ancestors(disk.root()).chain([&b"/"[..]]).any(|folder| disk.exists(&path::join(folder, b".git"))) {
        return HashSet::default();
    }
    let argv = ["git", "-c", "core.fsmonitor=false", "ls-files", "-z", "--recurse-submodules"].map(Into::into).into();
    let launch = Launch::new(invocation, b".", Some(Instant::now() + Duration::from_secs(60)));
    match capture(&Command { argv, ..Command::default() }, launch, 1 << 30) {
        Ok((End::Code(0), [listed, _])) => {
            listed.split_str("\0").flat_map(path::with_ancestors).map(Into::into).collect()
        }
        _ => {
            round
                .run
                .warn(Error::new("`git ls-files` failed, so an output that is committed to git counts like any other"));
            HashSet::default()
        }
    }
}

/// A file that a job once made and the user has committed, such as a lock file, is a source: a clone has it too.
fn is_in_git(round: &Round, file: &[u8]) -> bool {
    round.run.memo.in_git.get_or_init(|| files_in_git(round)).contains(file.as_bstr())
}

/// Whether a path holds what an earlier run of this job left there.
pub fn is_earlier_output(round: &Round, job: Job, file: &[u8]) -> Result<bool> {
    let Some(made) = round.results.made_by(job, file)? else { return Ok(false) };
    Ok(made == round.files.at(file, Strict)? && !is_in_git(round, file))
}

/// Whether the job's earlier outputs are to go before it runs or is restored. Those of a workspace that has been moved
/// or copied would lead its tools to the old place.
pub fn must_start_clean(round: &Round, job: Job) -> Result<bool> {
    let has_moved = || -> Result<bool> {
        let (here, old) = (Value::Content(location(round)), round.results.state.parts(&job.identity())?);
        Ok(old.is_some_and(|parts| parts.iter().all(|part| part.value != here)))
    };
    let names_place = || round.results.row(job).first_read(Aspect::Location).is_some();
    Ok(is_traced(round.run, job)
        && !job.def.is_loose()
        && (round.run.options.builds_clean || (names_place() && has_moved()?)))
}

/// Removes what earlier runs of the job and of its later steps wrote. Edited files are rescued, and a folder
/// stays if something else is in it.
pub fn remove_earlier_outputs(round: &Round, job: Job) -> Result<()> {
    // A job that this one needs may write the same files, and has already been found up to date.
    let mut is_earlier = vec![false; round.graph.job_count()];
    job.deps().for_each(|dep| is_earlier[dep.index.index()] = true);
    round.graph.mark_upstream(&mut is_earlier);
    let tasks = Job::all(round.graph).filter(|other| is_earlier[other.index.index()] && other.def.wants_tracing());
    let needed: HashSet<_> = tasks.flat_map(|task| round.results.row(task).written).map(|(file, _)| file).collect();
    remove_outputs(round, job, true, |file| !needed.contains(file.as_bstr()))
}

fn remove_outputs(round: &Round, job: Job, with_steps: bool, is_chosen: impl Fn(&[u8]) -> bool) -> Result<()> {
    let (state, files, materializer) = (round.results.state, &round.files, round.materializer());
    round.results.pending.save()?;
    let steps = job.def.later_steps.iter().filter(|_| with_steps).map(|name| Digest::of(&Job::task_identity(name)));
    let mut all = state.traced_by(&Vec::from_iter(steps.chain([Digest::of(&job.identity())])))?;
    let earlier = round.results.row(job).reads.into_iter().filter(|read| read.aspect == Aspect::Earlier);
    all.extend(earlier.map(|read| read.path).filter(|file| tree::is_bytecode(file)));
    // An attempt that was killed has recorded nothing in the state.
    if state.unfinished()?.contains_key(&*job.identity()) {
        for file in WriteLog::made_by(&round.run.invocation.workspace, &job.identity())? {
            all.extend(state.made(&file)?.is_none().then_some(file));
        }
    }
    all.retain(|file| round.run.options.builds_clean || !path::is_outside(file));
    all.sort();
    all.dedup();
    let counted = Tracing::default().counted()?;
    let is_scratch = |member: &[u8]| counted.is_excluded(member) && !member.ends_with(b".oxymake");
    for file in all.iter().rev().filter(|file| is_chosen(file) && !is_in_git(round, file)) {
        let is_behind_link = path::ancestors(file).any(|above| files.stat(above).is_ok_and(|stat| stat.is_link));
        match files.at(file, Strict)? {
            _ if is_behind_link => {}
            // The user has put a link in the place of an output, and the job may be meant to write through it.
            link @ Content::Link(_) if round.results.made_by(job, file)? != Some(link) => {}
            Content::Absent => {}
            // What tools keep only to be faster goes with its folder, or they would find that in place.
            tree::FOLDER if files.disk.names(file)?.iter().any(|name| !is_scratch(&path::join(file, name))) => {}
            content if content == tree::FOLDER || tree::is_bytecode(file) => materializer.discard(file)?,
            _ => materializer.clear(job, file)?,
        }
    }
    Ok(())
}

/// If the job must start clean, removes those of its earlier outputs that are no part of the result in `row`.
pub fn remove_other_outputs(round: &Round, job: Job, row: &JobRow) -> Result<()> {
    if !(job.def.is_task() && must_start_clean(round, job)?) {
        return Ok(());
    }
    let used: HashSet<_> =
        row.written.iter().map(|(file, _)| file).chain(row.files_read()).map(|file| &file[..]).collect();
    remove_outputs(round, job, false, |file| !used.contains(file))
}

/// The paths that a task has written, and that the user has deleted since.
pub fn deleted_outputs(disk: Disk, written: &[(BString, Content)]) -> Result<Vec<(BString, Content)>> {
    let mut deleted = Vec::new();
    for entry in written.iter().filter(|(_, left)| *left != Content::Absent) {
        deleted.extend((!disk.stat(&entry.0)?.is_there()).then(|| entry.clone()));
    }
    Ok(deleted)
}

/// A tool that keeps records of its outputs may go by those, and not write again what was `deleted`. If that was a
/// whole output folder, this sets the records aside, and says that the job is to run once more.
pub fn recover_deleted(
    round: &Round,
    job: Job,
    deleted: &[(BString, Content)],
    before: &JobRow,
    Accesses { trace, earlier, .. }: &Accesses,
) -> Result<bool> {
    let is_own = |file: &[u8]| before.written.binary_search_by(|(own, _)| own[..].cmp(file)).is_ok();
    let folders = deleted.iter().filter(|(file, left)| *left == tree::FOLDER && !is_own(path::split(file).0));
    let folders: HashSet<_> = folders.map(|(folder, _)| &folder[..]).collect();
    let is_deleted = |file: &[u8]| path::with_ancestors(file).any(|at| folders.contains(at));
    let is_forgotten =
        |(file, left): &&(BString, Content)| matches!(left, Content::File { .. }) && !trace.paths.contains_key(file);
    let is_record = |file: &&BString| {
        let was_read = trace.paths.get(*file).is_some_and(|usage| usage.was_read);
        let is_file = || round.files.stat(file).is_ok_and(|stat| stat.kind == Kind::File);
        was_read && !path::is_outside(file) && !is_in_git(round, file) && is_file()
    };
    let lost = deleted.iter().filter(is_forgotten).min_by_key(|(file, _)| !is_deleted(file));
    let Some((lost, _)) = lost else { return Ok(false) };
    let records: Vec<_> = earlier.iter().filter(is_record).collect();
    let Some(record) = records.first() else { return Ok(false) };
    let warning = Error::new(format!("job `{}` went by `{record}`, and did not write `{lost}` again", job.id()));
    if records.len() > MOST_SET_ASIDE || !is_deleted(lost) {
        round.run.warn(warning.hint("`ox run --no-incremental` builds it from nothing"));
        return Ok(false);
    }
    round.run.warn(warning.note("it runs once more, without that file"));
    records.into_iter().try_for_each(|file| round.materializer().set_aside(file))?;
    remove_outputs(round, job, false, is_deleted).map(|()| true)
}
