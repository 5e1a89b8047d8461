//! What a caller asks of the engine: the front end whose jobs it is to work on, and how.

use super::runtime::Runtime;
use crate::action::{Feedback, Graph, JobId, Materialize};
use crate::error::Result;
use bstr::BString;

/// A source of jobs. The engine knows a workflow only through this, and through the `Rules` of its graphs.
pub trait Frontend: Sync {
    /// The jobs for the next round.
    fn plan(&self, feedback: &Feedback) -> Result<Graph>;

    /// Appends the actions that have come since the graph was planned. It is called often, while jobs run.
    fn extend(&self, _: &Graph) -> Result<()> {
        Ok(())
    }

    /// Whether another plan could have a job that writes this file, or a folder above it.
    fn may_make(&self, file: &[u8]) -> bool;

    /// Whether the plan rests on a file that this job, which has just ended, may have changed.
    fn is_outdated_by(&self, _: JobId) -> bool {
        false
    }

    /// For loose jobs: the folders outside the workspace that hold their sources. All are absolute.
    fn source_folders(&self) -> Vec<BString> {
        Vec::new()
    }

    /// For loose jobs: the paths directly in a folder that any job writes, or writes below, be it planned or not.
    fn made_in(&self, _folder: &[u8]) -> &[BString] {
        &[]
    }

    /// The jobs that a user in the folder `start` means by these rules, and these ids or outputs.
    fn find(&self, graph: &Graph, rules: &[String], names: &[BString], start: &[u8]) -> Vec<JobId>;
}

pub struct Request<'a> {
    pub runtime: &'a Runtime,
    pub frontend: Box<dyn Frontend + 'a>,
    pub options: Options,
}

#[derive(Clone, Default)]
pub struct Options {
    pub jobs: Option<u32>,
    pub keep_going: bool,
    /// With `keep_going`, no job starts once so many have failed.
    pub most_failures: Option<usize>,
    /// While the machine's load is above this, jobs run one at a time.
    pub most_load: Option<f64>,
    /// Loose jobs are keyed on the way to the paths below this absolute folder, so workspaces in there share results.
    pub base_folder: Option<BString>,
    pub no_cache: bool,
    /// No traced job finds its earlier outputs in place, and no incremental result counts.
    pub builds_clean: bool,
    pub replaces_protected: bool,
    pub only_touches: bool,
    /// Each job that declares its files runs, and those are compared with what it uses.
    pub audits: bool,
    /// A lone task may have the user's terminal.
    pub lends_terminal: bool,
    pub validator: Option<String>,
    /// With a remote, files above this size are still judged by their stamps.
    pub stamps_above: Option<u64>,
    /// `checkout` and `materialize` override what the stores and the rules choose.
    pub checkout: Option<Vec<String>>,
    pub materialize: Option<Materialize>,
    /// How much of each resource there is.
    pub limits: Vec<(String, f64)>,
    /// The scheduler for the jobs that may run anywhere.
    pub scheduler: Option<String>,
    /// These override a rule's settings for its scheduler. Of two with one name, the first counts.
    pub scheduler_settings: Vec<(String, String)>,
}

impl Options {
    /// The number of failed jobs at which a run stops.
    pub fn failures_to_stop(&self) -> usize {
        if self.keep_going { self.most_failures.unwrap_or(usize::MAX) } else { 1 }
    }
}
