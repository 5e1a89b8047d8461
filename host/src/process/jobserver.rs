//! GNU Make's jobserver: a pipe that holds a byte for each job that may start beside the first.
//!
//! `ox` joins the one that it was started under, or makes its own. A job never gets that pipe itself, but a `Loan` with a
//! pipe of its own. So `ox` knows how many tokens each job has, and takes them back however the job ends.

use super::command::Command;
use crate::error::{Context, Error, Result};
use crate::invocation::Variables;
use crate::sync::lock;
use crate::sys;
use crate::workspace::path;
use bstr::ByteSlice;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::{Mode, OFlags};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

/// How often a wait looks for a token that has not come through the pipe, and how often a loan is adjusted.
const PAUSE: Duration = Duration::from_millis(4);

/// A pipe surely holds so many bytes.
const MOST_TOKENS: usize = 4096;

pub struct Jobserver {
    /// Open for reading and writing, and never waits.
    pipe: File,
    /// How many jobs it lets run at once, if that is known.
    pub size: Option<usize>,
    /// Every process has one token that was never in the pipe.
    has_own_token: AtomicBool,
    /// No other process shares it, so tokens that are idle may as well lie with a job.
    is_private: bool,
    /// How many jobs wait for a token, and how many loans have found none to lend.
    waiting: AtomicUsize,
    wanting: AtomicUsize,
}

/// The right to run one job. Dropping it gives it back.
pub struct Token<'a>(&'a Jobserver, Option<u8>);

impl Drop for Token<'_> {
    fn drop(&mut self) {
        match self.1 {
            Some(byte) => drop((&self.0.pipe).write_all(&[byte])),
            None => self.0.has_own_token.store(true, SeqCst),
        }
    }
}

/// Opens a pipe anew, since its other users must not find that it has ceased to wait.
fn reopen(pipe: &Path) -> io::Result<File> {
    let file = File::from(rustix::fs::open(pipe, OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?);
    if file.metadata()?.file_type().is_fifo() { Ok(file) } else { Err(io::Error::other("it is no pipe")) }
}

fn new_pipe() -> Result<File> {
    io::pipe()
        .and_then(|(end, _)| reopen(&sys::path_of_descriptor(end.as_fd())))
        .context(|| "cannot make a jobserver".into())
}

fn take_byte(mut pipe: &File) -> Option<u8> {
    let mut byte = [0];
    pipe.read(&mut byte).is_ok_and(|length| length == 1).then_some(byte[0])
}

impl Jobserver {
    pub fn new(size: usize) -> Result<Self> {
        let mut pipe = new_pipe()?;
        pipe.write_all(&vec![b'+'; size.clamp(1, MOST_TOKENS) - 1]).context(|| "cannot fill a jobserver".into())?;
        Ok(Self { is_private: true, ..Self::on(pipe, Some(size)) })
    }

    fn on(pipe: File, size: Option<usize>) -> Self {
        Self { pipe, size, has_own_token: true.into(), is_private: false, waiting: 0.into(), wanting: 0.into() }
    }

    /// The jobserver that `MAKEFLAGS` names, if any.
    pub fn join(variables: &Variables) -> Result<Option<Self>> {
        let words = || variables.get("MAKEFLAGS").unwrap_or_default().fields();
        let address = words().filter_map(|word| {
            word.strip_prefix(b"--jobserver-auth=").or_else(|| word.strip_prefix(b"--jobserver-fds="))
        });
        // Make gives negative numbers to a command that is not to join.
        let Some(address) = address.last().filter(|address| !address.starts_with(b"-")) else { return Ok(None) };
        let number = |text: &[u8]| text.to_str().ok()?.parse::<u16>().ok();
        let inherited = || {
            let (reader, writer) = address.split_once_str(",")?;
            sys::inherited_pipe(number(writer)?.into()).and(sys::inherited_pipe(number(reader)?.into()))
        };
        let Some(pipe) = address.strip_prefix(b"fifo:").map(|named| path::os(named).into()).or_else(inherited) else {
            let error =
                Error::new("the jobserver that `MAKEFLAGS` names was not passed on, so ox does not share its `-j`");
            return Err(error.hint("put `+` before the command in the Makefile"));
        };
        let pipe = reopen(&pipe).context(|| format!("cannot join the jobserver `{}`", address.as_bstr()))?;
        let size = words().filter_map(|word| number(word.strip_prefix(b"-j")?)).last();
        Ok(Some(Self::on(pipe, size.map(usize::from))))
    }

    pub fn try_take(&self) -> Option<Token<'_>> {
        let byte = if self.has_own_token.swap(false, SeqCst) { None } else { Some(take_byte(&self.pipe)?) };
        Some(Token(self, byte))
    }

    /// Waits for a token, unless `gives_up`.
    pub fn take(&self, gives_up: impl Fn() -> bool) -> Option<Token<'_>> {
        self.waiting.fetch_add(1, SeqCst);
        let mut token = self.try_take();
        while token.is_none() && !gives_up() {
            let _ = rustix::event::poll(
                &mut [PollFd::new(&self.pipe, PollFlags::IN)],
                Timespec::try_from(PAUSE).ok().as_ref(),
            );
            token = self.try_take();
        }
        self.waiting.fetch_sub(1, SeqCst);
        token
    }
}

