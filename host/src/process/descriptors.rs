//! How many files `ox` may have open. It takes all that it is allowed, but its jobs get the limit that it was given.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::sync::OnceLock;

/// What a run needs for its databases and the like, and then for each job while it starts.
const FOR_THE_RUN: u64 = 32;
const FOR_A_JOB: u64 = 10;

static GIVEN: OnceLock<Rlimit> = OnceLock::new();

/// Raises the limit, and says how many jobs at once it has room for.
pub fn room_for_jobs() -> usize {
    let limit = getrlimit(Resource::Nofile);
    if limit.current != limit.maximum {
        GIVEN.get_or_init(|| limit);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    }
    let most = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    (most.saturating_sub(FOR_THE_RUN) / FOR_A_JOB).max(1) as usize
}

/// For a child, before it becomes its program.
pub(super) fn give_back() {
    if let Some(limit) = GIVEN.get() {
        let _ = setrlimit(Resource::Nofile, *limit);
    }
}
