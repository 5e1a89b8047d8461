//! One job's life (decide, restore or run, record), and the scheduler around it.
//!
//! A `Run` is one call of `ox run`. It plays `Round`s, each on one graph: usually one, but more if a job's result
//! changes the plan. All that it has to say goes out as `Event`s.
//!
//! To read it, start at `run`. `schedule` gives each `job` its turn, in which `decide` chooses between `outputs::restore`
//! and `execute`.

mod cluster;
mod commands;
mod decide;
mod event;
mod execute;
mod files;
mod job;
mod outputs;
mod project;
mod rivals;
mod round;
mod run;
mod schedule;
mod sharing;
mod traced;

pub use commands::*;
pub use event::{Event, Failure, Reason, Summary};
pub use project::{Location, Project};
pub use schedule::cancel::{Selection, cancel, live_runs};

use crate::graph::Filter;
use crate::workflow::Materialize;
use bstr::BString;

/// Brings the targets up to date, once no job that a killed run left on a cluster is in the way.
pub fn run(project: &Project, options: &Options, observe: event::Observer) -> crate::error::Result<Summary> {
    cluster::sweep(project, options, observe)?;
    run::run(project, options, observe)
}

/// What the command line asks of a run. The profile and the workflow fill in what it leaves open.
#[derive(Default)]
pub struct Options {
    pub targets: Vec<BString>,
    /// For the tasks among the targets.
    pub arguments: Vec<BString>,
    pub filter: Filter,
    pub jobs: Option<u32>,
    pub keep_going: bool,
    pub no_cache: bool,
    /// No traced job finds its earlier outputs in place, and no incremental result counts.
    pub builds_clean: bool,
    /// Patterns for the rules that run in any case, with all that follows them.
    pub forced_rules: Vec<String>,
    pub replaces_protected: bool,
    pub only_touches: bool,
    /// Runs each job that declares its files, and compares those with what it uses.
    pub audits: bool,
    /// Whether a lone task may have the user's terminal.
    pub lends_terminal: bool,
    pub validator: Option<String>,
    pub checkout: Option<Vec<String>>,
    pub materialize: Option<Materialize>,
    pub limits: Vec<(String, f64)>,
    pub scheduler: Option<String>,
    pub scheduler_settings: Vec<(String, String)>,
}
