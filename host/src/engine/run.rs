//! What lasts for one run, across its rounds.

use super::event::{Event, Observer};
use super::files::Memory;
use super::mentions::Mentions;
use super::outcome::Status;
use super::request::{Options, Request};
use super::results::{PendingWrites, Recent};
use super::runtime::Runtime;
use super::toolchain::Answers;
use crate::action::{Feedback, Graph, Job, Placement, RuleId};
use crate::error::{Error, Result};
use crate::exec::Backends;
use crate::invocation::Invocation;
use crate::plugin::{Kind, Plugin, defaults};
use crate::process::Supervisor;
use crate::process::trace::Surroundings;
use crate::store::JobLocks;
use crate::sync::{Claims, in_parallel};
use crate::workspace::Stamp;
use bstr::BString;
use foldhash::{HashMap, HashSet};
use memchr::memmem::Finder;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex, OnceLock};

pub struct Run<'a> {
    pub request: &'a Request<'a>,
    pub runtime: &'a Runtime,
    pub invocation: &'a Invocation,
    pub options: &'a Options,
    /// A command that runs no job has none. Its only events are warnings, which then go to the invocation.
    observe: Option<Observer<'a>>,
    pub validator: &'a Plugin,
    /// The validator compares times, as Make does. No content is read, and nothing is cached.
    pub judges_by_time: bool,
    /// The stamps of larger files count although a remote has made the validator a strict one.
    pub stamps_above: Option<u64>,
    pub backends: Backends,
    pub pending: PendingWrites<'a>,
    pub memo: Memo,
    /// What the rounds so far have found out. It changes only between rounds.
    pub past: Past,
}

/// What a run works out or takes hold of on first use.
#[derive(Default)]
pub struct Memo {
    pub results: Recent,
    pub answers: Answers,
    pub memory: Memory,
    /// The files of the traced tasks that are being restored. No lock covers them, and equal tasks have the same ones.
    pub restoring: Claims,
    /// How many problems an audit has found.
    pub findings: AtomicUsize,
    /// The files that git tracks.
    pub in_git: OnceLock<HashSet<BString>>,
    /// The ways in which an output may spell the workspace's path.
    pub spellings: OnceLock<Vec<Finder<'static>>>,
    pub surroundings: OnceLock<Arc<Surroundings>>,
    /// What the files that loose jobs have read say in their text, each with its stamp then.
    pub mentions: Mutex<HashMap<BString, (Stamp, Arc<Mentions>)>>,
    /// For a folder of the system's headers: the links below it.
    pub links_below: Mutex<HashMap<BString, Links>>,
    locks: OnceLock<Result<JobLocks>>,
}

/// Links, each with where it leads.
pub type Links = Arc<[(BString, BString)]>;

#[derive(Default)]
pub struct Past {
    pub feedback: Feedback,
    /// How jobs ended in earlier rounds, by their identities.
    pub statuses: HashMap<Vec<u8>, Status>,
    /// The rules whose outputs the front end has read, to plan the rest.
    pub listed: HashSet<RuleId>,
    /// How many attempts a killed run had left with a back end when this one began.
    pub orphans: usize,
    /// The jobs that an earlier run left unfinished. They are read only when judging by time: otherwise content tells.
    pub unfinished: HashMap<Vec<u8>, String>,
}

