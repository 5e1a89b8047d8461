//! The targets of a build, and the `Frontend` through which the engine gets their jobs.
//!
//! A plan first takes the dyndep files as they are. If a job then changes one, the jobs after it wait for a new plan. If
//! that way leads to an error, old files may be the cause, so they are brought up to date before they are read.

use super::build::Build;
use super::folder;
use super::lower::{Plan, lower};
use super::manifest::Name;
use super::rules::{Lowered, pool_resource};
use super::targets::targets;
use super::walk::{Trust, Walk};
use crate::action::{Feedback, Graph, Job, JobId, PathId, Prerequisite, RuleId};
use crate::engine::{Frontend, Options, Request, Runtime};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::plugin::defaults;
use crate::sync::lock;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::sync::{Arc, Mutex, OnceLock};

pub struct Goal<'a> {
    build: &'a Arc<Build>,
    runtime: &'a Runtime,
    targets: Vec<PathId>,
    latest: Mutex<Latest>,
    made_in: OnceLock<HashMap<BString, Vec<BString>>>,
}

/// A dyndep file, with the digest of what a plan has read there, if anything.
type DyndepFile = (PathId, Option<Digest>);

/// What is remembered of the latest plan.
#[derive(Default)]
struct Latest {
    rules: Option<Arc<Lowered>>,
    /// The dyndep files, by the job that makes them.
    dyndeps: HashMap<JobId, Vec<DyndepFile>>,
    /// The dyndep files whose jobs have ended.
    sure: HashSet<PathId>,
}

impl<'a> Goal<'a> {
    pub fn new(build: &'a Arc<Build>, runtime: &'a Runtime, typed: &[BString]) -> Result<Self> {
        targets(build, runtime, typed).map(|targets| Self::of(build, runtime, targets))
    }

    /// The goal of bringing the manifest itself up to date, if an edge makes it.
    pub fn of_manifest(build: &'a Arc<Build>, runtime: &'a Runtime) -> Option<Self> {
        let own = build
            .manifest
            .paths
            .get(&path::normalize(&build.file))
            .filter(|id| build.manifest.producer(*id).is_some())?;
        Some(Self::of(build, runtime, vec![own]))
    }

    fn of(build: &'a Arc<Build>, runtime: &'a Runtime, targets: Vec<PathId>) -> Self {
        Self { build, runtime, targets, latest: Mutex::default(), made_in: OnceLock::new() }
    }

    pub fn request(&'a self, mut options: Options) -> Result<Request<'a>> {
        let (build, invocation) = (self.build, &self.build.invocation);
        options.validator =
            options.validator.or_else(|| invocation.variables.text("OX_CACHE_VALIDATION").map(Into::into));
        if defaults::validator(options.validator.as_deref()) == "mtime" {
            let error =
                Error::invalid("the validator `mtime` would miss a changed command, so a Ninja build cannot use it");
            return Err(error.hint("set OX_TRACE=0 to go by times"));
        }
        let pools = build.manifest.pools.iter().enumerate().filter(|(_, pool)| pool.depth > 0);
        options.limits = pools.map(|(index, pool)| (pool_resource(index), pool.depth.into())).collect();
        options.base_folder.clone_from(&build.base);
        // CMake tries the compiler in folders that it names at random, and removes at once.
        options.no_cache |= invocation.workspace.root.contains_str("/CMakeFiles/CMakeScratch/");
        Ok(Request { runtime: self.runtime, frontend: Box::new(self), options })
    }

    /// What a build prints for a job of the latest plan: its description, and its command.
    pub fn texts(&self, job: Job) -> [BString; 2] {
        self.rules().map(|rules| rules.texts(job.index)).unwrap_or_default()
    }

    pub fn outputs(&self, job: Job) -> Vec<BString> {
        self.rules().map(|rules| rules.outputs(job.index).map(Into::into).collect()).unwrap_or_default()
    }

    pub fn is_absent(&self, file: &[u8]) -> bool {
        !self.build.invocation.workspace.exists(file)
    }

    fn rules(&self) -> Option<Arc<Lowered>> {
        lock(&self.latest).rules.clone()
    }

    /// A plan, and the dyndep files in it that a job makes.
    fn attempt(&self, targets: &[PathId], trust: Trust) -> Result<(Plan, Vec<DyndepFile>)> {
        let snapshot = self.runtime.snapshot()?;
        let walk = Walk::of(self.build, &snapshot, targets, trust)?;
        let plan = lower(self.build, &walk)?;
        Ok((plan, walk.dyndeps.into_iter().collect()))
    }
}

impl Frontend for &Goal<'_> {
    fn plan(&self, feedback: &Feedback) -> Result<Graph> {
        let (mut latest, manifest) = (lock(&self.latest), &self.build.manifest);
        let finished = feedback.finished.iter().flatten().flat_map(|made| &made.values);
        latest.sure.extend(finished.filter_map(|(_, file)| manifest.paths.get(file)));
        let attempt = |depfiles, dyndeps| self.attempt(&self.targets, Trust { depfiles, dyndeps });
        // No job follows a dyndep file that is only a side effect, so nothing would say when it has changed.
        let is_followed = |(file, read): &DyndepFile| match manifest.producer(*file).map(|edge| &manifest.edges[edge]) {
            Some(edge) if edge.is_phony() => latest.sure.contains(file),
            _ => read.is_some() || !latest.sure.contains(file),
        };
        let hopeful = attempt(true, None).ok().filter(|(_, dyndeps)| dyndeps.iter().all(is_followed));
        let is_hopeful = hopeful.is_some();
        let careful = || attempt(true, Some(&latest.sure)).or_else(|_| attempt(false, Some(&latest.sure)));
        let (mut plan, mut dyndeps) = hopeful.map_or_else(careful, Ok)?;

        let unread = |all: &[DyndepFile]| Vec::from_iter(all.iter().filter(|it| it.1.is_none()).map(|it| it.0));
        // The next round makes only the files that could not be read, or the ones that those need in turn.
        while !is_hopeful
            && feedback.finished.is_some()
            && let first @ [_, ..] = &unread(&dyndeps)[..]
        {
            (plan, dyndeps) = self.attempt(first, Trust { depfiles: false, dyndeps: Some(&latest.sure) })?;
            let values = first.iter().map(|file| ("dyndep".into(), manifest.paths[*file].into())).collect();
            plan.graph.preliminary.push(Prerequisite { rule: RuleId::MAX, values });
        }
        latest.dyndeps.clear();
        for (file, read) in dyndeps {
            let job = manifest.producer(file).and_then(|edge| plan.jobs[edge]);
            job.into_iter().for_each(|job| latest.dyndeps.entry(job).or_default().push((file, read)));
        }
        latest.rules = Some(plan.rules);
        Ok(plan.graph)
    }

