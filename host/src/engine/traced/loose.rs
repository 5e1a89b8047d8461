//! What is different about the trace of a loose job. It has the system's files too, and other jobs fill the same folders.

use super::accesses::Accesses;
use super::tracer::surroundings;
use crate::action::Job;
use crate::engine::round::Round;
use crate::error::Result;
use crate::process::trace::{Look, Trace, Usage, is_scratch};
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;

/// Notes how the job has treated its outputs and their folders, before those are taken out of the trace.
pub fn note_looks(round: &Round, own: &[BString], trace: &Trace, accesses: &mut Accesses) {
    let mode = |folder: &[u8]| round.files.stat(folder).ok().filter(|stat| stat.is_real_folder()).map(|stat| stat.mode);
    let written = trace.paths.iter().filter(|(file, usage)| usage.was_written && !path::is_outside(file));
    let is_closed =
        |folder: &&BString| mode(folder).zip(mode(b".")).is_some_and(|(own, usual)| usual & !own & 0o755 != 0);
    let closed = written.map(|(file, _)| file).filter(is_closed).min();
    accesses.doubt = closed.map(|folder| format!("it closed the folder `{folder}` to others"));
    // A file that is overwritten in place keeps its mode and its other names.
    let look = |usage: &Usage| if usage.has_old_traits { Look::Consulted } else { usage.look };
    accesses.looks.extend(own.iter().filter_map(|file| Some((file.clone(), look(trace.paths.get(file)?)))));
}

/// Takes out of a trace what is no input and no output of the job.
pub fn narrow(round: &Round, job: Job, trace: &mut Trace, accesses: &mut Accesses) -> Result<()> {
    drop_outside_writes(round, job, trace, accesses)?;
    // CMake makes sure that the random name of each temporary file is free. No later run has the same name.
    trace.paths.retain(|file, usage| {
        let is_passing = usage.was_written && !usage.before.is_there() && path::split(file).1.contains_str(".tmp");
        !(is_passing && round.files.stat(file).is_ok_and(|now| !now.is_there()))
    });
    allow_for_other_jobs(round, job, trace, accesses)
}

/// Nothing is restored outside the workspace. A write among the sources leaves a doubt, and any other is ignored.
fn drop_outside_writes(round: &Round, job: Job, trace: &mut Trace, accesses: &mut Accesses) -> Result<()> {
    let (around, root) = (surroundings(round), round.files.disk.root());
    let written = trace.paths.extract_if(|file, usage| usage.was_written && path::is_outside(file));
    let mut written: Vec<_> = written.collect();
    written.sort_by(|a, b| a.0.cmp(&b.0));
    for (file, usage) in &written {
        let (before, now) = (&usage.before, round.files.stat(file)?);
        let is_as_before = *before == now || (before.is_real_folder() && now.is_real_folder());
        let is_taken = before.kind == Kind::File && usage.was_read && !now.is_there();
        // The way to one of its own files may lead out through a link.
        let is_own = || {
            let real =
                |own: &BString| Some(path::join(&round.files.disk.real_path(path::split(own).0)?, path::split(own).1));
            job.own_files().any(|own| real(&own) == Some(path::join(root, file)))
        };
        if !around.is_foreign(root, file) && !is_as_before && !is_own() {
            accesses.doubt.get_or_insert_with(|| format!("it wrote `{file}` among the sources"));
            accesses.outside.push(file.clone());
        } else if is_taken && !is_scratch(round.run.invocation, &path::join(root, file)) {
            accesses.doubt.get_or_insert_with(|| format!("it removed `{file}`"));
        }
    }
    // What it finds in a folder that it has made, or that it has added to, is of its own making.
    let made: HashSet<_> = written.iter().filter(|(_, usage)| usage.was_created).map(|(file, _)| &file[..]).collect();
    let filled: HashSet<_> = written.iter().map(|(file, _)| path::split(file).0).collect();
    let is_in_made = |file: &[u8]| !made.is_empty() && path::with_ancestors(file).any(|above| made.contains(above));
    trace.paths.retain(|file, _| !is_in_made(file));
    trace.listings.retain(|folder, _| !is_in_made(folder) && !filled.contains(&folder[..]));
    // A write that has failed, as for lack of permission, may have been a way to read.
    let is_read = |(file, usage): &(BString, Usage)| {
        usage.was_read && usage.before.kind == Kind::File && round.files.stat(file).is_ok_and(|now| now == usage.before)
    };
    trace.paths.extend(written.into_iter().filter(is_read));
    Ok(())
}

