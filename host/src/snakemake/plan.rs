//! A plan as the Python side writes it, in JSON. Paths are from the workspace's root, or absolute.

use crate::error::{Error, Source, Span};
use crate::limits;
use crate::workspace::Workspace;
use bstr::ByteSlice;
use foldhash::HashMap;
use serde::Deserialize;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::sync::Arc;

pub type Parts = BTreeMap<String, String>;

#[derive(Deserialize)]
pub struct Plan {
    /// All rules of the workflow, in their order.
    pub rules: Vec<Rule>,
    /// Each rule that feeds another among the jobs, with that other.
    pub edges: Vec<(usize, usize)>,
    pub kinds: Vec<Kind>,
    /// Each job comes after those that it needs.
    pub jobs: Vec<Job>,
    /// The parts of keys that several jobs share.
    pub parts: Vec<Parts>,
    /// What a worker needs to know of a rule's code. Only the worker reads it.
    pub codes: Vec<Box<RawValue>>,
    pub targets: Vec<String>,
    /// The targets that are jobs without files.
    pub tasks: Vec<usize>,
    /// Further outputs that must be in the workspace.
    pub wanted: Vec<String>,
    /// The inputs that lie inside an output folder.
    pub members: Vec<String>,
    /// If the plan is preliminary: the checkpoints that it is for, each as its rule and its wildcards.
    pub pending: Vec<(usize, Vec<(String, String)>)>,
    pub uses_checkpoints: bool,
    /// The files that are sources only because they exist: a rule fits them, but lacks its inputs.
    pub doubtful: Vec<String>,
    /// Where the jobs run.
    pub folder: String,
    /// What the jobs get on top of the user's variables.
    pub variables: BTreeMap<String, String>,
    pub limits: BTreeMap<String, f64>,
    pub handlers: Vec<String>,
    pub warnings: Vec<Problem>,
}

#[derive(Deserialize)]
pub struct Rule {
    pub name: String,
    pub place: Option<Place>,
    pub wildcards: Vec<String>,
    pub description: Option<String>,
    /// The patterns of its files. An input function has none.
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    /// The rule has no action, and only stands for its inputs.
    pub is_group: bool,
}

/// What some jobs of one rule have in common.
#[derive(Deserialize)]
pub struct Kind {
    pub rule: usize,
    pub outputs: Vec<Output>,
    /// Set if the jobs are plain commands. Any other goes to a worker.
    pub shell: Option<String>,
    pub priority: f64,
    pub attempts: u32,
    pub is_local: bool,
    pub is_checkpoint: bool,
    pub always_runs: bool,
    /// Nothing can tell whether another workspace's result would do.
    pub is_bound: bool,
    /// An output may only say that the job has done something else.
    pub may_be_flag: bool,
    /// The variables that count in the key.
    pub variables: Vec<String>,
}

#[derive(Deserialize)]
pub struct Output {
    pub is_log: bool,
    pub is_touched: bool,
    pub is_temp: bool,
    pub is_protected: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Job {
    pub kind: usize,
    pub wildcards: Vec<String>,
    pub inputs: Vec<String>,
    /// The scripts that it runs.
    pub hidden: Vec<String>,
    pub outputs: Vec<String>,
    /// The outputs of this job or of later ones that lie in its input folders.
    pub later: Vec<String>,
    pub after: Vec<usize>,
    /// The jobs that count by their keys, since their outputs say too little.
    pub flags: Vec<usize>,

    /// The next four are its key, beside its files. `digest` stands for them all.
    pub command: String,
    pub params: Parts,
    pub parts: Parts,
    /// An index into the plan's `parts`. A job whose checkpoint is not done has none, and cannot run.
    pub shared: Option<usize>,
    pub digest: String,

    /// What is shown of it, and for a plain command what is run: one for each attempt.
    pub commands: Vec<String>,
    /// Both are absent if they depend on a file that an earlier job makes.
    pub threads: Option<u32>,
    pub attempts: Option<Vec<Attempt>>,
    /// The rest is for a worker. `code` is an index into the plan's `codes`.
    pub job: Option<Box<RawValue>>,
    pub code: Option<usize>,
    /// Jobs with the same text here have the same conda environment and container.
    pub environment: Option<String>,
}

#[derive(Clone, Deserialize)]
pub struct Attempt {
    pub threads: u32,
    pub amounts: BTreeMap<String, f64>,
    /// Its resources, as a scheduler plugin takes them.
    pub scheduler: Vec<(String, String)>,
}

#[derive(Deserialize)]
pub struct Place {
    file: String,
    line: usize,
}

#[derive(Deserialize)]
pub struct Problem {
    message: String,
    notes: Vec<String>,
    hint: Option<String>,
    places: Vec<Place>,
}

/// Turns places into spans, and reads each file once for that.
pub struct Spans<'a> {
    workspace: &'a Workspace,
    sources: HashMap<String, Option<Arc<Source>>>,
}

impl<'a> Spans<'a> {
    pub fn new(workspace: &'a Workspace) -> Self {
        Self { workspace, sources: HashMap::default() }
    }

    pub fn of(&mut self, Place { file, line }: &Place) -> Option<Span> {
        let read = || {
            let name = self.workspace.localize(file.as_bytes());
            let text = self.workspace.read_whole(name, limits::WORKFLOW).ok()?;
            Some(Arc::new(Source::new(name.to_str_lossy(), text.to_str_lossy())))
        };
        let source = self.sources.entry(file.clone()).or_insert_with(read).clone()?;
        let mut lines = source.text.split_inclusive('\n');
        let before: usize = lines.by_ref().take(line.checked_sub(1)?).map(str::len).sum();
        let text = lines.next()?.trim_end();
        Some(Span { range: before + text.len() - text.trim_start().len()..before + text.len(), source })
    }

    pub fn error(&mut self, Problem { message, notes, hint, places }: &Problem) -> Error {
        let error = notes.iter().fold(Error::invalid(message), Error::note);
        let error = places.iter().fold(error, |error, place| error.at(&self.of(place)));
        hint.iter().fold(error, Error::hint)
    }
}
