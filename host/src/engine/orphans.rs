//! Attempts that a killed run left with a back end. Before a run, those that are in its way are stopped. The exception
//! is one whose job is sure to run: that job may resume it, in its turn.

use super::commands::{Prediction, dry_run};
use super::run::Run;
use crate::action::Job;
use crate::error::Result;
use crate::exec::Attempt;
use crate::workspace::path;
use foldhash::HashSet;
use std::time::Duration;

/// Gives the number of such attempts that there were.
pub fn sweep(run: &Run) -> Result<usize> {
    let attempts = run.backends.attempts()?;
    if attempts.is_empty() {
        return Ok(0);
    }
    let (graph, predictions) = dry_run(run.request)?;
    let (mut planned, mut to_run, mut folders) = (HashSet::default(), HashSet::default(), HashSet::default());
    for (job, prediction) in Job::all(&graph).zip(predictions) {
        folders.extend(job.outputs().flat_map(path::ancestors));
        planned.insert(job.identity());
        if matches!(prediction, Prediction::Run(_)) && !run.options.only_touches {
            to_run.insert((job.identity(), Vec::from_iter(job.outputs())));
        }
    }
    let is_in_the_way = |attempt: &Attempt| {
        let mut outputs = attempt.outputs.iter();
        planned.contains(&attempt.identity[..])
            || outputs.any(|file| graph.output_above(file).is_some() || folders.contains(&file[..]))
    };

    let (mut stopping, mut locks) = (Vec::new(), Vec::new());
    for attempt in attempts.iter().filter(|attempt| is_in_the_way(attempt)) {
        let identity = &attempt.identity[..];
        if to_run.contains(&(identity.into(), attempt.outputs.iter().map(|output| &output[..]).collect())) {
            run.backends.named(&attempt.scheduler).follow(attempt);
            continue;
        }
        // The attempt's run may be alive after all, and then it is that run's to finish.
        while !run.is_cancelled() && run.backends.attempt(identity)?.is_some_and(|now| now.token == attempt.token) {
            if let Some(held) = run.locks()?.attempt([identity])? {
                stopping.extend(run.backends.attempt(identity)?);
                locks.push(held);
                break;
            }
            std::thread::sleep(Duration::from_millis(25));
        }
    }
    run.backends.stop(stopping).map(|()| attempts.len())
}
