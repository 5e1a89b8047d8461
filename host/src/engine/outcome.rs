//! What passes between the scheduler and a job: the turn that the job is given, and how that ended.

use crate::action::JobId;
use std::time::Duration;

/// How a job stands in a round. Those that sort before `Open` have succeeded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// The job did not have to run.
    Skipped,
    Succeeded,
    Open,
    Cancelled,
    Failed,
}

impl Status {
    /// A job that ran once counts as having run, even if it was up to date when it came up again.
    pub fn after(self, before: Option<Self>) -> Self {
        self.max(before.unwrap_or(self))
    }

    pub fn is_success(self) -> bool {
        self < Self::Open
    }

    pub fn is_unsuccessful(self) -> bool {
        self > Self::Open
    }
}

pub struct Turn {
    pub job: JobId,
    /// The number of the attempt, from 1.
    pub attempt: u32,
    /// How often the job has found its locks taken.
    pub waits: u32,
    /// The job had ended, and is back to put a deferred output in place.
    pub is_reopened: bool,
    /// Without a reservation, the job may be restored but not run: a cached result need not wait for resources.
    pub reservation: Option<Reservation>,
}

/// A job's share of the machine.
pub struct Reservation {
    pub class: usize,
    pub gpus: Vec<String>,
    /// For a job that takes as many as there are.
    pub threads: u32,
}

pub enum Outcome {
    /// The job is up to date. If it has deferred outputs it is not reported yet, since it may still have to run.
    Fresh {
        is_reported: bool,
    },
    Ended(Status),
    /// The jobs that follow it must wait for a new plan.
    Replan(Status),
    /// The job must run, and has no reservation or has used it.
    NeedsReservation,
    /// The job must run, and these jobs must first put their deferred outputs in place.
    Needs(Vec<JobId>),
    /// Somebody else holds one of the job's locks.
    Busy,
    Retry(Duration),
}
