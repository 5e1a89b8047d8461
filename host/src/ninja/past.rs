//! What edges were found to read when they last ran.

use super::build::Build;
use super::manifest::{Dynamic, EdgeId};
use crate::action::PathId;
use crate::key::Digest;
use crate::store::{Aspect, JobRow, Snapshot, bundle};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;

/// An output of another edge that an edge has read without declaring it.
#[derive(Clone, Copy)]
pub struct Discovered {
    pub path: PathId,
    /// The edge's depfile names it, so it is built for the edge's sake. Otherwise only a trace has shown it.
    pub is_reported: bool,
}

pub struct Past<'a> {
    build: &'a Build,
    snapshot: &'a Snapshot,
    /// By a bundle's id: the outputs among its reads.
    outputs: HashMap<Digest, Vec<Discovered>>,
    /// By the engine's names: the outputs that the manifest spells otherwise.
    respelled: HashMap<BString, PathId>,
}

impl<'a> Past<'a> {
    pub fn new(build: &'a Build, snapshot: &'a Snapshot) -> Self {
        let manifest = &build.manifest;
        let outputs = manifest.edges.iter().flat_map(|edge| edge.outputs()).map(|id| (&manifest.paths[*id], *id));
        let outside = outputs.filter(|(file, _)| path::is_outside(file));
        let respelled = outside.map(|(file, id)| ((*build.spell(file)).into(), id)).collect();
        Self { build, snapshot, outputs: HashMap::default(), respelled }
    }

    pub fn row(&self, edge: EdgeId) -> Option<JobRow> {
        let manifest = &self.build.manifest;
        self.snapshot.job(&self.build.spell(&manifest.paths[manifest.edges[edge].outputs()[0]]))
    }

    /// The files that a result's depfile named, in its order.
    pub fn reported(&self, row: &JobRow) -> Vec<BString> {
        let bundled = row.bundles.iter().filter_map(|id| self.snapshot.bundle(id)).flatten();
        bundle::reported(bundled, &row.reads).map(|read| read.path).collect()
    }

    pub fn discovered(&mut self, edges: &Dynamic, edge: EdgeId) -> Vec<Discovered> {
        let mut all = Vec::new();
        for id in self.row(edge).map(|row| row.bundles).unwrap_or_default() {
            let output = |(file, aspect): (&[u8], Aspect)| {
                let respelled = || self.respelled.get(self.build.spell(file).as_bstr()).copied();
                let is_made = |id: &PathId| edges.producer(*id).is_some();
                let path = edges.id(file).filter(is_made).or_else(respelled)?;
                Some(Discovered { path, is_reported: aspect == Aspect::Content })
            };
            let is_file = |(_, aspect): &(_, Aspect)| matches!(aspect, Aspect::Content | Aspect::Entry);
            let find = || self.snapshot.peek_bundle(&id).into_iter().filter(is_file).filter_map(output).collect();
            all.extend_from_slice(self.outputs.entry(id).or_insert_with(find));
        }
        all
    }
}
