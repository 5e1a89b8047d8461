//! The topological order of a graph that is still being made.

use crate::action::{Graph, JobId};

/// The jobs that `roots` need, each after its dependencies.
pub fn dependencies_first(graph: &Graph, roots: &[JobId]) -> Vec<JobId> {
    unseen(graph, roots, &mut Vec::new())
}

/// The same without the jobs that are marked in `is_seen`, where it marks those that it gives.
pub fn unseen(graph: &Graph, roots: &[JobId], is_seen: &mut Vec<bool>) -> Vec<JobId> {
    is_seen.resize(graph.jobs.len(), false);
    let (mut order, mut stack) = (Vec::new(), vec![(None, roots.iter())]);
    while let Some((job, deps)) = stack.last_mut() {
        match deps.next() {
            Some(&dep) if !std::mem::replace(&mut is_seen[dep.index()], true) => {
                stack.push((Some(dep), graph[dep].deps.iter()))
            }
            Some(_) => {}
            None => {
                order.extend(*job);
                stack.pop();
            }
        }
    }
    order
}
