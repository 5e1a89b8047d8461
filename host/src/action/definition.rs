//! What the jobs of one rule have in common, in terms that every front end can give.

use super::node::RuleId;
use super::policy::{Materialize, Policy};
use crate::error::Span;
use crate::key::Digest;
use bstr::BString;

#[derive(Default)]
pub struct Definition {
    pub name: String,
    /// Where the user wrote it.
    pub span: Option<Span>,
    /// A digest that changes whenever the programs of its jobs may. It only spares work: keys are made from parts.
    pub digest: Digest,
    /// Which of the runtime's result stores its jobs use.
    pub store: usize,
    /// Each job has a value for each of these names.
    pub wildcards: Vec<String>,
    pub tags: Vec<(String, String)>,
    /// The task of which it is an earlier step.
    pub step_of: Option<RuleId>,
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
    pub environment: Option<(String, (String, String))>,
    /// How much of each resource a job takes.
    pub amounts: Vec<(String, f64)>,

    /// The programs whose content is part of the key.
    pub tools: Vec<String>,
    /// The programs that read its code. They count like tools, unless its environment brings them.
    pub interpreters: Vec<BString>,
    /// Patterns for the variables that are part of the key.
    pub envs: Vec<String>,
    /// If set, a job sees only these variables and a few basic ones.
    pub pass_through: Option<Vec<String>>,
    /// Folders that come before those of `PATH`.
    pub search_path: Vec<BString>,
    pub salt: Vec<String>,

    /// Its text names the variable that holds a job's id.
    pub names_job_id: bool,
    /// All its jobs look the same to an executor's `fingerprint`.
    pub is_uniform: bool,
    /// Its command says more than the normal form that an executor may give for its code.
    pub is_command_keyed: bool,
    /// Its executor reads and writes its files as values, so that they can stay in memory.
    pub passes_values: bool,
}

/// One entry among a rule's inputs. It may stand for many files.
#[derive(Default)]
pub struct InputSlot {
    pub span: Option<Span>,
    /// The command is not given it: it is a script, a param file or a plugin.
    pub is_hidden: bool,
    pub is_glob: bool,
}

#[derive(Default)]
pub struct OutputSlot {
    pub span: Option<Span>,
    /// It is a depfile.
    pub is_hidden: bool,
    pub materialize: Option<Materialize>,
    pub is_protected: bool,
}

/// Where a rule wants its jobs to run.
#[derive(Default, PartialEq)]
pub enum Placement {
    /// Under the run's scheduler, if it has one.
    #[default]
    Anywhere,
    Local,
    /// This plugin is a scheduler that places them, or else an executor that makes their commands.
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
        self.policy.tracing.is_chosen.unwrap_or_else(|| self.declares_nothing())
    }

    pub fn amount(&self, resource: &str) -> f64 {
        self.amounts.iter().find(|(name, _)| name == resource).map_or(0.0, |(_, amount)| *amount)
    }
}
