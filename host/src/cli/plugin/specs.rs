//! The plugins that a name, a path or a URL on the command line can stand for.

use crate::error::{Error, Result};
use crate::plugin::{Origin, Spec};
use crate::project::Location;
use crate::workflow::{Options, Workflow};
use std::path::Path;

/// The built-in plugins, then those of the workflow if there is one.
pub fn known(location: &Location) -> Result<Vec<Spec>> {
    let workflow =
        location.has_workflow().then(|| Workflow::load(&location.invocation, &location.file, Options::default()));
    Ok(Spec::builtins().chain(workflow.transpose()?.unwrap_or_default().plugins).collect())
}

/// A plugin that no workflow has declared, by the path or the URL that the user typed. It has no grants.
pub fn undeclared(location: &Location, typed: &str) -> Spec {
    let is_url = typed.starts_with("https://") || typed.starts_with("http://");
    Spec::new(typed, if is_url { Origin::Url(typed.into()) } else { Origin::Path(location.resolve(Path::new(typed))) })
}

/// Whether a name can be a bare key of a workflow and the name of a crate, and is not taken by `ox` itself.
pub fn check_name(name: &str) -> Result<()> {
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if name == "local" || Spec::builtins().any(|builtin| builtin.name == name) {
        return Err(Error::new(format!("`{name}` is the name of a built-in")));
    }
    if !is_plain {
        let error = Error::new(format!("`{name}` cannot name a plugin"));
        return Err(error.note("a name is a letter, then letters, digits, `-` and `_`"));
    }
    Ok(())
}
