//! The library's way in: a session on one workspace, to which a program adds actions.

use super::drive;
use super::event::{Event, Summary};
use super::request::{Frontend, Options, Request};
use super::results::StoreSettings;
use super::runtime::Runtime;
use crate::action::{Action, Feedback, Graph, Job, JobId};
use crate::error::{Error, ErrorKind, Result};
use crate::invocation::{CancelToken, Invocation, Variables};
use crate::store::{Access, DEFAULT_STATE, Excess};
use crate::sync::lock;
use crate::workspace::{Workspace, path};
use bstr::BString;
use foldhash::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, TryLockError};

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
/// A session shares its state and its cache with the `ox` command. It changes nothing that belongs to the process but
/// for raising the limit on open files, so several can run at once.
pub struct Session {
    root: PathBuf,
    variables: Variables,
    cancel: CancelToken,
    options: Options,
    actions: Mutex<Actions>,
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
        if jobs == Some(0) {
            return Err(Error::new("`jobs` is 0").hint("allow at least one job").of_kind(ErrorKind::Invalid));
        }
        let root = path::os(&Workspace::open(root.as_ref())?.root).into();
        let variables = Variables::new(variables.unwrap_or_else(|| std::env::vars_os().collect()));
        let validator = variables.text("OX_CACHE_VALIDATION").map(Into::into);
        let options = Options { jobs, keep_going, validator, ..Options::default() };
        Ok(Self { root, variables, cancel, options, actions: Mutex::default(), running: Mutex::default() })
    }

    /// Adds an action, after those that make its inputs. Any thread may do so at any time, even from an event. A run
    /// that is under way starts the action as soon as it can; if that run is just ending, the next one does.
    pub fn add(&self, action: Action) -> Result<()> {
        let (name, workspace) = (action.name().to_owned(), Workspace::open(&self.root)?);
        let (spellings, mut actions) = (&|file: &[u8]| spellings(&workspace, file), lock(&self.actions));
        let added = action.finish(spellings).and_then(|action| match actions.names.contains(&name) {
            true => Err(Error::new("another action has that name").hint("rename one").of_kind(ErrorKind::Invalid)),
            false => action.append_to(&actions.graph, spellings).map(|_| actions.all.push(action)),
        });
        added.map_err(|error| error.within(format!("action `{name}`")))?;
        actions.names.insert(name);
        Ok(())
    }

    /// Brings all actions up to date. `observe` gets the events, on the threads on which they happen.
    ///
    /// A job that fails is no error: it is an event, and the summary counts it.
    pub fn run(&self, observe: impl Fn(Event) + Sync) -> Result<Summary> {
        let running = self.running.try_lock();
        if matches!(running, Err(TryLockError::WouldBlock)) {
            return Err(Error::new("this session is running already").of_kind(ErrorKind::Busy));
        }
        // The lower layers may warn while they hold a lock, so their warnings wait for the next event.
        let warnings = Arc::<Mutex<Vec<Error>>>::default();
        let pass_on_warnings = || {
            let warnings = std::mem::take(&mut *lock(&warnings));
            warnings.iter().for_each(|warning| observe(Event::Warning(warning)));
        };
        let runtime = self.runtime(warnings.clone())?;
        let ended = drive::run(&self.request(&runtime), &|event| (pass_on_warnings(), observe(event)).1);
        match runtime.stores.trim(&runtime.state).map(|excesses| excesses.into_iter().next()) {
            Ok(None) => {}
            Ok(Some(Excess { cache, max_size, .. })) => {
                let warning = Error::new(format!("the cache `{cache}` cannot shrink to {max_size} bytes"));
                runtime.invocation.warn(&warning.hint("`ox gc` says what takes the room").of_kind(ErrorKind::Limit));
            }
            Err(error) => runtime.invocation.warn(&error),
        }
        runtime.close();
        runtime.invocation.workspace.finish_staging();
        pass_on_warnings();
        ended.map(|(summary, _)| summary)
    }

    /// Each run opens the workspace anew, since its folder or its state may have been replaced after the last one.
    pub(super) fn runtime(&self, warnings: Arc<Mutex<Vec<Error>>>) -> Result<Runtime> {
        let (workspace, mut store) = (Workspace::open(&self.root)?, StoreSettings::default());
        store.dir =
            self.variables.path("OX_CACHE_DIR").map_or(store.dir, |dir| path::normalize(path::bytes(dir))[..].into());
        let on_warning = move |warning: &Error| lock(&warnings).push(warning.clone());
        let invocation = Invocation::new(workspace, self.variables.clone(), self.cancel.clone(), on_warning);
        Runtime::open(Arc::new(invocation), &[], (DEFAULT_STATE, vec![store]), Access::Write)
    }

    pub(super) fn request<'a>(&'a self, runtime: &'a Runtime) -> Request<'a> {
        let frontend = Box::new(Added { actions: &self.actions, workspace: &runtime.invocation.workspace });
        Request { runtime, frontend, options: self.options.clone() }
    }
}

/// A path in its normal form, and then as it reads after each link on its way has been followed. A link may dangle.
fn spellings(workspace: &Workspace, file: &[u8]) -> Vec<BString> {
    let normal = |file: &[u8]| BString::from(workspace.localize(&path::join(&workspace.root, file)));
    let follow = |file: &BString| {
        let (link, text) =
            path::with_ancestors(file).filter_map(|at| Some((at, workspace.link_text(at).ok()?))).last()?;
        Some(normal(&path::join(&path::join(path::split(link).0, &text), path::below(link, file)?)))
    };
    std::iter::successors(Some(normal(file)), follow).take(path::MOST_LINKS).collect()
}

/// The front end whose jobs are a session's actions.
struct Added<'a> {
    actions: &'a Mutex<Actions>,
    workspace: &'a Workspace,
}

impl Frontend for Added<'_> {
    fn plan(&self, _: &Feedback) -> Result<Graph> {
        let graph = Graph::default();
        self.extend(&graph).map(|()| graph)
    }

    fn extend(&self, graph: &Graph) -> Result<()> {
        let new = lock(self.actions).all[graph.job_count()..].to_vec();
        new.iter().try_for_each(|action| {
            let appended = action.append_to(graph, &|file| spellings(self.workspace, file));
            appended.map(drop).map_err(|error| error.within(format!("action `{}`", action.name())))
        })
    }

    /// The order of the actions is the one in which they were added, so no other plan would be better.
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
