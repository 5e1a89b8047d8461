//! All that a run of some targets depends on, in a form that tells when it has changed.

use super::goal::Goal;
use super::open::Project;
use crate::action::{Feedback, Job};
use crate::error::Result;
use crate::key::{Digest, Frame, Purpose};
use crate::process::find_program;
use crate::store::{Aspect, JobRow};
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, Stamp, Time, Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default, PartialEq)]
pub struct Watched {
    /// Stands for the rules and for the jobs that they give, or for the reason why they give none.
    plan: Digest,
    /// The files that no job writes. A folder's stamp is left blank, since it moves with its members.
    sources: BTreeMap<BString, (Kind, Stamp)>,
    /// Those that a job both reads and writes, as a formatter does.
    rewritten: BTreeMap<BString, (Kind, Stamp)>,
    /// The members of listed folders, of which only the names count.
    listed: BTreeSet<BString>,
}

fn look(workspace: &Workspace, file: &[u8]) -> (BString, (Kind, Stamp)) {
    let stat = workspace.stat(file).unwrap_or_default();
    (file.into(), (stat.kind, if stat.kind == Kind::Folder { Stamp::default() } else { stat.stamp }))
}

impl Watched {
    /// The project may have failed to open. Mending that is a change like any other.
    pub fn take(workspace: &Workspace, project: Result<Project>, goal: &Goal) -> Self {
        project.and_then(|project| Self::of(&project, goal)).unwrap_or_else(|error| {
            let sources = error.spans.iter().map(|span| look(workspace, span.source.name.as_bytes())).collect();
            Self { plan: Digest::of(error.to_string().as_bytes()), sources, ..Self::default() }
        })
    }

    fn of(project: &Project, goal: &Goal) -> Result<Self> {
        let (graph, snapshot) = (goal.plan(project, &Feedback::default())?, project.snapshot()?);
        let workspace = &project.workspace;
        let jobs = || Job::all(&graph);
        let rows: Vec<JobRow> = jobs().filter_map(|job| snapshot.job(&job.identity())).collect();
        let mut made: HashSet<BString> =
            rows.iter().flat_map(|row| &row.written).map(|(file, _)| file.clone()).collect();
        let (mut frame, mut files, mut rewritten) = (Frame::new(Purpose::Check), HashSet::default(), BTreeMap::new());
        for job in jobs() {
            frame.field(job.def.digest.0).field(job.identity());
            job.rules.digest(&graph, job.index).inspect(|own| _ = frame.field(own.0).list(job.inputs()));
            job.node.extra().values.iter().for_each(|value| _ = frame.field(&value.json).list(&value.words));
            for output in job.own_files() {
                made.extend(path::with_ancestors(&output).map(BString::from));
            }
            let find = |tool: &String| find_program(&project.invocation, &job.folder(), tool.as_bytes());
            files.extend(job.def.tools.iter().filter_map(find));
        }
        for source in graph.sources().into_iter().map(|source| &graph.paths[source]) {
            let members = workspace.walk(source, View::Input, &|member| graph.output_above(member).is_some())?;
            files.extend(members.into_iter().map(|(member, _)| member).chain([source.into()]));
        }
        let mut listed = BTreeSet::new();
        for row in &rows {
            let apart: HashSet<_> =
                row.reads.iter().filter(|read| read.aspect == Aspect::Unlisted).map(|read| &read.path).collect();
            for read in &row.reads {
                match read.aspect {
                    Aspect::Entry if row.changed.contains(&read.path) => {
                        rewritten.extend([look(workspace, &read.path)])
                    }
                    Aspect::Content | Aspect::Entry => files.extend([read.path.clone()]),
                    Aspect::Program => files.extend(find_program(&project.invocation, b".", &read.path)),
                    Aspect::Listing => {
                        let names = workspace.list(&read.path)?.into_iter().filter(|(name, _)| !tree::is_ignored(name));
                        let members = names.map(|(name, _)| path::join(&read.path, &name));
                        listed.extend(members.filter(|member| !apart.contains(member)));
                    }
                    _ => {}
                }
            }
        }
        files.extend(crate::engine::files_behind_answers(&snapshot));
        let is_source = |file: &BString| {
            !made.contains(file) && !rewritten.contains_key(file) && graph.output_above(file).is_none()
        };
        files.retain(is_source);
        listed.retain(is_source);
        let sources = files.iter().map(|file| look(workspace, file)).collect();
        let volatile = project.snakefile.as_ref().and_then(|snakefile| snakefile.volatile_basis());
        Ok(Self { plan: volatile.unwrap_or_else(|| frame.finish()), sources, rewritten, listed })
    }

    /// What differs from an earlier look, for people to read.
    pub fn change_since(&self, old: &Self) -> Option<String> {
        let all = || [self, old].into_iter().flat_map(|each| each.sources.keys().chain(each.rewritten.keys()));
        let state = |of: &Self, file: &BString| of.sources.get(file).or(of.rewritten.get(file)).copied();
        let file = all().find(|file| state(self, file) != state(old, file));
        let file = file.or_else(|| self.listed.symmetric_difference(&old.listed).next());
        file.map(|file| file.to_str_lossy().into_owned())
            .or_else(|| (self.plan != old.plan).then(|| "the workflow".into()))
    }

    /// The same across a run that began at `start`. It has found new sources, and its jobs have made changes of their own.
    pub fn change_during(&self, workspace: &Workspace, before: &Self, start: Time) -> Option<String> {
        let has_moved = |(file, now): &(&BString, &(Kind, Stamp))| match before.sources.get(*file) {
            Some(then) => then != *now,
            None => now.0 == Kind::File && !start.is_past(&now.1),
        };
        let added = || self.listed.difference(&before.listed).find(|file| !start.is_past(&look(workspace, file).1.1));
        let file = self.sources.iter().find(has_moved).map(|(file, _)| file).or_else(added);
        let file = file.map(|file| file.to_str_lossy().into_owned());
        file.or_else(|| (self.plan != before.plan).then(|| "the workflow".into()))
    }
}
