//! Finding and loading plugins, their grants and limits, and calls into each kind.
//!
//! Built-in plugins go through all of it like any other. They differ only in where their bytes come from, and in
//! that they need no `[plugin]` table for their grants.

mod abilities;
mod builtin;
mod calls;
pub mod defaults;
mod executor;
mod fetch;
mod files;
mod grants;
mod guest;
mod host;
mod jobs;
mod load;
mod placement;
mod registry;
mod sandbox;
mod spec;
mod wit;

pub use abilities::Abilities;
pub use builtin::BUILTIN_SOURCES;
pub use executor::Answer;
pub use guest::Response;
pub use load::user_cache;
pub use placement::Placement;
pub use registry::Plugins;
pub use sandbox::Plugin;
pub use spec::{Grants, Kind, Limits, Origin, Spec};
pub use wit::scheduler::Progress;
pub use wit::{FileView, Fingerprint, GroupView, JobView, Lent, RuleView, Submission, ValueView};
