//! All the result stores of a workspace. Stores with the same folder share one cache, and so it is with remotes.

use super::store::ResultStore;
use crate::action::Job;
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::remote::{Remote, Settings};
use crate::store::{Access, Cache, DEFAULT_CACHE, Excess, Limits, State};
use bstr::BString;
use std::sync::Arc;

/// How a front end describes one store.
pub struct StoreSettings {
    /// The folder of the module that uses the store, and that of the cache. Both are from the workspace's root.
    pub base: BString,
    pub dir: BString,
    pub max_size: Option<u64>,
    pub checkout: Option<Vec<String>>,
    pub sharing: Settings,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self {
            base: ".".into(),
            dir: DEFAULT_CACHE.into(),
            max_size: None,
            checkout: None,
            sharing: Settings::default(),
        }
    }
}

#[derive(Default)]
pub struct Stores {
    pub all: Vec<ResultStore>,
    pub caches: Vec<Arc<Cache>>,
    pub remotes: Vec<Arc<Remote>>,
}

impl Stores {
    /// Fails if an earlier answer of a cache was a miss only because its index could not be used.
    pub fn check_indexes(&self) -> Result<()> {
        self.caches.iter().try_for_each(|cache| cache.check_index())
    }

    pub fn open(invocation: &Arc<Invocation>, settings: Vec<StoreSettings>, access: Access) -> Result<Self> {
        let (mut this, mut dirs, mut shares) = (Self::default(), Vec::new(), Vec::new());
        for StoreSettings { base, dir, max_size, checkout, sharing } in settings {
            if let Some(address) = sharing.address.clone().filter(|_| !shares.contains(&sharing)) {
                this.remotes.push(Arc::new(Remote::new(invocation.clone(), address, &sharing)?));
                shares.push(sharing.clone());
            }
            let index =
                dirs.iter().position(|known| *known == invocation.workspace.os_path(&dir)).unwrap_or(dirs.len());
            if index == dirs.len() {
                this.caches.push(Arc::new(Cache::new(invocation.clone(), &dir, access)?));
                dirs.push(invocation.workspace.os_path(&dir));
            }
            let remote = shares.iter().position(|known| *known == sharing).map(|index| this.remotes[index].clone());
            let cache = this.caches[index].clone();
            this.all.push(ResultStore { base, cache, remote, trust: sharing.trust, checkout, max_size });
        }
        Ok(this)
    }

    pub fn of(&self, job: Job) -> &ResultStore {
        &self.all[job.def.store]
    }

    /// How many jobs are best looked up at once, beside those that `-j` counts. It is zero if there is no remote.
    pub fn lookups_at_once(&self) -> usize {
        self.remotes.iter().map(|remote| remote.lookups_at_once()).max().unwrap_or(0)
    }

    /// The remotes for a command that is about them: if it `is_changing`, those that may be changed. None is an error.
    pub fn some_remotes(&self, is_changing: bool) -> Result<Vec<&Arc<Remote>>> {
        let none = || Error::new("there is no remote").hint("set `remote` in `[cache]`, or pass `--cache-remote`");
        let first = self.remotes.first().ok_or_else(none)?;
        let fit: Vec<_> =
            self.remotes.iter().filter(|remote| !is_changing || remote.check_writable().is_ok()).collect();
        if fit.is_empty() {
            first.check_writable()?;
        }
        Ok(fit)
    }

    /// The size that a cache is kept to: the first that a store sets for it, or a tenth of its disk.
    pub fn max_size(&self, cache: &Arc<Cache>) -> Option<u64> {
        let chosen = self.all.iter().filter(|store| Arc::ptr_eq(&store.cache, cache)).find_map(|store| store.max_size);
        chosen.or_else(|| crate::sys::disk_size(cache.dir()).filter(|size| *size > 0).map(|size| size / 10))
    }

    /// Shrinks each cache that this process has filled beyond its size, with room to spare for the next runs.
    /// Gives those that stay too large, unless that will pass when other builds end.
    pub fn trim(&self, state: &State) -> Result<Vec<Excess>> {
        let mut excesses = Vec::new();
        for cache in &self.caches {
            if let Some(most) = cache.tally()?.and_then(|size| self.max_size(cache).filter(|most| size > *most)) {
                let current = state.snapshot()?.keys().collect();
                let done = cache.collect(&Limits { max_size: Some(most - most / 10), current, ..Limits::default() })?;
                let lasting = done.excesses.into_iter().filter(|excess| done.disk_after - excess.in_use > most);
                excesses.extend(lasting.map(|excess| Excess { max_size: most, ..excess }));
            }
        }
        Ok(excesses)
    }
}
