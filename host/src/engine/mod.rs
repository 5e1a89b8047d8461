//! The engine: deciding, restoring, running and scheduling jobs. `docs/architecture.md` has its map.
//!
//! To read it, start at `drive`. `schedule` gives each job its `turn`, in which `decide` chooses between leaving it
//! alone, having `files` restore it, and having `execute` run it. All that the engine has to say is an `Event`.

mod commands;
mod conclude;
mod decide;
mod drive;
mod event;
mod execute;
mod executors;
mod files;
mod keying;
mod locks;
mod mentions;
mod order;
mod orphans;
mod outcome;
mod request;
mod results;
mod round;
mod run;
mod runtime;
mod schedule;
mod session;
#[cfg(test)]
mod tests;
mod throttle;
mod toolchain;
mod traced;
mod treatment;
mod turn;

pub use commands::{
    Handled, Locked, LockedJob, Prediction, Pushed, Status, checkout, commit, drift, dry_run, forget, lock, predict,
    push, results, status, unspell,
};
pub use drive::run;
pub use event::{Event, Failure, Reason, Summary};
pub use execute::parse_depfile;
pub use keying::{files_behind_answers, path_of_input};
pub use request::{Frontend, Options, Request};
pub use results::{ResultStore, StoreSettings};
pub use runtime::Runtime;
pub use session::{Config, Session};
