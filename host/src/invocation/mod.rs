//! What one use of `ox` on one workspace has instead of the process's current folder, environment, signals and stderr.
//!
//! The folders above take all of that from an `Invocation`, so several can be at work in one process.

mod cancel;
mod variables;

pub use cancel::CancelToken;
pub use variables::Variables;

use crate::error::Error;
use crate::sync::lock;
use crate::workspace::Workspace;
use std::sync::Mutex;
use std::sync::atomic::AtomicU64;

pub struct Invocation {
    pub workspace: Workspace,
    pub variables: Variables,
    pub cancel: CancelToken,
    pub traffic: Traffic,
    on_warning: Box<dyn Fn(&Error) + Send + Sync>,
    warned: Mutex<foldhash::HashSet<String>>,
}

/// The bytes that have moved from and to remotes, for showing progress.
#[derive(Default)]
pub struct Traffic {
    pub received: AtomicU64,
    pub sent: AtomicU64,
    /// The number of results that have yet to be uploaded.
    pub waiting: AtomicU64,
    /// The bytes of the large transfers so far, and how many of those are done with.
    pub expected: AtomicU64,
    pub settled: AtomicU64,
}

impl Invocation {
    /// `on_warning` may be called from any thread, and while a store's lock is held.
    pub fn new(
        workspace: Workspace,
        variables: Variables,
        cancel: CancelToken,
        on_warning: impl Fn(&Error) + Send + Sync + 'static,
    ) -> Self {
        let (traffic, warned) = Default::default();
        Self { workspace, variables, cancel, traffic, on_warning: Box::new(on_warning), warned }
    }

    /// Reports a warning, unless an equal one has been reported. The engine itself warns through its events.
    pub fn warn(&self, warning: &Error) {
        if self.is_new(warning) {
            (self.on_warning)(warning);
        }
    }

    /// Says yes only the first time that it is given a warning.
    pub fn is_new(&self, warning: &Error) -> bool {
        let places: Vec<_> = warning.spans.iter().map(|span| (&span.source.name, &span.range)).collect();
        lock(&self.warned).insert(format!("{warning}{:?}", (places, &warning.notes, &warning.hint)))
    }

    /// An invocation without variables, whose warnings go nowhere.
    #[cfg(test)]
    pub fn for_test(root: impl AsRef<std::path::Path>) -> Self {
        Self::new(Workspace::open(root.as_ref()).unwrap(), Variables::default(), CancelToken::default(), |_| ())
    }
}
