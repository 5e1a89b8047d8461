//! How the engine is to treat an action: whether it is cached and traced, and what happens if it fails.

use crate::error::Result;
use crate::process::Streams;
use crate::workspace::Glob;
use bstr::BString;
use std::time::Duration;

#[derive(Clone, Default)]
pub struct Policy {
    pub caching: Caching,
    pub tracing: Tracing,
    pub on_error: OnError,
    pub timeout: Option<Duration>,
    /// Among jobs that are ready, the highest starts first.
    pub priority: u32,
    /// The results serve other workspaces even if they hold this one's path.
    pub is_relocatable: bool,
    pub streams: Streams,
    /// The job gets a jobserver, through which the tools that it starts share the run's `-j`.
    pub wants_jobserver: bool,
    /// Set if the job's declared files are only hints, as those of a generated build are.
    pub loose: Option<Loose>,
    pub binding: Binding,
}

/// When the result of a job with outputs holds only in its own workspace, and so is never restored.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Binding {
    #[default]
    Never,
    /// Its outputs may only be flags for other work. A trace must show that it has done nothing else.
    IfItHasEffects,
    Always,
}

/// A loose job may read and write more than it declares, leave an output unwritten, or update one in place. So its
/// outputs are not cleared before it runs, and its result is restored only if a trace shows all that it did.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Loose {
    /// The job is done even if it leaves an output that is older than its inputs.
    pub may_keep_outputs: bool,
    /// Outputs that are no older than the inputs count as its result, whoever wrote them.
    pub adopts_outputs: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Caching {
    #[default]
    Full,
    /// The result is known, but its bytes are not kept.
    Digest,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Materialize {
    /// In the workspace
    Always,
    /// There only as a target, or when a job needs the file
    Auto,
    /// The same, and removed once its consumers are done
    Final,
    /// The same, and not kept in the cache either
    Never,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum OnError {
    #[default]
    Stop,
    Ignore,
    Retry {
        attempts: u32,
        backoff: Backoff,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Backoff {
    Constant,
    Linear,
    Exponential,
}

impl OnError {
    /// How long to wait after this attempt, counted from 1, if another is allowed.
    pub fn wait_after(self, attempt: u32) -> Option<Duration> {
        let Self::Retry { attempts, backoff } = self else { return None };
        (attempt < attempts).then(|| match backoff {
            Backoff::Constant => Duration::from_secs(1),
            Backoff::Linear => Duration::from_secs(attempt.into()),
            Backoff::Exponential => Duration::from_secs(1 << (attempt - 1).min(16)),
        })
    }
}

/// What `ox` and common tools keep only to be faster next time.
const SCRATCH: [&str; 13] = [
    ".oxymake",
    ".ox-stage-*",
    "__pycache__",
    ".pytest_cache",
    "pytest-cache-files-*",
    ".mypy_cache",
    ".ruff_cache",
    ".eslintcache",
    "node_modules/.cache",
    "node_modules/.vite",
    "node_modules/.vite-temp",
    "target/*/incremental",
    "target/.rustc_info.json",
];

#[derive(Clone, Default)]
pub struct Tracing {
    /// With `None`, only a task that declares no inputs is traced.
    pub is_chosen: Option<bool>,
    /// Globs from the workspace's root.
    pub excludes: Vec<BString>,
}

impl Tracing {
    /// A glob that matches the paths that count in a trace.
    pub fn counted(&self) -> Result<Glob> {
        let usual = SCRATCH.iter().map(|name| format!("**/{name}").into());
        Glob::new(b"**", &usual.chain(self.excludes.iter().cloned()).collect::<Vec<_>>())
    }
}
