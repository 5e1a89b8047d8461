//! Finding jobs that read a task's output before that task had brought it up to date.
//!
//! No rule declares such an output, so the first plan may not know that its readers must wait.

use super::decide::is_plainly_fresh;
use super::outcome::Status;
use super::round::Round;
use crate::action::{DiscoveredEdge, Job, JobId};
use crate::store::{Aspect, Read};
use crate::workspace::path;
use foldhash::HashMap;

/// The orders that the next plan needs, so that each such job runs again after the task.
pub fn early_readers(round: &Round, statuses: &[Status], fresh: &[bool]) -> Vec<DiscoveredEdge> {
    let done = || Job::all(round.graph).filter(|job| statuses[job.index.index()].is_success());
    // For each way of reading a path: the tasks that may have changed what it gives in this round.
    let mut writers = HashMap::<Read, Vec<JobId>>::default();
    for task in done().filter(|job| fresh.get(job.index.index()) != Some(&true) && job.def.wants_tracing()) {
        for (file, _) in round.results.row(task).written {
            let holders = path::with_ancestors(&file).chain([&b"."[..]]).map(|holder| (holder, Aspect::Content));
            for (path, aspect) in holders.chain([(path::split(&file).0, Aspect::Listing), (&file, Aspect::Entry)]) {
                let known = writers.entry(Read { path: path.into(), aspect }).or_default();
                known.extend((known.last() != Some(&task.index)).then_some(task.index));
            }
        }
    }
    if writers.is_empty() { Vec::new() } else { done().flat_map(|reader| missed_by(round, reader, &writers)).collect() }
}

fn missed_by(round: &Round, reader: Job, writers: &HashMap<Read, Vec<JobId>>) -> Vec<DiscoveredEdge> {
    let declared = reader.inputs().map(|input| Read { path: input.into(), aspect: Aspect::Content });
    let reads = declared.chain(round.results.row(reader).reads);
    let mut tasks: Vec<_> = reads.filter_map(|read| writers.get(&read)).flatten().copied().collect();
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
