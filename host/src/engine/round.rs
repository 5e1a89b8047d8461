//! What lasts for one round, in which one graph is worked through. A round only holds the engine's components.
//! The steps of a job are functions in the modules above, which take it as their first argument.

use super::event::Event;
use super::files::{Demand, FileCache, Materializer, Validation, Version};
use super::results::{LastResults, ResultStore};
use super::run::Run;
use super::throttle::Throttle;
use super::toolchain::Toolchain;
use crate::action::{Graph, Job, JobId, Materialize, PathId};
use crate::error::Result;
use crate::exec::IsCancelled;
use crate::key::Digest;
use crate::store::Snapshot;
use crate::sync::Unpoisoned;
use crate::workspace::Stat;
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock, RwLock};

/// The toolchain that all jobs of a rule share, with the version of the file cache in which it was made.
type SharedToolchain = Mutex<Option<(Version, Arc<Toolchain>)>>;

/// What a command among a rule's tools has printed: for each rule that asked, with the version of the file cache then.
type ToolOutputs = Vec<(String, Version, Result<BString>)>;

pub struct Round<'a> {
    pub run: &'a Run<'a>,
    pub graph: &'a Graph,
    pub files: FileCache<'a>,
    pub results: LastResults<'a>,
    /// The toolchain that each rule's jobs share, by `RuleId`.
    pub toolchains: Vec<SharedToolchain>,
    /// By the digest of the command and its surroundings.
    pub tool_outputs: Mutex<HashMap<Digest, ToolOutputs>>,
    /// The jobs that `ox cancel` has named.
    pub cancelled: Arc<RwLock<HashSet<JobId>>>,
    /// Something has happened that calls for a new plan.
    pub is_outdated: AtomicBool,
    /// What this round adds to `Feedback::missing_members`.
    pub missing_members: Mutex<Vec<BString>>,
    /// The inputs of the jobs that cannot read a file in memory.
    pub wanted_on_disk: OnceLock<HashSet<PathId>>,
    /// Whether any job had been submitted to a scheduler when this round first asked.
    pub has_attempts: OnceLock<bool>,
    /// By its id: what a bundle's reads gave, with the version of the file cache then.
    pub bundle_sums: RwLock<HashMap<Digest, (Version, Digest)>>,
    /// The scheduler sets this before the first turn.
    pub throttle: OnceLock<Throttle>,
    needed: Mutex<HashSet<PathId>>,
}

impl<'a> Round<'a> {
    /// `stats` are those of the graph, which the caller may have taken out of it.
    pub fn new(run: &'a Run, graph: &'a Graph, stats: Vec<Option<Stat>>, snapshot: &'a Snapshot) -> Result<Self> {
        let (pending, validator) = (&run.pending, Some(run.validator).filter(|_| !run.judges_by_time));
        let validation = Validation { validator, stamps_above: run.stamps_above };
        let (cancelled, is_outdated, missing_members, wanted_on_disk, has_attempts, needed) = Default::default();
        Ok(Self {
            run,
            graph,
            files: FileCache::new(run.invocation, (&graph.paths, stats), (snapshot, pending), validation)?,
            results: LastResults { state: &run.runtime.state, snapshot, recent: &run.memo.results, pending },
            toolchains: graph.definitions().iter().map(|_| Mutex::default()).collect(),
            tool_outputs: Mutex::default(),
            cancelled,
            is_outdated,
            missing_members,
            wanted_on_disk,
            has_attempts,
            bundle_sums: RwLock::default(),
            throttle: OnceLock::new(),
            needed,
        })
    }

    pub fn demand(&self) -> Demand<'_> {
        // Times cannot stand for a file that is not there.
        let chosen = if self.run.judges_by_time { Some(Materialize::Always) } else { self.run.options.materialize };
        Demand { files: &self.files, chosen, needed: &self.needed }
    }

    pub fn materializer(&self) -> Materializer<'_> {
        let (request, memory) = (self.run.request, &self.run.memo.memory);
        Materializer { request, files: &self.files, demand: self.demand(), results: self.results, memory }
    }

    pub fn store(&self, job: Job) -> &'a ResultStore {
        self.run.runtime.stores.of(job)
    }

    pub fn throttle(&self) -> &Throttle {
        self.throttle.get_or_init(Throttle::default)
    }

    pub fn emit(&self, event: Event) {
        self.run.emit(event);
    }

    pub fn is_cancelled(&self, job: Job) -> bool {
        self.run.is_cancelled() || self.cancelled.read().unpoisoned().contains(&job.index)
    }

    /// `is_cancelled` as a closure that borrows nothing, for a back end to keep.
    pub fn cancel_test(&self, job: Job) -> IsCancelled {
        let (token, named, job) = (self.run.invocation.cancel.clone(), self.cancelled.clone(), job.index);
        Arc::new(move || token.is_cancelled() || named.read().unpoisoned().contains(&job))
    }
}
