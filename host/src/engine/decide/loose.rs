//! When a loose job is done, whatever its last result says.

use crate::action::Job;
use crate::engine::round::Round;
use crate::engine::treatment::must_run;
use crate::error::Result;
use crate::workspace::Kind;

/// Whether the job has nothing to do, has run already, or adopts the outputs that are there.
///
/// A loose job may change its own inputs, or have an effect that is not to be repeated. So it runs at most once in a run.
pub fn is_done(round: &Round, job: Job) -> Result<bool> {
    let adopts = job.def.policy.loose.is_some_and(|loose| loose.adopts_outputs);
    Ok(job.def.is_junction || round.results.has_run(job) || (adopts && are_outputs_current(round, job)?))
}

fn are_outputs_current(round: &Round, job: Job) -> Result<bool> {
    let mut oldest = i64::MAX;
    for (output, slot) in job.outputs().zip(&job.def.outputs) {
        let stat = round.files.stat(output)?;
        if stat.kind == Kind::Absent {
            return Ok(false);
        }
        oldest = if slot.is_hidden { oldest } else { oldest.min(stat.stamp.mtime) };
    }
    for (input, file) in job.node.inputs.iter().zip(job.inputs()) {
        let (stat, is_optional) = (round.files.stat(file)?, job.slot(input).is_some_and(|slot| slot.is_optional));
        if if stat.kind == Kind::Absent { !is_optional } else { stat.stamp.mtime > oldest } {
            return Ok(false);
        }
    }
    // An attempt that failed may have written the outputs first.
    Ok(must_run(round.run, job).is_none() && !round.results.state.is_unfinished(&job.identity())?)
}
