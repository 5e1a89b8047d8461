//! How many files the process may have open. It takes all that it is allowed, but its children get the limit that it
//! was given.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::sync::OnceLock;

static GIVEN: OnceLock<Rlimit> = OnceLock::new();

pub fn open_file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Raises the limit as far as it goes, and gives it.
pub fn raise_open_file_limit() -> u64 {
    let limit = getrlimit(Resource::Nofile);
    if limit.current != limit.maximum {
        GIVEN.get_or_init(|| limit);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    }
    open_file_limit()
}

/// A child calls this before it becomes its program.
pub(super) fn give_back() {
    if let Some(limit) = GIVEN.get() {
        let _ = setrlimit(Resource::Nofile, *limit);
    }
}
