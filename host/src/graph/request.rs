//! What a plan is made from: the workflow, the targets, and what this run and earlier ones have found out.

use super::{Index, Lowered};
use crate::action::Feedback;
use crate::invocation::Invocation;
use crate::workflow::Workflow;
use bstr::BString;
use std::sync::Arc;

/// What earlier runs have left.
pub trait Past: Sync {
    fn ever_made(&self, path: &[u8]) -> bool;
    fn made_folder(&self, path: &[u8]) -> bool;
    /// The files that the job with this identity was found to read.
    fn discovered(&self, job: &[u8]) -> Vec<BString>;
    /// The files and links that the traced job with this identity was found to write.
    fn written(&self, job: &[u8]) -> Vec<BString>;
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// None means the default ones.
    pub targets: &'a [BString],
    /// The folder that the user is in, from the workspace's root.
    pub start: &'a [u8],
    pub feedback: &'a Feedback,
}

pub struct Planner<'w> {
    pub workflow: &'w Workflow,
    pub rules: &'w Arc<Lowered>,
    pub index: &'w Index<'w>,
    pub invocation: &'w Invocation,
    pub past: &'w dyn Past,
}
