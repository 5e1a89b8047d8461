//! The TOML front end as the commands use it: a workspace with its workflow, and the engine's runtime for that.

mod goal;
mod location;
mod open;
mod past;
mod watched;

pub use goal::Goal;
pub use location::Location;
pub use open::Project;
pub use past::{Stored, hex_prefix, only};
pub use watched::Watched;
