//! A thread that attaches to one process with `ptrace`, and restarts the held calls that its signals interrupt.
//!
//! It sees each signal before the handler does, and changes nothing else. Threads and forked children share the
//! handlers, so it follows them, each up to its `exec`. The kernel detaches them all when the thread ends.

use super::caller::Caller;
use super::calls;
use foldhash::{HashMap, HashSet};
use libc::{c_int, c_uint};
use std::io;
use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

/// The signal that ends a guard's wait. It is ignored by default, and no other part of `ox` uses it.
const WAKE_UP: c_int = libc::SIGURG;

/// Waits for the calling thread's own tracees alone, whether they are processes or threads.
const OWN: c_int = libc::__WALL | libc::__WNOTHREAD;

const MOMENT: Duration = Duration::from_micros(100);

/// What the listener and the guards of one command tell each other.
#[derive(Default)]
pub struct Shared {
    /// By thread: the socket of the last `connect` that the listener let go on.
    pub connects: Mutex<HashMap<u32, Option<u64>>>,
    /// A signal that has no handler has ended a write halfway, as it cannot in a process without a tracer.
    pub has_cut_write: AtomicBool,
}

/// What `/proc` says about a thread.
#[derive(Clone, Copy)]
pub struct Status {
    pub process: i32,
    /// The thread that is attached to it, or zero.
    pub tracer: i32,
    parent: i32,
    caught: u64,
    ignored: u64,
}

impl Status {
    /// Gives none if the thread is gone.
    pub fn of(thread: i32) -> Option<Self> {
        let text = std::fs::read(format!("/proc/{thread}/status")).ok()?;
        let text = String::from_utf8_lossy(&text);
        let field = |name| text.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        let [process, tracer, parent] = ["Tgid:", "TracerPid:", "PPid:"].map(|name| field(name)?.parse().ok());
        let [caught, ignored] = ["SigCgt:", "SigIgn:"].map(|name| u64::from_str_radix(field(name)?, 16).ok());
        let is_alive = !field("State:")?.starts_with(['Z', 'X']);
        is_alive.then_some(Self {
            process: process?,
            tracer: tracer?,
            parent: parent?,
            caught: caught?,
            ignored: ignored?,
        })
    }

    pub fn catches(self, signal: c_int) -> bool {
        (1..=64).contains(&signal) && self.caught >> (signal - 1) & 1 == 1
    }

    #[cfg(target_arch = "x86_64")]
    fn ignores(self, signal: c_int) -> bool {
        let is_ignored_by_default = [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH].contains(&signal);
        !self.catches(signal) && (is_ignored_by_default || self.ignored >> (signal - 1) & 1 == 1)
    }
}

pub struct Guard {
    /// The id of its thread.
    pub id: i32,
    is_dismissed: Arc<AtomicBool>,
    /// The guard's thread, which returns the ids of the threads that it was still attached to.
    thread: Option<JoinHandle<HashSet<i32>>>,
}

impl Guard {
    /// Returns once it is attached; with none if the system refuses that.
    pub fn start(status: Status, shared: Arc<Shared>) -> Option<Self> {
        // Other architectures decide on the restart before a tracer sees the signal.
        if !cfg!(target_arch = "x86_64") {
            return None;
        }
        let (is_dismissed, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), mpsc::sync_channel(1));
        let mut duty = Duty { threads: HashSet::default(), shared, is_dismissed: is_dismissed.clone() };
        let work = move || {
            if duty.attach(status.process) && sender.send(rustix::thread::gettid().as_raw_pid()).is_ok() {
                duty.serve(Some(status.process).filter(|_| status.parent as u32 == std::process::id()));
            }
            duty.threads
        };
        let thread = std::thread::Builder::new().stack_size(256 << 10).spawn(work).ok()?;
        Some(Self { id: receiver.recv().ok()?, is_dismissed, thread: Some(thread) })
    }

    pub fn is_on_duty(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// Gives the threads that it had. They are free when this returns.
    pub fn dismiss(&mut self) -> HashSet<i32> {
        extern "C" fn do_nothing(_: c_int) {}
        static HANDLER: Once = Once::new();
        let Some(thread) = self.thread.take() else { return HashSet::default() };
        self.is_dismissed.store(true, SeqCst);
        let was_on_duty = !thread.is_finished();
        while !thread.is_finished() {
            // SAFETY: zero is a valid `sigaction`, the handler does nothing, and the thread has not been joined.
            unsafe {
                HANDLER.call_once(|| {
                    let action =
                        libc::sigaction { sa_sigaction: do_nothing as *const () as usize, ..std::mem::zeroed() };
                    libc::sigaction(WAKE_UP, &action, std::ptr::null_mut());
                });
                libc::pthread_kill(thread.as_pthread_t(), WAKE_UP);
            }
            std::thread::sleep(MOMENT);
        }
        let threads = thread.join().unwrap_or_default();
        // A join returns a moment before the kernel detaches them.
        while was_on_duty && threads.iter().any(|&id| Status::of(id).is_some_and(|status| status.tracer == self.id)) {
            std::thread::sleep(MOMENT);
        }
        threads
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.dismiss();
    }
}

