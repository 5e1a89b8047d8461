//! What the engine needs of one workspace, whichever front end uses it: its plugins, its state and its result stores.

use super::results::{StoreSettings, Stores};
use crate::error::Result;
use crate::invocation::Invocation;
use crate::plugin::{Kind, Plugins, Spec, defaults};
use crate::store::{Access, Snapshot, State};
use crate::sync::lock;
use std::sync::{Arc, Mutex};

pub struct Runtime {
    pub invocation: Arc<Invocation>,
    pub plugins: Arc<Plugins>,
    pub state: State,
    pub stores: Stores,
    snapshot: Mutex<Option<Arc<Snapshot>>>,
}

impl Runtime {
    /// `state` is the state's folder. With `Access::Read`, neither the state nor a cache is ever written.
    pub fn open(
        invocation: Arc<Invocation>,
        plugins: &[Spec],
        (state, stores): (&str, Vec<StoreSettings>),
        access: Access,
    ) -> Result<Self> {
        if access == Access::Write {
            invocation.workspace.sweep_staging();
        }
        let stores = Stores::open(&invocation, stores, access)?;
        let (plugins, state) =
            (Plugins::new(invocation.clone(), plugins), State::new(invocation.clone(), state, access));
        Ok(Self { invocation, plugins: Arc::new(plugins), state, stores, snapshot: Mutex::default() })
    }

    /// The state as it was when this was first asked for.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let mut slot = lock(&self.snapshot);
        let snapshot = slot.take().map_or_else(|| self.state.snapshot().map(Arc::new), Ok)?;
        Ok(slot.insert(snapshot).clone())
    }

    /// Loads what every run needs, for a caller that has something else to do meanwhile. An error comes up again in the run.
    pub fn warm_up(&self) {
        let _ = self.plugins.get(defaults::VALIDATOR, Kind::Validator);
        let _ = self.snapshot();
    }

    /// Makes the next snapshot a new one.
    pub fn refresh(&self) {
        *lock(&self.snapshot) = None;
    }

    /// Leaves the databases tidy, so that the process can end without dropping anything.
    pub fn close(&self) {
        self.close_during(|| ());
    }

    /// Does the same beside other work, since it mostly waits for the disk.
    pub fn close_during(&self, work: impl FnOnce()) {
        std::thread::scope(|scope| {
            for cache in &self.stores.caches {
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
