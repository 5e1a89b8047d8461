//! The answer to whether a job has to run.

use crate::engine::event::Reason;
use crate::engine::keying::Inputs;
use crate::key::Parts;
use crate::store::{JobRow, Record};

pub enum Decision {
    /// The job is up to date, as this row has it. The key's parts come along if the state must replace its own.
    Fresh(JobRow, Option<Parts>),
    Restore(JobRow, Box<Record>, Reason),
    Run(Miss),
}

pub struct Miss {
    pub reason: Reason,
    /// What the result will be recorded under, and the parts that this gives. Judging by time reads none of it.
    pub basis: Option<(Inputs, Parts)>,
    /// The result may be used again.
    pub is_reusable: bool,
}
