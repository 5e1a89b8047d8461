//! What a run would do with a job, in words: as a state for `status`, and as a verb for `plan` and `run -n`.

use super::output;
use crate::action::{Graph, Job, JobId};
use crate::engine::{Prediction, Reason};

pub const STATES: [&str; 4] = ["fresh", "restorable", "stale", "waiting"];

/// An index into `STATES`.
pub fn state(prediction: &Prediction) -> usize {
    match prediction {
        Prediction::Fresh(_) => 0,
        Prediction::Restore(_) => 1,
        Prediction::Run(_) => 2,
        Prediction::Possible(_) => 3,
    }
}

pub fn state_name(prediction: &Prediction) -> &'static str {
    STATES[state(prediction)]
}

pub fn why(prediction: &Prediction) -> String {
    match prediction {
        Prediction::Fresh(1) => "nothing that it depends on has changed".into(),
        Prediction::Fresh(2) => "something was edited, but its key is the same".into(),
        Prediction::Fresh(_) => "its outputs are those of a cached result".into(),
        Prediction::Restore(reason) | Prediction::Run(reason) | Prediction::Possible(reason) => reason.to_string(),
    }
}

pub fn tier(prediction: &Prediction) -> Option<u8> {
    match prediction {
        Prediction::Fresh(tier) => Some(*tier),
        Prediction::Restore(_) => Some(3),
        Prediction::Run(_) | Prediction::Possible(_) => None,
    }
}

pub fn verb(prediction: &Prediction) -> (&'static str, Option<&Reason>) {
    match prediction {
        Prediction::Fresh(_) => ("fresh", None),
        Prediction::Restore(reason) => ("restore", Some(reason)),
        Prediction::Run(reason) => ("run", Some(reason)),
        Prediction::Possible(reason) => ("possible", Some(reason)),
    }
}

/// A line for each job that `is_listed`. Unlike a table, it holds no more than one of them in memory.
pub fn list(graph: &Graph, predictions: &[Prediction], is_listed: fn(&Prediction) -> bool) {
    let jobs = || graph.ids().zip(predictions).filter(|(_, prediction)| is_listed(prediction));
    let id = |job: JobId| Job::new(graph, job).id();
    let width = output::column_width(jobs().map(|(job, _)| id(job)));
    output::lines(jobs().map(|(job, prediction)| match verb(prediction) {
        (verb, Some(reason)) => format!("{verb:<9} {}  {reason}", output::pad(&id(job), width)),
        (verb, None) => format!("{verb:<9} {}", id(job)),
    }));
}
