//! Keeping signals from failing the calls that the tracer holds.
//!
//! Until the listener has taken a held call, a signal interrupts it. The kernel then starts the call again, unless the
//! signal's handler lacks `SA_RESTART`: in that case `stat` or `open` fails with `EINTR`, which an untraced program
//! never sees. So a process that may run such a handler gets a `Guard`. All other processes are left alone.

use super::caller::Caller;
use super::calls::SENDERS;
use super::guard::{Guard, Shared, Status};
use crate::sys::processes::living;
use foldhash::HashSet;
use libc::c_int;
use rustix::process::{Pid, getsid};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

/// The signals of faults, which never come in the middle of a call unless a process sends one. They are treated like `REQUESTS`.
pub const FAULTS: [c_int; 7] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGTRAP, libc::SIGSYS, libc::SIGABRT];

/// The requests to stop. Nearly every program handles one, so a process is guarded only when it is about to get one.
pub const REQUESTS: [c_int; 4] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT];

/// The `ptrace` requests with which a debugger takes a process.
pub const ATTACHES: [c_int; 3] =
    [libc::PTRACE_TRACEME as c_int, libc::PTRACE_ATTACH as c_int, libc::PTRACE_SEIZE as c_int];

/// The guards of one command. Dropping this lets go of all its processes.
#[derive(Default)]
pub struct Signals {
    guards: Vec<Guard>,
    shared: Arc<Shared>,
    /// The processes that one of the command's own debuggers has asked for. A process can have only one.
    debugged: HashSet<i32>,
    /// Whether a process needed a guard and had none.
    is_exposed: bool,
    next_id: Option<u64>,
    was_interrupted: bool,
}

impl Signals {
    /// The kernel numbers the held calls, so a gap is one that was interrupted before the listener took it.
    pub fn count(&mut self, id: u64) {
        self.was_interrupted |= self.next_id.is_some_and(|next| next != id);
        self.next_id = Some(id.wrapping_add(1));
    }

    /// Notes a call whose caller did not wait for the answer. Before Linux 5.19, a signal can do that to a call that the
    /// listener has taken, which leaves no gap.
    pub fn note_abandoned(&mut self) {
        self.was_interrupted = true;
    }

    /// How a signal may have made the command behave unlike an untraced one.
    pub fn doubt(&self) -> Option<&'static str> {
        if self.is_exposed && self.was_interrupted {
            return Some("a signal may have made one of its calls fail, in a process that ox could not attach to");
        }
        let has_cut_write = self.shared.has_cut_write.load(SeqCst);
        has_cut_write.then_some("a signal that it ignores has cut one of its writes short, since ox was attached to it")
    }

    /// Acts on a held call before it goes on. Fails if the caller cannot be inspected.
    pub fn see(&mut self, caller: &Caller) -> io::Result<()> {
        let [first, second, ..] = caller.arguments;
        match caller.number {
            libc::SYS_rt_sigaction => {
                if let &[handler, flags] = caller.memory(second, 16)?.as_chunks().0
                    && u64::from_ne_bytes(handler) > libc::SIG_IGN as u64
                    && u64::from_ne_bytes(flags) & libc::SA_RESTART as u64 == 0
                {
                    self.guard(caller.id as i32);
                }
            }
            libc::SYS_ptrace if first as c_int == libc::PTRACE_TRACEME as c_int => self.hand_over(caller.id as i32),
            libc::SYS_ptrace => self.hand_over(second as i32),
            libc::SYS_connect => {
                drop(self.shared.connects.lock().map(|mut last| last.insert(caller.id, caller.socket())))
            }
            number => {
                if let Some(&(_, position)) = SENDERS.iter().find(|(sender, _)| *sender == number) {
                    let catches = |status: Status| status.catches(caller.arguments[position as usize] as c_int);
                    let exposed = receivers(caller).into_iter().filter(|&id| Status::of(id).is_some_and(catches));
                    exposed.for_each(|id| self.guard(id));
                }
            }
        }
        Ok(())
    }

    /// Guards the process that has this thread, unless that has been done.
    fn guard(&mut self, thread: i32) {
        self.guards.retain(Guard::is_on_duty);
        let Some(status) = Status::of(thread) else { return };
        if self.guards.iter().any(|guard| guard.id == status.tracer) {
            return;
        }
        let is_free = status.tracer == 0 && !self.debugged.contains(&status.process);
        match is_free.then(|| Guard::start(status, self.shared.clone())).flatten() {
            Some(guard) => self.guards.push(guard),
            None => self.is_exposed = true,
        }
    }

    /// Lets go of the process that has this thread. Its guard's other processes get new guards.
    fn hand_over(&mut self, thread: i32) {
        let Some(status) = Status::of(thread) else { return };
        self.debugged.insert(status.process);
        if let Some(position) = self.guards.iter().position(|guard| guard.id == status.tracer) {
            self.is_exposed = true;
            self.guards.swap_remove(position).dismiss().into_iter().for_each(|thread| self.guard(thread));
        }
    }
}

/// Those of the command's processes that a call may send its signal to.
fn receivers(caller: &Caller) -> Vec<i32> {
    let session = |id: i32| getsid(Some(Pid::from_raw(id.max(0))?)).ok();
    let Some(own) = session(caller.id as i32) else { return Vec::new() };
    let named = Some(caller.arguments[0] as i32).filter(|&id| id > 0 && caller.number != libc::SYS_pidfd_send_signal);
    match named {
        Some(id) if session(id) == Some(own) => vec![id],
        _ => living(own, &[]).into_iter().map(Pid::as_raw_pid).filter(|&id| named.is_none_or(|to| to == id)).collect(),
    }
}
