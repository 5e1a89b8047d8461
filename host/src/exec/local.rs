//! The back end for this machine. `-j` limits these jobs, so each may keep the thread that starts it.

use super::backend::{Backend, CompletionQueue, Spawn, Started};
use crate::error::Result;
use crate::process::{Sink, Supervisor};
use std::sync::Arc;

impl Backend for Supervisor {
    fn start(self: Arc<Self>, spawn: Spawn, sink: Sink, _: &CompletionQueue) -> Result<Started> {
        let exit = match spawn.request {
            Some((token, payload)) => self.request(spawn.command, token, payload, spawn.launch, sink),
            None => self.run(spawn.command, spawn.launch, sink),
        };
        exit.map(Started::Finished)
    }
}
