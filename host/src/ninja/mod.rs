//! The Ninja front end: a build folder with its manifest. Each edge becomes a loose job. `docs/ninja.md` is the manual.

mod build;
mod examine;
mod folder;
mod lower;
mod manifest;
mod past;
mod plan;
mod rules;
mod targets;
pub mod tools;
mod walk;

pub use build::{Build, Settings};
pub use folder::{DEFAULT_MANIFEST, STATE_FOLDER, cause, manifest_in};
pub use manifest::VERSION;
pub use plan::Goal;
