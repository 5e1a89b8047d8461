//! Noticing that another run, with another config or other sources, has replaced a result that this run counts on.
//!
//! A job's lock lasts only for its turn. So where there is company, results are checked again before a job reads them
//! and at the end of a round, and the run plans anew if one has gone.

use super::files::{Look, Rigor};
use super::round::Round;
use super::schedule::Status;
use crate::error::Result;
use crate::graph::Facts;
use crate::store::JobRow;
use bstr::BString;
use foldhash::HashSet;

impl Round<'_> {
    pub fn has_company(&self) -> bool {
        self.run.project.state.company.was_seen() || self.run.project.state.is_shared()
    }

    /// Whether the result of a job just before this one has been replaced.
    pub fn has_replaced_input(&self, job: Facts) -> bool {
        !job.job.deps.is_empty()
            && self.run.project.state.company.was_seen()
            && self.any_replaced(job.job.deps.iter().map(|&dep| self.facts(dep)))
    }

    /// Whether the result of any job that has succeeded has been replaced.
    pub fn has_replaced_result(&self, statuses: &[Status]) -> bool {
        let done = self.graph.ids().filter(|job| statuses[job.index()] <= Status::Succeeded);
        self.run.project.state.company.was_seen() && self.any_replaced(done.map(|job| self.facts(job)))
    }

    /// What cannot be examined is being replaced right now.
    fn any_replaced<'j>(&self, mut jobs: impl Iterator<Item = Facts<'j>>) -> bool {
        self.files.disturb();
        !self.run.judges_by_time && jobs.any(|job| self.is_replaced(job).unwrap_or(true))
    }

    fn is_replaced(&self, job: Facts) -> Result<bool> {
        let Some(own) = self.last(job).map(|last| last.row) else { return Ok(false) };
        if self.is_in_place(job, &own)? {
            return Ok(false);
        }
        // An equal run's result is as good as this run's, even if its bytes differ.
        let theirs = self.run.project.state.job(&job.identity())?;
        Ok(!match theirs.filter(|theirs| theirs.check == own.check && *theirs != own) {
            Some(theirs) => self.is_in_place(job, &theirs)?,
            None => false,
        })
    }

    fn is_in_place(&self, job: Facts, row: &JobRow) -> Result<bool> {
        for index in 0..job.job.outputs.len().min(row.outputs.len()) {
            let is_removed =
                || Ok(self.is_on_demand(job, index) && !self.files.stat(job.path(job.job.outputs[index]))?.is_there());
            if !(self.fits(job, row, index, Rigor::Usual)? || (is_removed() as Result<bool>)?) {
                return Ok(false);
            }
        }
        let mut shared = None;
        for (file, left) in &row.written {
            if self.files.at(file, &mut Look::new(Rigor::Usual))? != *left
                && !shared.get_or_insert_with(|| self.written_by_others(job)).contains(file)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The files that the other tasks of this run write or remove. They may do so after `job`, and rightly.
    fn written_by_others(&self, job: Facts) -> HashSet<BString> {
        let others = self.graph.ids().filter(|other| *other != job.index).map(|other| self.facts(other));
        let rows = others.filter(|other| other.rule.is_traced()).filter_map(|other| self.last(other));
        rows.flat_map(|last| last.row.written.into_iter().map(|(file, _)| file).chain(last.row.changed)).collect()
    }
}
