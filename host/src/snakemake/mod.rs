//! The Snakefile front end. The user's own Snakemake evaluates the workflow, through the package in `python`, and
//! gives a plan. That is kept for as long as its evidence holds, and lowered to a graph for the engine.

mod evidence;
mod interpreter;
mod lower;
mod plan;
mod planner;
mod services;
mod snakefile;

pub use plan::Rule;
pub use snakefile::{FOLDER, Settings, Snakefile, find_in, is_snakefile};
