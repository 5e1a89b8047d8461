//! Starting a process in a session of its own.
//!
//! This does what `posix_spawn` does, and likewise copies no memory. The difference is that the child can report to the
//! watchdog before it runs anything, so there is no moment in which killing `ox` would leave it unwatched.

use super::watchdog::Slot;
use super::{Command, Environment, descriptors, find_program};
use crate::error::{Error, Result};
use crate::workspace::path;
use bstr::ByteSlice;
use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, WaitOptions};
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Stdio<'a> {
    Null,
    Open(BorrowedFd<'a>),
    /// By its path: opening it makes it the terminal of the process's session.
    Terminal(&'a CStr),
}

/// `stdio` is its input, output and error.
pub fn spawn(
    command: &Command,
    folder: &[u8],
    environment: Environment,
    stdio: [Stdio; 3],
    slot: Option<&Slot>,
) -> Result<Pid> {
    let name = command.program();
    let failed = |cause: &dyn std::fmt::Display| Error::new(format!("cannot start `{}`: {cause}", name.as_bstr()));
    let program = match name.contains(&b'/') {
        true => name.into(),
        false => match find_program(folder, name) {
            Some(found) => path::join(b".", &path::relative(folder, &found)),
            None => return Err(failed(&"it is not on PATH").hint("install it, or add its folder to PATH")),
        },
    };
    let start = || -> io::Result<Pid> {
        let text = |bytes: &[u8]| CString::new(bytes).map_err(io::Error::from);
        let argv = command.argv.iter().map(|arg| text(arg)).collect::<io::Result<Vec<_>>>()?;
        let set = command.variables.iter().map(|(name, value)| text(&[&name[..], b"=", value].concat()));
        let set = set.collect::<io::Result<Vec<_>>>()?;
        let variables = environment.entries(&command.variables).into_iter().chain(&set);
        let (program, folder) = (&text(&program)?, &text(folder)?);
        let (argv, variables) = (&pointers(&argv), &pointers(variables));
        Launcher { program, argv, variables, folder, stdio, slot, errno: AtomicI32::new(0) }.start()
    };
    start().map_err(|error| match error.kind() {
        ErrorKind::ArgumentListTooLong => failed(&error).hint("pass the paths in a file, with `{input:file}`"),
        ErrorKind::NotFound if !path::os(folder).is_dir() => {
            failed(&format!("there is no folder `{}`", folder.as_bstr()))
        }
        _ => failed(&error),
    })
}

fn pointers<'a>(strings: impl IntoIterator<Item = &'a CString>) -> Vec<*const c_char> {
    strings.into_iter().map(|string| string.as_ptr()).chain([std::ptr::null()]).collect()
}

/// All that the child needs. Until its `exec` it shares the memory of `ox`, so it neither allocates nor locks.
struct Launcher<'a> {
    program: &'a CStr,
    /// These two end in a null pointer.
    argv: &'a [*const c_char],
    variables: &'a [*const c_char],
    folder: &'a CStr,
    stdio: [Stdio<'a>; 3],
    slot: Option<&'a Slot>,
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
        let pid = rustix::process::setsid()?;
        // SAFETY: the child has its own descriptors and its own signal actions, and zero is a valid signal set.
        unsafe {
            self.slot.inspect(|slot| slot.sign(pid));
            for signal in super::interrupt::SIGNALS {
                if libc::signal(signal, libc::SIG_DFL) == libc::SIG_IGN {
                    libc::signal(signal, libc::SIG_IGN);
                }
            }
            // Rust ignores it, and the program would inherit that.
            libc::signal(libc::SIGPIPE, libc::SIG_DFL);
            libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        }
        let streams: [fn(BorrowedFd) -> _; 3] = [|fd| dup2_stdin(fd), |fd| dup2_stdout(fd), |fd| dup2_stderr(fd)];
        let open = |file: &CStr| rustix::fs::open(file, OFlags::RDWR | OFlags::CLOEXEC, Mode::empty());
        for (replace, source) in streams.into_iter().zip(self.stdio) {
            match source {
                Stdio::Open(source) => replace(source),
                Stdio::Terminal(name) => replace(open(name)?.as_fd()),
                Stdio::Null => replace(open(c"/dev/null")?.as_fd()),
            }?;
        }
        if self.folder != c"." {
            rustix::process::chdir(self.folder)?;
        }
        descriptors::give_back();
        // SAFETY: both lists end in a null pointer, and their strings outlive the call.
        unsafe { libc::execve(self.program.as_ptr(), self.argv.as_ptr(), self.variables.as_ptr()) };
        Err(io::Error::last_os_error())
    }
}
