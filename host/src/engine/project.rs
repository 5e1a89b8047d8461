//! A workspace with its workflow, its plugins and its stores: what every command starts from.

use super::sharing::Sharing;
use crate::error::{Error, Result};
use crate::graph::{Facts, Graph, Index, JobId, Past, Planner, Progress, Request};
use crate::invocation::Invocation;
use crate::key::Content;
use crate::plugin::Plugins;
use crate::store::{Access, Cache, Excess, Limits, Made, Snapshot, State};
use crate::sync::lock;
use crate::workflow::{self, DEFAULT_FILE, Rule, Workflow};
use crate::workspace::{Workspace, path};
use bstr::BString;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// Where the user is working.
#[derive(Clone)]
pub struct Location {
    pub invocation: Arc<Invocation>,
    pub workspace: Workspace,
    /// The workflow's file, which may not exist, and the user's folder. Both are from the workspace's root.
    pub file: BString,
    pub start: BString,
}

impl Location {
    /// Finds the workspace of somebody in the folder `here`. With `file` it is that folder. `open` opens a root.
    pub fn find(here: &Path, file: Option<&Path>, open: impl Fn(&Path) -> Result<Invocation>) -> Result<Self> {
        let root = file.is_none().then(|| root_above(here, &open)).flatten();
        let invocation = Arc::new(open(root.unwrap_or(here))?);
        let workspace = invocation.workspace.clone();
        let file = path::normalize(file.map_or(DEFAULT_FILE.as_bytes(), path::bytes));
        let (file, start) = (workspace.localize(&file).into(), workspace.localize(path::bytes(here)).into());
        Ok(Self { invocation, workspace, file, start })
    }

    pub fn has_workflow(&self) -> bool {
        self.workspace.exists(&self.file)
    }

    /// A path that the user typed, from the workspace's root.
    pub fn resolve(&self, typed: &Path) -> BString {
        self.workspace.localize(&path::join(&self.start, path::bytes(typed))).into()
    }
}

/// The nearest folder with a workflow, or one further up that has it as a module. Another user's workflow cannot claim it.
fn root_above(here: &Path, open: impl Fn(&Path) -> Result<Invocation>) -> Option<&Path> {
    let owner = |folder: &Path| folder.join(DEFAULT_FILE).metadata().ok().map(|file| file.uid());
    let workflows = here.ancestors().filter_map(|folder| Some((folder, owner(folder)?)));
    let claims = |outer: &Path, inner: &Path| {
        let folder = path::relative(path::bytes(outer), path::bytes(inner));
        open(outer).is_ok_and(|outer| Workflow::has_module_in(&outer, &folder))
    };
    let root =
        workflows.reduce(|inner, outer| if outer.1 == inner.1 && claims(outer.0, inner.0) { outer } else { inner });
    root.map(|(folder, _)| folder)
}

pub struct Project {
    pub location: Location,
    pub invocation: Arc<Invocation>,
    pub workspace: Workspace,
    pub workflow: Workflow,
    pub plugins: Plugins,
    pub state: State,
    pub sharing: Sharing,
    /// Each cache folder once.
    pub caches: Vec<Arc<Cache>>,
    /// By module: an index into `caches`.
    module_caches: Vec<usize>,
    snapshot: Mutex<Option<Arc<Snapshot>>>,
    unreadable_past: Mutex<Option<Error>>,
}

impl Project {
    /// With `Access::Read`, neither the state nor a cache is ever written.
    pub fn open(location: Location, options: workflow::Options, access: Access) -> Result<Self> {
        if !location.has_workflow() {
            let place = if location.file == DEFAULT_FILE { " in this folder or above it" } else { "" };
            let error = Error::new(format!("there is no `{}`{place}", location.file));
            return Err(error.hint("`ox init` writes one, and `-f FILE` names another"));
        }
        let (invocation, workspace) = (location.invocation.clone(), location.workspace.clone());
        let flags = [options.remote, options.remote_mode, options.trust_scope];
        let workflow = Workflow::load(&invocation, &location.file, options)?;
        let sharing = Sharing::new(&workflow, &location, flags)?;
        if access == Access::Write {
            workspace.sweep_staging();
        }
        let chosen = invocation.variables.path("OX_CACHE_DIR").map(|dir| location.resolve(dir));
        let (mut caches, mut module_caches) = (Vec::<Arc<Cache>>::new(), Vec::new());
        for module in &workflow.modules {
            let dir = chosen.as_ref().unwrap_or(&module.cache.dir);
            let index = caches.iter().position(|cache| cache.dir() == workspace.os_path(dir)).unwrap_or(caches.len());
            if index == caches.len() {
                caches.push(Arc::new(Cache::new(invocation.clone(), dir, access)?));
            }
            module_caches.push(index);
        }
        let (plugins, state) =
            (Plugins::new(invocation.clone(), &workflow.plugins), State::new(invocation.clone(), access));
        Ok(Self {
            location,
            invocation,
            workspace,
            workflow,
            plugins,
            state,
            sharing,
            caches,
            module_caches,
            snapshot: Mutex::default(),
            unreadable_past: Mutex::default(),
        })
    }

    pub fn cache(&self, rule: &Rule) -> &Arc<Cache> {
        &self.caches[self.module_caches[rule.module]]
    }

