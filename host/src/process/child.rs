//! Seeing one process through: its output, its time limit, and its end.

use super::kill::end_job;
use super::spawn::{Stdio, spawn};
use super::trace::Tracer;
use super::watchdog::{Slot, Watchdog};
use super::{Command, Environment, Stream, Terminal, is_interrupted};
use crate::error::{Context, Result};
use crate::workspace::Confined;
use bstr::BString;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{Pid, PidfdFlags, WaitId, WaitIdOptions};
use std::fs::File;
use std::io::{PipeReader, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often a wait looks up to see whether it should stop.
pub(super) const GLANCE: Duration = Duration::from_millis(25);

/// Where and for how long a command runs.
#[derive(Clone, Copy)]
pub struct Launch<'a> {
    pub folder: &'a [u8],
    pub environment: Environment<'a>,
    pub deadline: Option<Instant>,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
    pub tracer: Option<&'a Tracer>,
    /// It takes the place of all three streams, and what comes from it counts as stdout.
    pub terminal: Option<&'a Terminal>,
}

impl<'a> Launch<'a> {
    pub fn new(folder: &'a [u8], deadline: Option<Instant>) -> Self {
        Self {
            folder,
            environment: Environment::default(),
            deadline,
            is_cancelled: &is_interrupted,
            tracer: None,
            terminal: None,
        }
    }

    /// How it ends, if it may not go on.
    pub fn cut_short(&self) -> Option<End> {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        (self.is_cancelled)().then_some(End::Cancelled).or(is_late.then_some(End::TimedOut))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Code(i32),
    Signal(i32),
    /// `ox` stopped it. What it did then, even exiting with 0, does not count.
    TimedOut,
    Cancelled,
}

#[derive(Clone, Copy)]
pub struct Usage {
    /// In bytes. It is never below the peak of `ox` so far, since Linux counts the memory that a process had before `exec`.
    pub max_rss: u64,
    pub cpu: Duration,
}

pub struct Exit {
    pub end: End,
    pub usage: Option<Usage>,
}

impl From<End> for Exit {
    fn from(end: End) -> Self {
        Self { end, usage: None }
    }
}

pub(super) type Sink<'a> = &'a mut dyn FnMut(Stream, &[u8]);

/// A process that was started, with the pipes of its output.
pub(super) struct Child {
    pid: Pid,
    slot: Option<Slot>,
    /// Readable once it has exited. Old kernels have none.
    handle: Option<OwnedFd>,
    pipes: Vec<(Stream, PipeReader)>,
}

impl Child {
    pub fn start(
        command: &Command,
        launch: Launch,
        stdin: Option<BorrowedFd>,
        stdout: Option<BorrowedFd>,
        watchdog: Option<&Arc<Watchdog>>,
    ) -> Result<Self> {
        let pipe = || std::io::pipe().context(|| "cannot make a pipe".into());
        let ((out, out_writer), (err, err_writer)) = (pipe()?, pipe()?);
        let terminal = launch.terminal.map(|terminal| Stdio::Terminal(&terminal.name));
        let stdio = [
            stdin.map(Stdio::Open).or(terminal).unwrap_or(Stdio::Null),
            stdout.map(Stdio::Open).or(terminal).unwrap_or(Stdio::Open(out_writer.as_fd())),
            terminal.unwrap_or(Stdio::Open(err_writer.as_fd())),
        ];
        let screen = launch.terminal.map(Terminal::output).transpose().context(|| "cannot read the terminal".into())?;
        let pipes = match screen {
            Some(screen) => vec![(Stream::Stdout, screen.into())],
            None => vec![(Stream::Stdout, out), (Stream::Stderr, err)],
        };
        let wrapped = terminal.map(|_| Terminal::wrap(command));
        let slot = watchdog.map(|watchdog| watchdog.watch(command, launch.folder));
        let start =
            || spawn(wrapped.as_ref().unwrap_or(command), launch.folder, launch.environment, stdio, slot.as_ref());
        let pid = launch.tracer.map_or_else(start, |tracer| tracer.start(start))?;
        let handle = rustix::process::pidfd_open(pid, PidfdFlags::empty()).ok();
        Ok(Self { pid, slot, handle, pipes })
    }

