//! What is known while one graph is worked through.

use super::decide::recipe;
use super::files::Files;
use super::run::Run;
use crate::error::Result;
use crate::graph::{Facts, Graph, Index, JobId, PathId, RulePattern};
use crate::invocation::Invocation;
use crate::key::Parts;
use crate::store::{JobRow, Made, Snapshot, Update};
use crate::sync::{Unpoisoned, lock};
use crate::workflow::{Caching, Materialize};
use crate::workspace::{Kind, Stat, Workspace};
use bstr::BString;
use foldhash::HashSet;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};

pub struct Round<'a> {
    pub run: &'a Run<'a>,
    pub graph: &'a Graph,
    pub snapshot: &'a Snapshot,
    pub files: Files<'a>,
    /// By rule.
    pub recipes: Vec<recipe::Shared>,
    /// By job, or empty.
    pub forced: Vec<bool>,
    pub cancelled: Vec<AtomicBool>,
    /// Outputs that might have stayed absent, but that a job must read.
    pub needed: Mutex<HashSet<PathId>>,
    /// Whether something happened that calls for a new plan.
    pub is_outdated: AtomicBool,
    /// The news for `Progress::lacking`.
    pub lacking: Mutex<Vec<BString>>,
    /// The paths that some job reads which could not find them in memory.
    pub wanted_on_disk: OnceLock<HashSet<PathId>>,
    pub has_submitted: OnceLock<bool>,
    index: OnceLock<Result<Index<'a>>>,
}

/// How a job last ended.
#[derive(Clone)]
pub struct Last {
    pub row: JobRow,
    /// Whether it ran in this very run. Its result then stands, even if it is not kept.
    pub has_run: bool,
}

impl<'a> Round<'a> {
    pub fn new(run: &'a Run, graph: &'a Graph, stats: Vec<Option<Stat>>, snapshot: &'a Snapshot) -> Result<Self> {
        let workflow = &run.project.workflow;
        let mut forced = Vec::new();
        if !run.options.forced_rules.is_empty() {
            forced = RulePattern::new(workflow, &run.options.forced_rules)?.marks(graph);
            graph.mark_downstream(&mut forced);
        }
        Ok(Self {
            run,
            graph,
            snapshot,
            files: Files::new(
                &run.project.workspace,
                &graph.paths,
                stats,
                snapshot,
                Some(run.validator).filter(|_| !run.judges_by_time),
            )?,
            recipes: workflow.rules.iter().map(|_| Mutex::default()).collect(),
            forced,
            cancelled: graph.ids().map(|_| AtomicBool::default()).collect(),
            needed: Mutex::default(),
            is_outdated: AtomicBool::default(),
            lacking: Mutex::default(),
            wanted_on_disk: OnceLock::new(),
            has_submitted: OnceLock::new(),
            index: OnceLock::new(),
        })
    }

