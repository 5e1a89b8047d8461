//! What a plan is made from: the workflow, the targets, and what this run and earlier ones have found out.

use super::Index;
use crate::invocation::Invocation;
use crate::workflow::{RuleId, Workflow};
use bstr::BString;
use foldhash::HashSet;

/// What earlier runs have left.
pub trait Past: Sync {
    fn ever_made(&self, path: &[u8]) -> bool;
    fn made_folder(&self, path: &[u8]) -> bool;
    /// The files that the job with this identity was found to read.
    fn discovered(&self, job: &[u8]) -> Vec<BString>;
    /// The files and links that the traced job with this identity was found to write.
    fn written(&self, job: &[u8]) -> Vec<BString>;
}

/// What a run has found out so far. The default is for a plan that takes the files as they are.
#[derive(Default)]
pub struct Progress {
    /// The rules that have made their files for `after` lists. With `None`, no list waits.
    pub finished: Option<HashSet<RuleId>>,
    /// Paths in output folders that were absent after the folder's job was done.
    pub lacking: HashSet<BString>,
    /// The tasks that a job has turned out to need before it.
    pub precedents: Vec<Precedent>,
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// None means the default ones.
    pub targets: &'a [BString],
    /// The folder that the user is in, from the workspace's root.
    pub start: &'a [u8],
    pub progress: &'a Progress,
}

pub struct Planner<'w> {
    pub workflow: &'w Workflow,
    pub index: &'w Index<'w>,
    pub invocation: &'w Invocation,
    pub past: &'w dyn Past,
}

/// That a task must come before a job. Both are given by their identities.
#[derive(PartialEq)]
pub struct Precedent {
    pub task: Vec<u8>,
    pub reader: Vec<u8>,
}
