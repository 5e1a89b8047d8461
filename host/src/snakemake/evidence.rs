//! What an evaluation of a Snakefile has read, listed and asked of the environment. Its plan holds while all that does.

use crate::action::Tracing;
use crate::error::Result;
use crate::invocation::Invocation;
use crate::key::{Digest, Frame, Purpose};
use crate::process::Environment;
use crate::process::trace::{Detail, Scope, Surroundings, Trace, Tracer};
use crate::workspace::{Kind, Stamp, Time, Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The variables that Python, Snakemake's command line and the C library read, where no hook can see it.
const ALWAYS_ASKED: &str = "PATH HOME PYTHON* PYENV_VERSION SNAKEMAKE_* XDG_CONFIG_* TMPDIR TMP TEMP TZ LANG LC_*";

/// A Snakefile is not shown these names when it lists a folder.
const UNLISTED: [&str; 4] = [".oxymake", ".snakemake", "__pycache__", ".ox-stage-"];

/// What only Python can tell of an evaluation.
#[derive(Deserialize)]
pub struct Observed {
    /// `*` stands for all variables.
    variables: Vec<String>,
    /// The files whose size or time was asked for. With `None`, that may be any that was looked at.
    stamped: Option<HashSet<String>>,
    /// The folders that were listed only to find modules.
    searched: HashSet<String>,
    /// The folder in which Snakemake keeps its downloads.
    own: String,
    why_volatile: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Seen {
    /// Whether the path leads to nothing, a file, a folder or something else.
    Kind(u8),
    Stamp(Stamp),
    Link(BString),
    Names(Digest),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Evidence {
    paths: Vec<(BString, Seen)>,
    variables: (Vec<String>, Digest),
    /// Why the plan serves only the command that made it.
    pub why_volatile: Option<String>,
}

/// What Snakemake keeps for itself is no input and no effect.
pub fn tracing() -> Tracing {
    Tracing { is_chosen: None, excludes: vec!["**/.snakemake".into()] }
}

pub fn tracer(invocation: &Arc<Invocation>) -> Result<Tracer> {
    let surroundings =
        Surroundings { sources: HashSet::default(), ignored: vec!["/etc/ld.so.cache".into()], base: None };
    Ok(Tracer::new(Scope {
        invocation: invocation.clone(),
        counted: tracing().counted()?,
        folders: vec![".".into()],
        caches: Vec::new(),
        log: None,
        surroundings: Some(Arc::new(surroundings)),
        outputs: HashSet::default(),
        detail: Detail::Full,
    }))
}

fn names<'n>(all: impl Iterator<Item = &'n BString>) -> Seen {
    let mut listed: Vec<_> = all.filter(|name| !UNLISTED.iter().any(|it| name.starts_with(it.as_bytes()))).collect();
    listed.sort();
    Seen::Names(Frame::new(Purpose::Check).list(listed).finish())
}

fn values(invocation: &Invocation, patterns: &[String]) -> Digest {
    let mut frame = Frame::new(Purpose::Secret);
    Environment::select(&invocation.variables, patterns).iter().for_each(|(name, it)| _ = frame.field(name).list(it));
    frame.finish()
}

impl Evidence {
    /// `start` is a time before the evaluation began.
    pub fn of(invocation: &Invocation, trace: Trace, observed: Observed, start: Time) -> Self {
        let (workspace, mut paths) = (invocation.workspace.bare(), Vec::new());
        let mut why_volatile = observed.why_volatile.or(trace.gap).or(trace.peer);
        let absolute = |file: &[u8]| workspace.absolute(file).to_str_lossy().into_owned();
        for (file, usage) in &trace.paths {
            let (now, before) = (workspace.stat(file).unwrap_or_default(), usage.before);
            let is_outside = path::is_outside(file);
            if path::below(observed.own.as_bytes(), &workspace.absolute(file)).is_some() {
                continue;
            }
            if usage.was_written && !usage.is_same(&now, || workspace.link_text(file)) {
                // Python and Snakemake make folders for themselves. Any other change must be made in each run.
                if !(is_outside && now.kind == Kind::Folder) {
                    why_volatile.get_or_insert_with(|| format!("it wrote `{file}`"));
                }
                continue;
            }
            if usage.was_written && is_outside && !now.is_there() {
                continue;
            }
            // Python takes a module's bytecode, which is not traced, if the source has the stamp that it knows.
            let is_read = before.kind != Kind::Folder && (usage.was_read || file.ends_with(b".py"));
            let is_stamped = match &observed.stamped {
                Some(stamped) => stamped.contains(&absolute(file)),
                None => before.kind == Kind::File,
            };
            if before.kind != Kind::Absent && (is_read || is_stamped) {
                if !start.is_past(&before.stamp) || before.kind == Kind::Special {
                    why_volatile.get_or_insert_with(|| format!("`{file}` may have changed meanwhile"));
                }
                paths.push((file.clone(), Seen::Stamp(before.stamp)));
            } else {
                paths.push((file.clone(), Seen::Kind(before.kind as u8)));
            }
            if usage.has_moved || (before.is_link && !usage.is_same(&now, || workspace.link_text(file))) {
                why_volatile.get_or_insert_with(|| format!("`{file}` changed meanwhile"));
            }
            if before.is_link {
                paths.push((file.clone(), Seen::Link(workspace.link_text(file).unwrap_or_default().into())));
            }
        }
        for (folder, listing) in &trace.listings {
            let is_gone = trace.paths.get(folder).is_some_and(|usage| usage.was_created);
            if !(is_gone || observed.searched.contains(&absolute(folder))) {
                paths.push((folder.clone(), names(listing.names.iter())));
            }
        }
        paths.sort_by(|one, other| one.0.cmp(&other.0));
        let patterns: Vec<_> = ALWAYS_ASKED.split(' ').map(String::from).chain(observed.variables).collect();
        let digest = values(invocation, &patterns);
        Self { paths, variables: (patterns, digest), why_volatile }
    }

    pub fn holds(&self, invocation: &Invocation) -> bool {
        let workspace = invocation.workspace.bare();
        let changed = self.paths.par_iter().with_min_len(256).find_any(|(file, seen)| !is_so(&workspace, file, seen));
        changed.inspect(|(file, _)| log::debug!("the plan is out of date: `{file}` has changed"));
        changed.is_none() && values(invocation, &self.variables.0) == self.variables.1
    }

    /// The same for this path and all below it.
    pub fn holds_below(&self, workspace: &Workspace, folder: &[u8]) -> bool {
        let from = self.paths.partition_point(|(file, _)| file < folder);
        let near = self.paths[from..].iter().take_while(|(file, _)| file.starts_with(folder));
        near.filter(|(file, _)| path::below(folder, file).is_some()).all(|(file, seen)| is_so(workspace, file, seen))
    }

    /// The paths in the workspace that were read or listed.
    pub fn read(&self) -> impl Iterator<Item = &BString> {
        let is_read = |(file, seen): &&(BString, Seen)| !path::is_outside(file) && !matches!(seen, Seen::Kind(1..));
        self.paths.iter().filter(is_read).map(|(file, _)| file)
    }

    pub fn digest(&self) -> Digest {
        let own: Vec<_> = self.paths.iter().filter(|(file, _)| !path::is_outside(file)).collect();
        Digest::of(&postcard::to_stdvec(&own).unwrap_or_default())
    }
}

fn is_so(workspace: &Workspace, file: &[u8], seen: &Seen) -> bool {
    let stat = || workspace.stat(file).unwrap_or_default();
    match seen {
        Seen::Kind(kind) => stat().kind as u8 == *kind,
        Seen::Stamp(stamp) => stat().stamp == *stamp,
        Seen::Link(text) => workspace.link_text(file).is_ok_and(|now| *text == now),
        Seen::Names(_) => workspace.list(file).is_ok_and(|all| names(all.iter().map(|(name, _)| name)) == *seen),
    }
}
