//! A plugin as a workflow declares it: where its bytes are, what it may touch, and what it may spend.

use crate::error::{Error, ErrorKind, Span};
use crate::key::Digest;
use bstr::BString;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Executor,
    Validator,
    Checkout,
    Scheduler,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Executor, Self::Validator, Self::Checkout, Self::Scheduler];

    /// The kind's name, which its WIT interface has too.
    pub fn name(self) -> &'static str {
        match self {
            Self::Executor => "executor",
            Self::Validator => "validator",
            Self::Checkout => "checkout",
            Self::Scheduler => "scheduler",
        }
    }

    pub(super) fn noun(self) -> &'static str {
        if self == Self::Checkout { "checkout mode" } else { self.name() }
    }
}

#[derive(Clone, PartialEq)]
pub enum Origin {
    Builtin(Kind, &'static [u8]),
    /// The path starts at the workspace's root.
    Path(BString),
    Url(String),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Limits {
    pub memory: u64,
    /// Each call gets this much time.
    pub time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { memory: 256 << 20, time: Duration::from_secs(30) }
    }
}

/// A plugin's `allow` table. A `*` in a program or a variable stands for any text.
#[derive(Clone, Default, PartialEq)]
pub struct Grants {
    pub run: Vec<String>,
    /// These paths start at the workspace's root.
    pub read: Vec<BString>,
    pub env: Vec<String>,
}

#[derive(Clone)]
pub struct Spec {
    pub name: String,
    pub origin: Origin,
    pub pin: Option<Digest>,
    pub grants: Grants,
    pub limits: Limits,
    pub span: Option<Span>,
}

impl Spec {
    pub fn new(name: &str, origin: Origin) -> Self {
        Self { name: name.into(), origin, pin: None, grants: Grants::default(), limits: Limits::default(), span: None }
    }

    pub fn is_builtin(&self) -> bool {
        matches!(self.origin, Origin::Builtin(..))
    }

    /// Its kind, if that is known without loading it.
    pub fn known_kind(&self) -> Option<Kind> {
        if let Origin::Builtin(kind, _) = self.origin { Some(kind) } else { None }
    }

    /// Names the plugin in an error, and points at its table.
    pub(super) fn blame(&self, error: Error) -> Error {
        let error = error.within(format!("plugin `{}`", self.name)).or_kind(ErrorKind::Plugin);
        match &self.span {
            Some(span) => error.or_at(span),
            None => error,
        }
    }
}
