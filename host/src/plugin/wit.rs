//! The bindings of `plugin.wit`, and the values behind the resources that a plugin is lent.

use super::Abilities;
use crate::process::Command;
use crate::workspace::path;
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::Instant;

pub use exports::ox::plugin::{checkout, executor, scheduler, validator};
pub use ox::plugin::jobs::{File as FileView, Group as GroupView, Value as ValueView};
pub use ox::plugin::{files, host, jobs, queue, types};

/// The version of the WIT package that this host serves.
pub const INTERFACE: &str = "1.0.0";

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
        "ox:plugin/types.manifest": self::Manifest,
        "ox:plugin/types.command": crate::process::Command,
        "ox:plugin/jobs.rule": self::RuleView,
        "ox:plugin/jobs.key": self::Fingerprint,
        "ox:plugin/jobs.job": self::Lent,
        "ox:plugin/files.batch": self::Batch,
        "ox:plugin/files.times": self::Times,
        "ox:plugin/files.placement": super::placement::Placement,
        "ox:plugin/queue.submission": self::Submission,
    },
});

/// What a plugin says about itself.
#[derive(Default)]
pub struct Manifest {
    pub name: String,
    pub summary: String,
    pub programs: Vec<String>,
    pub folders: Vec<String>,
    pub variables: Vec<String>,
    pub judges_by_time: bool,
}

/// All that `fingerprint` can learn of a rule, so equal views get equal answers.
#[derive(Clone, Default, Serialize)]
pub struct RuleView {
    pub mode: &'static str,
    pub source: BString,
    pub lang: Option<String>,
    pub shell: BString,
    pub strict: bool,
    /// Each setting has a name, a text and a JSON form.
    pub settings: Vec<(String, BString, String)>,
    pub environment: Option<(String, String)>,
    pub base: BString,
    pub formats: Vec<String>,
    /// The folder in which the jobs run, from the workspace's root.
    pub folder: BString,
}

impl RuleView {
    /// An entry of `formats` that only built-in plugins see, since it says more than the WIT promises. It is a NUL,
    /// `<` for an input or `>` for an output, and then the stated format, or a dot and the full extension.
    pub fn codec(format: &str, is_stated: bool, is_output: bool) -> String {
        format!("\0{}{}{format}", if is_output { '>' } else { '<' }, if is_stated { "" } else { "." })
    }

    pub fn has_codecs(&self) -> bool {
        self.formats.iter().any(|format| format.starts_with('\0'))
    }

    pub fn without_codecs(mut self) -> Self {
        self.formats.retain(|format| !format.starts_with('\0'));
        self
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Fingerprint {
    pub values: Vec<(String, BString)>,
    pub definitions: Vec<(String, BString)>,
    /// Notes go to the same executor's `prepare`, and are not part of the key.
    pub notes: Vec<(String, BString)>,
    /// These paths start at the workspace's root.
    pub files: Vec<BString>,
    pub tools: Vec<BString>,
    pub code: Option<BString>,
    pub ignores_paths: bool,
    pub is_hermetic: bool,
    pub is_volatile: bool,
}

impl Fingerprint {
    /// Whether all of a job's resources count in its key. A complete fingerprint has to ask for that, by a note.
    pub fn counts_resources(&self, abilities: Abilities) -> bool {
        !abilities.has_complete_fingerprint || self.notes.iter().any(|(label, _)| label == "ox:count-resources")
    }
}

/// One attempt at one job, as its executors see it.
pub struct JobView {
    pub id: String,
    pub code: BString,
    pub inputs: Vec<FileView>,
    pub outputs: Vec<FileView>,
    /// The groups of the inputs, and those of the outputs.
    pub groups: [Vec<GroupView>; 2],
    pub wildcards: Vec<(String, Vec<u8>)>,
    pub params: Vec<ValueView>,
    pub resources: Vec<ValueView>,
    pub logs: Vec<BString>,
    pub variables: Vec<BString>,
    pub may_use_worker: bool,
    pub token: String,
    pub deadline: Option<Instant>,
    /// The paths below start at the workspace's root. `readable` is sorted, and includes the hidden inputs.
    pub readable: Vec<BString>,
    pub writable: Vec<BString>,
    pub scratch: BString,
}

impl JobView {
    /// Where its command may list further files that it read.
    pub fn reads_file(&self) -> BString {
        path::join(&self.scratch, b".reads")
    }

    /// The input that `file` is, or lies in.
    pub(super) fn input_above<'a>(&self, file: &'a [u8]) -> Option<&'a [u8]> {
        let mut candidates = path::with_ancestors(file).chain([&b"."[..]]);
        candidates.find(|path| self.readable.binary_search_by(|known| known[..].cmp(path)).is_ok())
    }
}

/// A job as it is lent to one of its executors.
pub struct Lent {
    pub job: Arc<JobView>,
    pub rule: RuleView,
    pub fingerprint: Arc<Fingerprint>,
    pub inner: Option<Command>,
}

pub struct Batch {
    pub changes: Vec<files::Change>,
    /// Each path ends in a NUL. They are packed because few validators ask for them.
    pub paths: Vec<u8>,
}

pub struct Times(pub [Vec<files::Stamp>; 2]);

#[derive(Clone)]
pub struct Submission {
    pub job: String,
    pub rule: String,
    /// The absolute path of the job's script.
    pub script: BString,
    pub resources: Vec<ValueView>,
    pub settings: Vec<ValueView>,
}
