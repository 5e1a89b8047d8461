//! The promise, tested as a database would be: against a model and real tools, under crashes and contention, and at the limits.

mod crashes;
pub mod dice;
mod faults;
mod field;
mod formats;
mod histories;
mod limits;
mod machine;
mod manifests;
mod memory;
mod model;
mod processes;
mod rescue;
