//! The back ends of one run, each made on its first use. A new kind of back end is added to `check` and `named`.

use super::attempt::Attempt;
use super::backend::Backend;
use super::cluster::Cluster;
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::plugin::{Kind, Plugins};
use crate::process::Supervisor;
use crate::store::JobLocks;
use crate::sync::lock;
use foldhash::HashMap;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, OnceLock};

pub struct Backends {
    invocation: Arc<Invocation>,
    plugins: Arc<Plugins>,
    local: OnceLock<Result<Arc<Supervisor>>>,
    named: Mutex<HashMap<String, Arc<dyn Backend>>>,
}

impl Backends {
    pub fn new(invocation: Arc<Invocation>, plugins: Arc<Plugins>) -> Self {
        Self { invocation, plugins, local: OnceLock::new(), named: Mutex::default() }
    }

    /// The back end for this machine. If `ox` is killed, `locks` stay held until its jobs have ended.
    pub fn local(&self, locks: &JobLocks) -> Result<&Arc<Supervisor>> {
        let start = || Supervisor::new(self.invocation.clone(), locks.as_fd()).map(Arc::new);
        self.local.get_or_init(start).as_ref().map_err(Error::clone)
    }

    /// Fails unless a back end has this name.
    pub fn check(plugins: &Plugins, name: &str) -> Result<()> {
        plugins.get(name, Kind::Scheduler).map(drop)
    }

    /// The back end with this name. `--executor` can choose any, and a rule only a scheduler plugin.
    pub fn named(&self, name: &str) -> Arc<dyn Backend> {
        let new = || Arc::new(Cluster::new(name, self.invocation.clone(), self.plugins.clone())) as Arc<dyn Backend>;
        lock(&self.named).entry(name.into()).or_insert_with(new).clone()
    }

    /// Whether any job has ever been submitted from this workspace.
    pub fn has_attempts(&self) -> bool {
        Attempt::may_exist(&self.invocation.workspace)
    }

    pub fn attempts(&self) -> Result<Vec<Attempt>> {
        Attempt::all(&self.invocation)
    }

    /// The attempt that some back end has, or had, at the job with this identity.
    pub fn attempt(&self, identity: &[u8]) -> Result<Option<Attempt>> {
        Attempt::of(&self.invocation, identity)
    }

    /// Stops attempts that an earlier run left behind. The caller holds the locks of their jobs.
    pub fn stop(&self, mut attempts: Vec<Attempt>) -> Result<()> {
        attempts.sort_by(|a, b| a.scheduler.cmp(&b.scheduler));
        let mut batches = attempts.chunk_by(|a, b| a.scheduler == b.scheduler);
        batches.try_for_each(|batch| self.named(&batch[0].scheduler).stop(batch))
    }
}
