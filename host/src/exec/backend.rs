//! The trait that every back end implements, and the completion queue through which the slow ones answer.

use super::attempt::Attempt;
use crate::action::{Job, JobId};
use crate::error::Result;
use crate::key::Digest;
use crate::plugin::ValueView;
use crate::process::{Command, Exit, Launch, Sink};
use std::sync::{Arc, mpsc};

pub type IsCancelled = Arc<dyn Fn() -> bool + Send + Sync>;

/// One attempt at one job, ready to run. The job's outputs have been cleared, and their folders made.
pub struct Spawn<'a> {
    pub job: Job<'a>,
    pub command: &'a Command,
    /// If set, the command is a persistent worker. The pair is the attempt's token and the payload to send.
    pub request: Option<(&'a str, &'a [u8])>,
    pub launch: Launch<'a>,
    /// An owned copy of `launch.is_cancelled`, for a back end that asks after `start` has returned.
    pub is_cancelled: IsCancelled,
    pub resources: &'a [ValueView],
    /// The scheduler's settings for the whole run. They override those from `Rules::scheduler_settings`.
    pub settings: &'a [(String, String)],
    pub handover: &'a Handover,
}

/// How an attempt that may outlive `ox` passes from one run to the next.
#[derive(Default)]
pub struct Handover {
    /// A digest of the job's key and of its inputs' stamps. A later run resumes the attempt only if it gets the same.
    pub seal: Option<Digest>,
    /// The attempt of an earlier run that this one resumes, and when that was submitted.
    pub resumed: Option<(Attempt, i64)>,
}

pub enum Started {
    Finished(Exit),
    /// Exactly one `Completion` will follow, even if the job is cancelled.
    Queued,
}

/// Gives a finished job's output to the sink, and says how it ended. The engine calls it on one of its own threads.
pub type Collect = Box<dyn FnOnce(Sink) -> Result<Exit> + Send>;

pub struct Completion {
    pub job: JobId,
    pub collect: Collect,
}

pub type CompletionQueue = mpsc::Sender<Completion>;

pub trait Backend: Send + Sync {
    /// Runs the command on the caller's thread, or queues it. A job that waits in a queue holds no thread.
    /// The outputs must be in the workspace when this gives `Finished`, or when the job's `Collect` returns.
    fn start(self: Arc<Self>, spawn: Spawn, sink: Sink, completions: &CompletionQueue) -> Result<Started>;

    /// Begins to follow an attempt that an earlier run left behind, so that `can_resume` need not wait.
    fn follow(&self, _: &Attempt) {}

    /// Whether an attempt of an earlier run is still under way, or has left outputs that can be trusted.
    fn can_resume(&self, _: &Attempt, _is_cancelled: &dyn Fn() -> bool) -> Result<bool> {
        Ok(false)
    }

    /// Stops attempts of an earlier run, waits until they can write no more, and forgets them.
    fn stop(&self, _: &[Attempt]) -> Result<()> {
        Ok(())
    }
}