/// Jobs that need not come before this one make their outputs and their folders at any time. Whether those are there yet
/// must not count, or no build would come to rest.
fn allow_for_other_jobs(round: &Round, job: Job, trace: &mut Trace, accesses: &mut Accesses) -> Result<()> {
    let frontend = &round.run.request.frontend;
    let is_filled = |folder: &[u8]| !path::is_outside(folder) && !frontend.made_in(folder).is_empty();
    let mut absent = Vec::new();
    for (folder, usage) in trace.paths.extract_if(|file, usage| {
        !usage.was_written && !usage.before.is_link && usage.before.kind != Kind::File && is_filled(file)
    }) {
        absent.extend((usage.before.kind == Kind::Absent).then_some(folder));
    }
    let listed: Vec<_> = trace.listings.keys().filter(|folder| is_filled(folder)).collect();
    let earlier = if listed.is_empty() { HashSet::default() } else { made_earlier(job) };
    let is_open = |member: &BString| !earlier.contains(&member[..]) && !accesses.declared.contains(member);
    let shared = listed.iter().filter(|folder| frontend.made_in(folder).iter().any(is_open)).min();
    accesses.doubt = accesses.doubt.take().or(shared.map(|folder| format!("it listed `{folder}`, which others fill")));
    let members = listed.into_iter().chain(&absent).flat_map(|folder| frontend.made_in(folder));
    accesses.declared.extend(members.filter(|member| !earlier.contains(&member[..])).cloned());
    // A compiler looks for no header in a folder that is not there. So it counts that nothing else comes to be in there.
    trace.listings.extend(absent.into_iter().map(|folder| (folder, Default::default())));

    // Others also leave temporary files in the workspace.
    let (mut unsteady, disk) = (Vec::new(), round.files.disk);
    for (folder, listing) in trace.listings.iter().filter(|(folder, _)| !path::is_outside(folder)) {
        let counts = |name: &&BString| {
            let member = path::join(folder, name);
            let is_own = trace.paths.get(&member).is_some_and(|usage| usage.was_written);
            !(is_own || accesses.declared.contains(&member) || crate::workspace::tree::is_ignored(name))
        };
        let is_same = listing.names.iter().filter(counts).eq(disk.names(folder)?.iter().filter(counts));
        unsteady.extend((!is_same || listing.unsteady.iter().any(|name| counts(&name))).then(|| folder.clone()));
    }
    for folder in unsteady {
        trace.listings.remove(&folder);
        accesses.doubt.get_or_insert_with(|| format!("it listed `{folder}` while others wrote there"));
    }
    Ok(())
}

/// The outputs of the jobs that come before this one, and the folders above those.
fn made_earlier<'a>(job: Job<'a>) -> HashSet<&'a [u8]> {
    let mut is_earlier = vec![false; job.graph.job_count()];
    job.deps().for_each(|dep| is_earlier[dep.index.index()] = true);
    job.graph.mark_upstream(&mut is_earlier);
    let earlier = Job::all(job.graph).filter(|other| is_earlier[other.index.index()]);
    earlier.flat_map(|other| other.outputs()).flat_map(path::with_ancestors).collect()
}

/// The programs that the job has found on `PATH`, which may lead to others next time. Their files count anyway.
pub fn programs(round: &Round, job: Job, trace: &Trace) -> Result<Vec<Read>> {
    let (disk, command) = (round.files.disk, job.program(Some(Default::default()))?.code);
    let is_searched = |program: &&BString| {
        let found = || disk.find_program(b".", path::split(program).1);
        !command.contains_str(program) && found().is_some_and(|found| path::join(disk.root(), &found) == **program)
    };
    let searched = trace.counted_programs.iter().filter(|program| *program != "/bin/sh").filter(is_searched);
    Ok(searched.map(|program| Read { path: path::split(program).1.into(), aspect: Aspect::Program }).collect())
}
