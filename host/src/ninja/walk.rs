//! Finding the edges behind some targets, each after those that it needs. Dyndep files are read on the way.

use super::build::Build;
use super::folder;
use super::manifest::{Dynamic, EdgeId, Name};
use super::past::{Discovered, Past};
use crate::action::PathId;
use crate::engine::parse_depfile;
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::store::Snapshot;
use crate::workspace::path;
use foldhash::{HashMap, HashSet};

/// How much a walk believes of what earlier builds have left.
#[derive(Clone, Copy)]
pub struct Trust<'a> {
    /// What depfiles have named may lead in a circle, now that the manifest has changed.
    pub depfiles: bool,
    /// The dyndep files that are known to be up to date. With `None`, each is read if it is there.
    pub dyndeps: Option<&'a HashSet<PathId>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Visit {
    Unseen,
    Open,
    Done,
}

pub struct Walk<'a> {
    pub edges: Dynamic<'a>,
    pub order: Vec<EdgeId>,
    /// By edge, if it has any.
    pub discovered: HashMap<EdgeId, Vec<Discovered>>,
    /// The paths that no edge makes, each with the output that it was first needed for.
    pub sources: Vec<(PathId, Option<PathId>)>,
    /// The dyndep files, each with the digest of what was read of it, if anything.
    pub dyndeps: HashMap<PathId, Option<Digest>>,
    build: &'a Build,
    past: Past<'a>,
    trust: Trust<'a>,
    visits: Vec<Visit>,
    /// The generators whose depfiles have been read.
    generators: HashSet<EdgeId>,
}

impl<'a> Walk<'a> {
    pub fn of(build: &'a Build, snapshot: &'a Snapshot, targets: &[PathId], trust: Trust<'a>) -> Result<Self> {
        let (edges, past) = (Dynamic::new(&build.manifest), Past::new(build, snapshot));
        let (order, discovered, sources, dyndeps, visits, generators) = Default::default();
        let mut walk = Self { edges, order, discovered, sources, dyndeps, build, past, trust, visits, generators };
        loop {
            (walk.order, walk.sources, walk.visits) =
                (Vec::new(), Vec::new(), vec![Visit::Unseen; build.manifest.edges.len()]);
            // Validations are added as they are found.
            let (mut targets, mut next) = (targets.to_vec(), 0);
            while let Some(&target) = targets.get(next) {
                walk.visit(target, &mut targets)?;
                next += 1;
            }
            // A dyndep file that was read late may have given a producer to a path that had passed for a source.
            if walk.dyndeps.is_empty() || walk.sources.iter().all(|(source, _)| walk.edges.producer(*source).is_none())
            {
                return Ok(walk);
            }
        }
    }

    fn visit(&mut self, target: PathId, validations: &mut Vec<PathId>) -> Result<()> {
        // Each open edge, with the output by which it was reached, and where its needs start in `needs`.
        let (mut open, mut needs) = (Vec::<(EdgeId, PathId, usize)>::new(), vec![target]);
        loop {
            if let Some((edge, ..)) = open.pop_if(|(.., start)| *start == needs.len()) {
                self.visits[edge] = Visit::Done;
                self.order.push(edge);
                continue;
            }
            let Some(path) = needs.pop() else { return Ok(()) };
            let Some(edge) = self.edges.producer(path) else {
                self.sources.push((path, open.last().map(|(_, output, _)| *output)));
                continue;
            };
            match self.visits[edge] {
                Visit::Done => {}
                Visit::Open => {
                    let way =
                        open.iter().skip_while(|(other, ..)| *other != edge).skip(1).map(|(_, output, _)| *output);
                    return Err(self.cycle(edge, [path].into_iter().chain(way).chain([path]).collect()));
                }
                Visit::Unseen => {
                    self.visits[edge] = Visit::Open;
                    open.push((edge, path, needs.len()));
                    validations.extend(self.build.manifest.edges[edge].validations());
                    self.learn_about(edge)?;
                    let reported = self.discovered.get(&edge).into_iter().flatten().filter(|found| found.is_reported);
                    needs.extend(reported.map(|found| found.path).chain(self.edges.inputs(edge).rev()));
                }
            }
        }
    }

    fn cycle(&self, edge: EdgeId, way: Vec<PathId>) -> Error {
        let edge = &self.build.manifest.edges[edge];
        let names_itself =
            way.len() == 2 && edge.is_phony() && edge.outputs().len() == 1 && edge.implicit_inputs().is_empty();
        let way = Vec::from_iter(way.into_iter().map(|path| self.edges.path(path).to_string())).join(" -> ");
        Error::invalid(format!("dependency cycle: {way}{}", if names_itself { " [-w phonycycle=err]" } else { "" }))
    }

    /// Finds what an edge needs beyond its statement.
    fn learn_about(&mut self, id: EdgeId) -> Result<()> {
        let (manifest, workspace) = (&self.build.manifest, &self.build.invocation.workspace);
        let edge = &manifest.edges[id];
        if let Some(file) = edge.dyndep.filter(|file| !self.dyndeps.contains_key(file)) {
            let is_sure =
                self.edges.producer(file).is_none() || self.trust.dyndeps.is_some_and(|sure| sure.contains(&file));
            let text = match (is_sure || self.trust.dyndeps.is_none())
                .then(|| folder::read(workspace, &manifest.paths[file]))
            {
                Some(Err(cause)) if is_sure => return Err(cause.within(format!("loading '{}'", manifest.shown(file)))),
                text => text.and_then(Result::ok),
            };
            text.iter().try_for_each(|text| self.edges.load(file, text))?;
            self.dyndeps.insert(file, text.map(|text| Digest::of(&text)));
        }
        if edge.is_phony() {
            return Ok(());
        }
        // A generator has often run before any build, so only its depfile can tell what it has read.
        if manifest.is_set(edge, Name::GENERATOR)?
            && let Some(depfile) = manifest.file(edge, Name::DEPFILE)?
            && let Ok(Ok(entries)) = folder::read(workspace, &depfile).map(|text| parse_depfile(&text))
            && self.generators.insert(id)
        {
            let inputs = entries.iter().map(|entry| self.edges.intern(&path::normalize(entry))).collect();
            self.edges.add_inputs(id, inputs);
        }
        let mut found = self.past.discovered(&self.edges, id);
        found.retain(|found| self.edges.producer(found.path) != Some(id));
        found.iter_mut().for_each(|found| found.is_reported &= self.trust.depfiles);
        self.discovered.extend((!found.is_empty()).then_some((id, found)));
        Ok(())
    }
}