    /// The state as it was when this was first asked for.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let mut slot = lock(&self.snapshot);
        let snapshot = slot.take().map_or_else(|| self.state.snapshot().map(Arc::new), Ok)?;
        Ok(slot.insert(snapshot).clone())
    }

    /// The next snapshot will be a new one.
    pub(super) fn refresh(&self) {
        *lock(&self.snapshot) = None;
    }

    /// The full names of targets that the user typed.
    pub fn qualify(&self, typed: &[BString]) -> Vec<BString> {
        self.workflow.qualify(typed, &self.location.start)
    }

    /// The jobs behind `targets`, or behind the default ones. Lists are taken from the files as they are now.
    pub fn plan(&self, targets: &[BString]) -> Result<Graph> {
        self.plan_after(targets, &Progress::default())
    }

    pub(super) fn plan_after(&self, targets: &[BString], progress: &Progress) -> Result<Graph> {
        let request = Request { targets, start: &self.location.start, progress };
        let planned = self.planner(&Index::new(&self.workflow)?).plan(request);
        lock(&self.unreadable_past).take().map_or(planned, Err)
    }

    /// An answer for the planner. If the state cannot give it, the plan will fail with that error.
    fn recall<T: Default>(&self, answer: Result<T>) -> T {
        answer.map_err(|error| *lock(&self.unreadable_past) = Some(error)).unwrap_or_default()
    }

    pub fn planner<'a>(&'a self, index: &'a Index) -> Planner<'a> {
        Planner { workflow: &self.workflow, index, invocation: &self.invocation, past: self }
    }

    pub fn facts<'a>(&'a self, graph: &'a Graph, job: JobId) -> Facts<'a> {
        Facts::new(&self.workflow, graph, &self.workspace.root, job)
    }

    /// The jobs that a job id, an output or a rule's name stands for.
    pub fn find(&self, graph: &Graph, name: &[u8]) -> Result<Vec<JobId>> {
        graph.find(&self.workflow, &self.workspace.root, &self.location.start, name)
    }

    /// The same for what the user typed, with a plan that has those jobs.
    pub fn plan_and_find(&self, typed: &[u8]) -> Result<(Graph, Vec<JobId>)> {
        let names = self.qualify(&[typed.into()]);
        let graph = self.plan(&names)?;
        let jobs = names.iter().map(|name| self.find(&graph, name)).collect::<Result<Vec<_>>>()?;
        Ok((graph, jobs.concat()))
    }

    /// The size that one of `caches` is kept to: the first that a module sets for it, or a tenth of its disk.
    pub fn max_cache_size(&self, cache: usize) -> Option<u64> {
        let users = self.workflow.modules.iter().zip(&self.module_caches).filter(|(_, used)| **used == cache);
        let disk = || crate::sys::disk_size(self.caches[cache].dir());
        let chosen = users.filter_map(|(module, _)| module.cache.max_size).next();
        chosen.or_else(|| disk().filter(|size| *size > 0).map(|size| size / 10))
    }

    /// Shrinks each cache that this process has filled beyond its size, with room to spare for the next runs.
    /// Gives those that stay too large, unless that will pass when other builds end.
    pub fn trim_caches(&self) -> Result<Vec<Excess>> {
        let mut excesses = Vec::new();
        for (index, cache) in self.caches.iter().enumerate() {
            if let Some(most) = cache.tally()?.and_then(|size| self.max_cache_size(index).filter(|most| size > *most)) {
                let current = self.state.snapshot()?.keys().collect();
                let done = cache.collect(&Limits { max_size: Some(most - most / 10), current, ..Limits::default() })?;
                let lasting = done.excesses.into_iter().filter(|excess| done.disk_after - excess.in_use > most);
                excesses.extend(lasting.map(|excess| Excess { max_size: most, ..excess }));
            }
        }
        Ok(excesses)
    }

    /// Leaves the databases tidy, so that the process can end without dropping anything.
    pub fn close(&self) {
        self.close_during(|| ());
    }

    /// The same beside other work, since it mostly waits for the disk.
    pub fn close_during(&self, work: impl FnOnce()) {
        std::thread::scope(|scope| {
            for cache in &self.caches {
                cache.save_uses();
                if cache.is_untidy() {
                    scope.spawn(|| cache.close());
                }
            }
            if self.state.is_untidy() {
                scope.spawn(|| self.state.close());
            }
            work();
        });
    }
}

impl Past for Project {
    fn ever_made(&self, path: &[u8]) -> bool {
        self.recall(self.state.ever_made(path))
    }

    fn made_folder(&self, path: &[u8]) -> bool {
        matches!(self.recall(self.state.made(path)), Some(Made::Content(Content::Tree(_))))
    }

    fn discovered(&self, job: &[u8]) -> Vec<BString> {
        let row = self.recall(self.snapshot().map(|snapshot| snapshot.job(job)));
        row.iter().flat_map(|row| row.files_read().cloned()).collect()
    }

    fn written(&self, job: &[u8]) -> Vec<BString> {
        let written = self.recall(self.snapshot().map(|snapshot| snapshot.job(job))).map(|row| row.written);
        let is_file = |(_, left): &(BString, Content)| matches!(left, Content::File { .. } | Content::Link(_));
        written.into_iter().flatten().filter(is_file).map(|(file, _)| file).collect()
    }
}
