//! Handing this process's folder, variables, signals and stderr to the library.

use super::{interrupt, output};
use crate::error::{Context, Result};
use crate::invocation::{Invocation, Variables};
use crate::project::Location;
use crate::workspace::Workspace;
use std::path::{Path, PathBuf};

pub fn open(root: &Path) -> Result<Invocation> {
    let variables = Variables::new(std::env::vars_os());
    Ok(Invocation::new(Workspace::open(root)?, variables, interrupt::CANCEL.clone(), output::warn_once))
}

/// Finds the user's workspace. `file` is the workflow, if the user has named one.
pub fn locate(file: Option<&Path>) -> Result<Location> {
    Location::find(&current_folder()?, file, open)
}

pub fn current_folder() -> Result<PathBuf> {
    std::env::current_dir().context(|| "cannot tell the current folder".into())
}
