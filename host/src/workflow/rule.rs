//! A rule, checked and with its defaults applied. Its paths start at the workspace's root.

use super::guard::Guard;
use super::lookup::Lookup;
use super::pattern::Pattern;
use super::scripts::ScriptRun;
use super::setting::{Resource, Setting};
use super::template::{Side, Template};
use crate::action::{Caching, EnvironmentChoice, Materialize, OnError, RuleId, Tracing};
use crate::error::Span;
use crate::key::Digest;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::Duration;

pub struct Rule {
    /// With its module's prefix.
    pub name: String,
    pub module: usize,
    pub span: Span,
    pub description: Option<String>,
    /// Its line in the file that it was translated from.
    pub source_line: Option<u32>,
    /// Equal for equal rules with equal config. It only spares work: keys are made from parts.
    pub definition: Digest,

    /// Those of its outputs, sorted. A job has a value for each.
    pub wildcards: Vec<String>,
    pub constraints: Vec<(String, regex::Regex)>,
    pub guard: Option<Guard>,
    pub priority: u32,
    /// Whether its `expand` is `zip`, if it has that key.
    pub zips: Option<bool>,
    /// All its look-ups but those in the paths of inputs, by their names. A job has a value for each.
    pub lookups: Vec<Arc<Lookup>>,
    pub inputs: Vec<FileSpec>,
    pub outputs: Vec<FileSpec>,
    /// An index into `outputs`.
    pub depfile: Option<usize>,
    /// Its `metrics` and its `plots`.
    pub measures: Vec<Measure>,
    pub needs: Vec<(RuleId, Span)>,
    /// The task of which it is an earlier step. That task's own rule is the last step, and needs the others.
    pub step_of: Option<RuleId>,
    pub later_steps: Vec<String>,
    pub tracing: Tracing,

    pub code: Option<Code>,
    pub lang: Option<String>,
    pub shell: BString,
    /// Whether the rule or its defaults name the shell.
    pub chooses_shell: bool,
    pub strict: bool,
    pub folder: Pattern,
    /// The plugin that makes the command; none for a rule that only groups others.
    pub executor: Option<String>,
    /// As written: an executor, a scheduler, or `local`.
    pub executor_key: Option<String>,
    pub environment: Option<EnvironmentChoice>,
    /// How many of its jobs a scheduler gets as one.
    pub group: u32,
    pub params: Vec<Setting>,
    pub settings: Vec<Setting>,
    pub resources: Vec<Resource>,
    /// The most threads that a job can use.
    pub threads: Option<Template>,
    pub tools: Vec<String>,
    /// The commands among its `tools`.
    pub tool_commands: Vec<String>,
    pub envs: Vec<String>,
    /// Folders that come before those of `PATH`.
    pub search_path: Vec<BString>,
    /// Set if its command is the text of a package's script.
    pub script_run: Option<ScriptRun>,
    /// With `envs`, if it limits the variables at all.
    pub pass_through: Option<Vec<String>>,

    pub caching: Caching,
    pub salt: Vec<String>,
    /// Its results serve other workspaces even if they hold this one's path.
    pub is_relocatable: bool,
    pub wants_jobserver: bool,
    pub on_error: OnError,
    pub timeout: Option<Duration>,
    /// `log.stdout` and `log.stderr`.
    pub logs: [Option<Pattern>; 2],
    pub benchmark: Option<Pattern>,
    pub tags: Vec<(String, String)>,
}

impl Rule {
    /// The entries of one side that placeholders give.
    pub fn declared(&self, side: Side) -> impl Iterator<Item = &FileSpec> {
        let entries = if side == Side::Input { &self.inputs } else { &self.outputs };
        entries.iter().filter(|entry| !entry.is_hidden)
    }

    /// Whether one of its entries stands for any number of files: it is a glob, or has a wildcard that no output has,
    /// or a look-up that gives a list.
    pub fn gathers(&self, entry: &FileSpec) -> bool {
        entry.is_glob()
            || entry.pattern().wildcards().iter().any(|wildcard| !self.wildcards.contains(wildcard))
            || entry.pattern().lookups().iter().any(|lookup| lookup.is_list(&self.wildcards))
    }

    /// Whether its jobs may differ in their number of files on one side.
    pub fn may_vary(&self, side: Side) -> bool {
        self.declared(side)
            .any(|entry| self.gathers(entry) || entry.pattern().lookups().iter().any(|it| it.is_optional))
    }

    /// Whether its resources or its threads may differ between its jobs.
    pub fn has_own_amounts(&self) -> bool {
        let amounts = self.resources.iter().flat_map(|resource| &resource.amounts).chain(&self.threads);
        amounts.into_iter().any(|amount| !amount.is_constant())
    }

    /// The index of one of `lookups`.
    pub fn lookup_index(&self, lookup: &Lookup) -> Option<usize> {
        self.lookups.binary_search_by(|known| known.name.cmp(&lookup.name)).ok()
    }

    pub fn constraint(&self, wildcard: &str) -> Option<&regex::Regex> {
        self.constraints.iter().find(|(name, _)| name == wildcard).map(|(_, regex)| regex)
    }

