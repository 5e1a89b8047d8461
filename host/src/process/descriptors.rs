//! How many jobs the limit on open files has room for.

use crate::sys::raise_open_file_limit;

/// What a run needs for its databases and the like, and then for each job while it starts.
const FOR_THE_RUN: u64 = 32;
const FOR_A_JOB: u64 = 10;

/// Raises the limit, and says how many jobs at once it has room for, beside those that are `queued`.
pub fn room_for_jobs(queued: usize) -> usize {
    (raise_open_file_limit().saturating_sub(FOR_THE_RUN + queued as u64) / FOR_A_JOB).max(1) as usize
}

/// How many jobs can wait in a cluster's queue, each with only its `Log` open. A quarter of the limit is left for
/// the jobs that run here, and for the remotes.
pub fn room_for_queued_jobs() -> usize {
    (raise_open_file_limit().saturating_sub(FOR_THE_RUN) / 4 * 3).max(1) as usize
}
