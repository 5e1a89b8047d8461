//! Resuming an attempt that a killed run left with a back end, if nothing that it depends on has changed since.

use crate::action::{Job, Placement};
use crate::engine::decide::Miss;
use crate::engine::files::{Probe, Strictness};
use crate::engine::keying::found;
use crate::engine::locks::stop_orphan;
use crate::engine::round::Round;
use crate::engine::treatment::must_run;
use crate::error::{Error, Result};
use crate::exec::Handover;
use crate::key::{Digest, Frame, Purpose};
use crate::store::Read;
use crate::workspace::Stat;

/// Resumes what an earlier run left of this job, or stops it. The caller holds the job's locks.
pub fn handover(round: &Round, job: Job, miss: &Miss) -> Result<Handover> {
    let (run, orphan) = (round.run, round.run.backends.attempt(&job.identity())?);
    let may_leave = orphan.is_some() || run.options.scheduler.is_some() || job.def.placement != Placement::Anywhere;
    let seal = may_leave.then(|| seal(round, job, miss)).flatten();
    let Some(attempt) = orphan else { return Ok(Handover { seal, resumed: None }) };
    let can_resume = || run.backends.named(&attempt.scheduler).can_resume(&attempt, &|| round.is_cancelled(job));
    if seal.is_none() || attempt.seal() != seal || !can_resume()? {
        return stop_orphan(round, job).map(|()| Handover { seal, resumed: None });
    }
    log::debug!("{} is taken over from an earlier run", attempt.job);
    // Until the back end has the attempt again, a failure here may remove its outputs.
    attempt.set_seal(None)?;
    Ok(Handover { seal, resumed: Some((attempt.clone(), attempt.submitted_at()?)) })
}

/// A digest of the job's key and of the stamps of its inputs. An edit that was undone may have been read all the same.
fn seal(round: &Round, job: Job, miss: &Miss) -> Option<Digest> {
    let (inputs, declared) = miss.basis.as_ref().filter(|_| miss.is_reusable && must_run(round.run, job).is_none())?;
    let mut frame = Frame::new(Purpose::Check);
    frame.field(declared.key().0).list(job.outputs());
    for (file, Stat { stamp, .. }) in &inputs.probe.stats {
        frame.field(file).number(stamp.size).number(stamp.inode);
        frame.number(stamp.mtime as u64).number(stamp.ctime as u64);
    }
    (!inputs.is_traced).then(|| frame.finish())
}

/// What a job is found to read is in no seal. So none of that may be newer than an attempt that was resumed.
pub fn refuse_newer_reads(round: &Round, job: Job, handover: &Handover, reads: &[Read]) -> Result<()> {
    let Some((_, submitted)) = handover.resumed else { return Ok(()) };
    let probe = &mut Probe::new(Strictness::Strict);
    found(round, job, reads, probe)?;
    let Some((file, _)) = probe.stats.iter().find(|(_, stat)| stat.stamp.ctime >= submitted) else { return Ok(()) };
    Err(Error::new(format!("it read `{file}`, which has changed since it was submitted")).hint("run it again"))
}
