//! Ending everything that a job started.

use crate::invocation::CancelToken;
use crate::sys::living;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use std::time::{Duration, Instant};

/// How long a job may take to end in its own way.
const GRACE: Duration = Duration::from_secs(3);

/// Asks the job whose first process is `leader` to end, then makes it. `wait` passes a moment in between.
pub fn end_job(leader: Pid, cancel: &CancelToken, mut wait: impl FnMut()) {
    let mut members = Vec::new();
    for signal in [Signal::TERM, Signal::KILL] {
        members = living(leader, &members);
        let _ = kill_process_group(leader, signal);
        let is_elsewhere = |pid: &&Pid| rustix::process::getpgid(Some(**pid)).is_ok_and(|group| group != leader);
        members.iter().filter(is_elsewhere).for_each(|&pid| _ = kill_process(pid, signal));
        let start = Instant::now();
        while !members.is_empty() && start.elapsed() < GRACE && !(cancel.is_urgent() && signal == Signal::TERM) {
            wait();
            members = living(leader, &members);
        }
    }
}