    /// What an edge turns out to read is ordered by the next build, as under Ninja.
    fn may_make(&self, _: &[u8]) -> bool {
        false
    }

    fn is_outdated_by(&self, job: JobId) -> bool {
        let Some(made) = lock(&self.latest).dyndeps.get(&job).cloned() else { return false };
        lock(&self.latest).sure.extend(made.iter().map(|(file, _)| *file));
        let now = |file| folder::read(&self.build.invocation.workspace, &self.build.manifest.paths[file]).ok();
        made.iter().any(|(file, read)| read.is_none() || now(*file).map(|text| Digest::of(&text)) != *read)
    }

    fn source_folders(&self) -> Vec<BString> {
        let (paths, root) = (&self.build.manifest.paths, &*self.build.invocation.workspace.root);
        let (workspace, named) =
            (&self.build.invocation.workspace, (0..paths.len()).map(|index| &paths[PathId::new(index)]));
        let folders: HashSet<_> = named.map(|file| path::split(file).0).filter(|folder| *folder != b"/").collect();
        let (outside, inside): (Vec<_>, Vec<_>) = folders.into_iter().partition(|folder| path::is_outside(folder));
        let mut sources = Vec::from_iter(outside.into_iter().map(|folder| path::join(root, folder)));
        // The checkout that they lie in counts as a whole, and so does where a link in the build folder leads.
        let above: HashSet<_> = sources.iter().map(|it| &it[..]).chain([root]).flat_map(path::with_ancestors).collect();
        let checkouts = Vec::from_iter(
            above.into_iter().filter(|it| workspace.exists(&path::join(it, b".git"))).map(BString::from),
        );
        let inside: HashSet<_> = inside.into_iter().flat_map(path::with_ancestors).collect();
        let links = inside.into_iter().filter(|folder| workspace.stat(folder).is_ok_and(|stat| stat.is_link));
        sources.extend(checkouts.into_iter().chain(links.map(|link| path::join(root, link))));
        sources
    }

    fn made_in(&self, folder: &[u8]) -> &[BString] {
        let index = self.made_in.get_or_init(|| {
            let (manifest, mut index, mut seen) =
                (&self.build.manifest, HashMap::<BString, Vec<_>>::default(), HashSet::default());
            for edge in manifest.edges.iter().filter(|edge| !edge.is_phony()) {
                let aids = [Name::DEPFILE, Name::RSPFILE]
                    .map(|name| Some(path::join(b".", &manifest.file(edge, name).ok()??)));
                let files = edge
                    .outputs()
                    .iter()
                    .map(|output| &manifest.paths[*output])
                    .chain(aids.iter().flatten().map(|it| &it[..]));
                for file in files.map(|file| self.build.spell(file)).filter(|file| !path::is_outside(file)) {
                    let new = path::with_ancestors(&file).take_while(|at| seen.insert(BString::from(*at)));
                    new.for_each(|at| index.entry(path::split(at).0.into()).or_default().push(at.into()));
                }
            }
            index
        });
        index.get(folder.as_bstr()).map_or(&[], |members| members)
    }

    fn find(&self, graph: &Graph, rules: &[String], names: &[BString], start: &[u8]) -> Vec<JobId> {
        let files: HashSet<_> = names.iter().map(|name| path::join(start, name)).collect();
        let is_named =
            |job: &Job| rules.contains(&job.def.name) || job.outputs().any(|file| files.contains(file.as_bstr()));
        Job::all(graph).filter(is_named).map(|job| job.index).collect()
    }
}
