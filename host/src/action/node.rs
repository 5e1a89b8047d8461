//! One job as a graph stores it: ids for its rule, its files and the jobs before it.

use super::intern::PathId;
use super::value::JobValue;
use crate::workspace::Glob;
use bstr::BString;
use std::collections::BTreeSet;
use std::sync::Arc;

/// An index into a front end's definitions.
pub type RuleId = usize;

/// An index into a graph's jobs. The numbering differs between runs, so it is never stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(u32);

impl JobId {
    pub fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Default)]
pub struct Node {
    pub rule: RuleId,
    /// The value of each of the rule's wildcards, interned in `Graph::values`.
    pub wildcards: Box<[PathId]>,
    /// The inputs, in the order of the rule's slots.
    pub inputs: Vec<Input>,
    /// The outputs, one for each of the rule's slots.
    pub outputs: Box<[PathId]>,
    /// The jobs that must finish first. Each comes before this one in the graph.
    pub deps: Vec<JobId>,
    pub extra: Option<Box<Extra>>,
}

#[derive(Clone, Copy)]
pub struct Input {
    pub path: PathId,
    /// An index into the rule's input slots, or `NEEDED`.
    pub entry: u32,
}

impl Input {
    /// Marks an output of a job that the rule needs by name.
    pub const NEEDED: u32 = u32::MAX;
}

/// The fields that few jobs have, kept apart so that a node stays small.
#[derive(Default)]
pub struct Extra {
    /// The tasks that the job needs. Having no outputs, they count by their keys.
    pub tasks: Vec<JobId>,
    pub globs: Vec<Arc<Globbed>>,
    /// Outputs of this job or of later ones that lie in its input folders. Hashing such a folder leaves them out.
    pub later: Vec<PathId>,
    /// The discovered inputs that the plan has taken into account, sorted.
    pub considered: Vec<BString>,
    /// The groups of rules that it needs. The planner expands each once, however many ways lead to it.
    pub groups: BTreeSet<RuleId>,
    /// What the front end has looked up for the job. Its program is filled in from these too.
    pub values: Vec<JobValue>,
}

/// A glob, and what it matched when the plan was made.
pub struct Globbed {
    pub glob: Glob,
    pub files: Vec<BString>,
}

impl Node {
    pub fn extra(&self) -> &Extra {
        static NONE: Extra = Extra {
            tasks: Vec::new(),
            globs: Vec::new(),
            later: Vec::new(),
            considered: Vec::new(),
            groups: BTreeSet::new(),
            values: Vec::new(),
        };
        self.extra.as_deref().unwrap_or(&NONE)
    }

    pub fn extra_mut(&mut self) -> &mut Extra {
        self.extra.get_or_insert_default()
    }
}