/// A request that takes its data by value.
fn ptrace(request: c_uint, thread: i32, data: c_int) -> bool {
    // SAFETY: none of the requests that are passed here reads or writes this process's memory.
    unsafe { libc::ptrace(request as _, thread, 0_usize, data as usize) == 0 }
}

/// Whether a call that gave `result` has written only some of its bytes.
#[cfg(target_arch = "x86_64")]
fn is_short_write(caller: &Caller, result: u64) -> bool {
    let [_, buffers, count, ..] = caller.arguments;
    let lengths = |vectors: Vec<u8>| {
        let words = vectors.as_chunks().0.iter().map(|word| u64::from_ne_bytes(*word));
        words.skip(1).step_by(2).fold(0, u64::saturating_add)
    };
    let wanted = || match caller.number {
        libc::SYS_write | libc::SYS_sendto => count,
        libc::SYS_writev => caller.memory(buffers, count as usize * 16).map_or(u64::MAX, lengths),
        _ => 0,
    };
    (result as i64) > 0 && result < wanted()
}

/// The guard's own side.
struct Duty {
    threads: HashSet<i32>,
    shared: Arc<Shared>,
    is_dismissed: Arc<AtomicBool>,
}

impl Duty {
    /// Attaches to every thread of a process, which goes on running and may start more.
    fn attach(&mut self, process: i32) -> bool {
        let options =
            libc::PTRACE_O_TRACEFORK | libc::PTRACE_O_TRACEVFORK | libc::PTRACE_O_TRACECLONE | libc::PTRACE_O_TRACEEXEC;
        let own = rustix::thread::gettid().as_raw_pid();
        loop {
            let listed = std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
            let listed = listed.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
            let new: Vec<i32> = listed.filter(|&thread| self.threads.insert(thread)).collect();
            let is_held = |&thread: &i32| {
                ptrace(libc::PTRACE_SEIZE as _, thread, options)
                    || Status::of(thread).is_none_or(|status| status.tracer == own)
            };
            if new.is_empty() || !new.iter().all(is_held) {
                return new.is_empty();
            }
        }
    }

