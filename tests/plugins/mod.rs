//! Third-party plugins, their sandbox, and the built-in environments.

mod abilities;
mod apptainer;
mod bad_input;
pub mod build;
mod builtins;
mod commands;
mod conda;
mod download;
mod engines;
mod examples;
mod grants;
mod hermetic;
mod keys;
mod kinds;
mod limits;
mod nix;
mod podman;
mod project;
mod stability;
mod uv;

pub use conda::MAKE_CHANNEL;

use project::Project;
use std::path::{Path, PathBuf};

/// A plugin of this kind that was built against version 1.0.0 of the interface. `guests/frozen/` says what it does.
fn frozen(kind: &str) -> PathBuf {
    crate::support::repository(&format!("tests/plugins/fixtures/{kind}.wasm"))
}

/// The pin of a plugin.
fn digest(file: &Path) -> String {
    blake3::hash(&std::fs::read(file).unwrap()).to_string()
}

/// A rule for the frozen executor, under the name `upper`, that turns `in.txt` into `out.txt`.
const SHOUT: &str = r#"
[rule.shout]
executor = "upper"
input = "in.txt"
output = "out.txt"
"#;
