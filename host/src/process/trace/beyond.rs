//! What a command does to the paths that do not count. None is an input or an output, but some of it matters.

use super::account::MOST_PATHS;
use super::habits::is_scratch;
use crate::invocation::Invocation;
use crate::sys::trace::{Act, is_virtual};
use crate::workspace::Kind;
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Beyond {
    read: HashSet<BString>,
    replaced: BTreeSet<BString>,
    /// A file of somebody else's that it read and then removed, as `mv` does.
    pub taken: Option<BString>,
}

impl Beyond {
    /// `file` is absolute, and `is_own` says whether the command has written it before.
    pub fn note(&mut self, file: &[u8], act: Act, is_own: bool, invocation: &Invocation) {
        match act {
            _ if is_virtual(file) => {}
            Act::Read if self.read.len() < MOST_PATHS && !self.read.contains(file.as_bstr()) => {
                self.read.insert(file.into());
            }
            Act::Replace | Act::MoveOnto | Act::Create if self.replaced.len() < MOST_PATHS => {
                self.replaced.insert(file.into());
            }
            Act::Remove if !is_own && self.read.contains(file.as_bstr()) && !is_scratch(invocation, file) => {
                let is_file = invocation.workspace.stat(file).is_ok_and(|stat| stat.kind == Kind::File);
                self.taken = self.taken.take().or(is_file.then(|| file.into()));
            }
            _ => {}
        }
    }

    /// A file that it has left there, other than a tool's scratch or a log that it added to.
    pub fn side_effect(&self, invocation: &Invocation) -> Option<BString> {
        let is_left = |file: &&BString| {
            !is_scratch(invocation, file) && invocation.workspace.stat(file).is_ok_and(|stat| stat.is_there())
        };
        self.replaced.iter().find(is_left).cloned()
    }
}
