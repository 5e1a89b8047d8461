//! Messages on the socket. Each is a line `SIZE JSON`, and then a payload of SIZE bytes.

use crate::error::{Context, Error, Result};
use crate::limits;
use crate::sync::lock;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// A value of up to so many bytes travels as a payload. A larger one goes through a file.
pub const LARGEST_INLINE: u64 = 64 << 10;

/// The warnings that the client has not been sent yet.
#[derive(Clone, Default)]
pub struct Warnings(Arc<Mutex<Vec<Error>>>);

impl Warnings {
    pub fn collector(&self) -> impl Fn(&Error) + Send + Sync + use<> {
        let all = self.0.clone();
        move |warning| lock(&all).push(warning.clone())
    }

    pub fn take(&self) -> Vec<Error> {
        std::mem::take(&mut lock(&self.0))
    }
}

pub struct Reply(pub Value, pub Vec<u8>);

impl From<Value> for Reply {
    fn from(value: Value) -> Self {
        Self(value, Vec::new())
    }
}

pub struct Wire<'a> {
    socket: BufReader<UnixStream>,
    warnings: &'a Warnings,
}

/// An error with its places, notes and hint.
fn words(error: &Error) -> String {
    let mut lines = Vec::new();
    for problem in error.each() {
        let place = problem.spans.first().map(|span| format!("{span}: ")).unwrap_or_default();
        lines.push(place + &problem.message);
        lines.extend(problem.notes.iter().map(|note| format!("  {note}")));
        lines.extend(problem.hint.iter().map(|hint| format!("hint: {hint}")));
    }
    lines.join("\n")
}

impl<'a> Wire<'a> {
    pub fn new(socket: UnixStream, warnings: &'a Warnings) -> Self {
        Self { socket: BufReader::with_capacity(64 << 10, socket), warnings }
    }

    /// Whether a request, or the end of them, comes within this time.
    pub fn waits_for(&self, time: Duration) -> bool {
        let (mut socket, time) = ([PollFd::new(self.socket.get_ref(), PollFlags::IN)], Timespec::try_from(time).ok());
        !self.socket.buffer().is_empty() || poll(&mut socket, time.as_ref()) != Ok(0)
    }

    /// The next message. There is none if the client has gone, even in the middle of one.
    pub fn receive<T: DeserializeOwned>(&mut self) -> Result<Option<(T, Vec<u8>)>> {
        let mut line = Vec::new();
        let is_read = self.socket.by_ref().take(limits::CALL.most as u64 + 1).read_until(b'\n', &mut line).is_ok();
        limits::CALL.check(line.len())?;
        if !is_read || line.last() != Some(&b'\n') {
            return Ok(None);
        }
        let unreadable = || "cannot read a request; the Python package and `ox` must be of one version".into();
        let (size, message) = line.split_at(line.iter().position(|byte| *byte == b' ').unwrap_or(0));
        let size: u64 = serde_json::from_slice(size).context(unreadable)?;
        limits::CALL.check(size as usize)?;
        let (message, mut payload) = (serde_json::from_slice(message).context(unreadable)?, vec![0; size as usize]);
        Ok(self.socket.read_exact(&mut payload).ok().map(|()| (message, payload)))
    }

    /// Sends an answer, and with it the warnings so far. They stay if the client has gone.
    pub fn send(&mut self, answer: Result<Reply>) {
        let (mut message, payload) = match answer {
            Ok(Reply(value, payload)) => (Value::from_iter([("ok", value)]), payload),
            Err(error) => (json!({ "error": words(&error) }), Vec::new()),
        };
        let warnings = self.warnings.take();
        if !warnings.is_empty() {
            message["warnings"] = warnings.iter().map(words).collect();
        }
        let bytes = [format!("{} {message}\n", payload.len()).as_bytes(), &payload].concat();
        if self.socket.get_ref().write_all(&bytes).is_err() {
            warnings.iter().for_each(self.warnings.collector());
        }
    }

    pub fn hang_up(&self) {
        // It fails only if the client has hung up first.
        let _ = self.socket.get_ref().shutdown(Shutdown::Both);
    }
}
