//! What a run has learnt in its earlier rounds, for the front end to plan the next one with.

use super::node::RuleId;
use bstr::BString;
use foldhash::HashSet;

/// The default is for a plan that takes the files as they are.
#[derive(Clone, Default)]
pub struct Feedback {
    /// What preliminary graphs have made. With `None`, no plan is preliminary.
    pub finished: Option<HashSet<Prerequisite>>,
    /// Inputs inside an output folder that its job did not write. The next plan leaves them out.
    pub missing_members: HashSet<BString>,
    pub discovered_edges: Vec<DiscoveredEdge>,
}

impl Feedback {
    pub fn at_start() -> Self {
        Self { finished: Some(HashSet::default()), ..Self::default() }
    }
}

/// Jobs whose files a front end has to read before it can plan the rest: those of a rule that have these wildcards.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prerequisite {
    pub rule: RuleId,
    pub values: Vec<(String, BString)>,
}

/// A task that a job has turned out to need before it. Both are given by their identities.
#[derive(Clone, PartialEq)]
pub struct DiscoveredEdge {
    pub task: Vec<u8>,
    pub reader: Vec<u8>,
}
