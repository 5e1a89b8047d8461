//! Handing this process's folder, variables, signals and stderr to the library.

use super::{interrupt, output};
use crate::error::{Context, Error, Result};
use crate::invocation::{Invocation, Variables};
use crate::project::Location;
use crate::workspace::Workspace;
use std::path::{Path, PathBuf};

pub fn open(root: &Path) -> Result<Invocation> {
    open_with(root, output::warn_once)
}

pub fn open_with(root: &Path, on_warning: impl Fn(&Error) + Send + Sync + 'static) -> Result<Invocation> {
    let variables = Variables::new(std::env::vars_os());
    Ok(Invocation::new(Workspace::open(root)?, variables, interrupt::CANCEL.clone(), on_warning))
}

/// Finds the user's workspace. `file` is the workflow, if the user has named one.
pub fn locate(file: Option<&Path>) -> Result<Location> {
    Location::find(&current_folder()?, file, open)
}

/// The Ninja build folder that the user is in, if any. Only commands that look at results ask for it.
pub fn locate_build(file: Option<&Path>) -> Result<Option<Location>> {
    Location::find_build(&current_folder()?, file, open)
}

/// That build folder, or else the user's workspace.
pub fn locate_results(file: Option<&Path>) -> Result<Location> {
    locate_build(file)?.map_or_else(|| locate(file), Ok)
}

pub fn current_folder() -> Result<PathBuf> {
    std::env::current_dir().context(|| "cannot tell the current folder".into())
}
