//! What a run reports. The terminal, `--json`, the history and a library's user all consume this one stream.

use crate::action::Job;
use crate::error::Error;
use crate::key::Change;
use crate::process::{End, Stream};
use bstr::BString;
use std::fmt;
use std::time::Duration;

/// Something that has happened in a run.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A graph is about to be worked through: of its jobs, `fresh` are known to be up to date.
    Planned {
        total: usize,
        fresh: usize,
    },
    /// After `Planned`: this edge of a Ninja build will most likely run, or be restored.
    #[doc(hidden)]
    Expected(Job<'a>),
    Warning(&'a Error),
    /// Another process is working on the job.
    Waiting(Job<'a>),
    /// An attempt at the job begins.
    Started(Job<'a>, &'a Reason),
    Output(Job<'a>, Stream, &'a [u8]),
    Completed {
        job: Job<'a>,
        reason: &'a Reason,
        duration: Duration,
        /// An earlier output that the job looked at, which makes its result incremental.
        rests_on: Option<&'a BString>,
    },
    /// The job failed, and its rule says to go on as if it had not.
    Ignored {
        job: Job<'a>,
        failure: &'a Failure,
    },
    Failed {
        job: Job<'a>,
        failure: &'a Failure,
        retry_in: Option<Duration>,
    },
    Fresh(Job<'a>),
    /// The job's outputs came from the cache. It once took this long to run.
    Restored(Job<'a>, &'a Reason, Duration),
    Touched(Job<'a>),
    Cancelled(Job<'a>, &'a str),
}

pub type Observer<'a> = &'a (dyn Fn(Event) + Sync);

/// Why a job is not up to date.
#[derive(Clone)]
#[non_exhaustive]
pub enum Reason {
    NeverBuilt,
    /// The job was never built here, but the cache has its result.
    BuiltElsewhere,
    /// The most telling difference from its last key, and whether that is in another job's output.
    Changed {
        change: Change,
        is_upstream: bool,
    },
    OutputMissing(BString),
    OutputEdited(BString),
    /// The cached result cannot be restored, because of what is at this path.
    InTheWay(BString),
    /// The validator finds its inputs newer than its outputs.
    Outdated,
    Unfinished,
    /// The job's last result is incremental, and this run wants a clean one.
    Incremental,
    /// Each cached result serves one workspace only, since this output holds that workspace's path.
    Located(BString),
    /// The cached result was made when this input was a link into the cache.
    MadeFromLink(BString),
    /// Nothing changed, but its last result is not at hand.
    NotKept,
    Invalidated,
    /// Nothing changed, but this run does not believe its last result.
    Untrusted {
        scope: String,
        lacks_signature: bool,
    },
    /// The job depends on the named one, which may run.
    Follows(String),
    /// A task that it needs has run since, and may have undone what this one did.
    NeededTaskRan,
    Forced,
    CacheDisabled,
    NotCacheable(&'static str),
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NeverBuilt => f.write_str("never built"),
            Self::BuiltElsewhere => f.write_str("found in the cache"),
            Self::Changed { change, .. } => change.fmt(f),
            Self::OutputMissing(path) => write!(f, "{path} was missing"),
            Self::OutputEdited(path) => write!(f, "{path} was edited"),
            Self::InTheWay(path) => write!(f, "{path} is not as its cached result expects"),
            Self::Outdated => f.write_str("an input is newer"),
            Self::Unfinished => f.write_str("it did not finish last time"),
            Self::Incremental => f.write_str("its last result was incremental"),
            Self::Located(path) => write!(f, "{path} holds the workspace's path, and no result is cached for this one"),
            Self::MadeFromLink(path) => write!(f, "its cached result was made with {path} as a link into the cache"),
            Self::NotKept => f.write_str("its last result was not kept"),
            Self::Invalidated => f.write_str("invalidated"),
            Self::Untrusted { scope, lacks_signature: true } => {
                write!(f, "its last result lacks a signature of `{scope}`")
            }
            Self::Untrusted { scope, .. } => write!(f, "its last result is of the untrusted scope `{scope}`"),
            Self::NeededTaskRan => write!(f, "a task that it needs has run since"),
            Self::Follows(job) => write!(f, "it follows {job}"),
            Self::Forced => f.write_str("forced"),
            Self::CacheDisabled => f.write_str("--no-cache"),
            Self::NotCacheable(why) => f.write_str(why),
        }
    }
}

/// How an attempt at a job failed.
#[non_exhaustive]
pub struct Failure {
    pub error: Error,
    pub exit_code: Option<i32>,
    /// How its process ended, if it had one.
    pub(crate) end: Option<End>,
    /// What was run, if it got that far.
    pub command: Option<BString>,
    /// The path of its log, if it got one.
    pub log: Option<BString>,
    pub duration: Duration,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, exit_code: None, end: None, command: None, log: None, duration: Duration::ZERO }
    }
}

/// How the jobs of a run ended. Each counts once, however many rounds it took part in.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// The jobs that ran, and worked.
    pub succeeded: usize,
    pub failed: usize,
    /// The jobs that were up to date, or were restored.
    pub skipped: usize,
    /// The jobs that were stopped, or that never got their turn.
    pub cancelled: usize,
    pub targets: usize,
    /// How many problems an audit found.
    pub findings: usize,
    /// The time spent on planning, on finding the fresh jobs, and on the others.
    pub phases: [Duration; 3],
}

impl Summary {
    /// Whether every job is up to date now.
    pub fn is_success(&self) -> bool {
        self.failed + self.cancelled == 0
    }

    pub fn total(&self) -> usize {
        self.succeeded + self.failed + self.skipped + self.cancelled
    }
}
