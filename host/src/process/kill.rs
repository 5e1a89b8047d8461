//! Ending everything that a job started.

use super::interrupt::is_urgent;
use bstr::ByteSlice;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use std::time::{Duration, Instant};

/// How long a job may take to end in its own way.
const GRACE: Duration = Duration::from_secs(3);

/// Asks the job whose first process is `leader` to end, then makes it. `wait` passes a moment in between.
pub fn end_job(leader: Pid, mut wait: impl FnMut()) {
    let mut members = Vec::new();
    for signal in [Signal::TERM, Signal::KILL] {
        members = living(leader, &members);
        let _ = kill_process_group(leader, signal);
        let is_elsewhere = |pid: &&Pid| rustix::process::getpgid(Some(**pid)).is_ok_and(|group| group != leader);
        members.iter().filter(is_elsewhere).for_each(|&pid| _ = kill_process(pid, signal));
        let start = Instant::now();
        while !members.is_empty() && start.elapsed() < GRACE && !(is_urgent() && signal == Signal::TERM) {
            wait();
            members = living(leader, &members);
        }
    }
}

/// The processes of the leader's session, those `known` before, and the descendants of both.
pub(super) fn living(leader: Pid, known: &[Pid]) -> Vec<Pid> {
    let read = |entry: std::fs::DirEntry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        // After the name, which may hold anything: state, parent, group, session.
        let fields: Vec<_> = stat.rsplit_once_str(") ")?.1.to_str().ok()?.splitn(5, ' ').collect();
        let id = |index: usize| Pid::from_raw(fields.get(index)?.parse().ok().filter(|id| *id > 0)?);
        (fields.first() != Some(&"Z")).then(|| (pid, id(1), id(3)))
    };
    let mut others: Vec<_> = std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(read).collect();
    let mut members: Vec<Pid> = Vec::new();
    loop {
        let is_member = |(pid, parent, session): &mut (Pid, Option<Pid>, Option<Pid>)| {
            *session == Some(leader) || known.contains(pid) || parent.is_some_and(|parent| members.contains(&parent))
        };
        let found: Vec<_> = others.extract_if(.., is_member).map(|(pid, ..)| pid).collect();
        if found.is_empty() {
            return members;
        }
        members.extend(found);
    }
}
