//! Seeing one process through: its output, its time limit, and its end.

use super::kill::end_job;
use super::spawn::spawn;
use super::trace::Tracer;
use super::watchdog::{Slot, Watchdog};
use super::{Command, Environment, Stream, Terminal};
use crate::error::{Context, Result};
use crate::invocation::{CancelToken, Invocation};
use crate::sys::{self, Stdio, Usage};
use crate::workspace::{Confined, Workspace};
use bstr::BString;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::OFlags;
use rustix::process::{Pid, WaitId, WaitIdOptions};
use std::fs::File;
use std::io::{PipeReader, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often a wait looks up to see whether it should stop.
pub(super) const GLANCE: Duration = Duration::from_millis(25);

/// What a command has as its stdin, stdout and stderr.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Streams {
    /// Nothing to read, and a pipe for each of the others.
    #[default]
    Apart,
    /// Nothing to read, and one pipe for both others. All that comes counts as stdout, and the command lasts until all
    /// its processes have closed that pipe.
    Merged,
    /// Those of `ox`, with its terminal. Nothing that the command prints is seen.
    Inherited,
}

/// Where and for how long a command runs.
#[derive(Clone, Copy)]
pub struct Launch<'a> {
    pub invocation: &'a Invocation,
    pub folder: &'a [u8],
    pub environment: Environment<'a>,
    pub deadline: Option<Instant>,
    /// If this is set, it is asked instead of the invocation's token.
    pub is_cancelled: Option<&'a (dyn Fn() -> bool + Sync)>,
    pub tracer: Option<&'a Tracer>,
    /// A terminal takes the place of all three streams, and what comes from it counts as stdout.
    pub terminal: Option<&'a Terminal>,
    pub streams: Streams,
}

impl<'a> Launch<'a> {
    pub fn new(invocation: &'a Invocation, folder: &'a [u8], deadline: Option<Instant>) -> Self {
        Self {
            invocation,
            folder,
            environment: Environment::default(),
            deadline,
            is_cancelled: None,
            tracer: None,
            terminal: None,
            streams: Streams::Apart,
        }
    }

    /// How it ends, if it may not go on.
    pub fn cut_short(&self) -> Option<End> {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        let is_cancelled = self.is_cancelled.map_or_else(|| self.invocation.cancel.is_cancelled(), |ask| ask());
        is_cancelled.then_some(End::Cancelled).or(is_late.then_some(End::TimedOut))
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

pub struct Exit {
    pub end: End,
    pub usage: Option<Usage>,
}

impl From<End> for Exit {
    fn from(end: End) -> Self {
        Self { end, usage: None }
    }
}

/// Takes what a command prints.
pub type Sink<'a> = &'a mut dyn FnMut(Stream, &[u8]);

/// A process that was started, with the pipes of its output.
pub(super) struct Child {
    pid: Pid,
    cancel: CancelToken,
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
        let (usual, pipes) = match launch.streams {
            Streams::Apart => (
                [Stdio::Null, Stdio::Open(out_writer.as_fd()), Stdio::Open(err_writer.as_fd())],
                vec![(Stream::Stdout, out), (Stream::Stderr, err)],
            ),
            Streams::Merged => (
                [Stdio::Null, Stdio::Open(out_writer.as_fd()), Stdio::Open(out_writer.as_fd())],
                vec![(Stream::Stdout, out)],
            ),
            Streams::Inherited => ([Stdio::Inherited; 3], Vec::new()),
        };
        let stdio = [
            stdin.map(Stdio::Open).or(terminal).unwrap_or(usual[0]),
            stdout.map(Stdio::Open).or(terminal).unwrap_or(usual[1]),
            terminal.unwrap_or(usual[2]),
        ];
        let screen = launch.terminal.map(Terminal::output).transpose().context(|| "cannot read the terminal".into())?;
        let pipes = screen.map_or(pipes, |screen| vec![(Stream::Stdout, screen.into())]);
        let wrapped = terminal.map(|_| Terminal::wrap(command));
        let slot = watchdog.map(|watchdog| watchdog.watch(command, launch.folder));
        let (Launch { invocation, folder, environment, .. }, command) = (launch, wrapped.as_ref().unwrap_or(command));
        let start = || spawn(invocation, command, folder, environment, stdio, slot.as_ref().map(Slot::report));
        let pid = launch.tracer.map_or_else(start, |tracer| tracer.start(start))?;
        Ok(Self { pid, cancel: invocation.cancel.clone(), slot, handle: sys::exit_handle(pid), pipes })
    }

    /// Waits for output or for the exit, and passes the output on. Says whether there was any.
    pub fn pump(&mut self, patience: Option<Duration>, sink: Sink) -> bool {
        self.cancel.note_wait_for_job();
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

    /// The process stays a zombie until `reap`, so that its id is not given to another.
    pub fn has_exited(&self) -> bool {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        // A process that the tracer is attached to reports its stops here too.
        let found = rustix::process::waitid(WaitId::Pid(self.pid), options);
        !found.is_ok_and(|status| status.is_none_or(|status| status.trapped() || status.stopped()))
    }

    pub fn stop(&mut self, invocation: &Invocation, command: &Command, folder: &[u8], sink: Sink) {
        end_job(self.pid, &invocation.cancel, || _ = self.pump(Some(GLANCE / 5), sink));
        clean_up(invocation, &command.cleanups, folder);
    }

    /// What it wrote before its exit is in the pipes. What it left in the background may write for ever.
    pub fn reap(mut self, sink: Sink) -> Exit {
        drop(self.slot.take());
        for _ in 0..32 {
            if self.pipes.is_empty() || !self.pump(Some(Duration::ZERO), sink) {
                break;
            }
        }
        let (status, usage) = sys::reap(self.pid);
        let end = status.code().map_or_else(|| End::Signal(status.signal().unwrap_or_default()), End::Code);
        Exit { end, usage: Some(usage) }
    }

    pub fn wait(mut self, command: &Command, launch: Launch, sink: Sink) -> Exit {
        let mut has_exited = false;
        let cut_short = loop {
            self.pump(has_exited.then_some(GLANCE), sink);
            launch.terminal.into_iter().for_each(Terminal::relay);
            has_exited = self.has_exited();
            if has_exited && (launch.streams != Streams::Merged || self.pipes.is_empty()) {
                break None;
            }
            if let Some(end) = launch.cut_short() {
                self.stop(launch.invocation, command, launch.folder, sink);
                break Some(end);
            }
        };
        let exit = self.reap(sink);
        Exit { end: cut_short.unwrap_or(exit.end), ..exit }
    }
}

pub fn clean_up(invocation: &Invocation, cleanups: &[Command], folder: &[u8]) {
    for cleanup in cleanups {
        let deadline = Instant::now() + Duration::from_secs(30);
        let _ = capture(
            cleanup,
            Launch { is_cancelled: Some(&|| false), ..Launch::new(invocation, folder, Some(deadline)) },
            0,
        );
    }
}

/// Runs a short command for its stdout and stderr, of which it keeps about `limit` bytes each.
pub fn capture(command: &Command, launch: Launch, limit: usize) -> Result<(End, [Vec<u8>; 2])> {
    let mut output = [Vec::new(), Vec::new()];
    let stdin = open_stdin(&launch.invocation.workspace, command)?;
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

pub(super) fn open_stdin(workspace: &Workspace, command: &Command) -> Result<Option<File>> {
    let open = |file: &BString| {
        Confined::new(workspace, file, command.stdin_folder.as_ref())
            .open(OFlags::empty())
            .context(|| format!("cannot read `{file}`"))
    };
    command.stdin.as_ref().map(open).transpose()
}