    /// `child` is the process if `ox` started it. Its exit status is for the thread that waits for the command.
    fn serve(&mut self, child: Option<i32>) {
        while !self.is_dismissed.load(SeqCst) {
            // SAFETY: zero is a valid `siginfo_t`, and `waitid` fills in the fields that are read here.
            let (result, thread, code) = unsafe {
                let mut info: libc::siginfo_t = std::mem::zeroed();
                (
                    libc::waitid(libc::P_ALL, 0, &mut info, libc::WEXITED | libc::WNOWAIT | OWN),
                    info.si_pid(),
                    info.si_code,
                )
            };
            if result != 0 && io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                return self.threads.clear();
            } else if Some(thread) == child && code != libc::CLD_TRAPPED {
                // Until it is reaped, the wait reports nothing else.
                self.threads.remove(&thread);
                self.threads.clone().into_iter().for_each(|other| self.attend(other));
                std::thread::sleep(MOMENT);
            } else if result == 0 {
                self.attend(thread);
            }
        }
    }

    /// Lets a thread go on, if it has stopped.
    fn attend(&mut self, thread: i32) {
        let mut status = 0;
        // SAFETY: `status` is a live integer.
        match unsafe { libc::waitpid(thread, &mut status, libc::WNOHANG | OWN) } {
            0 => return,
            found if found < 0 || !libc::WIFSTOPPED(status) => {
                self.threads.remove(&thread);
                return;
            }
            _ => self.threads.insert(thread),
        };
        match (status >> 16, libc::WSTOPSIG(status)) {
            (0, signal) => {
                self.restart_if_held(thread, signal);
                ptrace(libc::PTRACE_CONT as _, thread, signal)
            }
            (libc::PTRACE_EVENT_EXEC, _) => self.threads.remove(&thread) && ptrace(libc::PTRACE_DETACH as _, thread, 0),
            // Job control has stopped it, and will also continue it.
            (libc::PTRACE_EVENT_STOP, signal) if signal != libc::SIGTRAP => ptrace(libc::PTRACE_LISTEN as _, thread, 0),
            _ => ptrace(libc::PTRACE_CONT as _, thread, 0),
        };
    }

    /// Whether an interrupted call was only waiting for the listener. One that waits anyway may rightly fail.
    fn was_held(&self, caller: &Caller) -> bool {
        match caller.number {
            libc::SYS_connect => {
                self.shared.connects.lock().ok().and_then(|mut last| last.remove(&caller.id)) != Some(caller.socket())
            }
            libc::SYS_rt_sigaction | libc::SYS_ptrace => true,
            number if calls::find(number).is_some() => !calls::opens_pipe(caller),
            number => calls::SENDERS.iter().any(|(sender, _)| *sender == number),
        }
    }

    /// For a thread that is about to get a signal. Its result register tells the kernel when to restart its call.
    #[cfg(target_arch = "x86_64")]
    fn restart_if_held(&self, thread: i32, signal: c_int) {
        const IF_THE_HANDLER_ASKS: i32 = 512;
        const ALWAYS: i64 = 513;
        const IF_THERE_IS_NO_HANDLER: i64 = 514;
        const SEGMENT_OF_64_BIT_CODE: u64 = 0x33;
        // SAFETY: zero is a valid `user_regs_struct`, which is what this request fills in.
        let mut registers = unsafe {
            let mut registers: libc::user_regs_struct = std::mem::zeroed();
            libc::ptrace(libc::PTRACE_GETREGS, thread, 0_usize, &mut registers);
            registers
        };
        let libc::user_regs_struct { orig_rax, rax, cs, rdi, rsi, rdx, r10, r8, r9, .. } = registers;
        let caller = Caller { id: thread as u32, number: orig_rax as _, arguments: [rdi, rsi, rdx, r10, r8, r9] };
        // A signal that a process ignores still wakes it while it has a tracer, and these calls then give up.
        let is_woken_in_vain = match caller.number {
            libc::SYS_epoll_wait | libc::SYS_epoll_pwait => (r10 as i32) < 0,
            libc::SYS_rt_sigtimedwait => rdx == 0,
            libc::SYS_semop | libc::SYS_read | libc::SYS_recvfrom | libc::SYS_recvmsg => true,
            _ => false,
        };
        let restart = match i32::try_from((rax as i64).wrapping_neg()) {
            _ if cs != SEGMENT_OF_64_BIT_CODE => return,
            Ok(IF_THE_HANDLER_ASKS) if self.was_held(&caller) => ALWAYS,
            Ok(libc::EINTR) if is_woken_in_vain => IF_THERE_IS_NO_HANDLER,
            _ if is_short_write(&caller, rax) && Status::of(thread).is_some_and(|status| status.ignores(signal)) => {
                return self.shared.has_cut_write.store(true, SeqCst);
            }
            _ => return,
        };
        registers.rax = -restart as u64;
        // SAFETY: this request reads one `user_regs_struct`.
        unsafe { libc::ptrace(libc::PTRACE_SETREGS, thread, 0_usize, &registers) };
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn restart_if_held(&self, _: i32, _: c_int) {}
}
