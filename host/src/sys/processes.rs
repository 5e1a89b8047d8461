//! Finding processes, and waiting for their ends.

use bstr::ByteSlice;
use rustix::process::{Pid, PidfdFlags, WaitOptions};
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

#[derive(Clone, Copy)]
pub struct Usage {
    /// The peak memory in bytes. It is never below that of `ox` so far, since Linux counts the time before `exec` too.
    pub max_rss: u64,
    pub cpu: Duration,
}

/// A descriptor that is readable once the process has exited. Old kernels have none.
pub fn exit_handle(pid: Pid) -> Option<OwnedFd> {
    rustix::process::pidfd_open(pid, PidfdFlags::empty()).ok()
}

/// Takes the status of a child without waiting. A child that has not exited counts as killed.
pub fn reap(pid: Pid) -> (ExitStatus, Usage) {
    // SAFETY: zero is a valid `rusage`, and both pointers lead to live values of the right types.
    let (reaped, status, usage) = unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
        (libc::wait4(pid.as_raw_pid(), &mut status, libc::WNOHANG, &mut usage), status, usage)
    };
    let time = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    let usage = Usage { max_rss: usage.ru_maxrss as u64 * 1024, cpu: time(usage.ru_utime) + time(usage.ru_stime) };
    (ExitStatus::from_raw(if reaped > 0 { status } else { libc::SIGKILL }), usage)
}

/// Keeps a child that ends in its own time from staying a zombie for as long as this process lives.
pub fn reap_later(pid: Pid) {
    let wait = move || rustix::io::retry_on_intr(|| rustix::process::waitpid(Some(pid), WaitOptions::empty()));
    let _ = std::thread::Builder::new().stack_size(64 << 10).spawn(wait);
}

/// Whether a process with this id can be seen from here.
pub fn is_running(id: u32) -> bool {
    std::path::Path::new(&format!("/proc/{id}")).exists()
}

/// The leader, the processes of its session, those `known` before, and the descendants of all those.
pub fn living(leader: Pid, known: &[Pid]) -> Vec<Pid> {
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
            *pid == leader
                || *session == Some(leader)
                || known.contains(pid)
                || parent.is_some_and(|parent| members.contains(&parent))
        };
        let found: Vec<_> = others.extract_if(.., is_member).map(|(pid, ..)| pid).collect();
        if found.is_empty() {
            return members;
        }
        members.extend(found);
    }
}
