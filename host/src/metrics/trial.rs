//! From outcomes to trials. Today's workflow says which files hold metrics, whenever the outcomes were made.

use super::cell::Named;
use super::outcome::{Lineage, Outcome, cached};
use super::read::Reader;
use crate::error::Error;
use crate::key::{Content, Digest};
use crate::project::fetch_result;
use crate::store::Record;
use crate::workflow::{Axes, Measure, Rule, Workflow, parser_for};
use crate::workspace::path;
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::cell::LazyCell;

#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub job: String,
    pub key: Option<Digest>,
    pub params: Named,
    pub wildcards: Named,
    pub files: Vec<Measured>,
    pub created: Option<u64>,
    /// The job would run again.
    pub is_stale: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Measured {
    pub path: BString,
    pub digest: Digest,
    /// The files of other trials that it is compared with have the same.
    pub pattern: String,
    pub plot: Option<Axes>,
}

/// The rule of a job. One that has been renamed since is found by its outputs.
pub fn rule_of<'w>(workflow: &'w Workflow, outcome: &Outcome) -> Option<&'w Rule> {
    let is_named = |rule: &&Rule| match outcome.job.strip_prefix(&rule.name) {
        Some(rest) => rest.matches('-').count() == rule.wildcards.len() && (rest.is_empty() || rest.starts_with('-')),
        None => false,
    };
    let makes = |rule: &&Rule| {
        let fits =
            |file| rule.outputs.iter().any(|it| it.pattern().capture(file, &|name| rule.constraint(name)).is_some());
        !outcome.outputs.is_empty() && outcome.outputs.iter().all(|(file, _)| fits(file))
    };
    workflow.rules.iter().find(is_named).or_else(|| workflow.rules.iter().find(makes))
}

fn is_measured(rule: &Rule, measure: &Measure, file: &[u8]) -> bool {
    measure.pattern.capture(file, &|name| rule.constraint(name)).is_some()
}

pub fn measured(measure: &Measure, file: BString, digest: Digest) -> Measured {
    Measured { path: file, digest, pattern: measure.pattern.to_string(), plot: measure.plot.clone() }
}

fn files_in(record: &Record) -> impl Iterator<Item = (BString, Content)> {
    let entries = record.outputs.iter().flat_map(|output| output.entries.iter().map(move |entry| (output, entry)));
    entries.map(|(output, entry)| (path::join(&output.path, &entry.path), entry.node.content()))
}

fn files(reader: Reader, rule: &Rule, outcome: &Outcome) -> Vec<Measured> {
    let mut found = Vec::new();
    for measure in &rule.measures {
        let pick = |(file, content): (BString, Content)| match content {
            Content::File { digest, .. } if is_measured(rule, measure, &file) => Some(measured(measure, file, digest)),
            _ => None,
        };
        // Only its record says what a folder holds.
        let in_folder = || {
            let has_folder = outcome.outputs.iter().any(|(_, content)| matches!(content, Content::Tree(_)));
            files_in(&fetch_result(reader.project, &outcome.key.filter(|_| has_folder)?, |_| Vec::new())?)
                .find_map(pick)
        };
        found.extend(outcome.outputs.iter().cloned().find_map(pick).or_else(in_folder));
    }
    found
}

/// Adds the values of the param files that count as a whole, where those can still be had.
fn add_param_files(reader: Reader, rule: &Rule, outcome: &mut Outcome) {
    let whole = rule.inputs.iter().filter(|input| input.is_param && input.keys.is_empty());
    for (file, content) in outcome.inputs.iter().filter(|(file, _)| parser_for(file).is_ok()) {
        if whole.clone().any(|input| input.pattern().capture(file, &|_| None).is_some())
            && let Some(Ok(document)) = content.digest().map(|digest| reader.document(file, &digest, None))
        {
            outcome.params.extend(document.named().into_iter().map(|(name, cell)| (format!("{file}:{name}"), cell)));
        }
    }
}

/// With `expects_all`, a job that lacks some of its files draws a warning.
pub fn trials(reader: Reader, mut outcomes: Vec<Outcome>, expects_all: bool) -> Vec<Trial> {
    let workflow = &reader.project.workflow;
    let rules: Vec<_> = outcomes.iter().map(|outcome| rule_of(workflow, outcome)).collect();
    for (rule, outcome) in rules.iter().zip(&mut outcomes) {
        rule.inspect(|rule| add_param_files(reader, rule, outcome));
    }
    let holds = |outcome: &Outcome, file: &[u8], content| {
        let record = outcome.key.and_then(|key| reader.project.stored(key)).map(|stored| stored.record);
        record.is_none_or(|record| files_in(&record).any(|found| found == (file.into(), content)))
    };
    let (lineage, mut trials) = (Lineage::new(&outcomes), Vec::new());
    // What a stale result was made of may have been replaced since.
    let past = LazyCell::new(|| cached(reader.project));
    let past = LazyCell::new(|| Lineage::new(&past));
    for (rule, outcome) in rules.iter().zip(&outcomes) {
        let Some(rule) = rule.filter(|rule| !rule.measures.is_empty() && !outcome.outputs.is_empty()) else { continue };
        let (files, &Outcome { key, created, is_stale, .. }) = (files(reader, rule, outcome), outcome);
        if expects_all && files.len() < rule.measures.len() {
            let warning = Error::new(format!("the result of job `{}` lacks some of its metrics or plots", outcome.job));
            reader
                .warn(&warning.hint("see that the job writes them; those in a folder are found only if it is cached"));
        }
        let (job, wildcards) = (outcome.job.clone(), outcome.wildcards.clone());
        let mut params = if is_stale { past.params(outcome, &holds) } else { Named::new() };
        params.extend(lineage.params(outcome, &holds));
        trials.extend((!files.is_empty()).then_some(Trial { job, key, params, wildcards, files, created, is_stale }));
    }
    trials
}
