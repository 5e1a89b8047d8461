//! Lending the user's terminal to one job, through a pseudo-terminal, so that what it prints can still be kept.

use super::command::Command;
use rustix::termios::{self, InputModes, LocalModes, OptionalActions, OutputModes, Termios};
use std::ffi::CString;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub struct Terminal {
    master: File,
    /// The job's side, held open so that the master does not hang up before the job has opened it.
    _slave: OwnedFd,
    pub(super) name: CString,
    /// The user's settings, to put back.
    saved: Termios,
    was_typed_at: AtomicBool,
}

impl Terminal {
    /// Whether `ox` is in the foreground of a terminal, with all its streams.
    pub fn is_at_hand() -> bool {
        let is_foreground = termios::tcgetpgrp(io::stdin()).is_ok_and(|group| group == rustix::process::getpgrp());
        is_foreground && io::stdout().is_terminal() && io::stderr().is_terminal()
    }

    pub fn lend() -> io::Result<Self> {
        let ((master, slave, name), saved) = (crate::sys::open_pseudo_terminal()?, termios::tcgetattr(io::stdin())?);
        // The user's terminal goes on translating line ends and sending signals. The job's edits and echoes lines.
        let (mut inner, mut outer) = (saved.clone(), saved.clone());
        inner.output_modes -= OutputModes::OPOST;
        outer.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::IEXTEN;
        outer.input_modes -= InputModes::ICRNL;
        termios::tcsetattr(&slave, OptionalActions::Now, &inner)?;
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &outer)?;
        let terminal = Self { master, _slave: slave, name, saved, was_typed_at: AtomicBool::new(false) };
        terminal.resize();
        Ok(terminal)
    }

    /// The end of a terminal's first process hangs up on the others. What a job leaves running is to live on.
    pub(super) fn wrap(command: &Command) -> Command {
        let wrapper = ["/bin/sh", "-c", "trap '' HUP; exec \"$@\"", "ox"].map(Into::into);
        Command { argv: wrapper.into_iter().chain(command.argv.iter().cloned()).collect(), ..command.clone() }
    }

    pub(super) fn output(&self) -> io::Result<OwnedFd> {
        self.master.as_fd().try_clone_to_owned()
    }

    fn resize(&self) {
        let _ = termios::tcgetwinsize(io::stdout()).and_then(|size| termios::tcsetwinsize(&self.master, size));
    }

    /// Passes on what has been typed, and the window's size.
    pub(super) fn relay(&self) {
        self.resize();
        let mut keys = [0; 1024];
        if rustix::io::ioctl_fionread(io::stdin()).is_ok_and(|waiting| waiting > 0)
            && let Ok(length) = rustix::io::read(io::stdin(), &mut keys)
        {
            self.was_typed_at.store(true, Relaxed);
            let _ = (&self.master).write_all(&keys[..length]);
        }
    }

    pub fn was_typed_at(&self) -> bool {
        self.was_typed_at.load(Relaxed)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.saved);
    }
}
