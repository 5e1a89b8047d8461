//! Running a job. `start` clears its outputs and has `launch` give its command to a back end. `finish` takes over when
//! that has ended, at once or after a wait in a queue, and has `keep` store the result.

mod aids;
mod attempt;
mod changed;
mod depfile;
mod handover;
mod keep;
mod launch;
mod loose;
mod provenance;
mod replay;
mod touch;
mod tracked;
mod undeclared;
mod warnings;

pub use attempt::{Execution, Running, end_cancelled, start};
pub use depfile::parse as parse_depfile;
pub use keep::{add_record, ingest_outputs};
pub use provenance::provenance;
pub use replay::replay;
pub use touch::touch;
pub use tracked::place_inputs;
pub use undeclared::discovered;
