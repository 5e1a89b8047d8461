//! What the jobs of one rule have in common, in terms that every front end can give.

use super::node::RuleId;
use super::policy::{Materialize, Policy};
use crate::error::Span;
use crate::key::Digest;
use bstr::BString;

#[derive(Default)]
pub struct Definition {
    pub name: String,
    /// Where the user wrote the rule.
    pub span: Option<Span>,
    /// This must change whenever `Rules::program` could. The cheap check trusts it, so an omission leaves outputs
    /// stale.
    pub digest: Digest,
    /// Which of the runtime's result stores its jobs use.
    pub store: usize,
    /// Each job has a value for each of these names.
    pub wildcards: Vec<String>,
    pub tags: Vec<(String, String)>,
    /// If this rule is a step of a task, other than the last one: the rule of that task.
    pub step_of: Option<RuleId>,
    /// The names of the task's later steps, and of steps that it may once have had. A clean build removes what those
    /// have left before this one runs.
    pub later_steps: Vec<String>,
    /// Its jobs do nothing, and are never reported. Each lets many jobs wait for many others through one node.
    pub is_junction: bool,
    pub policy: Policy,

    pub inputs: Vec<InputSlot>,
    pub outputs: Vec<OutputSlot>,
    /// The output that lists further inputs.
    pub depfile: Option<usize>,
    /// The input that holds its code.
    pub script: Option<usize>,

    /// The executor that makes its command. Without one, `placement` must name an executor.
    pub executor: Option<String>,
    pub placement: Placement,
    /// The executor that wraps its command, with the key and the value that chose it.
    pub environment: Option<EnvironmentChoice>,
    /// How much of each resource a job takes. Where that differs between jobs or attempts, `Rules::amount` says.
    pub amounts: Vec<(String, Option<f64>)>,
    /// `Rules::threads` says how many a job can use.
    pub has_threads: bool,

    /// The programs whose content is part of the key.
    pub tools: Vec<String>,
    /// Shell commands whose output is part of the key.
    pub tool_commands: Vec<String>,
    /// The programs that read its code. They count like tools, unless its environment brings them.
    pub interpreters: Vec<BString>,
    /// Patterns for the variables that are part of the key.
    pub envs: Vec<String>,
    /// If set, a job sees only these variables and a few basic ones.
    pub pass_through: Option<Vec<String>>,
    /// Folders that come before those of `PATH`.
    pub search_path: Vec<BString>,
    /// What the key holds of `Rules::variables`, as names and texts.
    pub keyed_variables: Vec<(String, String)>,
    pub salt: Vec<String>,

    /// The rule's text names the variable that holds a job's id, so the id is part of the key.
    pub names_job_id: bool,
    /// `Rules::view` is the same for all the rule's jobs, so they can share one toolchain.
    pub is_uniform: bool,
    /// The command is part of the key even if the executor gives a normal form for the code.
    pub is_command_keyed: bool,
    /// The executor passes the files as values, so they can stay in memory.
    pub passes_values: bool,
}

/// The plugin that wraps a rule's command, with the key and the value that chose it.
#[derive(Clone, serde::Serialize)]
pub struct EnvironmentChoice {
    pub plugin: String,
    pub key: String,
    pub value: String,
    /// A built-in plugin gets these as its settings. The text of a list has a NUL after each item.
    pub options: Vec<(String, BString)>,
}

/// One entry among a rule's inputs. It may stand for many files.
#[derive(Default)]
pub struct InputSlot {
    pub span: Option<Span>,
    /// The input is implicit, as a script, a param file or a plugin is: the command's list of inputs lacks it.
    pub is_hidden: bool,
    pub is_glob: bool,
    /// Only some of the values in the file count, and `Rules::values_in` gives those.
    pub counts_values: bool,
    /// A loose job runs every time if one of its inputs is absent, unless that input is optional.
    pub is_optional: bool,
}

#[derive(Default)]
pub struct OutputSlot {
    pub span: Option<Span>,
    /// The output is a depfile, which the command's list of outputs lacks.
    pub is_hidden: bool,
    pub materialize: Option<Materialize>,
    pub is_protected: bool,
    /// The job finds what it last left there, even if it failed.
    pub is_incremental: bool,
    /// The output is about the job. It stays if the job fails, and is put in place whenever other outputs are.
    pub is_log: bool,
    /// If the job succeeds without writing it, it is an empty file.
    pub is_touched: bool,
}

/// Where a rule wants its jobs to run.
#[derive(Default, PartialEq)]
pub enum Placement {
    /// The jobs go to the run's scheduler, if it has one.
    #[default]
    Anywhere,
    Local,
    /// The name of a scheduler that places the jobs, or else of an executor that makes their commands.
    Plugin(String),
}

impl Definition {
    pub fn is_task(&self) -> bool {
        self.outputs.iter().all(|output| output.is_hidden)
    }

    /// Whether it is a task that declares no inputs, so that only a trace can tell what it depends on.
    pub fn declares_nothing(&self) -> bool {
        self.is_task() && self.inputs.iter().all(|input| input.is_hidden)
    }

    pub fn wants_tracing(&self) -> bool {
        self.policy.tracing.is_chosen.unwrap_or_else(|| self.is_loose() || self.declares_nothing())
    }

    pub fn is_loose(&self) -> bool {
        self.policy.loose.is_some()
    }

    /// Whether its jobs find their earlier outputs in place, and have those that a trace shows beside the declared ones.
    pub fn writes_freely(&self) -> bool {
        self.is_loose() || self.is_task()
    }
}
