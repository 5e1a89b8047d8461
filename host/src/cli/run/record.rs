//! Adding a run to the history.

use super::details;
use super::journal::Pages;
use crate::action::Graph;
use crate::engine::Summary;
use crate::error::{Error, Result};
use crate::project::Project;
use crate::store::{History, RunEntry};
use bstr::BString;
use std::time::Duration;

pub struct Ended<'a> {
    pub summary: Result<&'a Summary, &'a Error>,
    /// A run that did not come to its end has none.
    pub graph: Option<&'a Graph>,
    pub targets: &'a [BString],
    pub note: Option<String>,
    pub duration: Duration,
}

pub fn record(project: &Project, ended: Ended, pages: &Pages) -> Result<()> {
    let started = crate::store::now().saturating_sub(ended.duration);
    let &Summary { succeeded, failed, skipped, cancelled, .. } = ended.summary.unwrap_or(&pages.summary());
    let entry = RunEntry {
        run_id: format!("{}-{}", started.as_secs(), std::process::id()),
        started: started.as_secs(),
        duration_ms: ended.duration.as_millis() as u64,
        targets: ended.targets.iter().map(ToString::to_string).collect(),
        folder: project.location.start.to_string(),
        note: ended.note,
        succeeded,
        failed,
        skipped,
        cancelled,
        restored: pages.restored,
        saved_ms: pages.saved_ms,
        error: ended.summary.err().map(Error::to_string),
    };
    History(&project.workspace).append(&entry, &pages.steps)?;
    if pages.steps.is_empty() {
        Ok(())
    } else {
        details::keep(project, &entry, ended.graph, (&pages.steps, &pages.logs))
    }
}