    pub fn invocation(&self) -> &'a Invocation {
        &self.run.project.invocation
    }

    pub fn workspace(&self) -> &'a Workspace {
        &self.run.project.workspace
    }

    pub fn facts(&self, job: JobId) -> Facts<'a> {
        self.run.project.facts(self.graph, job)
    }

    pub fn arguments(&self, job: Facts) -> &'a [BString] {
        let arguments = &self.run.options.arguments;
        if !arguments.is_empty() && self.graph.target_tasks.contains(&job.index) { arguments } else { &[] }
    }

    pub fn last(&self, job: Facts) -> Option<Last> {
        let identity = job.identity();
        let recent =
            self.run.has_results.load(Relaxed).then(|| self.run.results.read().unpoisoned().get(&*identity).cloned());
        recent.flatten().or_else(|| Some(Last { row: self.snapshot.job(&identity)?, has_run: false }))
    }

    /// Whether the job has run in this very run, to a result that is not kept.
    pub fn ran_unkept(&self, job: Facts) -> bool {
        let is_unkept = |last: &Last| last.has_run && last.row.key.is_none();
        self.run.has_unkept.load(Relaxed)
            && self.run.results.read().unpoisoned().get(&*job.identity()).is_some_and(is_unkept)
    }

    /// Makes `last` the job's last result for the rest of this run.
    pub fn remember(&self, job: Facts, last: Last) {
        self.run.has_results.store(true, Relaxed);
        if last.row.key.is_none() {
            self.run.has_unkept.store(true, Relaxed);
        }
        self.run.results.write().unpoisoned().insert(job.identity().into_owned(), last);
    }

    /// Adds a result to the news for the state. With `parts`, it is another result than the one known there, and
    /// declares the job finished. That is saved at once, since another process may start the job when its lock is free.
    pub fn record(&self, job: Facts, last: Last, parts: Option<&Parts>) -> Result<()> {
        let has_same_parts = last.row.key.is_some() && self.last(job).is_some_and(|old| old.row.key == last.row.key);
        let (identity, mut news) = (job.identity(), lock(&self.files.news));
        news.job(&identity, &last.row);
        if let Some(parts) = parts {
            if !has_same_parts {
                news.parts(&identity, parts);
            }
            news.finished(&identity);
            // What the user vouched for is still the user's work.
            let outputs = job.job.outputs.iter().zip(&last.row.outputs).filter(|_| !last.row.is_committed);
            outputs.for_each(|(&output, (content, _))| news.made(job.path(output), Made::Content(*content)));
        }
        drop(news);
        if parts.is_some() {
            self.mark_written(job, &last.row.written)?;
        }
        self.remember(job, last);
        if parts.is_some() { self.save() } else { Ok(()) }
    }

    /// Writes the news. They are all written when this returns, even those that another thread took. If it
    /// fails they stay, so that the thread whose rows they are does not take them for saved.
    pub fn save(&self) -> Result<()> {
        let _turn = lock(&self.run.saving);
        let mut news: Update = std::mem::take(&mut lock(&self.files.news));
        self.run.has_saved.fetch_or(!news.is_empty(), Relaxed);
        self.run.project.state.write(&news).inspect_err(|_| {
            let mut later = lock(&self.files.news);
            news.append(&later);
            *later = news;
        })
    }

    pub fn policy(&self, job: Facts, output: usize) -> Materialize {
        let chosen = self.run.options.materialize.or(job.rule.outputs[output].materialize);
        chosen.filter(|_| !self.run.judges_by_time).unwrap_or(Materialize::Always)
    }

    /// Whether an output belongs in the workspace only while jobs need it.
    pub fn is_on_demand(&self, job: Facts, output: usize) -> bool {
        let id = job.job.outputs[output];
        self.policy(job, output) != Materialize::Always
            && !self.graph.wanted.contains(&id)
            && !self.graph.members.contains_key(&id)
    }

    pub fn is_needed(&self, output: PathId) -> bool {
        lock(&self.needed).contains(&output)
    }

    pub fn may_be_absent(&self, job: Facts, output: usize) -> bool {
        self.is_on_demand(job, output) && !self.is_needed(job.job.outputs[output])
    }

    pub fn keeps_bytes(&self, job: Facts, output: usize) -> bool {
        job.rule.caching == Caching::Full && self.policy(job, output) != Materialize::Never
    }

    /// Lets other jobs count on those of the outputs in `row` that are absent by their policy.
    pub fn promise_absent(&self, job: Facts, row: &JobRow) -> Result<()> {
        for (index, (&output, &(content, is_plain))) in job.job.outputs.iter().zip(&row.outputs).enumerate() {
            let is_absent =
                is_plain && self.is_on_demand(job, index) && self.files.stat(job.path(output))?.kind == Kind::Absent;
            self.files.promise(job.path(output), is_absent.then_some(content));
        }
        Ok(())
    }

    pub fn has_promised(&self, job: Facts) -> bool {
        job.job.outputs.iter().any(|&output| self.files.promised(job.path(output)).is_some())
    }

    /// The jobs that have only promised something that this job reads. Those files are needed from now on.
    pub fn call_in_promises(&self, job: Facts) -> Vec<JobId> {
        let considered = job.job.extra().considered.iter().filter_map(|file| self.graph.paths.get(file));
        let inputs = job.job.inputs.iter().map(|input| input.path).chain(considered);
        let promised: Vec<_> = inputs.filter(|&input| self.files.promised(job.path(input)).is_some()).collect();
        let mut makers: Vec<_> = promised.iter().filter_map(|&input| self.graph.producer(input)).collect();
        makers.sort();
        makers.dedup();
        if !promised.is_empty() {
            lock(&self.needed).extend(promised);
        }
        makers
    }

    /// Whether the job was found to read something that a rule can make, and that the plan knew nothing of.
    pub fn has_new_edge(&self, job: Facts, row: &JobRow) -> bool {
        let index = || self.index.get_or_init(|| Index::new(&self.run.project.workflow)).as_ref();
        let mut unknown = row.files_read().filter(|file| job.job.extra().considered.binary_search(file).is_err());
        unknown.any(|file| index().is_ok_and(|index| index.may_make(file)))
    }

    /// By job: whether it and all before it are plainly up to date. This is all that most runs do for most jobs.
    pub fn survey(&self) -> Result<Vec<bool>> {
        let is_lazy = |rule: &crate::workflow::Rule| {
            self.run.options.materialize.is_some() || rule.outputs.iter().any(|output| output.materialize.is_some())
        };
        // Whoever decides one of these jobs more closely withdraws its promises before any reader is decided.
        for job in self.graph.ids().map(|job| self.facts(job)).filter(|job| is_lazy(job.rule)) {
            self.last(job).map(|last| self.promise_absent(job, &last.row)).transpose()?;
        }
        let jobs = (0..self.graph.jobs.len()).into_par_iter().with_min_len(64);
        let mut is_open: Vec<_> = jobs
            .map(|job| {
                let job = self.facts(JobId::new(job));
                // Even a fresh task may have earlier outputs to clear away.
                let is_swept = self.run.options.builds_clean && self.is_traced(job);
                self.run.setback(job).is_some() || is_swept || !self.is_plainly_fresh(job)
            })
            .collect();
        self.graph.mark_downstream(&mut is_open);
        Ok(is_open.into_iter().map(|is_open| !is_open).collect())
    }
}
