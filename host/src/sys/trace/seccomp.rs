//! The kernel's side of tracing: a filter that hands calls to a listener, and the thread that lets them go on.
//!
//! A filter belongs to the thread that installs it and to whatever that starts, so each command is started from a
//! thread of its own. If `ox` dies, the listener closes, and held calls fail rather than wait.

use super::caller::Caller;
use super::calls;
use super::peers::Peers;
use super::recorder::Recorder;
use super::signals::{self, Signals};
use crate::sys::helper::{helper_process, start_helper};
use crate::sys::processes::reap_later;
use crate::sys::spawn::Stdio;
use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_LD, BPF_RET, BPF_W, seccomp_notif, sock_filter};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::Pid;
use std::io::{self, PipeReader};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// A keeper is a helper process that lets the calls of a job's leftovers go on.
const KEEPER: &str = "keeper";
helper_process!(KEEPER, keep);

/// How long a command's helpers may outlive it.
const GRACE: Duration = Duration::from_millis(500);

/// `AUDIT_ARCH_X86_64` or `AUDIT_ARCH_AARCH64`.
const ARCH: u32 = if cfg!(target_arch = "x86_64") { 0xc000_003e } else { 0xc000_00b7 };

/// Call numbers from here on belong to the x32 interface.
const FOREIGN: u32 = 0x4000_0000;

/// The size of the buffer with which the C library's `realpath` reads a link.
const REALPATH_BUFFER: u32 = 1023;

/// Which calls a command is held for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Detail {
    #[default]
    Full,
    /// All but `fstat`, and the looks of `realpath` at each name of a path. Those are three in four of GCC's calls.
    Brief,
}

fn filter(detail: Detail) -> Vec<sock_filter> {
    let op = |code: u32, k, jt, jf| sock_filter { code: code as u16, jt, jf, k };
    let (load, answer) = (|offset| op(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0), |action| op(BPF_RET, action, 0, 0));
    let hold = answer(libc::SECCOMP_RET_USER_NOTIF);
    let mut program = vec![load(4), op(BPF_JMP | BPF_JEQ, ARCH, 1, 0), hold];
    program.extend([load(0), op(BPF_JMP | BPF_JGE, FOREIGN, 0, 1), hold]);
    // A ring opens files without any call. Programs fall back to plain calls where there is none.
    let unsupported = answer(libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32);
    program.extend([op(BPF_JMP | BPF_JEQ, libc::SYS_io_uring_setup as u32, 0, 1), unsupported]);
    let allow = answer(libc::SECCOMP_RET_ALLOW);
    let argument = |position: u32| load(16 + 8 * position);
    let is = |value: u32| op(BPF_JMP | BPF_JEQ, value, 0, 1);
    if detail == Detail::Brief {
        let fstat = (libc::SYS_newfstatat, 3, libc::AT_EMPTY_PATH as u32);
        for (number, position, value) in [fstat, (calls::READLINK.0, calls::READLINK.1, REALPATH_BUFFER)] {
            program.extend([op(BPF_JMP | BPF_JEQ, number as u32, 0, 4), argument(position), is(value), allow, hold]);
        }
    }
    program.extend(calls::all().flat_map(|(number, _)| [op(BPF_JMP | BPF_JEQ, *number as u32, 0, 1), hold]));

    // The calls that concern signals are held only for some values of their arguments.
    let mut add = |number: libc::c_long, body: Vec<sock_filter>| {
        program.push(op(BPF_JMP | BPF_JEQ, number as u32, 0, body.len() as u8));
        program.extend(body);
    };
    let among = |position, values: &[libc::c_int], action| {
        let tests = values.iter().flat_map(|&value| [is(value as u32), action]);
        [argument(position)].into_iter().chain(tests).collect::<Vec<_>>()
    };
    // Without a new action, `sigaction` only asks for the present one.
    let is_query = vec![argument(1), op(BPF_JMP | BPF_JEQ, 0, 0, 3), load(16 + 8 + 4), is(0), allow, hold];
    let rare = [&signals::FAULTS[..], &signals::REQUESTS].concat();
    add(libc::SYS_rt_sigaction, [among(0, &rare, allow), is_query].concat());
    for (number, position) in calls::SENDERS {
        add(number, [among(position, &rare, hold), vec![allow]].concat());
    }
    add(libc::SYS_ptrace, [among(0, &signals::ATTACHES, hold), vec![allow]].concat());
    program.push(allow);
    program
}

/// Puts the calling thread under the filter for good, and gives the listener.
fn install(detail: Detail) -> io::Result<OwnedFd> {
    if !cfg!(any(target_arch = "x86_64", target_arch = "aarch64")) {
        return Err(io::ErrorKind::Unsupported.into());
    }
    rustix::thread::set_no_new_privs(true)?;
    let mut filter = filter(detail);
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    let attempt = |more: libc::c_ulong| {
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW | more;
        // SAFETY: `program` points to `filter`, which outlives the call. The descriptor is new, so nobody else owns it.
        unsafe {
            match libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &program) {
                -1 => Err(io::Error::last_os_error()),
                listener => Ok(OwnedFd::from_raw_fd(listener as i32)),
            }
        }
    };
    // Since Linux 5.19, a signal need not interrupt a call that is being looked at.
    let listener = attempt(libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV).or_else(|_| attempt(0))?;
    // Since Linux 6.6, the caller and the listener can take turns on one core, which is ten times as fast.
    // SAFETY: this request takes its flag, `SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP`, by value.
    unsafe { libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS, 1_u64) };
    Ok(listener)
}

