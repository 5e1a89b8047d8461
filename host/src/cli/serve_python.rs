//! `ox serve-python`: the child process of the Python package. It is private to that package, and so hidden.

use super::{invocation, output};
use crate::error::{Context, Result};
use crate::project::Location;
use crate::serve::{self, Warnings};
use std::os::fd::AsFd;

pub fn run() -> Result<()> {
    let socket = std::io::stdin().as_fd().try_clone_to_owned().context(|| "cannot use standard input".into())?;
    let warnings = Warnings::default();
    let open = |root: &_| invocation::open_with(root, warnings.collector());
    let served =
        serve::serve(socket.into(), &warnings, || Location::find_toml(&invocation::current_folder()?, None, open));
    // The caller has gone, and no longer hears of these.
    warnings.take().iter().for_each(output::warning);
    served
}
