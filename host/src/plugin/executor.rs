//! The adapter for executors, and the views of a rule and a job that they get.

use super::Abilities;
use super::guest::{Scope, fault};
use super::host::Looked;
use super::sandbox::{Exports, Plugin, lend, wrong_kind};
use super::wit::{executor, jobs};
use crate::process::{Command, End, Stream};
use crate::workspace::path::{self, MOST_LINKS};
use crate::workspace::tree::View;
use crate::workspace::{Kind, Workspace};
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use wasmtime::Result;

pub use jobs::{File as FileView, Group as GroupView, Value as ValueView};

/// All that `fingerprint` can learn of a rule, so equal views get equal answers.
#[derive(Clone, Default, Serialize)]
pub struct RuleView {
    pub mode: &'static str,
    pub source: BString,
    pub lang: Option<String>,
    pub shell: BString,
    pub strict: bool,
    /// Name, text and JSON.
    pub settings: Vec<(String, BString, String)>,
    pub environment: Option<(String, String)>,
    pub base: BString,
    pub formats: Vec<String>,
    /// From the workspace's root.
    pub folder: BString,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Fingerprint {
    pub values: Vec<(String, BString)>,
    pub definitions: Vec<(String, BString)>,
    /// For the same executor's `prepare`; not part of the key.
    pub notes: Vec<(String, BString)>,
    /// From the workspace's root.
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
    /// Of the inputs, and of the outputs.
    pub groups: [Vec<GroupView>; 2],
    pub wildcards: Vec<(String, Vec<u8>)>,
    pub params: Vec<ValueView>,
    pub resources: Vec<ValueView>,
    pub logs: Vec<BString>,
    pub variables: Vec<BString>,
    pub may_use_worker: bool,
    pub token: String,
    pub deadline: Option<Instant>,
    /// These three are from the workspace's root. `readable` is sorted, and has the inputs that no placeholder names too.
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

    /// The real paths outside the workspace that its files lead to.
    pub(super) fn mounts(&self, workspace: &Workspace) -> crate::error::Result<Vec<jobs::Mount>> {
        let mut reads = self.readable.clone();
        for input in &self.readable {
            let is_folder = workspace.stat(input)?.kind == Kind::Folder;
            let members = if is_folder { workspace.walk(input, View::Input, &|_| false)? } else { Vec::new() };
            reads.extend(members.into_iter().filter(|(_, stat)| stat.is_link).map(|(link, _)| link));
        }
        let writes = self.writable.iter().map(|output| (BString::from(path::split(output).0), true));
        let mut mounts = std::collections::BTreeMap::new();
        for (file, writable) in reads.into_iter().map(|file| (file, false)).chain(writes) {
            // Inside a mounted folder a link is still a link, so what it leads to is mounted as well.
            let next = |link: &BString| {
                way_outside(workspace, path::join(path::split(link).0, &workspace.link_text(link).ok()?))
            };
            for outside in
                std::iter::successors(way_outside(workspace, workspace.absolute(&file)), next).take(MOST_LINKS)
            {
                *mounts.entry(outside).or_default() |= writable;
            }
        }
        let mount = |(path, writable): (BString, bool)| jobs::Mount { path: path.into(), writable };
        Ok(mounts.into_iter().map(mount).collect())
    }
}

/// The path outside the workspace by which a process would reach `file`, if it leaves it.
fn way_outside(workspace: &Workspace, mut file: BString) -> Option<BString> {
    for _ in 0..MOST_LINKS {
        let Some(inside) = path::below(&workspace.root, &file) else {
            return workspace.exists(&file).then_some(file);
        };
        let steps = path::with_ancestors(inside);
        let (link, text) = steps.filter_map(|step| Some((step, workspace.link_text(step).ok()?))).last()?;
        let target = path::join(path::split(&workspace.absolute(link)).0, &text);
        file = path::join(&target, path::below(link, inside).unwrap_or(b"."));
    }
    None
}

/// A job as it is lent to one of its executors.
pub struct Lent {
    pub job: Arc<JobView>,
    pub rule: RuleView,
    pub fingerprint: Arc<Fingerprint>,
    pub inner: Option<Command>,
}

pub enum Answer {
    Spawn(Command),
    Request(Command, Vec<u8>),
    Done,
}

/// How a worker's request ended, with its stdout and its stderr.
pub type Response = crate::error::Result<(End, [Vec<u8>; 2])>;

/// A worker, its request, and where the response is awaited.
pub(super) type Question = (Command, Vec<u8>, mpsc::Sender<Response>);

impl Plugin {
    /// `respond` serves the plugin's requests to workers.
    pub fn fingerprint(
        &self,
        rule: &RuleView,
        mut respond: impl FnMut(Command, &[u8]) -> Response + Send,
    ) -> crate::error::Result<(Fingerprint, Looked)> {
        // An instance outlives the call, so it cannot borrow `respond`. It gets a channel, which ends with the call.
        let (questions, asked) = mpsc::channel::<Question>();
        std::thread::scope(|threads| {
            threads.spawn(move || {
                asked.iter().for_each(|(worker, payload, back)| drop(back.send(respond(worker, &payload))))
            });
            self.call_fingerprint(
                rule,
                Scope { folder: rule.folder.clone(), questions: Some(questions), ..Scope::default() },
            )
        })
    }

