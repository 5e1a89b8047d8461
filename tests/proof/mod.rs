//! The promise, tested as a database would be: against a model, under crashes and contention, and at the limits.

mod crashes;
mod faults;
mod formats;
mod limits;
mod machine;
mod model;
mod processes;
mod rescue;
