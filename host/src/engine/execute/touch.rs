//! `--touch`: taking a job's outputs as they are for its result. Only this workspace's state learns of it.

use crate::action::Job;
use crate::engine::conclude::conclude;
use crate::engine::decide::Miss;
use crate::engine::event::Event;
use crate::engine::files::{Probe, Strictness};
use crate::engine::keying::{check, found, with_found};
use crate::engine::outcome::{Outcome, Status};
use crate::engine::results::Last;
use crate::engine::round::Round;
use crate::engine::treatment::is_traced;
use crate::error::Result;
use crate::store::JobRow;

pub fn touch(round: &Round, job: Job, miss: Miss) -> Result<Outcome> {
    let (files, last) = (&round.files, round.results.row(job));
    // An output that is rightly absent stays so, since a job that needs it must not find an empty file.
    round.demand().defer_absent(job, &last)?;
    job.outputs()
        .filter(|output| files.deferred(output).is_none())
        .try_for_each(|file| round.materializer().touch(file))?;
    let reads = last.reads.into_iter().filter(|read| !read.aspect.is_binding()).collect();
    let mut row = JobRow { reads, scope: round.store(job).trust.scope.clone(), ..JobRow::default() };
    if job.def.is_task() && (last.effect != 0 || !is_traced(round.run, job)) {
        round.results.note_effect(job, &mut row);
    }
    if let Some((inputs, declared)) = &miss.basis {
        let found = found(round, job, &row.reads, &mut Probe::new(Strictness::Normal))?;
        let parts = with_found(declared, &found);
        (row.check, row.key) = (check(job, inputs, &found), miss.is_reusable.then(|| parts.key()));
        round.results.pending.add().parts(&job.identity(), &parts);
        for output in job.outputs() {
            row.outputs.push(match files.deferred(output) {
                Some(deferred) => (deferred, true),
                None => (files.output(output, Strictness::Strict)?, false),
            });
        }
    }
    round.results.pending.add().finished(&job.identity());
    // The content is not marked as made by `ox`, so it is rescued when the job does run.
    let outcome = conclude(round, job, Last { row, has_run: true }, None, Status::Skipped)?;
    round.emit(Event::Touched(job));
    Ok(outcome)
}