    /// Waits for output or for the exit, and passes the output on. Says whether there was any.
    pub fn pump(&mut self, patience: Option<Duration>, sink: Sink) -> bool {
        super::note_wait_for_job();
        let brief = self.handle.is_none() && self.pipes.is_empty();
        let timeout = Timespec::try_from(patience.unwrap_or(if brief { GLANCE / 25 } else { GLANCE })).ok();
        let handle = self.handle.iter().filter(|_| patience.is_none()).map(AsFd::as_fd);
        let watched = self.pipes.iter().map(|(_, pipe)| pipe.as_fd()).chain(handle);
        let mut watched: Vec<_> = watched.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)).collect();
        let _ = rustix::event::poll(&mut watched, timeout.as_ref());
        let mut events = watched.iter().map(PollFd::revents).collect::<Vec<_>>().into_iter();
        let mut any = false;
        self.pipes.retain_mut(|(stream, pipe)| match events.next() {
            Some(event) if event.contains(PollFlags::IN) => {
                let mut buffer = [0; 1 << 16];
                let length = pipe.read(&mut buffer).unwrap_or(0);
                sink(*stream, &buffer[..length]);
                any |= length > 0;
                length > 0
            }
            event => event.is_none_or(|event| event.is_empty()),
        });
        any
    }

    /// It stays a zombie until `reap`, so that its id is not given to another.
    pub fn has_exited(&self) -> bool {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        // A process that the tracer is attached to reports its stops here too.
        let found = rustix::process::waitid(WaitId::Pid(self.pid), options);
        !found.is_ok_and(|status| status.is_none_or(|status| status.trapped() || status.stopped()))
    }

    pub fn stop(&mut self, command: &Command, folder: &[u8], sink: Sink) {
        end_job(self.pid, || _ = self.pump(Some(GLANCE / 5), sink));
        clean_up(&command.cleanups, folder);
    }

    /// What it wrote before its exit is in the pipes. What it left in the background may write for ever.
    pub fn reap(mut self, sink: Sink) -> Exit {
        drop(self.slot.take());
        for _ in 0..32 {
            if self.pipes.is_empty() || !self.pump(Some(Duration::ZERO), sink) {
                break;
            }
        }
        // SAFETY: zero is a valid `rusage`, and both pointers lead to live values of the right types.
        let (reaped, status, usage) = unsafe {
            let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
            (libc::wait4(self.pid.as_raw_pid(), &mut status, libc::WNOHANG, &mut usage), status, usage)
        };
        let time = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
        let usage = Usage { max_rss: usage.ru_maxrss as u64 * 1024, cpu: time(usage.ru_utime) + time(usage.ru_stime) };
        let end = match libc::WIFEXITED(status) {
            _ if reaped <= 0 => End::Signal(libc::SIGKILL),
            true => End::Code(libc::WEXITSTATUS(status)),
            false => End::Signal(libc::WTERMSIG(status)),
        };
        Exit { end, usage: Some(usage) }
    }

    pub fn wait(mut self, command: &Command, launch: Launch, sink: Sink) -> Exit {
        let cut_short = loop {
            self.pump(None, sink);
            launch.terminal.into_iter().for_each(Terminal::relay);
            if self.has_exited() {
                break None;
            }
            if let Some(end) = launch.cut_short() {
                self.stop(command, launch.folder, sink);
                break Some(end);
            }
        };
        let exit = self.reap(sink);
        Exit { end: cut_short.unwrap_or(exit.end), ..exit }
    }
}

pub fn clean_up(cleanups: &[Command], folder: &[u8]) {
    for cleanup in cleanups {
        let deadline = Instant::now() + Duration::from_secs(30);
        let _ = capture(cleanup, Launch { is_cancelled: &|| false, ..Launch::new(folder, Some(deadline)) }, 0);
    }
}

/// Runs a short command for its stdout and stderr, of which it keeps about `limit` bytes each.
pub fn capture(command: &Command, launch: Launch, limit: usize) -> Result<(End, [Vec<u8>; 2])> {
    let mut output = [Vec::new(), Vec::new()];
    let stdin = open_stdin(command)?;
    let child = Child::start(command, launch, stdin.as_ref().map(AsFd::as_fd), None, None)?;
    let end = child.wait(command, launch, &mut gather(&mut output, limit)).end;
    Ok((end, output))
}

/// A sink that keeps about `limit` bytes of stdout, and as many of stderr.
pub fn gather(output: &mut [Vec<u8>; 2], limit: usize) -> impl FnMut(Stream, &[u8]) {
    move |stream, bytes| {
        let kept = &mut output[stream as usize];
        kept.extend_from_slice(if kept.len() < limit { bytes } else { b"" });
    }
}

pub(super) fn open_stdin(command: &Command) -> Result<Option<File>> {
    let open = |file: &BString| {
        Confined::new(file, command.stdin_folder.as_ref()).open(0).context(|| format!("cannot read `{file}`"))
    };
    command.stdin.as_ref().map(open).transpose()
}
