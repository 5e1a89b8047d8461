//! Executors: how a job is done, and what that adds to its key.

use crate::{Command, Error, Host, Plugin, Result};
use bstr::BString;

pub trait Executor: Plugin {
    /// What else belongs in the key of this rule's jobs? The host remembers the answer until something that it was
    /// made from changes. The plugin's digest, its settings and its granted programs and variables count already.
    fn fingerprint(_host: &dyn Host, _rule: &Rule) -> Result<Fingerprint> {
        Ok(Fingerprint::new())
    }

    /// How is this job done?
    fn prepare(host: &dyn Host, job: &dyn Job) -> Result<Answer>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Spawn(Command),
    /// A request to a process that stays alive. The WIT describes its protocol.
    Request {
        worker: Command,
        payload: Vec<u8>,
    },
    /// The plugin has written the outputs itself. Its fingerprint must be [`hermetic`](Fingerprint::hermetic).
    Done,
}

impl From<Command> for Answer {
    fn from(command: Command) -> Self {
        Self::Spawn(command)
    }
}

/// What the jobs of a rule have in common.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The key that holds the rule's code: `shell`, `run`, `script` or `call`. Empty if it has none.
    pub mode: String,
    /// The text of `run`, `script` or `call`, filled in. Empty for `shell`, whose text only a job has.
    pub source: BString,
    pub lang: Option<String>,
    pub shell: BString,
    pub strict: bool,
    /// The rule's `with` table.
    pub settings: Vec<Value>,
    /// The key and value in `environment` that chose this executor, if it is asked to wrap a command.
    pub environment: Option<(String, String)>,
    /// The way from the rule's folder to where its workflow's paths start: `.` unless it sets `cwd`.
    pub base: BString,
    /// For a `call` rule: the `format`, or else the extension, of its inputs and outputs. Sorted, each once.
    pub formats: Vec<String>,
}

impl Rule {
    pub fn setting(&self, name: &str) -> Option<&Value> {
        self.settings.iter().find(|value| value.name == name)
    }

    /// The key and value in `environment`, for a plugin that can only wrap a command.
    pub fn require_environment(&self) -> Result<(&str, &str)> {
        let (key, value) = self.environment.as_ref().ok_or_else(|| {
            Error::new("this plugin wraps commands, and cannot be a rule's `executor`")
                .hint("choose it in the rule's `environment`")
        })?;
        Ok((key, value))
    }

    /// A path as the workflow wrote it, made relative to the rule's folder.
    pub fn locate(&self, path: impl AsRef<[u8]>) -> BString {
        let path = path.as_ref();
        if self.base == "." || path.starts_with(b"/") {
            path.into()
        } else {
            [&self.base[..], b"/", path].concat().into()
        }
    }

    /// The rule's shell with its options, ready for `-c` or a file.
    pub fn shell_command(&self) -> Command {
        Command::new(&self.shell).args(if self.strict { &["-euo", "pipefail"][..] } else { &[] })
    }
}

/// A param, a resource or a setting, with its placeholders filled in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Value {
    pub name: String,
    /// As a placeholder gives it.
    pub text: BString,
    /// With its TOML type. Dates are strings.
    pub json: String,
}

/// An input or an output.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct File {
    /// Relative to the rule's folder, unless the workflow made it absolute.
    pub path: BString,
    pub name: Option<String>,
    pub format: Option<String>,
    /// Whether it is one of a list: a gather, a glob or a named array.
    pub in_list: bool,
}

/// What one entry of `input` or `output` stands for: the next file, or a list of the next files.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub name: Option<String>,
    pub list_length: Option<u32>,
}

/// A real path outside the workspace that the job's files lead to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mount {
    pub path: BString,
    pub writable: bool,
}

/// One attempt at one job. Only this crate implements it, so a minor version may add methods.
pub trait Job {
    fn id(&self) -> String;
    fn rule(&self) -> Rule;
    /// The rule's code, filled in and quoted for its language.
    fn code(&self) -> BString;
    fn inputs(&self) -> Vec<File>;
    fn outputs(&self) -> Vec<File>;
    /// How the inputs divide, in order. A list may be empty.
    fn input_groups(&self) -> Vec<Group>;
    fn output_groups(&self) -> Vec<Group>;
    fn wildcards(&self) -> Vec<(String, BString)>;
    fn params(&self) -> Vec<Value>;
    fn resources(&self) -> Vec<Value>;
    /// The paths of the rule's `log` table.
    fn logs(&self) -> Vec<BString>;
    /// What this executor's fingerprint [noted](Fingerprint::note) under this label.
    fn note(&self, label: &str) -> Option<BString>;

