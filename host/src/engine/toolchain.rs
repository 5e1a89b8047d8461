//! A job's toolchain: its executors, what they add to its key, and all else that it takes from the machine.
//! `keying` works these out. They are plain values, which a run and a round remember.

use crate::error::Result;
use crate::key::{Content, Digest, Parts, Value};
use crate::plugin::{Abilities, Fingerprint, RuleView};
use crate::store::Read;
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex};

pub struct Toolchain {
    /// The executor that makes the command, and then any that wraps it.
    pub steps: Vec<Step>,
    /// The scheduler that the rule itself names.
    pub scheduler: Option<String>,
    pub parts: Parts,
    /// The digest of `parts`.
    pub digest: Digest,
    /// The files that were read to make this toolchain.
    pub files: Vec<BString>,
    /// The `files` that the job runs as they were when they were hashed, so that a later edit does no harm.
    pub pinned: Vec<BString>,
    /// Inputs whose content is left out of the key, because a fingerprint or a plugin's digest stands for it.
    pub uncounted: Vec<BString>,
    /// The files that an executor may not have seen as they count now. If one is deferred, that is why.
    pub unread: Vec<BString>,
    /// If set, the toolchain can be used again for as long as `files` have these contents.
    pub valid_for: Option<Vec<Content>>,
}

pub struct Step {
    pub plugin: String,
    pub abilities: Abilities,
    pub rule: RuleView,
    pub fingerprint: Arc<Fingerprint>,
}

impl Step {
    pub fn counts_resources(&self) -> bool {
        self.fingerprint.counts_resources(self.abilities)
    }
}

impl Toolchain {
    /// The fingerprint of the executor that makes the command.
    pub fn fingerprint(&self) -> &Fingerprint {
        &self.steps[0].fingerprint
    }

    /// Whether each executor's fingerprint names all that the executor will use.
    pub fn is_complete(&self) -> bool {
        self.steps.iter().all(|step| step.abilities.has_complete_fingerprint)
    }

    /// Whether its executors may find that a job read more than it declares.
    pub fn may_discover(&self) -> bool {
        !self.is_complete() || self.fingerprint().code.is_some()
    }
}

/// What a plugin answered when it was asked for a fingerprint, and what it looked at. The state keeps these.
#[derive(Default, Serialize, Deserialize)]
pub struct Answer {
    /// A scheduler gives none.
    pub fingerprint: Option<Arc<Fingerprint>>,
    pub files: Vec<(Read, Content)>,
    pub variables: Vec<(BString, Value)>,
    pub programs: Vec<(BString, Option<(BString, Content)>)>,
    /// The digest of the rule's environment, if the plugin asked a worker in there.
    pub environment: Option<Digest>,
}

/// Answers by the digests of their questions. Whoever asks holds the inner lock, so equal questions are asked once.
pub type Answers = Mutex<foldhash::HashMap<Digest, Arc<Mutex<Option<Result<Arc<Answer>>>>>>>;
