//! The edges from a job to the traced tasks whose outputs it declares, or was seen to read. They call for no task that
//! is not in the plan anyway.

use super::complete::{Precedence, may_discover};
use super::resolve::Resolver;
use crate::action::{DiscoveredEdge, Job, JobId, PathId};
use crate::workspace::path;
use bstr::BString;
use foldhash::HashMap;
use std::collections::BTreeSet;

/// `found` are the orders that this run has come upon. Says whether any edge was added.
pub fn order_tasks(resolver: &mut Resolver, order: &[JobId], found: &[DiscoveredEdge]) -> bool {
    if order.len() < 2 || !resolver.workflow.rules.iter().any(|rule| rule.is_traced()) {
        return false;
    }
    let identity = |job: JobId| Job::new(&resolver.graph, job).identity().into_owned();
    let mut writers = HashMap::<BString, Vec<JobId>>::default();
    for &task in order.iter().filter(|&&job| resolver.rule_of(job).is_traced()) {
        resolver.past.written(&identity(task)).into_iter().for_each(|file| writers.entry(file).or_default().push(task));
    }
    let by_identity: HashMap<_, _> =
        order.iter().filter(|_| !found.is_empty()).map(|&job| (identity(job), job)).collect();
    let ends = |found: &DiscoveredEdge| Some((*by_identity.get(&found.reader)?, *by_identity.get(&found.task)?));
    let mut edges: Vec<_> = found.iter().filter_map(ends).collect();
    // A declared input may be a folder that holds such an output.
    let mut by_input = HashMap::<PathId, BTreeSet<JobId>>::default();
    for (file, tasks) in &writers {
        let holders = path::with_ancestors(file).chain([&b"."[..]]).filter_map(|at| resolver.graph.paths.get(at));
        holders.for_each(|holder| by_input.entry(holder).or_default().extend(tasks));
    }
    for &reader in order.iter().filter(|_| !writers.is_empty()) {
        let discovers = may_discover(resolver.rule_of(reader));
        let files = if discovers { resolver.past.discovered(&identity(reader)) } else { Vec::new() };
        let mut tasks: Vec<_> = files.iter().filter_map(|file| writers.get(file)).flatten().collect();
        tasks.extend(resolver.graph[reader].inputs.iter().filter_map(|input| by_input.get(&input.path)).flatten());
        tasks.sort();
        tasks.dedup();
        edges.extend(tasks.into_iter().map(|&task| (reader, task)));
    }
    edges.into_iter().fold(false, |has_added, (reader, task)| Precedence::new(reader).add(resolver, task) | has_added)
}