    /// Fills in a pattern whose wildcards and look-ups are all the rule's. `value` takes an index into `wildcards`, and
    /// `looked_up` one into `lookups`.
    pub fn fill<'a>(
        &self,
        pattern: &Pattern,
        into: &mut Vec<u8>,
        value: impl Fn(usize) -> &'a [u8],
        looked_up: impl Fn(usize) -> &'a [u8],
    ) {
        pattern.fill(into, |index| match pattern.wildcards().get(index) {
            Some(wildcard) => self.wildcards.binary_search(wildcard).map_or(&b""[..], &value),
            None => self.lookup_index(&pattern.lookups()[index - pattern.wildcards().len()]).map_or(b"", &looked_up),
        });
    }

    /// The patterns that give each job one path: all but those of its plain inputs.
    pub fn own_patterns(&self) -> impl Iterator<Item = &Pattern> {
        let inputs = self.inputs.iter().enumerate();
        let script = self.code.as_ref().and_then(|code| code.script);
        let own =
            inputs.filter(move |(index, input)| input.is_glob() || Some(*index) == script).map(|(_, input)| input);
        let files = own.chain(&self.outputs).flat_map(FileSpec::patterns);
        files.chain(self.logs.iter().flatten()).chain(&self.benchmark).chain([&self.folder])
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        let settings = self.params.iter().chain(&self.settings).flat_map(Setting::templates);
        let amounts = self.resources.iter().flat_map(|resource| &resource.amounts).chain(&self.threads);
        let keys = self.inputs.iter().flat_map(|input| &input.keys);
        self.code.iter().map(|code| &code.template).chain(settings).chain(amounts).chain(keys)
    }

    /// It has neither outputs nor a command, and only stands for its inputs and its needs.
    pub fn is_group(&self) -> bool {
        self.executor.is_none()
    }

    pub fn is_call(&self) -> bool {
        self.code.as_ref().is_some_and(|code| code.mode == Mode::Call)
    }

    /// It is a task that declares no inputs.
    pub fn is_blind(&self) -> bool {
        self.is_task() && self.inputs.iter().all(|input| input.is_hidden)
    }

    pub fn is_traced(&self) -> bool {
        self.tracing.is_chosen.unwrap_or_else(|| self.is_blind())
    }

    pub fn is_task(&self) -> bool {
        !self.is_group() && self.outputs.iter().all(|output| output.is_hidden)
    }
}

/// One entry of `input` or `output`.
pub struct FileSpec {
    pub files: Files,
    pub span: Span,
    pub name: Option<String>,
    pub format: Option<String>,
    /// No placeholder gives it: a script, a param file, a plugin, a depfile, or metrics.
    pub is_hidden: bool,
    pub is_param: bool,
    /// For a param file of which only some values count: their dotted paths.
    pub keys: Vec<Template>,
    pub in_array: bool,
    pub materialize: Option<Materialize>,
    pub is_protected: bool,
    pub is_incremental: bool,
}

pub enum Files {
    Pattern(Pattern),
    Glob { pattern: Pattern, excludes: Vec<Pattern> },
}

impl FileSpec {
    pub fn new(files: Files, span: &Span) -> Self {
        let span = span.clone();
        Self {
            files,
            span,
            name: None,
            format: None,
            is_hidden: false,
            is_param: false,
            keys: Vec::new(),
            in_array: false,
            materialize: None,
            is_protected: false,
            is_incremental: false,
        }
    }

    pub fn hidden(pattern: Pattern, span: &Span) -> Self {
        Self { is_hidden: true, ..Self::new(Files::Pattern(pattern), span) }
    }

    pub fn pattern(&self) -> &Pattern {
        match &self.files {
            Files::Pattern(pattern) | Files::Glob { pattern, .. } => pattern,
        }
    }

    pub fn is_glob(&self) -> bool {
        matches!(self.files, Files::Glob { .. })
    }

    /// Its `format`, or else the full extension of its files if the pattern settles that.
    pub fn fixed_format(&self) -> Option<String> {
        let from_pattern = || {
            let text = self.pattern().to_string();
            let extension = path::full_extension(text.as_bytes());
            let is_open = extension.is_empty() || path::is_compression(extension);
            (!is_open && extension.find_byteset("{}*?]").is_none()).then(|| extension.to_str_lossy().into())
        };
        self.format.clone().or_else(from_pattern)
    }

    /// Whether a function is handed its path instead of its value.
    pub fn is_path(&self) -> bool {
        self.format.as_ref().is_some_and(|format| format.eq_ignore_ascii_case("path"))
    }

    /// The pattern, and then a glob's exclusions.
    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        let excludes = if let Files::Glob { excludes, .. } = &self.files { &excludes[..] } else { &[] };
        std::iter::once(self.pattern()).chain(excludes)
    }
}

pub struct Code {
    pub mode: Mode,
    pub template: Template,
    pub span: Span,
    /// For a script: its index in `inputs`. The template is then what follows its path.
    pub script: Option<usize>,
    /// Whether its placeholders are quoted for a shell.
    pub is_shell: bool,
    pub is_python: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Shell,
    Run,
    Script,
    Call,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Shell, Self::Run, Self::Script, Self::Call];

    pub fn key(self) -> &'static str {
        ["shell", "run", "script", "call"][self as usize]
    }
}

/// An output, or a file in one, that holds metrics or the points of a plot.
pub struct Measure {
    pub pattern: Pattern,
    pub plot: Option<Axes>,
    pub span: Span,
}

/// The columns of a plot, if the user has chosen them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Axes {
    pub x: Option<String>,
    pub y: Vec<String>,
}
