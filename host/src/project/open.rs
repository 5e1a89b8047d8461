//! A workspace with its workflow, its plugins and its stores: what every command starts from.

use super::location::Location;
use super::sharing::{data_settings, stores};
use crate::action::{Feedback, Graph, JobId};
use crate::data::{self, Absent};
use crate::engine::{Options, Runtime, StoreSettings};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{self, Index, Lowered, Past, Planner, Request, RuleJob};
use crate::key::Content;
use crate::ninja::DEFAULT_MANIFEST;
use crate::snakemake::Snakefile;
use crate::store::{Access, Made};
use crate::sync::lock;
use crate::workflow::{self, DEFAULT_FILE, Workflow};
use crate::workspace::{Overlay, Workspace};
use bstr::BString;
use std::sync::{Arc, Mutex};

pub struct Project {
    pub location: Location,
    pub workspace: Workspace,
    pub workflow: Arc<Workflow>,
    /// If this is set, it gives the jobs, and `workflow` is empty.
    pub snakefile: Option<Snakefile>,
    pub data: Arc<data::Store>,
    /// The workspace only refers to this.
    _overlay: Option<Arc<dyn Overlay>>,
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
        let options = location.toml_options(options);
        if location.manifest.is_some() {
            return Self::open_with(location, workflow::Options { may_be_absent: true, ..options }, access, |_| ());
        }
        let data = Arc::new(data::Store::new(location.invocation.clone()));
        let overlay: Arc<dyn Overlay> = Arc::new(Absent::new(data.clone())?);
        location.workspace.set_overlay(&overlay);
        let open = || Self::open_with(location.clone(), options, access, |_| ());
        let mut opened = open();
        // The workflow may name its remote, and need a table that is still on there.
        if data.has_missed_remote() {
            let outline = Workflow::outline(&location.invocation, &location.file, options)?;
            data.set_remote(data_settings(&outline, &location, options)?);
            opened = open();
        }
        let project = opened?;
        data.set_remote(data_settings(&project.workflow, &location, options)?);
        Ok(Self { data, _overlay: Some(overlay), ..project })
    }

    /// The same without a look at tracked data, where `adjust` has the last word on each module's store.
    pub fn open_with(
        location: Location,
        options: workflow::Options,
        access: Access,
        adjust: impl FnMut(&mut StoreSettings),
    ) -> Result<Self> {
        if !options.may_be_absent && !location.has_workflow() {
            let place = if location.file == DEFAULT_FILE { " in this folder or above it" } else { "" };
            let error = Error::new(format!("there is no `{}`{place}", location.file)).of_kind(ErrorKind::NotFound);
            if location.file == DEFAULT_FILE && location.workspace.exists(DEFAULT_MANIFEST.as_bytes()) {
                return Err(error.hint(format!("`ox ninja` builds what `{DEFAULT_MANIFEST}` describes")));
            }
            return Err(error.hint("`ox init` writes one, and `-f FILE` names another"));
        }
        let invocation = location.invocation.clone();
        let workflow = Arc::new(Workflow::load(&invocation, &location.file, options)?);
        let rules = Arc::new(Lowered::new(workflow.clone(), invocation.clone()));
        let mut stores = stores(&workflow, &location, options)?;
        stores.iter_mut().for_each(adjust);
        let runtime = Runtime::open(invocation, &workflow.plugins, (location.state_folder(), stores), access)?;
        let (workspace, data) = (location.workspace.clone(), data::Store::new(location.invocation.clone()).into());
        let open = |settings| Snakefile::new(location.invocation.clone(), settings, location.start.clone(), access);
        Ok(Self {
            snakefile: location.snakefile.clone().map(open),
            location,
            workspace,
            workflow,
            data,
            _overlay: None,
            runtime,
            rules,
            unreadable_past: Mutex::default(),
        })
    }

    /// The full names of targets that the user typed.
    pub fn qualify(&self, typed: &[BString]) -> Vec<BString> {
        self.workflow.qualify(typed, &self.location.start)
    }

    /// The jobs behind `targets`, or behind the default ones. Lists are taken from the files as they are now.
    pub fn plan(&self, targets: &[BString]) -> Result<Graph> {
        self.plan_after(targets, &Options::default(), &Feedback::default())
    }

    pub(super) fn plan_after(&self, targets: &[BString], options: &Options, feedback: &Feedback) -> Result<Graph> {
        if let Some(snakefile) = &self.snakefile {
            return snakefile.graph((targets, options), feedback, &|file| self.state.ever_made(file));
        }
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

    /// For a Snakefile, this is known once it has been planned.
    pub fn rule_count(&self) -> usize {
        self.snakefile.as_ref().map_or(self.workflow.rules.len(), |snakefile| snakefile.outline(|rules, _| rules.len()))
    }

    /// The names of the rules, in their order.
    pub fn rule_names(&self) -> Result<Vec<String>> {
        let Some(snakefile) = &self.snakefile else { return Ok(self.workflow.rule_names().map(Into::into).collect()) };
        self.plan(&[])?;
        Ok(snakefile.outline(|rules, _| rules.iter().map(|rule| rule.name.clone()).collect()))
    }

    /// Fails unless this is the name of a rule, or `:name` for one that some module has.
    pub fn check_rule(&self, name: &str) -> Result<()> {
        let names = self.rule_names()?;
        let is_known = names.iter().any(|known| known == name) || !self.workflow.find_rules(name).is_empty();
        if is_known { Ok(()) } else { Err(Error::unknown("rule", name, names)) }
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
