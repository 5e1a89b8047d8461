//! Asking something about every job of a graph, where each answer may take a trip to a remote.

use crate::action::{Graph, JobId};
use crate::error::Result;
use crate::sync::{in_parallel, lock};
use std::sync::Mutex;

/// The answers by job. `ask` sees those for the jobs that its job follows. Up to `width` jobs that are equally deep in
/// the graph are asked side by side.
pub fn in_waves<T: Send + Sync>(
    graph: &Graph,
    width: usize,
    ask: impl Fn(JobId, &[Option<T>]) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut answers: Vec<_> = graph.ids().map(|_| None).collect();
    let (mut depths, mut waves) = (Vec::<usize>::new(), Vec::<Vec<JobId>>::new());
    for job in graph.ids() {
        if width <= 1 {
            answers[job.index()] = Some(ask(job, &answers)?);
            continue;
        }
        let depth = graph[job].deps.iter().map(|dep| depths[dep.index()] + 1).max().unwrap_or(0);
        depths.push(depth);
        waves.resize(waves.len().max(depth + 1), Vec::new());
        waves[depth].push(job);
    }
    for wave in waves {
        let given = Mutex::new(Vec::new());
        in_parallel(&wave, width, |&job| {
            let answer = ask(job, &answers);
            lock(&given).push((job, answer));
            true
        });
        for (job, answer) in lock(&given).drain(..) {
            answers[job.index()] = Some(answer?);
        }
    }
    Ok(answers.into_iter().flatten().collect())
}
