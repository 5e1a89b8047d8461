//! The library's way in: a session on one workspace, to which a program adds actions.

use super::drive;
use super::event::{Event, Summary};
use super::request::{Frontend, Options, Request};
use super::results::StoreSettings;
use super::runtime::Runtime;
use crate::action::{Action, Graph, Job, JobId, Progress};
use crate::error::{Error, ErrorKind, Result};
use crate::invocation::{CancelToken, Invocation, Variables};
use crate::store::Access;
use crate::sync::lock;
use crate::workspace::Workspace;
use bstr::BString;
use foldhash::HashSet;
use std::ffi::OsString;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// What a session takes in place of the state of the process.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// The environment of the jobs. With `None`, it is a copy of that of the process.
    pub variables: Option<Vec<(OsString, OsString)>>,
    /// Cancelling this stops the session's jobs.
    pub cancel: CancelToken,
    /// How many jobs run at once. With `None`, it is one for each core.
    pub jobs: Option<u32>,
    /// After a job has failed, go on with those that do not need it.
    pub keep_going: bool,
}

/// A workspace, with the actions that are to be brought up to date in it.
///
/// A session shares its state and its cache, both in `.oxymake`, with the `ox` command. It changes nothing that belongs
/// to the process but for raising the limit on open files, so several can run at once.
pub struct Session {
    runtime: Runtime,
    options: Options,
    actions: Mutex<Actions>,
    /// The warnings of the lower layers that have yet to become events.
    warnings: Arc<Mutex<Vec<Error>>>,
    running: Mutex<()>,
}

#[derive(Default)]
struct Actions {
    all: Vec<Arc<Action>>,
    names: HashSet<String>,
    /// Has the same actions, and refuses one that does not fit among them.
    graph: Graph,
}

impl Session {
    pub fn open(root: impl AsRef<Path>, config: Config) -> Result<Self> {
        let Config { variables, cancel, jobs, keep_going } = config;
        let (variables, warnings) = (
            Variables::new(variables.unwrap_or_else(|| std::env::vars_os().collect())),
            Arc::<Mutex<Vec<_>>>::default(),
        );
        let (workspace, kept) = (Workspace::open(root.as_ref())?, warnings.clone());
        let invocation =
            Invocation::new(workspace, variables, cancel, move |warning| lock(&kept).push(warning.clone()));
        let runtime = Runtime::open(Arc::new(invocation), &[], vec![StoreSettings::default()], Access::Write)?;
        let options = Options { jobs, keep_going, ..Options::default() };
        Ok(Self { runtime, options, actions: Mutex::default(), warnings, running: Mutex::default() })
    }

    /// Adds an action, after those that make its inputs. Any thread may do so at any time, even from an event. A run
    /// that is under way starts the action as soon as it can; if that run is just ending, the next one does.
    pub fn add(&self, action: Action) -> Result<()> {
        let (name, mut actions) = (action.name().to_owned(), lock(&self.actions));
        let added = action.finish(&self.runtime.invocation.workspace.root).and_then(|action| {
            match actions.names.contains(&name) {
                true => Err(Error::new("another action has that name").hint("rename one").of_kind(ErrorKind::Invalid)),
                false => action.append_to(&actions.graph).map(|_| actions.all.push(action)),
            }
        });
        added.map_err(|error| error.within(format!("action `{name}`")))?;
        actions.names.insert(name);
        Ok(())
    }

    /// Brings all actions up to date. `observe` gets the events, on the threads on which they happen.
    ///
    /// A job that fails is no error: it is an event, and the summary counts it.
    pub fn run(&self, observe: impl Fn(Event) + Sync) -> Result<Summary> {
        let busy = |_| Error::new("this session is running already").of_kind(ErrorKind::Busy);
        let (_running, runtime) = (self.running.try_lock().map_err(busy)?, &self.runtime);
        let pass_on_warnings = || {
            let warnings = std::mem::take(&mut *lock(&self.warnings));
            warnings.iter().for_each(|warning| observe(Event::Warning(warning)));
        };
        runtime.state.company.forget();
        runtime.refresh();
        let ended = drive::run(&self.request(), &|event| (pass_on_warnings(), observe(event)).1);
        runtime.stores.trim(&runtime.state).inspect_err(|error| runtime.invocation.report(error)).ok();
        runtime.close();
        runtime.invocation.workspace.finish_staging();
        pass_on_warnings();
        ended.map(|(summary, _)| summary)
    }

    pub(super) fn request(&self) -> Request<'_> {
        Request { runtime: &self.runtime, frontend: Box::new(&self.actions), options: self.options.clone() }
    }
}

impl Frontend for &Mutex<Actions> {
    fn plan(&self, _: &Progress) -> Result<Graph> {
        let graph = Graph::default();
        self.extend(&graph).map(|()| graph)
    }

    fn extend(&self, graph: &Graph) -> Result<()> {
        lock(self).all[graph.job_count()..].iter().try_for_each(|action| action.append_to(graph).map(drop))
    }

    /// An action comes after those whose outputs it declares as inputs, and no other plan would be better.
    fn may_make(&self, _: &[u8]) -> bool {
        false
    }

    fn find(&self, graph: &Graph, rules: &[String], names: &[BString], _: &[u8]) -> Vec<JobId> {
        let names: HashSet<&[u8]> =
            rules.iter().map(String::as_bytes).chain(names.iter().map(|name| &name[..])).collect();
        let is_named = |job: &Job| job.outputs().chain([job.def.name.as_bytes()]).any(|name| names.contains(name));
        Job::all(graph).filter(is_named).map(|job| job.index).collect()
    }
}
