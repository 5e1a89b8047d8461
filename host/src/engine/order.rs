//! Finding jobs that read a task's output before that task had brought it up to date.
//!
//! No rule declares such an output, so the first plan may not know that its readers must wait.

use super::decide::is_plainly_fresh;
use super::files::Moment;
use super::outcome::Status;
use super::round::Round;
use super::treatment::is_traced;
use crate::action::{DiscoveredEdge, Job, JobId};
use crate::store::{Aspect, JobRow, Read};
use crate::workspace::{Kind, path};
use bstr::BString;
use foldhash::HashMap;

/// The orders that the next plan needs, so that each such job runs again after the task.
pub fn early_readers(round: &Round, statuses: &[Status], fresh: &[bool], start: Moment) -> Vec<DiscoveredEdge> {
    // The order of loose jobs is for their front end to mend.
    let is_done = |job: &Job| statuses[job.index.index()].is_success() && !job.def.is_loose();
    let done = || Job::all(round.graph).filter(is_done);
    // For each way of reading a path: the tasks that may have changed what it gives in this round.
    let mut writers = HashMap::<Read, Vec<JobId>>::default();
    for task in done().filter(|job| fresh.get(job.index.index()) != Some(&true) && job.def.wants_tracing()) {
        for file in files_left(round, task) {
            let holders = path::with_ancestors(&file).chain([&b"."[..]]).map(|holder| (holder, Aspect::Content));
            for (path, aspect) in holders.chain([(path::split(&file).0, Aspect::Listing), (&file, Aspect::Entry)]) {
                let known = writers.entry(Read { path: path.into(), aspect }).or_default();
                known.extend((known.last() != Some(&task.index)).then_some(task.index));
            }
        }
    }
    // Nothing tells what an untraced task wrote, so it is suspected of any file that has changed in this round.
    let is_blind = |job: &Job| {
        statuses[job.index.index()] == Status::Succeeded && job.def.is_task() && !is_traced(round.run, *job)
    };
    let blind: Vec<_> = done().filter(is_blind).map(|task| task.index).collect();
    if writers.is_empty() && blind.is_empty() {
        return Vec::new();
    }
    let is_new = |read: &Read| {
        let stat = (read.aspect == Aspect::Entry).then(|| round.files.stat(&read.path).ok()).flatten();
        stat.is_some_and(|stat| stat.kind == Kind::File && start.may_precede(&stat.stamp))
    };
    let suspects = |reader: Job| {
        let found = round.results.row(reader).reads;
        let may_have_missed = !blind.is_empty() && is_traced(round.run, reader) && found.iter().any(is_new);
        let blind = blind.iter().filter(|_| may_have_missed);
        let declared = reader.inputs().map(|input| Read { path: input.into(), aspect: Aspect::Content });
        let known = declared.chain(found.iter().cloned()).filter_map(|read| writers.get(&read)).flatten();
        known.chain(blind).copied().collect()
    };
    done().flat_map(|reader| missed_by(round, reader, suspects(reader))).collect()
}

/// What a traced task has written: its outputs, those outside the workspace, and the files that it changed, as a formatter does.
fn files_left(round: &Round, task: Job) -> Vec<BString> {
    let JobRow { written, changed, reads, .. } = round.results.row(task);
    let is_own = |file: &BString| path::is_outside(file) && matches!(round.results.made_by(task, file), Ok(Some(_)));
    let outside = reads.into_iter().filter(|read| read.aspect == Aspect::Entry).map(|read| read.path).filter(is_own);
    let changed = changed.into_iter().filter(|file| round.files.disk.exists(file));
    written.into_iter().map(|(file, _)| file).chain(outside).chain(changed).collect()
}

/// The orders for a reader that is stale again, after those of `tasks` that may be the cause.
fn missed_by(round: &Round, reader: Job, mut tasks: Vec<JobId>) -> Vec<DiscoveredEdge> {
    tasks.sort();
    tasks.dedup();
    tasks.retain(|task| *task != reader.index && !reader.node.deps.contains(task));
    if tasks.is_empty() || is_plainly_fresh(round, reader) {
        return Vec::new();
    }
    // A task downstream of the reader cannot make its input.
    let [mut is_later, mut is_earlier] = [(); 2].map(|()| vec![false; round.graph.job_count()]);
    (is_later[reader.index.index()], is_earlier[reader.index.index()]) = (true, true);
    round.graph.mark_downstream(&mut is_later);
    round.graph.mark_upstream(&mut is_earlier);
    let order = |task| DiscoveredEdge { task: reader.other(task).identity().into(), reader: reader.identity().into() };
    let unordered = tasks.into_iter().filter(|task| !is_later[task.index()] && !is_earlier[task.index()]);
    unordered.map(order).filter(|order| !round.run.past.feedback.discovered_edges.contains(order)).collect()
}
