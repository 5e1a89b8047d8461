//! What a tool is given, and what several tools do.

use crate::action::PathId;
use crate::engine::Runtime;
use crate::error::{Error, Result};
use crate::ninja::build::Build;
use crate::ninja::folder;
use crate::ninja::manifest::{Dynamic, EdgeId, Manifest};
use crate::ninja::targets::targets;
use bstr::BString;
use foldhash::HashSet;
use std::collections::BTreeSet;

/// The flags of a command line, each with its value, and its other words.
#[derive(Default)]
pub struct Words {
    pub flags: Vec<(char, BString)>,
    pub names: Vec<BString>,
}

impl Words {
    pub fn has(&self, letter: char) -> bool {
        self.value(letter).is_some()
    }

    pub fn value(&self, letter: char) -> Option<&BString> {
        self.flags.iter().rfind(|(known, _)| *known == letter).map(|(_, value)| value)
    }
}

pub struct Context<'a> {
    pub build: &'a Build,
    pub runtime: &'a Runtime,
    pub is_verbose: bool,
    pub is_dry: bool,
    /// Takes what is for stdout.
    pub print: &'a mut dyn FnMut(&[u8]),
    /// The errors after which the tool has gone on.
    pub errors: Vec<Error>,
}

impl<'a> Context<'a> {
    pub(super) fn write(&mut self, pieces: &[&[u8]]) {
        pieces.iter().for_each(|piece| (self.print)(piece));
    }

    pub(super) fn line(&mut self, pieces: &[&[u8]]) {
        self.write(pieces);
        self.write(&[b"\n"]);
    }

    pub(super) fn manifest(&self) -> &'a Manifest {
        &self.build.manifest
    }

    pub(super) fn targets(&self, words: &Words) -> Result<Vec<PathId>> {
        targets(self.build, self.runtime, &words.names)
    }

    /// The manifest with all the dyndep files that can be read.
    pub(super) fn with_dyndeps(&self) -> Dynamic<'a> {
        let (manifest, mut edges) = (self.manifest(), Dynamic::new(self.manifest()));
        for file in BTreeSet::from_iter(manifest.edges.iter().filter_map(|edge| edge.dyndep)) {
            let _ = folder::read(&self.build.invocation.workspace, &manifest.paths[file])
                .and_then(|text| edges.load(file, &text));
        }
        edges
    }
}

pub enum Step {
    /// A path is met for the first time.
    Enter(PathId),
    /// All behind a path has been met. The edge is the one that makes it, the first time that this is left.
    Leave(PathId, Option<EdgeId>),
}

/// Goes through all that is behind the targets, depth first.
pub fn traverse(edges: &Dynamic, targets: &[PathId]) -> Vec<Step> {
    let (mut steps, mut paths, mut producers) = (Vec::new(), HashSet::default(), HashSet::default());
    let mut open = Vec::from_iter(targets.iter().rev().map(|target| Step::Enter(*target)));
    while let Some(step) = open.pop() {
        if let Step::Enter(path) = step {
            if !paths.insert(path) {
                continue;
            }
            let producer = edges.producer(path).filter(|edge| producers.insert(*edge));
            open.push(Step::Leave(path, producer));
            open.extend(producer.into_iter().flat_map(|edge| edges.inputs(edge).rev()).map(Step::Enter));
        }
        steps.push(step);
    }
    steps
}

/// The edges behind the targets, each after those that it needs.
pub fn edges_behind(manifest: &Manifest, targets: &[PathId]) -> Vec<EdgeId> {
    let steps = traverse(&Dynamic::new(manifest), targets).into_iter();
    let edges = steps.filter_map(|step| if let Step::Leave(_, edge) = step { edge } else { None });
    edges.filter(|edge| !manifest.edges[*edge].is_phony()).collect()
}
