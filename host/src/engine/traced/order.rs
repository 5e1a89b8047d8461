//! Finding jobs that read a task's output before that task had brought it up to date.
//!
//! Nobody declared such an output, so the first plan may not know that its readers must wait.

use crate::engine::round::Round;
use crate::engine::schedule::Status;
use crate::graph::{Facts, JobId, Precedent};
use crate::store::{Aspect, Read};
use crate::workspace::path;
use bstr::BString;
use foldhash::HashMap;

impl Round<'_> {
    /// The orders that the next plan needs, so that each such job runs again after the task.
    pub fn early_readers(&self, statuses: &[Status], fresh: &[bool]) -> Vec<Precedent> {
        let done =
            || self.graph.ids().filter(|job| statuses[job.index()] <= Status::Succeeded).map(|job| self.facts(job));
        // By path: the tasks that may have written it in this round, and those that may have added a name to it.
        let mut writers = HashMap::<Read, Vec<JobId>>::default();
        for task in done().filter(|job| job.rule.is_traced() && !fresh[job.index.index()]) {
            for (file, _) in self.last(task).into_iter().flat_map(|last| last.row.written) {
                let folder = BString::from(path::split(&file).0);
                for (path, aspect) in
                    [(folder, Aspect::Listing), (file.clone(), Aspect::Content), (file, Aspect::Entry)]
                {
                    let known = writers.entry(Read { path, aspect }).or_default();
                    known.extend((known.last() != Some(&task.index)).then_some(task.index));
                }
            }
        }
        if writers.is_empty() || self.graph.jobs.len() == 1 {
            return Vec::new();
        }
        self.files.disturb();
        done().flat_map(|reader| self.missed_by(reader, &writers)).collect()
    }

    fn missed_by(&self, reader: Facts, writers: &HashMap<Read, Vec<JobId>>) -> Vec<Precedent> {
        let reads = self.last(reader).map(|last| last.row.reads).unwrap_or_default();
        let mut tasks: Vec<_> = reads.iter().filter_map(|read| writers.get(read)).flatten().copied().collect();
        tasks.sort();
        tasks.dedup();
        tasks.retain(|task| *task != reader.index && !reader.job.deps.contains(task));
        if tasks.is_empty() || self.is_plainly_fresh(reader) {
            return Vec::new();
        }
        // A task that comes after it is its future, and no input.
        let [mut is_later, mut is_earlier] = [(); 2].map(|()| vec![false; self.graph.jobs.len()]);
        (is_later[reader.index.index()], is_earlier[reader.index.index()]) = (true, true);
        self.graph.mark_downstream(&mut is_later);
        self.graph.mark_upstream(&mut is_earlier);
        let order = |task| Precedent { task: reader.other(task).identity().into(), reader: reader.identity().into() };
        let unordered = tasks.into_iter().filter(|task| !is_later[task.index()] && !is_earlier[task.index()]);
        unordered.map(order).filter(|order| !self.run.progress.precedents.contains(order)).collect()
    }
}
