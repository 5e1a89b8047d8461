//! The TOML front end as the commands use it: a workspace with its workflow, and the engine's runtime for that. A Ninja
//! build folder is a project without a workflow, and one with a Snakefile takes its jobs from that.

mod commits;
mod data;
mod goal;
mod location;
mod open;
mod past;
mod pinned;
mod sharing;
mod watched;

pub use commits::{LOCK_FILE, fetch_result, lock_at, pinned_key};
pub use data::{open_data, rule_writing_at};
pub use goal::Goal;
pub use location::Location;
pub use open::Project;
pub use past::{Stored, hex_prefix, only};
pub use pinned::Pinned;
pub use watched::Watched;
