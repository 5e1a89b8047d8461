//! The wasmtime side: finding and loading plugins, their grants and limits, and one adapter for each kind.
//!
//! Built-in plugins go through all of it like any other. They differ only in where their bytes come from.

mod abilities;
mod builtin;
mod checkout;
pub mod defaults;
mod executor;
mod fetch;
mod grants;
mod guest;
mod host;
mod jobs;
mod load;
mod registry;
mod sandbox;
mod scheduler;
mod validator;

pub use abilities::Abilities;
pub use builtin::BUILTIN_SOURCES;
pub use checkout::Placement;
pub use executor::{Answer, FileView, Fingerprint, GroupView, JobView, Lent, Response, RuleView, ValueView};
pub use grants::Grants;
pub use registry::{Kind, Limits, Origin, Plugins, Spec};
pub use sandbox::Plugin;
pub use scheduler::{Progress, Submission};

/// The version of the WIT package that this host serves.
pub const INTERFACE: &str = "1.0.0";

mod wit {
    wasmtime::component::bindgen!({
        path: "sdk/wit",
        inline: "
            package ox:host;
            world any-plugin {
                import ox:plugin/host@1.0.0;
                export ox:plugin/executor@1.0.0;
                export ox:plugin/validator@1.0.0;
                export ox:plugin/checkout@1.0.0;
                export ox:plugin/scheduler@1.0.0;
            }
        ",
        imports: { default: trappable },
        with: {
            "ox:plugin/types.manifest": super::sandbox::Manifest,
            "ox:plugin/types.command": crate::process::Command,
            "ox:plugin/jobs.rule": super::executor::RuleView,
            "ox:plugin/jobs.key": super::executor::Fingerprint,
            "ox:plugin/jobs.job": super::executor::Lent,
            "ox:plugin/files.batch": super::validator::Batch,
            "ox:plugin/files.times": super::validator::Times,
            "ox:plugin/files.placement": super::checkout::Placement,
            "ox:plugin/queue.submission": super::scheduler::Submission,
        },
    });

    pub use exports::ox::plugin::{checkout, executor, scheduler, validator};
    pub use ox::plugin::{files, host, jobs, queue, types};
}
