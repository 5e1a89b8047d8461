//! Starting a command so that it is traced, and collecting its trace.

use super::account::{Scope, Trace};
use super::ledger::Ledger;
use crate::error::Result;
use crate::sys::trace::{Listener, Sentinel, probe};
use rustix::process::Pid;
use std::io::{self, PipeWriter};
use std::os::fd::AsFd;
use std::sync::{Mutex, mpsc};
use std::thread::JoinHandle;

/// Traces one command.
pub struct Tracer(Mutex<Stage>);

enum Stage {
    Ready(Box<Scope>),
    Listening(Sentinel, PipeWriter, JoinHandle<Option<Trace>>),
    Failed(String),
}

impl Tracer {
    pub fn new(scope: Scope) -> Self {
        Self(Mutex::new(Stage::Ready(Box::new(scope))))
    }

    /// Calls `spawn` so that the process is traced, or if that cannot be done, so that it is not.
    pub(in crate::process) fn start(&self, spawn: impl Fn() -> Result<Pid> + Sync) -> Result<Pid> {
        let mut stage = crate::sync::lock(&self.0);
        let Stage::Ready(scope) = std::mem::replace(&mut *stage, Stage::Failed("it started twice".into())) else {
            return spawn();
        };
        let attempt = || -> io::Result<_> {
            probe().map_err(io::Error::other)?;
            let detail = scope.detail;
            let ((stop, stopper), (sender, receiver)) = (io::pipe()?, mpsc::sync_channel(1));
            let recorder = std::thread::Builder::new().spawn(move || {
                let listener: Listener = receiver.recv().ok()?;
                let (invocation, mut ledger) = (scope.invocation.clone(), Ledger::new(*scope));
                let peer = listener.record(stop, invocation.workspace.as_fd(), &mut ledger);
                Some(Trace { peer, ..ledger.finish() })
            })?;
            let start = || {
                let _ = sender.send(Listener::install(detail)?);
                Ok::<_, io::Error>((Sentinel::post()?, spawn()))
            };
            let (sentinel, started) = std::thread::scope(|threads| {
                let starter = std::thread::Builder::new().spawn_scoped(threads, start)?;
                starter.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })?;
            Ok((started, Stage::Listening(sentinel, stopper, recorder)))
        };
        let started;
        (started, *stage) =
            attempt().unwrap_or_else(|error| (spawn(), Stage::Failed(format!("it cannot be traced: {error}"))));
        started
    }

    /// Call this once the command has been waited for.
    pub fn finish(self) -> Trace {
        let blind = |why: String| Trace { gap: Some(why), ..Trace::default() };
        match crate::sync::Unpoisoned::unpoisoned(self.0.into_inner()) {
            Stage::Ready(_) => blind("it did not run as a process of its own".into()),
            Stage::Failed(why) => blind(why),
            Stage::Listening(sentinel, stopper, recorder) => {
                drop(sentinel);
                drop(stopper);
                recorder.join().ok().flatten().unwrap_or_else(|| blind("its trace was lost".into()))
            }
        }
    }
}