/// Whether this process descends from another of the same program.
fn is_below_ox() -> bool {
    let about = |id: &str| {
        let status = std::fs::read_to_string(format!("/proc/{id}/status")).ok()?;
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name)).map(|text| text.trim().to_owned());
        field("Name:").zip(field("PPid:"))
    };
    let mut names = std::iter::successors(about("self"), |(_, parent)| about(parent)).map(|(name, _)| name);
    names.next().is_some_and(|own| names.any(|name| name == own || name == "ox" || name == "ox-ninja"))
}

/// One of the reasons that `probe` gives.
pub const BELOW_OX: &str = "ox itself is being traced";

/// Fails with the reason why nothing can be traced here.
pub fn probe() -> Result<(), &'static str> {
    static OBSTACLE: LazyLock<Option<String>> = LazyLock::new(|| {
        let release = rustix::system::uname().release().to_string_lossy().into_owned();
        let version: Vec<u32> = release.split(['.', '-']).map_while(|number| number.parse().ok()).collect();
        if version[..] < [5, 8][..] {
            return Some("it takes Linux 5.8 or later".into());
        }
        let error = std::thread::spawn(|| install(Detail::Full).err()).join().ok()??;
        Some(match error.raw_os_error() {
            // A process can have only one listener.
            Some(libc::EBUSY) if is_below_ox() => BELOW_OX.into(),
            Some(libc::EBUSY) if release.to_lowercase().contains("microsoft") => {
                "WSL already listens to system calls, as it does with `networkingMode=mirrored`".into()
            }
            Some(libc::EBUSY) => {
                "another program, such as a container runtime or WSL, already listens to system calls".into()
            }
            _ => format!("the system refuses seccomp notification: {error}"),
        })
    });
    OBSTACLE.as_deref().map_or(Ok(()), Err)
}

/// Takes one held call, shows it to `see`, and lets it go on. Says whether its caller was still there.
fn pass(listener: BorrowedFd, see: impl FnOnce(&seccomp_notif)) -> bool {
    // SAFETY: zero is a valid `seccomp_notif`, and each request is given the structure that it is defined with.
    unsafe {
        let mut call: seccomp_notif = std::mem::zeroed();
        if libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &mut call) != 0 {
            return false;
        }
        see(&call);
        let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
        let mut answer = libc::seccomp_notif_resp { id: call.id, val: 0, error: 0, flags };
        libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &mut answer) == 0
    }
}

/// Calls `ready` for each held call, until no process is left or `stop` has been closed for a while. Says which.
fn listen(listener: BorrowedFd, stop: Option<&PipeReader>, mut ready: impl FnMut()) -> bool {
    let mut deadline = None::<Instant>;
    while deadline.is_none_or(|deadline| Instant::now() < deadline) {
        let mut watched =
            [listener, stop.map_or(listener, AsFd::as_fd)].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        let count = if deadline.is_none() && stop.is_some() { 2 } else { 1 };
        let patience = deadline.and_then(|_| Timespec::try_from(GRACE / 10).ok());
        let _ = rustix::event::poll(&mut watched[..count], patience.as_ref());
        if watched[0].revents().contains(PollFlags::IN) {
            ready();
        } else if watched[0].revents().intersects(PollFlags::HUP | PollFlags::NVAL) {
            return true;
        }
        if !watched[1].revents().is_empty() {
            deadline = Some(Instant::now() + GRACE);
        }
    }
    false
}

/// A keeper's whole life. Its stdin is the listener.
fn keep() {
    let stdin = io::stdin();
    listen(stdin.as_fd(), None, || _ = pass(stdin.as_fd(), |_| ()));
}

/// A listener receives the calls of every process that one thread starts.
pub struct Listener {
    listener: OwnedFd,
    starter: Pid,
}

impl Listener {
    /// Puts the calling thread under the filter for good. Its own calls are held too, but not recorded.
    pub fn install(detail: Detail) -> io::Result<Self> {
        Ok(Self { listener: install(detail)?, starter: rustix::thread::gettid() })
    }

    /// Records calls until no process is left, or `stop` has been closed for a while. Gives the first address that a
    /// process connected to, other than the command's own servers and name services. `root` is any open folder.
    pub fn record(self, stop: PipeReader, root: BorrowedFd, recorder: &mut impl Recorder) -> Option<String> {
        let Self { listener, starter } = self;
        let (mut signals, mut peers) = (Signals::default(), Peers::default());
        let has_ended = listen(listener.as_fd(), Some(&stop), || {
            let mut seen = Ok(());
            let is_alive = pass(listener.as_fd(), |call| {
                signals.count(call.id);
                if call.data.arch != ARCH || call.data.nr as u32 >= FOREIGN {
                    recorder.give_up("it ran a program for another architecture");
                } else if call.pid as i32 != starter.as_raw_pid() {
                    let caller = Caller::from(call);
                    seen = signals.see(&caller).and_then(|()| calls::interpret(&caller, recorder, &mut peers));
                }
            });
            if !is_alive {
                signals.note_abandoned();
            } else if let Err(error) = seen {
                recorder.give_up(format!("one of its processes could not be inspected: {error}"));
            }
        });
        if let Some(why) = signals.doubt() {
            recorder.give_up(why);
        }
        drop(signals);
        if !has_ended {
            let stdio = [Stdio::Open(listener.as_fd()), Stdio::Null, Stdio::Null];
            match start_helper(KEEPER, root, c"/", stdio).map(reap_later) {
                Ok(()) => recorder.give_up("it left a process running"),
                Err(error) => {
                    recorder.give_up(format!("it left a process running, which can open no more files: {error}"))
                }
            }
        }
        peers.stranger
    }
}