    /// The arguments of the command to wrap, if this executor is the rule's environment.
    fn inner(&self) -> Option<Vec<BString>>;
    /// The names of the variables that the command to wrap sets.
    fn inner_variables(&self) -> Vec<BString>;
    /// Whether `prepare` may answer with a request.
    fn may_use_worker(&self) -> bool;
    /// The absolute path of the workspace.
    fn workspace(&self) -> BString;
    /// The absolute path of the folder where the command runs.
    fn folder(&self) -> BString;
    fn mounts(&self) -> Vec<Mount>;
    /// The names of the variables that the job is meant to see: those it declares, and those `ox` sets.
    fn variables(&self) -> Vec<BString>;
    /// The caller's user and group ids.
    fn user(&self) -> (u32, u32);
    /// Letters and digits that no other attempt has, for naming things such as a container.
    fn token(&self) -> String;
    /// Writes a file that lasts for this attempt, and gives its absolute path.
    fn scratch_file(&self, name: &str, content: &[u8]) -> Result<BString>;
    /// An absolute path where the command may list further files that it read, each ended by a NUL. They then count
    /// like the entries of a depfile. The command creates the file, and the folders above it.
    fn reads_file(&self) -> BString;

    /// For a hermetic job: appends to an output, or to a file inside one, creating it and its folders.
    fn write(&self, path: &[u8], content: &[u8]) -> Result<()>;
    /// For a hermetic job: creates an output folder, or a folder inside one.
    fn create_folder(&self, path: &[u8]) -> Result<()>;

    /// The absolute path of the folder where the workflow's paths start.
    fn base(&self) -> BString {
        crate::environment::join(&self.folder(), &self.rule().base)
    }

    /// The path of the job's input, or an error if it has none or several.
    fn only_input(&self) -> Result<BString> {
        only(self.inputs(), "input")
    }

    /// The path of the job's output, or an error if it has none or several.
    fn only_output(&self) -> Result<BString> {
        only(self.outputs(), "output")
    }
}

fn only(files: Vec<File>, key: &str) -> Result<BString> {
    match <[File; 1]>::try_from(files) {
        Ok([file]) => Ok(file.path),
        Err(files) => Err(Error::new(format!("the rule needs exactly one {key}, and has {}", files.len()))),
    }
}

/// What an executor adds to the key of a rule's jobs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fingerprint {
    pub values: Vec<(String, BString)>,
    pub definitions: Vec<(String, BString)>,
    pub notes: Vec<(String, BString)>,
    pub files: Vec<BString>,
    pub tools: Vec<BString>,
    pub code: Option<BString>,
    pub ignores_paths: bool,
    pub is_hermetic: bool,
    pub is_volatile: bool,
}

impl Fingerprint {
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts a value. A rerun that it causes shows the label.
    pub fn value(mut self, label: &str, value: impl AsRef<[u8]>) -> Self {
        self.values.push((label.into(), value.as_ref().into()));
        self
    }

    /// Counts one named piece of the user's code, such as a function. A rerun that it causes shows the name.
    pub fn definition(mut self, name: &str, normal_form: impl AsRef<[u8]>) -> Self {
        self.definitions.push((name.into(), normal_form.as_ref().into()));
        self
    }

    /// Hands something that was found out here to `prepare`. It does not count in the key.
    pub fn note(mut self, label: &str, value: impl AsRef<[u8]>) -> Self {
        self.notes.push((label.into(), value.as_ref().into()));
        self
    }

    /// Counts a file or a folder by its content, or its absence.
    pub fn file(mut self, path: impl AsRef<[u8]>) -> Self {
        self.files.push(path.as_ref().into());
        self
    }

    /// Counts the program that `PATH` leads to, by its content.
    pub fn tool(mut self, name: impl AsRef<[u8]>) -> Self {
        self.tools.push(name.as_ref().into());
        self
    }

    /// Counts this instead of the rule's code, and instead of its script's content.
    pub fn replace_code(mut self, normal_form: impl AsRef<[u8]>) -> Self {
        self.code = Some(normal_form.as_ref().into());
        self
    }

    /// The result depends on what the files hold, not on what they are called.
    pub fn ignore_paths(mut self) -> Self {
        self.ignores_paths = true;
        self
    }

    /// `prepare` will do the job itself. It then has no grants, a fixed clock and seed, and a fresh instance, and
    /// the platform leaves the key.
    pub fn hermetic(mut self) -> Self {
        self.is_hermetic = true;
        self
    }

    /// Ask again in every run: the answer depends on something that the host cannot watch.
    pub fn volatile(mut self) -> Self {
        self.is_volatile = true;
        self
    }

    /// Counts all of the job's resources. Only a plugin that declares `has_complete_fingerprint` needs to say so.
    pub fn count_resources(self) -> Self {
        self.note("ox:count-resources", "")
    }
}
