//! Where trials come from: the workspace, a run that has just ended, the caches, or a commit.

use super::outcome::Outcome;
use super::read::Reader;
use super::trial::{Trial, is_measured, measured, trials};
use super::values::Cell;
use crate::action::{Graph, Job};
use crate::data::git::Commit;
use crate::engine;
use crate::error::{Error, Result};
use crate::key::{Digest, Parts};
use crate::limits::METRICS;
use crate::project::{Goal, LOCK_FILE, Project, lock_at};
use crate::store::{JobRow, Record};
use crate::workflow::{Rule, Workflow};
use bstr::ByteSlice;

fn measuring(workflow: &Workflow) -> impl Iterator<Item = &Rule> {
    workflow.rules.iter().filter(|rule| !rule.measures.is_empty())
}

pub fn check_declared(workflow: &Workflow) -> Result<()> {
    let none = || Error::new("no rule has metrics").hint("name a rule's file of results in its `metrics`");
    measuring(workflow).next().map(drop).ok_or_else(none)
}

/// For each job: whether it has metrics or plots, or comes before one that has.
fn choose(project: &Project, graph: &Graph) -> Vec<bool> {
    let mut marks: Vec<_> = graph.ids().map(|job| !project.rule_job(graph, job).rule.measures.is_empty()).collect();
    graph.mark_upstream(&mut marks);
    marks
}

fn outcome(job: Job, row: &JobRow, parts: &Parts) -> Outcome {
    let outputs = job.outputs().zip(&row.outputs).map(|(file, (content, _))| (file.into(), *content)).collect();
    let wildcards = job.wildcards().map(|(name, value)| (name.into(), Cell::guess(&value.to_str_lossy()))).collect();
    Outcome { wildcards, ..Outcome::of_parts(job.id(), row.key, parts, outputs) }
}

/// Those of the goal's jobs, as a run would leave them if it had to run none.
pub fn in_workspace(project: &Project, goal: &Goal) -> Result<Vec<Trial>> {
    let (graph, predictions, results) = engine::results(goal.request(project)?, &|graph| choose(project, graph))?;
    let (reader, mut outcomes, mut without) = (Reader { project, commit: None }, Vec::new(), Vec::new());
    for ((job, prediction), result) in Job::all(&graph).zip(&predictions).zip(results) {
        match result.filter(|(row, _)| !row.outputs.is_empty()) {
            Some((row, parts)) => {
                outcomes.push(Outcome { is_stale: prediction.may_run(), ..outcome(job, &row, &parts) })
            }
            None if !project.rule_job(&graph, job.index).rule.measures.is_empty() => without.push(job.id()),
            None => {}
        }
    }
    let trials = trials(reader, outcomes, true);
    let stale = trials.iter().filter(|trial| trial.is_stale).map(|trial| trial.job.clone()).collect();
    for (jobs, what) in [(without, "has no result yet"), (stale, "is not up to date, so its last result is shown")] {
        if let [first, others @ ..] = &jobs[..] {
            let more = if others.is_empty() { String::new() } else { format!("; so it is with {} more", others.len()) };
            reader.warn(&Error::new(format!("job `{first}` {what}{more}")).hint("`ox run` brings it up to date"));
        }
    }
    Ok(trials)
}

/// Those of the jobs that the run has left up to date.
pub fn after_run(project: &Project, graph: &Graph, has_succeeded: impl Fn(&str) -> bool) -> Result<Vec<Trial>> {
    let mut outcomes = Vec::new();
    let marks = if measuring(&project.workflow).next().is_some() { choose(project, graph) } else { Vec::new() };
    for (job, _) in Job::all(graph).zip(marks).filter(|(job, is_chosen)| *is_chosen && has_succeeded(&job.id())) {
        let (row, parts) = (project.state.job(&job.identity())?, project.state.parts(&job.identity())?);
        outcomes.extend(row.map(|row| outcome(job, &row, &parts.unwrap_or_default())));
    }
    Ok(trials(Reader { project, commit: None }, outcomes, false))
}

/// Those of all results that the caches hold, the oldest first.
pub fn in_cache(project: &Project) -> Result<Vec<Trial>> {
    let pick = |key, record: Record| record.call.is_none().then(|| Outcome::of_record(key, &record));
    let mut outcomes: Vec<_> = project.stores.caches.iter().flat_map(|cache| cache.pick_records(pick)).collect();
    project.stores.check_indexes()?;
    outcomes.sort_by(|a, b| (a.created, &a.job, a.key).cmp(&(b.created, &b.job, b.key)));
    Ok(trials(Reader { project, commit: None }, outcomes, false))
}

/// Those that the commit's lock file pins. A file of metrics that is in git, and not in that, is a trial without params.
pub fn at_commit(project: &Project, commit: &Commit) -> Result<Vec<Trial>> {
    let (reader, locked) = (Reader { project, commit: Some(commit) }, lock_at(commit)?);
    let jobs = locked.iter().flat_map(|locked| &locked.job);
    let mut trials = trials(reader, jobs.map(|(id, job)| Outcome::of_lock(id, job)).collect(), false);
    let pinned: foldhash::HashSet<_> = trials.iter().flat_map(|it| &it.files).map(|file| file.path.clone()).collect();
    for rule in measuring(&project.workflow) {
        for measure in &rule.measures {
            for file in commit.files().filter(|file| !pinned.contains(*file) && is_measured(rule, measure, file)) {
                let values = measure.pattern.capture(file, &|name| rule.constraint(name)).unwrap_or_default();
                let mut named = Vec::from_iter(measure.pattern.wildcards().iter().zip(values));
                named.sort();
                let job = Job::id_of(&rule.name, named.into_iter().map(|(_, value)| value));
                let digest = Digest::of(&commit.read(file, METRICS)?.unwrap_or_default());
                let known = trials.iter().position(|trial| trial.job == job).unwrap_or_else(|| {
                    let (key, params, wildcards, files, created, is_stale) = Default::default();
                    trials.push(Trial { job, key, params, wildcards, files, created, is_stale });
                    trials.len() - 1
                });
                trials[known].files.push(measured(measure, file.clone(), digest));
            }
        }
    }
    let (name, hint) =
        (&commit.name, "commit `ox.lock` with each experiment; `ox lock generate` writes it after a run");
    match (trials.is_empty(), locked.is_some()) {
        (true, false) => {
            return Err(Error::new(format!("`{name}` has no `{LOCK_FILE}`, and no file of metrics")).hint(hint));
        }
        (true, true) => reader.warn(&Error::new(format!("`{name}` pins no result with metrics")).hint(hint)),
        (false, false) => {
            reader.warn(&Error::new(format!("`{name}` has no `{LOCK_FILE}`, so its params are not known")).hint(hint))
        }
        (false, true) => {}
    }
    Ok(trials)
}
