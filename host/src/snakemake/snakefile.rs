//! A Snakefile as the commands use it: how one is recognised, which flags it takes, and the graphs behind its targets.

use super::interpreter::Interpreter;
use super::lower::lower;
use super::plan::Rule;
use super::planner::{Planned, Planner};
use super::services::Services;
use crate::action::{Feedback, Graph};
use crate::engine::Options;
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::store::Access;
use crate::sync::lock;
use crate::workspace::{Workspace, path};
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use serde_json::{Value, json};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

/// Holds the plans and the Python package. It is there once `ox` has run a Snakefile in the workspace.
pub const FOLDER: &str = ".oxymake/snakemake";

/// The Snakefile that Snakemake would take in this folder.
pub fn find_in(folder: &Path) -> Option<&'static str> {
    let names = ["Snakefile", "snakefile", "workflow/Snakefile", "workflow/snakefile"];
    names.into_iter().find(|name| folder.join(name).symlink_metadata().is_ok_and(|found| !found.is_dir()))
}

/// Whether a file that the user has named as the workflow is a Snakefile. A TOML workflow may have any name.
pub fn is_snakefile(workspace: &Workspace, file: &[u8]) -> bool {
    let Ok(text) = workspace.read_whole(file, crate::limits::WORKFLOW) else { return false };
    let name = path::split(file).1.to_ascii_lowercase();
    let starts_rule = |line: &[u8]| {
        let words = [&b"rule "[..], b"checkpoint ", b"module "];
        (line.ends_with(b":") && words.iter().any(|word| line.starts_with(word))) || line.starts_with(b"configfile:")
    };
    let lines = || text.lines().map(<[u8]>::trim_ascii_end);
    let looks_so = name.contains_str("snakefile") || name.ends_with(b".smk") || lines().any(starts_rule);
    let is_toml = lines().any(|line| line.trim_ascii_start().starts_with(b"[rule")) || name.ends_with(b".toml");
    looks_so && !is_toml
}

#[derive(Clone, Default)]
pub struct Settings {
    /// From the workspace's root.
    pub file: BString,
    /// Flags for Snakemake's own command line.
    pub flags: Vec<String>,
    pub set: Vec<(String, String)>,
    pub cores: Option<u32>,
}

pub struct Snakefile {
    invocation: Arc<Invocation>,
    settings: Settings,
    /// The user's folder, from the workspace's root.
    start: BString,
    planner: Planner,
    python: OnceLock<Result<Arc<Interpreter>>>,
    /// By their questions. The rounds of a run share one.
    services: Mutex<HashMap<String, Arc<Services>>>,
    latest: Mutex<Option<(Arc<Planned>, Arc<Services>)>>,
}

impl Snakefile {
    /// Nothing is read or started yet. A command that only looks leaves no trace where `ox` has never run.
    pub fn new(invocation: Arc<Invocation>, settings: Settings, start: BString, access: Access) -> Self {
        let may_write = access == Access::Write || invocation.workspace.exists(FOLDER.as_bytes());
        let folder = may_write.then(|| format!("{FOLDER}/plans").into());
        let planner = Planner { invocation: invocation.clone(), folder, known: Mutex::default() };
        let (python, services, latest) = Default::default();
        Self { invocation, settings, start, planner, python, services, latest }
    }

