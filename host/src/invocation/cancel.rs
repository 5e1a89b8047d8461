//! Asking work to stop. Every wait looks at the token a few dozen times a second, so nothing has to be woken.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// All clones of a token are cancelled together. Its methods use only atomics, so a signal handler may call them.
#[derive(Clone, Default)]
pub struct CancelToken(Arc<State>);

#[derive(Default)]
struct State {
    requests: AtomicU32,
    has_waited_for_job: AtomicBool,
}

impl CancelToken {
    /// Asks the work to stop. Jobs get a few seconds to end in their own way.
    pub fn cancel(&self) {
        self.0.requests.fetch_max(1, Relaxed);
    }

    /// Cancels, or if that has been done, has the jobs killed at once. Gives the number of requests so far.
    pub fn escalate(&self) -> u32 {
        self.0.requests.fetch_add(1, Relaxed) + 1
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.requests.load(Relaxed) > 0
    }

    /// Whether the user will not wait for jobs to end in their own way.
    pub fn is_urgent(&self) -> bool {
        self.0.requests.load(Relaxed) > 1
    }

    /// Call this at each look at a job that may be ending. The time that jobs take does not count against `ox`.
    pub(crate) fn note_wait_for_job(&self) {
        if self.is_cancelled() {
            self.0.has_waited_for_job.store(true, Relaxed);
        }
    }

    /// Whether such a wait has been noted since this was last asked.
    pub(crate) fn has_waited_for_job(&self) -> bool {
        self.0.has_waited_for_job.swap(false, Relaxed)
    }
}
