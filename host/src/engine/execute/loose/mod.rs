//! Running a loose job, whose declared files are only hints.
//!
//! Its result is one of three kinds. A **known** result can be restored. A **bound** one keeps this workspace up to date,
//! and no more: the job has looked at its earlier outputs, or it is **opaque**, and then also runs when the time of an
//! input changes. The third kind is not kept at all, so that the job runs every time.

mod keep;
mod unseen;

pub use keep::keep;

use crate::action::Job;
use crate::engine::round::Round;
use crate::error::Result;
use crate::key::Content;
use crate::store::JobRow;
use crate::workspace::{Kind, Stat};

/// Makes the folders for the job's outputs, and gives what is at their paths.
pub fn prepare(round: &Round, job: Job) -> Result<Vec<Stat>> {
    job.outputs().try_for_each(|output| round.materializer().make_folders_above(output))?;
    job.outputs().map(|output| round.files.stat(output)).collect()
}

/// A job that has left an output unwritten, as one that installs or tests does, will most likely do so again.
pub fn is_worth_tracing(last: &JobRow) -> bool {
    last.outputs.iter().all(|(content, _)| *content != Content::Absent)
}

/// Whether a job that was stopped had begun to write a file. It might take that for a whole one next time.
pub fn is_cut_short(round: &Round, job: Job, output: &[u8], found: &Stat) -> bool {
    round.is_cancelled(job) && round.files.stat(output).is_ok_and(|now| now.kind == Kind::File && now != *found)
}
