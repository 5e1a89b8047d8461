//! Back ends: the ways to run a command. Each implements `Backend`, and `Backends` finds one by its name.
//!
//! `local` runs a process on this machine. `cluster` hands a script to a scheduler plugin.

mod attempt;
mod backend;
mod batcher;
mod cluster;
mod glances;
mod group;
mod local;
mod outbox;
mod pace;
mod registry;
mod script;

pub use attempt::Attempt;
pub use backend::{Backend, Collect, Completion, CompletionQueue, Handover, IsCancelled, Spawn, Started};
pub use registry::Backends;
