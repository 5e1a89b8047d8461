//! The tools that are about Ninja's two logs. Here they work on the state.

use super::words::{Context, Words};
use crate::error::Result;
use crate::ninja::manifest::Name;
use crate::ninja::past::Past;
use crate::store::Update;
use crate::workspace::{Kind, path};

pub fn deps(context: &mut Context, words: &Words) -> Result<()> {
    let (build, manifest, snapshot) = (context.build, context.manifest(), context.runtime.snapshot()?);
    let past = Past::new(build, &snapshot);
    let all = || manifest.edges.iter().flat_map(|edge| edge.outputs()).copied().collect();
    for target in if words.names.is_empty() { all() } else { context.targets(words)? } {
        let (name, edge) = (&manifest.paths[target], manifest.producer(target));
        let has_deps = edge.map(|edge| manifest.is_set(&manifest.edges[edge], Name::DEPS)).transpose()?;
        let Some(row) = edge.filter(|_| has_deps == Some(true)).and_then(|edge| past.row(edge)) else {
            if !words.names.is_empty() {
                context.line(&[name, b": deps not found"]);
            }
            continue;
        };
        let (files, stat) = (past.reported(&row), build.invocation.workspace.stat(name)?);
        let state = if stat.kind == Kind::Absent || row.key.is_none() { "STALE" } else { "VALID" };
        context.line(&[name, format!(": #deps {}, deps mtime {} ({state})", files.len(), stat.stamp.mtime).as_bytes()]);
        files.iter().for_each(|file| context.line(&[b"    ", file]));
        context.line(&[]);
    }
    Ok(())
}

pub fn recompact(context: &mut Context, _: &Words) -> Result<()> {
    context.runtime.state.prune_bundles(&*context.runtime.snapshot()?)
}

/// Generators call this when they have run by themselves. An earlier attempt that failed then no longer counts.
pub fn restat(context: &mut Context, words: &Words) -> Result<()> {
    let (state, mut update) = (&context.runtime.state, Update::default());
    let named: Vec<_> =
        words.names.iter().map(|name| context.build.spell(&path::normalize(name)).into_owned()).collect();
    let unfinished = state.unfinished()?.into_keys().filter(|job| named.is_empty() || named.contains(job));
    unfinished.for_each(|job| update.finished(&job));
    state.write(&update)
}
