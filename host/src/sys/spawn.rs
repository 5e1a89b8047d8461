//! Starting a process in a session of its own.
//!
//! This does what `posix_spawn` does, and likewise copies no memory. The difference is that the child can report to the
//! watchdog before it runs anything, so there is no moment in which killing `ox` would leave it unwatched.

use super::{descriptors, signals};
use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, WaitOptions};
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Stdio<'a> {
    Null,
    Open(BorrowedFd<'a>),
    /// The path of a terminal. Opening it makes it the terminal of the process's session.
    Terminal(&'a CStr),
    /// The stream of `ox`. A process with that as its input stays in the session of `ox`, and so can use its terminal.
    Inherited,
}

/// The child writes its id to `table` at `offset`, and only then closes its copy of `lifeline`. It cannot leave that to
/// `exec`: under a tracer that has died, that call waits for ever.
pub struct Report<'a> {
    pub table: BorrowedFd<'a>,
    pub offset: u64,
    pub lifeline: BorrowedFd<'a>,
}

pub struct Spawn<'a> {
    pub program: &'a CStr,
    pub argv: &'a [CString],
    /// Each variable is `NAME=value`.
    pub variables: &'a [&'a CString],
    /// The process starts in `folder`, which is a path from `root`.
    pub root: BorrowedFd<'a>,
    pub folder: &'a CStr,
    /// The process's input, output and error.
    pub stdio: [Stdio<'a>; 3],
    pub report: Option<Report<'a>>,
}

impl Spawn<'_> {
    pub fn start(&self) -> io::Result<Pid> {
        let (argv, variables) = (&pointers(self.argv), &pointers(self.variables.iter().copied()));
        Launcher { spawn: self, argv, variables, errno: AtomicI32::new(0) }.start()
    }
}

fn pointers<'a>(strings: impl IntoIterator<Item = &'a CString>) -> Vec<*const c_char> {
    strings.into_iter().map(|string| string.as_ptr()).chain([std::ptr::null()]).collect()
}

/// All that the child needs. Until its `exec` it shares the memory of `ox`, so it neither allocates nor locks.
struct Launcher<'a> {
    spawn: &'a Spawn<'a>,
    /// `argv` and `variables` end in a null pointer.
    argv: &'a [*const c_char],
    variables: &'a [*const c_char],
    /// Why the child could not become the program.
    errno: AtomicI32,
}

#[repr(align(16))]
struct Stack(#[expect(dead_code, reason = "only the child uses it")] [u8; 32 << 10]);

impl Launcher<'_> {
    fn start(&self) -> io::Result<Pid> {
        extern "C" fn child(launcher: *mut c_void) -> c_int {
            // SAFETY: this is the `self` of `start`, whose thread sleeps until this process has its own memory or ends.
            let launcher = unsafe { &*launcher.cast::<Launcher>() };
            let Err(error) = launcher.exec();
            launcher.errno.store(error.raw_os_error().unwrap_or(libc::EINVAL), Relaxed);
            127
        }
        let mut stack = MaybeUninit::<Stack>::uninit();
        // SAFETY: zero is a valid signal set. The stack grows down from its end, and outlives its use since `CLONE_VFORK`
        // suspends this thread. No handler of `ox` can run in the child, which starts with all signals blocked.
        let started = unsafe {
            let (mut all, mut usual) = (std::mem::zeroed(), std::mem::zeroed());
            libc::sigfillset(&mut all);
            libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut usual);
            let (top, flags) = (stack.as_mut_ptr().add(1).cast(), libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD);
            let pid = libc::clone(child, top, flags, std::ptr::from_ref(self).cast_mut().cast());
            let started = Pid::from_raw(pid.max(0)).ok_or_else(io::Error::last_os_error);
            libc::pthread_sigmask(libc::SIG_SETMASK, &usual, std::ptr::null_mut());
            started
        };
        match (started?, self.errno.load(Relaxed)) {
            (pid, 0) => Ok(pid),
            (pid, errno) => {
                let _ = rustix::process::waitpid(Some(pid), WaitOptions::empty());
                Err(io::Error::from_raw_os_error(errno))
            }
        }
    }

    /// The child's part.
    fn exec(&self) -> io::Result<std::convert::Infallible> {
        let shares_session = matches!(self.spawn.stdio[0], Stdio::Inherited);
        let pid = if shares_session { rustix::process::getpid() } else { rustix::process::setsid()? };
        // SAFETY: the child has its own descriptors and its own signal actions, and zero is a valid signal set.
        unsafe {
            if let Some(Report { table, offset, lifeline }) = self.spawn.report {
                let _ = rustix::io::pwrite(table, &pid.as_raw_pid().to_le_bytes(), offset);
                rustix::io::close(lifeline.as_raw_fd());
            }
            for signal in signals::INTERRUPTS {
                if libc::signal(signal, libc::SIG_DFL) == libc::SIG_IGN {
                    libc::signal(signal, libc::SIG_IGN);
                }
            }
            // Rust ignores it, and the program would inherit that.
            libc::signal(libc::SIGPIPE, libc::SIG_DFL);
            libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        }
        rustix::process::fchdir(self.spawn.root)?;
        let streams: [fn(BorrowedFd) -> _; 3] = [|fd| dup2_stdin(fd), |fd| dup2_stdout(fd), |fd| dup2_stderr(fd)];
        let open = |file: &CStr| rustix::fs::open(file, OFlags::RDWR | OFlags::CLOEXEC, Mode::empty());
        for (replace, source) in streams.into_iter().zip(self.spawn.stdio) {
            match source {
                Stdio::Open(source) => replace(source),
                Stdio::Terminal(name) => replace(open(name)?.as_fd()),
                Stdio::Inherited => Ok(()),
                Stdio::Null => replace(open(c"/dev/null")?.as_fd()),
            }?;
        }
        if self.spawn.folder != c"." {
            rustix::process::chdir(self.spawn.folder)?;
        }
        descriptors::give_back();
        // SAFETY: both lists end in a null pointer, and their strings outlive the call.
        unsafe { libc::execve(self.spawn.program.as_ptr(), self.argv.as_ptr(), self.variables.as_ptr()) };
        Err(io::Error::last_os_error())
    }
}