impl<'a> Run<'a> {
    pub fn new(request: &'a Request<'a>, observe: Option<Observer<'a>>) -> Result<Self> {
        let Request { runtime, options, .. } = request;
        let (plugins, name) = (&runtime.plugins, defaults::validator(options.validator.as_deref()));
        plugins.spec(name, Kind::Validator)?;
        // A result that others will rely on must not rest on a stamp, unless the user says so.
        let stamps_above = options.stamps_above.filter(|_| !runtime.stores.remotes.is_empty());
        let stamps_above = stamps_above.filter(|_| name != defaults::STRICT_VALIDATOR);
        let name = if runtime.stores.remotes.is_empty() { name } else { defaults::STRICT_VALIDATOR };
        let validator = plugins.get(name, Kind::Validator)?;
        let judges_by_time = validator.manifest()?.judges_by_time;
        if options.builds_clean && (judges_by_time || options.no_cache) {
            let error = Error::new("`--no-incremental` needs tracing, and these settings trace nothing");
            return Err(error.hint("use the cache, with a validator that reads content"));
        }
        options.scheduler.as_ref().map(|name| Backends::check(plugins, name)).transpose()?;
        let modes = runtime.stores.all.iter().flat_map(|store| options.checkout.as_ref().or(store.checkout.as_ref()));
        modes.flatten().try_for_each(|mode| plugins.spec(mode, Kind::Checkout).map(drop))?;
        let unfinished = if judges_by_time { runtime.state.unfinished()? } else { HashMap::default() };
        Ok(Self {
            request,
            runtime,
            invocation: &runtime.invocation,
            options,
            observe,
            validator,
            judges_by_time,
            stamps_above,
            backends: Backends::new(runtime.invocation.clone(), plugins.clone()),
            pending: PendingWrites::new(&runtime.state),
            memo: Memo::default(),
            past: Past { unfinished, ..Past::default() },
        })
    }

    /// Makes a run and its first plan side by side. Loading the state and the validator takes as long as planning.
    pub fn with_plan(
        request: &'a Request<'a>,
        observe: Option<Observer<'a>>,
        feedback: Feedback,
    ) -> Result<(Self, Graph)> {
        std::thread::scope(|scope| {
            scope.spawn(|| drop(request.runtime.snapshot()));
            let run = scope.spawn(|| Self::new(request, observe));
            let graph = request.frontend.plan(&feedback)?;
            if !run.is_finished() && request.runtime.snapshot()?.is_empty() {
                // In a first run each executor will be asked something, and may have to be compiled.
                load_executors(request.runtime, Job::all(&graph));
            }
            let mut run = run.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
            run.past.feedback = feedback;
            Ok((run, graph))
        })
    }

    pub fn emit(&self, event: Event) {
        self.observe.inspect(|observe| observe(event));
    }

    /// Reports a warning, unless an equal one has been reported.
    pub fn warn(&self, warning: Error) {
        match self.observe {
            Some(observe) if self.invocation.is_new(&warning) => observe(Event::Warning(&warning)),
            _ => self.invocation.warn(&warning),
        }
    }

    pub fn is_cancelled(&self) -> bool {
        self.invocation.cancel.is_cancelled()
    }

    /// Whether the job is sure to run on this machine.
    pub fn is_local(&self, job: Job) -> bool {
        match &job.def.placement {
            Placement::Local => true,
            Placement::Anywhere => self.options.scheduler.is_none(),
            Placement::Plugin(name) => self.options.scheduler.is_none() && self.runtime.plugins.runs_locally(name),
        }
    }

    pub fn locks(&self) -> Result<&JobLocks> {
        self.memo.locks.get_or_init(|| self.runtime.state.job_locks()).as_ref().map_err(Error::clone)
    }

    pub fn supervisor(&self) -> Result<&Arc<Supervisor>> {
        self.backends.local(self.locks()?)
    }

    /// How the job ended in an earlier round, if it had one.
    pub fn earlier_status(&self, job: Job) -> Option<Status> {
        (!self.past.statuses.is_empty()).then(|| self.past.statuses.get(&*job.identity()).copied())?
    }
}

/// Loads the executors of these jobs ahead of their use. An error comes up again in the job's turn.
pub fn load_executors<'j>(runtime: &Runtime, jobs: impl Iterator<Item = Job<'j>>) {
    let plain = jobs.filter(|job| job.def.placement == Placement::Anywhere);
    let names: HashSet<_> = plain.filter_map(|job| job.def.executor.as_ref()).collect();
    in_parallel(&Vec::from_iter(names), 4, |name| runtime.plugins.get(name, Kind::Executor).is_ok());
}
