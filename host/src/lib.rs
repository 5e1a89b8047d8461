//! The library behind `ox`. A program opens a [`Session`] on a folder, adds [`Action`]s, and runs them.
//!
//! `docs/library.md` has an example, and `docs/architecture.md` is the map of the code.

mod action;
mod activity;
#[doc(hidden)]
pub mod cli;
mod data;
mod engine;
mod error;
mod exec;
mod graph;
mod invocation;
mod key;
mod limits;
mod metrics;
mod net;
mod ninja;
mod plugin;
mod process;
mod project;
mod remote;
mod serve;
mod snakemake;
mod store;
mod sync;
mod sys;
mod workflow;
mod workspace;

pub use action::{Action, Job};
pub use engine::{Config, Event, Failure, Reason, Session, Summary};
pub use error::{Error, ErrorKind, Result};
pub use invocation::CancelToken;
pub use process::Stream;
