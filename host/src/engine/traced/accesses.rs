//! A trace, sorted into inputs and outputs.

use crate::action::{Binding, Job};
use crate::error::Error;
use crate::process::trace::{Look, Trace};
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, path};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Accesses {
    pub trace: Trace,
    pub reads: BTreeSet<Read>,
    /// The job's outputs, sorted, with those that it removed.
    pub writes: Vec<BString>,
    /// The job's outputs outside the workspace. They are among `reads` too.
    pub outside: Vec<BString>,
    /// The inputs that it changed or removed.
    pub consumed: Vec<BString>,
    /// The outputs of its earlier runs that it looked at, sorted.
    pub earlier: Vec<BString>,
    /// The files that its rule has it write, and the folders above them.
    pub declared: HashSet<BString>,
    /// For a loose job: how it treated each of those files before it wrote there.
    pub looks: HashMap<BString, Look>,
    /// For a loose job: why its trace cannot stand for all that it did, beyond what holds for any job.
    pub doubt: Option<String>,
}

impl Accesses {
    /// Stands for a trace that cannot be interpreted. That costs the job its place in the cache, and no more.
    pub fn lost(error: Error) -> Self {
        Self { trace: Trace { gap: Some(error.to_string()), ..Trace::default() }, ..Self::default() }
    }

    pub fn all_reads(&self) -> impl Iterator<Item = Read> {
        let consumed = self.consumed.iter().map(|file| Read { path: file.clone(), aspect: Aspect::Entry });
        self.reads.iter().cloned().chain(consumed)
    }

    /// The reads that bind the job's result to this workspace.
    pub fn bonds(&self, job: Job) -> Vec<Read> {
        let is_file =
            |file: &&BString| self.trace.paths.get(*file).is_none_or(|usage| usage.before.kind != Kind::Folder);
        let example = self.earlier.iter().find(is_file).or(self.earlier.first());
        let earlier = example.into_iter().chain(BTreeSet::from_iter(&self.trace.doubtful_bytecode));
        let effect = self.trace.side_effect.iter().filter(|_| job.def.is_task() && self.writes.is_empty());
        let read = |aspect| move |file: &BString| Read { path: file.clone(), aspect };
        earlier.map(read(Aspect::Earlier)).chain(effect.map(read(Aspect::SideEffect))).collect()
    }
}

/// The read that binds the result of a job with outputs, if its policy and its trace call for one.
pub fn bond(job: Job, accesses: Option<&Accesses>) -> Option<Read> {
    let did_no_more = |Accesses { trace, writes, consumed, outside, .. }: &Accesses| {
        let beyond =
            trace.gap.is_some() || trace.peer.is_some() || trace.side_effect.is_some() || trace.taken.is_some();
        !beyond && writes.is_empty() && consumed.is_empty() && outside.is_empty()
    };
    let is_bound = match job.def.policy.binding {
        Binding::Never => false,
        Binding::IfItHasEffects => !accesses.is_some_and(did_no_more),
        Binding::Always => true,
    };
    job.outputs().next().filter(|_| is_bound).map(|output| Read { path: output.into(), aspect: Aspect::SideEffect })
}

/// Whether the path lies in a repository's own folder.
pub fn is_in_git_folder(file: &[u8]) -> bool {
    file.split_str("/").any(|name| name == b".git" || (path::is_outside(file) && name.ends_with(b".git")))
}