    fn services(&self, options: &Options) -> Result<Arc<Services>> {
        let home = self.planner.folder.as_ref().map(|_| FOLDER.into());
        let python =
            self.python.get_or_init(|| Interpreter::find(self.invocation.clone(), home).map(Arc::new)).clone()?;
        let (Settings { file, flags, set, cores }, mut flags_here) = (&self.settings, Vec::new());
        let is_remote = options.scheduler.as_ref().is_some_and(|name| name != "local");
        let here =
            || options.jobs.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, |it| it.get() as u32));
        // Snakemake gives no job more threads than there are cores. A cluster has as many as are asked for.
        flags_here.extend(cores.or((!is_remote).then(here)).map(|cores| format!("--cores={cores}")));
        let resource = |(name, amount): &(String, f64)| match &name[..] {
            "cpu" => None,
            "mem" => Some(("mem_mb".to_owned(), (amount / 1e6) as u64)),
            _ => Some((name.clone(), *amount as u64)),
        };
        let seed = self.invocation.variables.text("PYTHONHASHSEED").map(|seed| ("PYTHONHASHSEED", seed));
        let question = json!({
            "root": self.invocation.workspace.root.to_str_lossy(), "file": file.to_string(), "set": set,
            "flags": Vec::from_iter(flags.iter().chain(&flags_here)), "is_remote": is_remote,
            "resources": Vec::from_iter(options.limits.iter().filter_map(resource)), "seed": Vec::from_iter(seed),
        });
        let new = || Arc::new(Services::new(self.invocation.clone(), python, question.clone()));
        Ok(lock(&self.services).entry(question.to_string()).or_insert_with(new).clone())
    }

    fn with_targets(&self, question: &Value, targets: &[BString]) -> Value {
        let mut question = question.clone();
        question["targets"] = targets.iter().map(ToString::to_string).collect();
        question["start"] = if targets.is_empty() { ".".into() } else { self.start.to_string().into() };
        question
    }

    /// The jobs behind `targets`. A file of which `was_made` holds is never taken for a source where a rule fits it.
    pub fn graph(
        &self,
        (targets, options): (&[BString], &Options),
        feedback: &Feedback,
        was_made: &dyn Fn(&[u8]) -> Result<bool>,
    ) -> Result<Graph> {
        let services = self.services(options)?;
        let finished = feedback.finished.as_ref().map(|all| {
            let values =
                |all: &[(String, BString)]| Vec::from_iter(all.iter().map(|(name, it)| (name.clone(), it.to_string())));
            std::collections::BTreeSet::from_iter(all.iter().map(|jobs| (jobs.rule, values(&jobs.values))))
        });
        let (question, finished, mut hidden) =
            (self.with_targets(&services.question, targets), json!(finished), Vec::new());
        let planned = loop {
            let planned = self.planner.plan(&services.python, &question, &finished, &hidden);
            let planned = planned.map_err(|error| explain(error, &hidden))?;
            let known = hidden.len();
            for file in planned.plan.doubtful.iter().map(|file| BString::from(&file[..])) {
                hidden.extend((!hidden.contains(&file) && was_made(&file)?).then_some(file));
            }
            if hidden.len() == known {
                break planned;
            }
        };
        self.refuse_absent_data(&planned)?;
        *lock(&self.latest) = Some((planned.clone(), services.clone()));
        lower(planned, services)
    }

    /// Snakemake sees only the disk, so tracked data that it reads must be in place.
    fn refuse_absent_data(&self, planned: &Planned) -> Result<()> {
        let workspace = &self.invocation.workspace;
        let mut read = planned.evidence.read().filter(|_| workspace.overlay().is_some_and(|it| it.is_in_use()));
        let absent = read.find(|file| workspace.stat(file).is_ok_and(|stat| stat.is_virtual));
        absent.map_or(Ok(()), |file| {
            let error = Error::new(format!("the Snakefile reads `{file}`, which is tracked data and is not in place"));
            Err(error.hint(format!("`ox pull {file}` puts it there")))
        })
    }

    /// Gives `describe` the rules of the latest graph, and each rule that feeds another with that other.
    pub fn outline<T>(&self, describe: impl FnOnce(&[Rule], &[(usize, usize)]) -> T) -> T {
        match &*lock(&self.latest) {
            Some((planned, _)) => describe(&planned.plan.rules, &planned.plan.edges),
            None => describe(&[], &[]),
        }
    }

    /// If the latest plan may differ from one evaluation to the next: a digest of the files that it rests on.
    pub fn volatile_basis(&self) -> Option<Digest> {
        let evidence = &lock(&self.latest).clone()?.0.evidence;
        evidence.why_volatile.as_ref().map(|_| evidence.digest())
    }

    /// Calls the handler for the end of a run that had something to do. `log` says how that went.
    pub fn conclude(&self, has_succeeded: bool, log: &str) -> Result<()> {
        let Some((planned, services)) = lock(&self.latest).clone() else { return Ok(()) };
        // A run that only restored has not called `onstart` yet. A failure of that has been reported.
        match services.start(&planned.plan) {
            Err(error) if has_succeeded => Err(error),
            _ => services.handle(&planned.plan, if has_succeeded { "onsuccess" } else { "onerror" }, log),
        }
    }

    /// The outputs of the jobs that Snakemake itself would run, each with its reason.
    pub fn outdated(&self, targets: &[BString]) -> Result<HashMap<BString, String>> {
        let services = self.services(&Options::default())?;
        let request = json!({ "action": "outdated", "question": self.with_targets(&services.question, targets) });
        let outdated: Vec<(String, String)> = services.python.ask(&request, None)?;
        Ok(outdated.into_iter().map(|(file, why)| (file.into(), why)).collect())
    }
}

/// Snakemake would go on from an old output whose inputs are gone, and a clean build could not.
fn explain(error: Error, hidden: &[BString]) -> Error {
    hidden.first().map_or(error.clone(), |file| {
        let error = error.note(format!("`{file}` exists, but a job made it, so it cannot stand in for its inputs"));
        error.or_hint("bring those inputs back, or copy the file to a path that no rule makes")
    })
}
