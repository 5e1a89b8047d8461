//! What a front end hands to the engine: a `Graph` of jobs, each an action with its files. Nothing here does I/O.
//!
//! A run with nothing to do must not pay for building commands. So a job is only its paths and a shared `Definition`,
//! and the engine asks the front end's `Rules` for the `Program` when it has to make a key or start the job.

mod builder;
mod definition;
mod feedback;
mod graph;
mod intern;
mod job;
mod node;
mod policy;
mod program;
mod value;

pub use builder::{Action, DEFAULT_SHELL};
pub use definition::{Definition, EnvironmentChoice, InputSlot, OutputSlot, Placement};
pub use feedback::{DiscoveredEdge, Feedback, Prerequisite};
pub use graph::{Graph, Manners, Rules};
pub use intern::{Interner, PathId};
pub use job::Job;
pub use node::{Globbed, Input, JobId, Node, RuleId};
pub use policy::{Backoff, Binding, Caching, Loose, Materialize, OnError, Policy, Tracing};
pub use program::{Aids, PassingFile, PathList, Program, Report, Share, SideFiles};
pub use value::JobValue;
