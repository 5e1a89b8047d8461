//! Which outputs have to be in the workspace. The others are deferred: readers are keyed on what they would hold, and
//! they are materialized only when a job that reads them has to run.

use super::cache::FileCache;
use super::probe::Strictness;
use crate::action::{Caching, Job, JobId, Materialize, PathId};
use crate::error::Result;
use crate::key::Content;
use crate::store::JobRow;
use crate::sync::lock;
use crate::workspace::Kind;
use bstr::BString;
use foldhash::HashSet;
use std::sync::Mutex;

#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub files: &'a FileCache<'a>,
    /// The run's policy for all outputs, if it has one.
    pub chosen: Option<Materialize>,
    /// The outputs that could have stayed deferred, but that a job must read.
    pub needed: &'a Mutex<HashSet<PathId>>,
}

impl Demand<'_> {
    pub fn policy(self, job: Job, output: usize) -> Materialize {
        let slot = &job.def.outputs[output];
        self.chosen.filter(|_| !slot.is_incremental).or(slot.materialize).unwrap_or(Materialize::Always)
    }

    /// Whether any of the job's outputs may come and go.
    pub fn is_lazy(self, job: Job) -> bool {
        (0..job.node.outputs.len()).any(|output| self.policy(job, output) != Materialize::Always)
    }

    /// Whether an output belongs in the workspace only while jobs need it.
    pub fn is_on_demand(self, job: Job, output: usize) -> bool {
        let id = job.node.outputs[output];
        self.policy(job, output) != Materialize::Always
            && !job.graph.wanted.contains(&id)
            && !job.graph.members.contains_key(&id)
    }

    pub fn is_needed(self, output: PathId) -> bool {
        lock(self.needed).contains(&output)
    }

    /// Whether an output of the result in `row` need not be in place now.
    pub fn may_be_absent(self, job: Job, row: &JobRow, output: usize) -> bool {
        row.outputs[output].1 && self.is_unneeded(job, output)
    }

    pub fn is_unneeded(self, job: Job, output: usize) -> bool {
        self.is_on_demand(job, output) && !self.is_needed(job.node.outputs[output])
    }

    /// Whether the cache is to have the output's bytes.
    pub fn keeps_bytes(self, job: Job, output: usize) -> bool {
        job.def.policy.caching == Caching::Full && self.policy(job, output) != Materialize::Never
    }

    /// Whether one of the job's outputs is as `row` has it, or rightly absent.
    pub fn fits(self, job: Job, row: &JobRow, output: usize, strictness: Strictness) -> Result<bool> {
        let present = self.present(job, output, strictness)?;
        Ok(present == row.outputs[output].0 || (present == Content::Absent && self.may_be_absent(job, row, output)))
    }

    /// What one of the job's outputs holds. Other jobs may write in a folder that a loose job has as its output.
    pub fn present(self, job: Job, output: usize, strictness: Strictness) -> Result<Content> {
        let file = job.output(output);
        if job.def.is_loose() { self.files.at(file, strictness) } else { self.files.output(file, strictness) }
    }

    /// The job's outputs that are files, and are as `row` has them.
    pub fn fitting<'j>(self, job: Job<'j>, row: &JobRow) -> Result<Vec<&'j [u8]>> {
        let mut fitting = Vec::new();
        for (index, (file, (content, _))) in job.outputs().zip(&row.outputs).enumerate() {
            if matches!(content, Content::File { .. }) && self.fits(job, row, index, Strictness::Normal)? {
                fitting.push(file);
            }
        }
        Ok(fitting)
    }

    /// Defers those of the outputs in `row` that are absent by their policy, and no others.
    pub fn defer_absent(self, job: Job, row: &JobRow) -> Result<()> {
        for (index, (output, &(content, is_plain))) in job.outputs().zip(&row.outputs).enumerate() {
            let is_absent = is_plain && self.is_on_demand(job, index) && self.files.stat(output)?.kind == Kind::Absent;
            self.files.defer(output, is_absent.then_some(content));
        }
        Ok(())
    }

    /// As `defer_absent`, for a job that ended a while ago. Anybody may have removed its outputs since, or put them back.
    pub fn renew_deferrals(self, job: Job, row: &JobRow) -> Result<()> {
        job.outputs().try_for_each(|output| self.files.stat_anew(output).map(drop))?;
        self.defer_absent(job, row)
    }

    pub fn has_deferred(self, job: Job) -> bool {
        job.outputs().any(|output| self.files.deferred(output).is_some())
    }

    fn deferred_inputs(self, job: Job) -> Vec<PathId> {
        let considered = job.node.extra().considered.iter().filter_map(|file| job.graph.path_id(file));
        let inputs = job.node.inputs.iter().map(|input| input.path).chain(considered);
        inputs.filter(|&input| self.files.deferred(job.path(input)).is_some()).collect()
    }

    /// The producer of one of `files` that is a deferred input of the job.
    pub fn producer_of_deferred(self, job: Job, files: &[BString]) -> Option<JobId> {
        let mut ids = files.iter().filter_map(|file| job.graph.path_id(file));
        job.graph.producer(ids.find(|id| self.deferred_inputs(job).contains(id))?)
    }

    /// Marks the job's deferred inputs as needed, and gives the jobs that have to put them in place.
    pub fn call_for_inputs(self, job: Job) -> Vec<JobId> {
        let deferred = self.deferred_inputs(job);
        let mut producers: Vec<_> = deferred.iter().filter_map(|&input| job.graph.producer(input)).collect();
        producers.sort();
        producers.dedup();
        if !deferred.is_empty() {
            lock(self.needed).extend(deferred);
        }
        producers
    }
}
