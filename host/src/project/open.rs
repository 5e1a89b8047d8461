//! A workspace with its workflow, its plugins and its stores: what every command starts from.

use super::location::Location;
use crate::action::{Feedback, Graph, JobId};
use crate::engine::{Runtime, StoreSettings};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{self, Index, Lowered, Past, Planner, Request, RuleJob};
use crate::key::Content;
use crate::remote::{Address, check_scope};
use crate::store::{Access, DEFAULT_CACHE, Made};
use crate::sync::lock;
use crate::workflow::{self, DEFAULT_FILE, Module, Workflow};
use crate::workspace::Workspace;
use bstr::BString;
use std::sync::{Arc, Mutex};

pub struct Project {
    pub location: Location,
    pub workspace: Workspace,
    pub workflow: Arc<Workflow>,
    runtime: Runtime,
    rules: Arc<Lowered>,
    unreadable_past: Mutex<Option<Error>>,
}

impl std::ops::Deref for Project {
    type Target = Runtime;

    fn deref(&self) -> &Runtime {
        &self.runtime
    }
}

impl Project {
    /// With `Access::Read`, neither the state nor a cache is ever written.
    pub fn open(location: Location, options: workflow::Options, access: Access) -> Result<Self> {
        Self::open_with(location, options, access, |_| ())
    }

    /// The same, where `adjust` has the last word on each module's store.
    pub fn open_with(
        location: Location,
        options: workflow::Options,
        access: Access,
        adjust: impl FnMut(&mut StoreSettings),
    ) -> Result<Self> {
        if !options.may_be_absent && !location.has_workflow() {
            let place = if location.file == DEFAULT_FILE { " in this folder or above it" } else { "" };
            let error = Error::new(format!("there is no `{}`{place}", location.file)).of_kind(ErrorKind::NotFound);
            let other = workflow::other_workflow(&location.workspace).filter(|_| location.file == DEFAULT_FILE);
            return Err(other
                .into_iter()
                .fold(error, Error::note)
                .hint("`ox init` writes one, and `-f FILE` names another"));
        }
        let invocation = location.invocation.clone();
        let workflow = Arc::new(Workflow::load(&invocation, &location.file, options)?);
        let rules = Arc::new(Lowered::new(workflow.clone(), invocation.clone()));
        let mut stores = stores(&workflow, &location, options)?;
        stores.iter_mut().for_each(adjust);
        let runtime = Runtime::open(invocation, &workflow.plugins, stores, access)?;
        let workspace = location.workspace.clone();
        Ok(Self { location, workspace, workflow, runtime, rules, unreadable_past: Mutex::default() })
    }

    /// The full names of targets that the user typed.
    pub fn qualify(&self, typed: &[BString]) -> Vec<BString> {
        self.workflow.qualify(typed, &self.location.start)
    }

    /// The jobs behind `targets`, or behind the default ones. Lists are taken from the files as they are now.
    pub fn plan(&self, targets: &[BString]) -> Result<Graph> {
        self.plan_after(targets, &Feedback::default())
    }

    pub(super) fn plan_after(&self, targets: &[BString], feedback: &Feedback) -> Result<Graph> {
        let request = Request { targets, start: &self.location.start, feedback };
        let planned = self.planner(&Index::new(&self.workflow)?).plan(request);
        lock(&self.unreadable_past).take().map_or(planned, Err)
    }

    /// An answer for the planner. If the state cannot give it, the plan will fail with that error.
    fn recall<T: Default>(&self, answer: Result<T>) -> T {
        answer.map_err(|error| *lock(&self.unreadable_past) = Some(error)).unwrap_or_default()
    }

    pub fn planner<'a>(&'a self, index: &'a Index) -> Planner<'a> {
        Planner { workflow: &self.workflow, rules: &self.rules, index, invocation: &self.invocation, past: self }
    }

    pub fn rule_job<'a>(&'a self, graph: &'a Graph, job: JobId) -> RuleJob<'a> {
        self.rules.rule_job(graph, job)
    }

    /// The jobs that a job id, an output or a rule's name stands for.
    pub fn find(&self, graph: &Graph, name: &[u8]) -> Result<Vec<JobId>> {
        graph::find(graph, &self.workflow, &self.workspace.root, &self.location.start, name)
    }

    /// The same for what the user typed, with a plan that has those jobs.
    pub fn plan_and_find(&self, typed: &[u8]) -> Result<(Graph, Vec<JobId>)> {
        let names = self.qualify(&[typed.into()]);
        let graph = self.plan(&names)?;
        let jobs = names.iter().map(|name| self.find(&graph, name)).collect::<Result<Vec<_>>>()?;
        Ok((graph, jobs.concat()))
    }
}

/// Which cache and which remote each module uses, and whose results it believes.
/// The flags win over the variables, and those over the workflow.
fn stores(workflow: &Workflow, location: &Location, flags: workflow::Options) -> Result<Vec<StoreSettings>> {
    let variables = &location.invocation.variables;
    let chosen =
        |flag: Option<&'_ str>, name| flag.or(variables.text(name)).filter(|text| !text.is_empty()).map(str::to_owned);
    let resolve = |folder: &str| Ok(location.resolve(variables.expand_home(folder).as_ref()));
    let address = chosen(flags.remote, "OX_CACHE_REMOTE").map(|text| Address::parse(&text, resolve)).transpose()?;
    let scope = chosen(flags.trust_scope, "OX_TRUST_SCOPE").map(|name| check_scope(&name)).transpose()?;
    let is_read_only = match chosen(flags.remote_mode, "OX_REMOTE_MODE").as_deref() {
        None => None,
        Some(mode @ ("read" | "read-write")) => Some(mode == "read"),
        Some(other) => return Err(Error::unknown("remote mode", other, ["read", "read-write"])),
    };
    let dir = location.chosen_cache();
    let store = |Module { base, cache, .. }: &Module| {
        let mut sharing = cache.sharing.clone();
        // An empty flag switches a remote off.
        let is_off = flags.remote == Some("") || sharing.is_refused || cache.is_off;
        sharing.address = address.clone().or(sharing.address).filter(|_| !is_off);
        sharing.is_read_only = is_read_only.unwrap_or(sharing.is_read_only);
        sharing.trust.scope = scope.clone().unwrap_or(sharing.trust.scope);
        let dir = dir.clone().or(cache.dir.clone()).unwrap_or(DEFAULT_CACHE.into());
        StoreSettings { base: base.clone(), dir, max_size: cache.max_size, checkout: cache.checkout.clone(), sharing }
    };
    Ok(workflow.modules.iter().map(store).collect())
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
