//! The library behind `ox`. `docs/architecture.md` is the map.

mod activity;
#[doc(hidden)]
pub mod cli;
mod engine;
mod error;
mod graph;
mod invocation;
mod key;
mod limits;
mod memory;
mod plugin;
mod process;
mod remote;
mod store;
mod sync;
mod sys;
mod workflow;
mod workspace;

pub use error::{Error, ErrorKind, Result};
