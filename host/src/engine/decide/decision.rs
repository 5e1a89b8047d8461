//! The answer to whether a job has to run.

use crate::engine::event::Reason;
use crate::engine::keying::Inputs;
use crate::key::Parts;
use crate::store::{JobRow, Record};

pub enum Decision {
    /// The outputs are those of this row. It comes with its parts if the state has other ones.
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
