//! Where trials come from: the workspace, a run that has just ended, the caches, or a commit.

use super::cell::Cell;
use super::outcome::{Lineage, Outcome, cached};
use super::read::Reader;
use super::trial::{Measured, Trial, measured, rule_of, trials};
use crate::action::{Caching, Graph, Job};
use crate::data::{Version, git::Commit};
use crate::engine::{self, Locked};
use crate::error::{Error, Result};
use crate::key::{Content, Digest, Parts};
use crate::limits::METRICS;
use crate::project::{Goal, LOCK_FILE, Project, lock_at, pinned_key};
use crate::store::JobRow;
use crate::workflow::{Pattern, Rule, Workflow};
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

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
    let mut outcome = Outcome { wildcards, ..Outcome::of_parts(job.id(), row.key, parts, outputs) };
    outcome.inputs.iter_mut().for_each(|(name, _)| engine::path_of_input(job, name));
    outcome
}

/// Those of the goal's jobs: the last result of each, or else the one that a run would restore.
pub fn in_workspace(project: &Project, goal: &Goal) -> Result<Vec<Trial>> {
    let (graph, results) = engine::results(goal.request(project)?, &|graph| choose(project, graph))?;
    let (reader, mut outcomes, mut without) = (Reader { project, commit: None }, Vec::new(), Vec::new());
    for (job, result) in Job::all(&graph).zip(results) {
        match result.filter(|(row, ..)| !row.outputs.is_empty()) {
            Some((row, parts, is_stale)) => outcomes.push(Outcome { is_stale, ..outcome(job, &row, &parts) }),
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
    let mut outcomes = cached(project);
    project.stores.check_indexes()?;
    outcomes.sort_by(|a, b| (a.created, &a.job, a.key).cmp(&(b.created, &b.job, b.key)));
    Ok(trials(Reader { project, commit: None }, outcomes, false))
}

/// The id of the rule's job that writes this file.
fn writer(rule: &Rule, pattern: &Pattern, file: &[u8]) -> Option<String> {
    let mut named =
        Vec::from_iter(pattern.wildcards().iter().zip(pattern.capture(file, &|name| rule.constraint(name))?));
    named.sort();
    Some(Job::id_of(&rule.name, named.into_iter().map(|(_, value)| value)))
}

/// The outcomes in a lock file. That has no outputs for a job that is never cached, so those are told by their readers.
fn pinned(project: &Project, locked: &Locked, data: &BTreeMap<BString, Version>) -> Vec<Outcome> {
    let outcome = |(id, job): (&String, _)| {
        let outcome = Outcome::of_lock(id, job);
        let is_read = rule_of(&project.workflow, &outcome).is_some_and(|rule| !rule.measures.is_empty());
        let is_stale = outcome.inputs.iter().any(|(file, read)| data.get(file).is_some_and(|now| now.content != *read));
        Outcome { is_stale, key: if is_read { pinned_key(project, job) } else { outcome.key }, ..outcome }
    };
    let mut outcomes: Vec<_> = locked.job.iter().map(outcome).collect();
    for rule in project.workflow.rules.iter().filter(|rule| rule.caching == Caching::Off) {
        let inputs = BTreeMap::from_iter(outcomes.iter().flat_map(|outcome| outcome.inputs.iter().cloned()));
        for (file, content) in inputs {
            let job = rule.outputs.iter().find_map(|output| writer(rule, output.pattern(), &file));
            let index = job.and_then(|job| outcomes.binary_search_by(|other| other.job.cmp(&job)).ok());
            index.into_iter().for_each(|index| outcomes[index].outputs.push((file.clone(), content)));
        }
    }
    let marks = Lineage::new(&outcomes).mismatches();
    outcomes.into_iter().zip(marks).map(|(outcome, is_stale)| Outcome { is_stale, ..outcome }).collect()
}

/// The files of metrics and of plots that git has, each with its job and its digest.
fn committed<'w>(workflow: &'w Workflow, commit: &Commit) -> Result<Vec<(&'w Rule, String, Measured)>> {
    let mut found = Vec::new();
    for (rule, measure) in measuring(workflow).flat_map(|rule| rule.measures.iter().map(move |it| (rule, it))) {
        for (file, job) in commit.files().filter_map(|file| Some((file, writer(rule, &measure.pattern, file)?))) {
            let digest = Digest::of(&commit.read(file, METRICS)?.unwrap_or_default());
            found.push((rule, job, measured(measure, file.clone(), digest)));
        }
    }
    Ok(found)
}

/// Those that the commit's lock file pins. A file of metrics that is in git, and not in that, is a trial without params.
pub fn at_commit(project: &Project, commit: &Commit) -> Result<Vec<Trial>> {
    let (reader, locked) = (Reader { project, commit: Some(commit) }, lock_at(commit)?);
    let data = BTreeMap::from_iter(commit.pointers(|_| true)?);
    let mut outcomes = locked.as_ref().map(|locked| pinned(project, locked, &data)).unwrap_or_default();
    let committed = committed(&project.workflow, commit)?;
    for (_, job, file) in committed.iter().filter(|(rule, ..)| rule.caching == Caching::Off) {
        let output = (file.path.clone(), Content::File { digest: file.digest, executable: false });
        outcomes.iter_mut().filter(|it| it.job == *job).for_each(|outcome| outcome.outputs.push(output.clone()));
    }
    let is_measuring =
        |outcome: &&Outcome| rule_of(&project.workflow, outcome).is_some_and(|rule| !rule.measures.is_empty());
    let mut unpinned: Vec<_> =
        outcomes.iter().filter(is_measuring).filter(|it| it.outputs.is_empty()).map(|it| it.job.clone()).collect();
    unpinned.retain(|job| committed.iter().all(|(_, other, _)| other != job));
    if let Some(job) = unpinned.first() {
        let warning = Error::new(format!("`{}` pins no result for job `{job}`, so that is left out", commit.name));
        reader.warn(&warning.hint("run before you commit; for a rule with `cache = false`, commit its files to git"));
    }
    let mut trials = trials(reader, outcomes, false);
    let pinned: foldhash::HashSet<_> = trials.iter().flat_map(|it| &it.files).map(|file| file.path.clone()).collect();
    for (_, job, file) in committed.into_iter().filter(|(.., file)| !pinned.contains(&file.path)) {
        let known = trials.iter().position(|trial| trial.job == job).unwrap_or_else(|| {
            let (key, params, wildcards, files, created, is_stale) = Default::default();
            trials.push(Trial { job, key, params, wildcards, files, created, is_stale });
            trials.len() - 1
        });
        trials[known].files.push(file);
    }
    let (name, hint) =
        (&commit.name, "commit `ox.lock` with each experiment; `ox lock generate` writes it after a run");
    match (trials.is_empty(), locked.is_some()) {
        (true, false) => {
            return Err(Error::new(format!("`{name}` has no `{LOCK_FILE}`, and no file of metrics")).hint(hint));
        }
        (true, true) => {
            let warning = Error::new(format!("`{name}` pins no result with metrics"));
            reader.warn(&warning.note("they are looked for at the paths that today's workflow names").hint(hint));
        }
        (false, false) => {
            reader.warn(&Error::new(format!("`{name}` has no `{LOCK_FILE}`, so its params are not known")).hint(hint))
        }
        (false, true) => {}
    }
    Ok(trials)
}
