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
