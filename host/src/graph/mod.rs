//! From targets to jobs. Paths are interned, and nothing here is quadratic in jobs or in rules.

mod complete;
pub mod consistency;
mod facts;
mod forecast;
mod gather;
mod index;
mod intern;
mod lists;
mod order;
mod outline;
mod plan;
mod query;
mod request;
mod resolve;
mod select;
mod targets;
mod tasks;

pub use facts::{Facts, decode_id};
pub use index::Index;
pub use intern::{Interner, PathId};
pub use outline::rule_edges;
pub use query::Query;
pub use request::{Past, Planner, Precedent, Progress, Request};
pub use select::{Filter, RulePattern};

use crate::error::Error;
use crate::workflow::RuleId;
use crate::workspace::{Glob, Stat, path};
use bstr::BString;
use foldhash::HashMap;
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

/// An index into this graph's jobs. The numbering differs between runs, so it is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(u32);

impl JobId {
    pub fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Default)]
pub struct Job {
    pub rule: RuleId,
    /// One for each of the rule's wildcards, interned in `Graph::values`.
    pub wildcards: Box<[PathId]>,
    /// In the order of the rule's entries.
    pub inputs: Vec<Input>,
    /// One for each of the rule's entries.
    pub outputs: Box<[PathId]>,
    /// The jobs that must finish first. Each comes before it in the graph.
    pub deps: Vec<JobId>,
    pub extra: Option<Box<Extra>>,
}

#[derive(Clone, Copy)]
pub struct Input {
    pub path: PathId,
    /// An index into the rule's inputs, or `NEEDED`.
    pub entry: u32,
}

impl Input {
    /// It is an output of something in the rule's `needs`.
    pub const NEEDED: u32 = u32::MAX;
}

/// What few jobs have.
#[derive(Default)]
pub struct Extra {
    /// The tasks in its `needs`. Having no outputs, they count by their keys.
    pub tasks: Vec<JobId>,
    pub globs: Vec<Arc<Globbed>>,
    /// Outputs inside its input folders that are its own, or come after it. They are no part of those folders.
    pub later: Vec<PathId>,
    /// The discovered inputs that the plan has taken into account, sorted.
    pub considered: Vec<BString>,
    /// The groups that it needs. Each is expanded once, however many ways lead to it.
    groups: BTreeSet<RuleId>,
}

/// A glob, and what it matched when the plan was made.
pub struct Globbed {
    pub glob: Glob,
    pub files: Vec<BString>,
}

impl Job {
    pub fn extra(&self) -> &Extra {
        static NONE: Extra = Extra {
            tasks: Vec::new(),
            globs: Vec::new(),
            later: Vec::new(),
            considered: Vec::new(),
            groups: BTreeSet::new(),
        };
        self.extra.as_deref().unwrap_or(&NONE)
    }

    fn extra_mut(&mut self) -> &mut Extra {
        self.extra.get_or_insert_default()
    }
}

#[derive(Default)]
pub struct Graph {
    pub paths: Interner,
    pub values: Interner,
    /// Each after its dependencies.
    pub jobs: Vec<Job>,
    /// By path: how it was found, if a job uses it. The engine takes these over.
    pub stats: Vec<Option<Stat>>,
    /// By path: the job that has it as an output.
    producers: Vec<Option<JobId>>,
    /// For an output folder: the inputs that lie inside it.
    pub members: HashMap<PathId, Vec<PathId>>,
    pub targets: Vec<PathId>,
    pub target_tasks: Vec<JobId>,
    /// The rules of `target_tasks`.
    target_rules: foldhash::HashSet<RuleId>,
    /// The jobs that each job id and each rule's name stands for. It is filled when a job is first looked up.
    by_name: OnceLock<HashMap<String, Vec<JobId>>>,
    /// Outputs that must be in the workspace, whatever their policy: the targets, and a few more.
    pub wanted: foldhash::HashSet<PathId>,
    /// If not empty, this graph only makes the files for `after` lists, with these rules. Plan again afterwards.
    pub preliminary: Vec<RuleId>,
    pub warnings: Vec<Error>,
}

impl Graph {
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = JobId> + use<> {
        (0..self.jobs.len()).map(JobId::new)
    }

    pub fn producer(&self, path: PathId) -> Option<JobId> {
        self.producers.get(path.index()).copied().flatten()
    }

    /// The output that `file` is or lies in, with its job.
    pub fn output_above(&self, file: &[u8]) -> Option<(PathId, JobId)> {
        let output = |path| self.paths.get(path).and_then(|id| Some((id, self.producer(id)?)));
        path::with_ancestors(file).find_map(output)
    }

    pub fn target_count(&self) -> usize {
        self.targets.len() + self.target_tasks.len()
    }

    /// The inputs that no job makes.
    pub fn sources(&self) -> Vec<PathId> {
        let mut inputs: Vec<_> = self.jobs.iter().flat_map(|job| &job.inputs).map(|input| input.path).collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs.retain(|&input| {
            self.producer(input).is_none()
                && (self.members.is_empty() || self.output_above(&self.paths[input]).is_none())
        });
        inputs
    }

    /// Marks every job that a marked one depends on, however indirectly.
    pub fn mark_upstream(&self, marks: &mut [bool]) {
        for (index, job) in self.jobs.iter().enumerate().rev() {
            if marks[index] {
                job.deps.iter().for_each(|dep| marks[dep.index()] = true);
            }
        }
    }

    pub fn mark_downstream(&self, marks: &mut [bool]) {
        for (index, job) in self.jobs.iter().enumerate() {
            marks[index] |= job.deps.iter().any(|dep| marks[dep.index()]);
        }
    }

    /// Keeps only these jobs, in this order.
    fn renumber(&mut self, order: &[JobId]) {
        let mut numbers = vec![None; self.jobs.len()];
        order.iter().enumerate().for_each(|(new, old)| numbers[old.index()] = Some(JobId::new(new)));
        let renumber = |ids: &mut Vec<JobId>| ids.retain_mut(|id| numbers[id.index()].map(|new| *id = new).is_some());
        if !order.iter().copied().eq(self.ids()) {
            self.jobs = order.iter().map(|old| std::mem::take(&mut self.jobs[old.index()])).collect();
        }
        self.producers = vec![None; self.paths.len()];
        for (index, job) in self.jobs.iter_mut().enumerate() {
            renumber(&mut job.deps);
            job.deps.sort_unstable();
            job.deps.dedup();
            job.extra.iter_mut().for_each(|extra| renumber(&mut extra.tasks));
            job.outputs.iter().for_each(|output| self.producers[output.index()] = Some(JobId::new(index)));
        }
        renumber(&mut self.target_tasks);
        self.target_rules = self.target_tasks.iter().map(|&task| self[task].rule).collect();
        self.by_name.take();
    }
}

impl std::ops::Index<JobId> for Graph {
    type Output = Job;

    fn index(&self, id: JobId) -> &Job {
        &self.jobs[id.index()]
    }
}
