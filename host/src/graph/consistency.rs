//! What is odd about a graph that resolves: rules that it does not use, paths that fit two rules, and separate parts.

use super::Index;
use crate::action::{Graph, RuleId};
use crate::error::{Error, Result};
use crate::workflow::{Rule, Workflow};
use bstr::ByteSlice;
use std::collections::{BTreeMap, BTreeSet};

pub fn warnings(workflow: &Workflow, graph: &Graph) -> Result<Vec<Error>> {
    Ok([orphans(workflow, graph), overlaps(workflow, graph)?, separate_parts(workflow, graph)].concat())
}

/// A task or a group is there to be named on the command line, so it is never an orphan.
fn orphans(workflow: &Workflow, graph: &Graph) -> Vec<Error> {
    let used: BTreeSet<_> = graph.jobs.iter().map(|job| job.rule).collect();
    let is_orphan = |(id, rule): &(RuleId, &Rule)| !used.contains(id) && !rule.is_group() && !rule.is_task();
    let warn = |(_, rule): (_, &Rule)| {
        let warning = Error::new(format!("rule `{}` is an orphan: no target needs it", rule.name));
        warning.at(&rule.span).hint("list its output in a target such as `all`, or remove it")
    };
    workflow.rules.iter().enumerate().filter(is_orphan).map(warn).collect()
}

/// One warning for each pair of rules. Those that a guard tells apart are meant to overlap.
fn overlaps(workflow: &Workflow, graph: &Graph) -> Result<Vec<Error>> {
    let (index, mut found) = (Index::new(workflow)?, BTreeMap::new());
    let outputs = graph.jobs.iter().flat_map(|job| job.outputs.iter().map(|&output| (output, Some(job.rule))));
    for (path, producer) in outputs.chain(graph.sources().into_iter().map(|source| (source, None))) {
        let file = graph.paths[path].as_bstr();
        for other in index.candidates(file).into_iter().filter(|other| Some(other.rule) != producer) {
            let (winner, loser) = (producer.map(|id| workflow.rule(id)), workflow.rule(other.rule));
            if loser.guard.is_some() || winner.is_some_and(|winner| winner.guard.is_some()) {
                continue;
            }
            found.entry((producer, other.rule)).or_insert_with(|| {
                let origin =
                    winner.map_or("is taken as a source".into(), |winner| format!("is made by rule `{}`", winner.name));
                let warning = Error::new(format!("`{file}` {origin}, but fits an output of rule `{}` too", loser.name));
                warning
                    .at(&loser.outputs[other.output].span)
                    .hint("tell them apart with `wildcard_constraints` or `when`")
            });
        }
    }
    Ok(found.into_values().collect())
}

/// Every part but the largest. Parts are made of rules, since the jobs of one rule are often separate on purpose.
fn separate_parts(workflow: &Workflow, graph: &Graph) -> Vec<Error> {
    let mut neighbours = BTreeMap::<RuleId, BTreeSet<RuleId>>::new();
    for job in &graph.jobs {
        neighbours.entry(job.rule).or_default().extend(job.deps.iter().map(|&dep| graph[dep].rule));
        job.deps.iter().for_each(|&dep| _ = neighbours.entry(graph[dep].rule).or_default().insert(job.rule));
    }
    let mut parts = Vec::new();
    while let Some((first, next)) = neighbours.pop_first() {
        let (mut part, mut pending) = (vec![first], Vec::from_iter(next));
        while let Some(rule) = pending.pop() {
            if let Some(next) = neighbours.remove(&rule) {
                part.push(rule);
                pending.extend(next);
            }
        }
        parts.push(part);
    }
    // A lone task, such as a linter, is apart by nature.
    parts.retain(|part| part.len() > 1 || !workflow.rule(part[0]).is_task());
    parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
    let warn = |part: &Vec<RuleId>| {
        let names: Vec<_> = part.iter().map(|&rule| format!("`{}`", workflow.rule(rule).name)).collect();
        let warning = Error::new(format!("a part of the workflow is not connected to the rest: {}", names.join(", ")));
        warning.at(&workflow.rule(part[0]).span).hint("if that is not meant, look for an input that is not declared")
    };
    parts.iter().skip(1).map(warn).collect()
}
