//! What a run would do with a job, in words: as a state for `status`, and as a verb for `plan` and `run -n`.

use super::output;
use crate::action::{Graph, JobId};
use crate::engine::{Outlook, Reason};
use crate::project::Project;

pub const STATES: [&str; 4] = ["fresh", "restorable", "stale", "waiting"];

/// An index into `STATES`.
pub fn state(outlook: &Outlook) -> usize {
    match outlook {
        Outlook::Fresh(_) => 0,
        Outlook::Restore(_) => 1,
        Outlook::Run(_) => 2,
        Outlook::Possible(_) => 3,
    }
}

pub fn state_name(outlook: &Outlook) -> &'static str {
    STATES[state(outlook)]
}

pub fn why(outlook: &Outlook) -> String {
    match outlook {
        Outlook::Fresh(1) => "nothing that it depends on has changed".into(),
        Outlook::Fresh(2) => "something was edited, but its key is the same".into(),
        Outlook::Fresh(_) => "its outputs are those of a cached result".into(),
        Outlook::Restore(reason) | Outlook::Run(reason) | Outlook::Possible(reason) => reason.to_string(),
    }
}

pub fn tier(outlook: &Outlook) -> Option<u8> {
    match outlook {
        Outlook::Fresh(tier) => Some(*tier),
        Outlook::Restore(_) => Some(3),
        Outlook::Run(_) | Outlook::Possible(_) => None,
    }
}

pub fn verb(outlook: &Outlook) -> (&'static str, Option<&Reason>) {
    match outlook {
        Outlook::Fresh(_) => ("fresh", None),
        Outlook::Restore(reason) => ("restore", Some(reason)),
        Outlook::Run(reason) => ("run", Some(reason)),
        Outlook::Possible(reason) => ("possible", Some(reason)),
    }
}

/// A line for each job that `is_listed`. Unlike a table, it holds no more than one of them in memory.
pub fn list(project: &Project, graph: &Graph, outlooks: &[Outlook], is_listed: fn(&Outlook) -> bool) {
    let jobs = || graph.ids().zip(outlooks).filter(|(_, outlook)| is_listed(outlook));
    let id = |job: JobId| project.facts(graph, job).id();
    let width = output::column_width(jobs().map(|(job, _)| id(job)));
    output::lines(jobs().map(|(job, outlook)| match verb(outlook) {
        (verb, Some(reason)) => format!("{verb:<9} {}  {reason}", output::pad(&id(job), width)),
        (verb, None) => format!("{verb:<9} {}", id(job)),
    }));
}
