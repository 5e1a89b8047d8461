//! Persistent workers: processes that take one request after another. The WIT describes their protocol.

use super::child::{Child, Sink};
use super::watchdog::Watchdog;
use super::{Command, End, Launch, Stream};
use crate::error::{Context, Error, Result};
use crate::invocation::Invocation;
use bstr::{BString, ByteSlice};
use std::io::{ErrorKind, PipeWriter, Write};
use std::os::fd::AsFd;
use std::sync::Arc;

const LONGEST_FRAME: usize = 16 << 20;

pub struct Worker {
    /// What jobs must agree in to share it.
    pub kind: Vec<u8>,
    command: Command,
    folder: BString,
    pub(super) child: Child,
    requests: PipeWriter,
}

impl Worker {
    /// Starts a worker that is no job's. It must end by itself when its stdin is closed.
    pub fn unwatched(command: &Command, launch: Launch) -> Result<Self> {
        Self::start(Vec::new(), command, launch, None)
    }

    pub(super) fn start(
        kind: Vec<u8>,
        command: &Command,
        launch: Launch,
        watchdog: Option<&Arc<Watchdog>>,
    ) -> Result<Self> {
        let (stdin, requests) = std::io::pipe().context(|| "cannot make a pipe".into())?;
        rustix::fs::fcntl_setfl(&requests, rustix::fs::OFlags::NONBLOCK).context(|| "cannot set up a pipe".into())?;
        let child = Child::start(command, launch, Some(stdin.as_fd()), None, watchdog)?;
        Ok(Self { kind, command: command.clone(), folder: launch.folder.into(), child, requests })
    }

    pub fn retire(mut self, invocation: &Invocation) {
        drop(self.requests);
        self.child.stop(invocation, &self.command, &self.folder, &mut |_, _| ());
        self.child.reap(&mut |_, _| ());
    }

    pub fn serve(&mut self, payload: &[u8], launch: Launch, sink: Sink) -> Result<End> {
        let broken = |what: &str| Error::new(format!("the worker `{}` {what}", self.command.program().as_bstr()));
        let request = [&(payload.len() as u32).to_be_bytes(), payload].concat();
        let (mut unsent, mut received) = (&request[..], Vec::new());
        loop {
            match self.requests.write(unsent) {
                Ok(sent) => unsent = &unsent[sent..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => unsent = b"",
            }
            let had_exited = self.child.has_exited();
            let patience = (!unsent.is_empty()).then_some(std::time::Duration::from_micros(200));
            let any = self.child.pump(patience, &mut |stream, bytes| match stream {
                Stream::Stdout => received.extend_from_slice(bytes),
                Stream::Stderr => sink(stream, bytes),
            });
            while let Some((&[tag, a, b, c, d], rest)) = received.split_first_chunk() {
                let length = u32::from_be_bytes([a, b, c, d]) as usize;
                match (tag, rest.get(..length)) {
                    (0..=2, None) if length <= LONGEST_FRAME => break,
                    (1, Some(data)) => sink(Stream::Stdout, data),
                    (2, Some(data)) => sink(Stream::Stderr, data),
                    (0, Some(status)) => {
                        return status.to_str_lossy().parse().map(End::Code).map_err(|_| broken("sent a bad status"));
                    }
                    _ => return Err(broken("sent something that is not a frame")),
                }
                received.drain(..5 + length);
            }
            if let Some(end) = launch.cut_short() {
                return Ok(end);
            }
            if had_exited && !any {
                return Err(broken("ended without answering"));
            }
        }
    }
}