/// The jobserver of one job. It holds spare tokens while nobody else is known to want them.
pub struct Loan<'a> {
    server: &'a Jobserver,
    pipe: File,
    lent: Mutex<Vec<Token<'a>>>,
    is_wanting: AtomicBool,
}

impl<'a> Loan<'a> {
    pub fn new(server: &'a Jobserver) -> Result<Self> {
        Ok(Self { server, pipe: new_pipe()?, lent: Mutex::default(), is_wanting: false.into() })
    }

    /// The command with the pipe as its descriptors 8 and 9, and with `MAKEFLAGS` to say so.
    ///
    /// Make before 4.4 knows only descriptors, and Ninja only paths. Make takes what follows `--` for a variable, and
    /// the others take the last address, so each finds the kind that it knows.
    pub fn wrap(&self, command: &Command, variables: &Variables) -> Command {
        let pipe = sys::path_of_descriptor(self.pipe.as_fd());
        let own = command.variables.iter().find(|(name, _)| name == "MAKEFLAGS").map(|(_, flags)| &flags[..]);
        let old = own.or(variables.get("MAKEFLAGS")).unwrap_or_default();
        let (options, definitions) = old.split_once_str(" -- ").unwrap_or((old, b""));
        let is_kept = |word: &&[u8]| !word.starts_with(b"-j") && !word.starts_with(b"--jobserver-");
        let size = self.server.size.map(|size| size.to_string()).unwrap_or_default();
        let flags = [
            &bstr::join(" ", options.split_str(" ").filter(is_kept))[..],
            format!(" -j{size} --jobserver-auth=8,9 -- ").as_bytes(),
            &bstr::join(" ", definitions.split_str(" ").filter(is_kept)),
            b" --jobserver-auth=fifo:",
            path::bytes(&pipe),
        ]
        .concat();
        let wrapper = [b"/bin/sh", &b"-c"[..], b"exec 8<>\"$0\" 9>&8; exec \"$@\"", path::bytes(&pipe)].map(Into::into);
        let others = command.variables.iter().filter(|(name, _)| name != "MAKEFLAGS").cloned();
        Command {
            argv: wrapper.into_iter().chain(command.argv.iter().cloned()).collect(),
            variables: others.chain([("MAKEFLAGS".into(), flags.into())]).collect(),
            shortcut: None,
            ..command.clone()
        }
    }

    /// Lends tokens for as long as `work` takes. All come back when the loan is dropped.
    pub fn serve<T>(&self, work: impl FnOnce() -> T) -> T {
        let (done, is_done) = std::sync::mpsc::channel::<()>();
        // Ninja looks for tokens only when it starts, and when one of its commands ends.
        self.adjust();
        let result = std::thread::scope(|scope| {
            // Without this thread, the job keeps the tokens that it has now.
            let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                while is_done.recv_timeout(PAUSE) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                    self.adjust();
                }
            });
            let _done = done;
            work()
        });
        self.set_wanting(false);
        result
    }

    fn set_wanting(&self, is_wanting: bool) {
        match (self.is_wanting.swap(is_wanting, SeqCst), is_wanting) {
            (false, true) => self.server.wanting.fetch_add(1, SeqCst),
            (true, false) => self.server.wanting.fetch_sub(1, SeqCst),
            _ => 0,
        };
    }

    fn adjust(&self) {
        let (mut lent, server) = (lock(&self.lent), self.server);
        let wanted = match server.waiting.load(SeqCst) {
            0 if server.is_private && server.wanting.load(SeqCst) == 0 => MOST_TOKENS,
            waiting => usize::from(waiting == 0),
        };
        let spare = rustix::io::ioctl_fionread(&self.pipe).map_or(wanted, |bytes| bytes as usize);
        (wanted..spare).map_while(|_| take_byte(&self.pipe)).for_each(|_| drop(lent.pop()));
        let before = lent.len();
        lent.extend((spare..wanted).map_while(|_| server.try_take().filter(|_| (&self.pipe).write_all(b"+").is_ok())));
        self.set_wanting(spare == 0 && lent.len() == before);
    }
}
