//! Taking the stats of a walk's files, which the engine would need anyway, and finding the sources that are missing.

use super::build::Build;
use super::walk::Walk;
use crate::action::PathId;
use crate::error::{Error, ErrorKind, Result};
use crate::workspace::{Examiner, Kind, Stat};
use foldhash::HashSet;
use rayon::prelude::*;

const BATCH: usize = 512;

/// Each source and each output, with its stat if it can be examined. Fails if a source is missing.
pub fn examine(build: &Build, walk: &Walk) -> Result<Vec<(PathId, Option<Stat>)>> {
    let (edges, mut is_listed) = (&walk.edges, vec![false; walk.edges.path_count()]);
    let real = walk.order.iter().filter(|edge| !build.manifest.edges[**edge].is_phony());
    let paths = walk.sources.iter().map(|(source, _)| *source).chain(real.flat_map(|edge| edges.outputs(*edge)));
    let distinct = paths.filter(|path| !std::mem::replace(&mut is_listed[path.index()], true));
    let mut stats = Vec::from_iter(distinct.map(|path| (path, None)));
    stats.par_chunks_mut(BATCH).for_each(|batch| {
        let files = Vec::from_iter(batch.iter().map(|(path, _)| build.spell(edges.path(*path))));
        let mut examiner = Examiner::new(&build.invocation.workspace);
        batch.iter_mut().zip(&files).for_each(|((_, stat), file)| *stat = examiner.stat(file).ok());
    });
    let absent = stats.iter().filter(|(_, stat)| stat.is_some_and(|stat| stat.kind == Kind::Absent));
    check_sources(build, walk, &absent.map(|(path, _)| *path).collect()).map(|()| stats)
}

fn check_sources(build: &Build, walk: &Walk, absent: &HashSet<PathId>) -> Result<()> {
    let edges = &walk.edges;
    let is_phony = |output| edges.producer(output).is_some_and(|edge| build.manifest.edges[edge].is_phony());
    // Ninja misses an order-only input only if there is something to do.
    let matters = |source: PathId, output: PathId| {
        absent.contains(&output)
            || is_phony(output)
            || walk.order.iter().any(|edge| edges.real_inputs(*edge).any(|input| input == source))
    };
    let mut missing =
        walk.sources.iter().filter(|(source, _)| absent.contains(source) && edges.is_in_manifest(*source));
    let Some((source, output)) = missing.find(|(source, output)| output.is_none_or(|output| matters(*source, output)))
    else {
        return Ok(());
    };
    let needed = output.map(|output| format!(", needed by '{}',", edges.path(output))).unwrap_or_default();
    let message = format!("'{}'{needed} missing and no known rule to make it", edges.path(*source));
    Err(Error::new(message).of_kind(ErrorKind::NotFound))
}
