//! Back ends: the ways to run a command. Each implements `Backend`, and `Backends` finds one by its name.
//!
//! `local` runs a process on this machine. `cluster` hands a script to a scheduler plugin.

mod attempt;
mod backend;
mod batcher;
mod cluster;
mod group;
mod local;
mod pace;
mod registry;
mod script;

pub use attempt::Attempt;
pub use backend::{Backend, Collect, Completion, CompletionQueue, Handover, IsCancelled, Spawn, Started};
pub use registry::Backends;

/// The names of the two scheduler settings that the back end reads itself: how many of a rule's jobs are submitted as
/// one, and the least number of seconds between two polls.
pub const GROUP: &str = "ox.group";
pub const POLL_INTERVAL: &str = "ox.poll_interval";
