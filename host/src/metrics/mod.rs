//! Experiments: the params and the metrics of results, in the workspace, in the cache or at a commit.
//!
//! Each of those gives `Outcome`s. A `Trial` is the outcome of a job that has metrics or plots, with the params of all
//! that led to it. It names its files by their digests, so it can be kept and read later.

mod cell;
mod outcome;
mod plot;
mod read;
mod sheet;
mod sources;
mod table;
mod trial;
mod values;

pub use cell::Cell;
pub use plot::charts;
pub use read::Reader;
pub use sources::{after_run, at_commit, check_declared, in_cache, in_workspace};
pub use table::{Difference, Row, differences, rows, sort};
pub use trial::Trial;