    fn call_fingerprint(&self, rule: &RuleView, scope: Scope) -> crate::error::Result<(Fingerprint, Looked)> {
        log::debug!("asking plugin {} for a fingerprint", self.spec.name);
        let reply = self.call(scope, |store, exports| {
            let Exports::Executor(plugin) = exports else { return Err(wrong_kind()) };
            let ((answer, fingerprint), _) = lend(store, rule.clone(), |store, rule| {
                lend(store, Fingerprint::default(), |store, key| plugin.call_fingerprint(store, rule, key))
            })?;
            Ok(answer.map(|()| fingerprint))
        });
        Ok((reply.value?, reply.looked))
    }

    /// What the plugin prints goes to `sink`.
    pub fn prepare(&self, lent: Lent, sink: &mut dyn FnMut(Stream, &[u8])) -> crate::error::Result<(Answer, Looked)> {
        let is_hermetic = lent.fingerprint.is_hermetic;
        let scope = Scope {
            folder: lent.rule.folder.clone(),
            job: Some(lent.job.clone()),
            is_hermetic,
            may_list_reads: !self.abilities.has_complete_fingerprint
                || (lent.inner.is_none() && lent.fingerprint.code.is_some()),
            deadline: lent.job.deadline,
            questions: None,
        };
        let reply = self.call(scope, |store, exports| {
            let Exports::Executor(plugin) = exports else { return Err(wrong_kind()) };
            let (answer, lent) = lend(store, lent, |store, job| plugin.call_prepare(store, job))?;
            let guest = store.data_mut();
            let mut take = |command| -> Result<Command> {
                let command = guest.table.delete(command)?;
                guest.reach().check_command(&command, lent.inner.as_ref())?;
                Ok(command)
            };
            let misstep = |what| Err(fault(what).into());
            Ok(Ok(match answer {
                Err(error) => return Ok(Err(error)),
                Ok(executor::Answer::Spawn(command)) => Answer::Spawn(take(command)?),
                Ok(executor::Answer::Request(request)) if lent.job.may_use_worker => {
                    Answer::Request(take(request.worker)?, request.payload)
                }
                Ok(executor::Answer::Request(_)) => {
                    return misstep("it asked for a worker, which this job may not use");
                }
                Ok(executor::Answer::Done) if is_hermetic && lent.inner.is_none() => Answer::Done,
                Ok(executor::Answer::Done) => {
                    return misstep("it answered `done`, but its fingerprint is not hermetic");
                }
            }))
        });
        sink(Stream::Stdout, &reply.printed[0]);
        sink(Stream::Stderr, &reply.printed[1]);
        Ok((reply.value?, reply.looked))
    }
}
