//! A workflow's part in tracked data: which remote is for it, and which paths are not data at all.

use super::location::Location;
use super::open::Project;
use super::sharing::data_settings;
use crate::data::Store;
use crate::error::Result;
use crate::graph::Index;
use crate::workflow::{Options, Workflow};
use crate::workspace::path;
use std::sync::Arc;

/// The store for a command that is about data. It needs no workflow, and none that loads: that may take the very data.
pub fn open_data(location: &Location, options: Options) -> Result<Arc<Store>> {
    let (store, options) =
        (Store::new(location.invocation.clone()), location.toml_options(Options { may_be_absent: true, ..options }));
    store.set_remote(data_settings(
        &Workflow::outline(&location.invocation, &location.file, options)?,
        location,
        options,
    )?);
    Ok(store.into())
}

/// A rule whose jobs write at this path or below it, or in a folder above it.
pub fn rule_writing_at<'p>(project: &'p Project, file: &[u8]) -> Result<Option<&'p str>> {
    let index = Index::new(&project.workflow)?;
    let mut made = None;
    for above in path::with_ancestors(file) {
        // A pattern may fit a source by chance.
        if index.has_exact(above) || project.state.ever_made(above)? {
            made = made.or(index.candidates(above).first().map(|candidate| project.workflow.rule(candidate.rule)));
        }
    }
    let is_below = |pattern: String| path::below(file, pattern.as_bytes()).is_some();
    let mut rules = project.workflow.rules.iter();
    let below = rules.find(|rule| rule.outputs.iter().any(|output| is_below(output.pattern().to_string())));
    Ok(made.or(below).map(|rule| &*rule.name))
}
