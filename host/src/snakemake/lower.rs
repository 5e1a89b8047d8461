//! From a plan to the engine's graph, and the `Rules` that answer for its jobs.
//!
//! The first definitions stand for the rules, so that a rule has the same id in every round. They have no jobs. One
//! for each of the plan's kinds follows.

use super::evidence::tracing;
use super::plan::{self, Kind, Parts, Plan, Spans};
use super::planner::Planned;
use super::services::Services;
use crate::action::{
    Backoff, Binding, Caching, Definition, Graph, Input, InputSlot, JobId, Materialize, Node, OnError, OutputSlot,
    PathId, Placement, Policy, Prerequisite, Program, Rules, Share,
};
use crate::error::{Error, Result};
use crate::key::{Digest, Frame, Purpose};
use crate::plugin::{FileView, RuleView, ValueView, defaults};
use crate::workspace::path;
use bstr::BString;
use foldhash::HashMap;
use std::borrow::Cow;
use std::sync::Arc;

/// The slots of a job's inputs.
const DECLARED: u32 = 0;
const SCRIPT: u32 = 1;

struct Lowered {
    planned: Arc<Planned>,
    services: Arc<Services>,
    definitions: Vec<Definition>,
    /// The index of each of the plan's jobs, by its first output, or its definition if it has none.
    jobs: HashMap<Result<PathId, usize>, usize>,
}

pub fn lower(planned: Arc<Planned>, services: Arc<Services>) -> Result<Graph> {
    let (plan, workspace, mut graph) = (&planned.plan, &services.invocation.workspace, Graph::default());
    let (mut spans, mut jobs) = (Spans::new(workspace), HashMap::default());
    let of_rule = |rule: &plan::Rule| Definition {
        name: rule.name.clone(),
        span: rule.place.as_ref().and_then(|place| spans.of(place)),
        wildcards: rule.wildcards.clone(),
        ..Definition::default()
    };
    let mut definitions: Vec<_> = plan.rules.iter().map(of_rule).collect();
    definitions.extend(Vec::from_iter(plan.kinds.iter().map(|kind| definition(plan, kind, &definitions[kind.rule]))));
    for (index, job) in plan.jobs.iter().enumerate() {
        let node = node(&mut graph, plan, job);
        let is_off_limits = |file: &&String| {
            path::is_reserved(file.as_bytes()) || path::below(file.as_bytes(), &workspace.root).is_some()
        };
        if let Some(file) = job.outputs.iter().find(|file| is_off_limits(file) || *file == ".") {
            let error = Error::invalid(format!("the output `{file}` is not for a job to replace"));
            return Err(error.at(&definitions[node.rule].span).hint("name a file or a folder of its own"));
        }
        jobs.insert(node.outputs.first().copied().ok_or(node.rule), index);
        graph.jobs.push(node);
    }
    let mut intern = |files: &[String]| Vec::from_iter(files.iter().map(|file| graph.paths.intern(file.as_bytes())));
    let [targets, wanted, members] = [&plan.targets, &plan.wanted, &plan.members].map(|files| intern(files));
    (graph.wanted, graph.targets) = (targets.iter().copied().chain(wanted).collect(), targets);
    graph.target_tasks = plan.tasks.iter().copied().map(JobId::new).collect();
    graph.stats = vec![None; graph.paths.len()];
    graph.renumber(&graph.ids().collect::<Vec<_>>());
    for member in members {
        let folder = graph.output_above(&graph.paths[member]).map(|(folder, _)| folder);
        folder.into_iter().for_each(|folder| graph.members.entry(folder).or_default().push(member));
    }
    let prerequisite = |(rule, values): &(usize, Vec<(String, String)>)| Prerequisite {
        rule: *rule,
        values: values.iter().map(|(name, value)| (name.clone(), value[..].into())).collect(),
    };
    graph.preliminary = plan.pending.iter().map(prerequisite).collect();
    graph.limits = plan.limits.clone().into_iter().collect();
    graph.warnings = plan.warnings.iter().map(|warning| spans.error(warning)).collect();
    graph.rules = Some(Arc::new(Lowered { planned: planned.clone(), services: services.clone(), definitions, jobs }));
    Ok(graph)
}

fn node(graph: &mut Graph, plan: &Plan, job: &plan::Job) -> Node {
    let (mut intern, ids) = (
        |file: &String| graph.paths.intern(file.as_bytes()),
        |all: &[usize]| all.iter().copied().map(JobId::new).collect(),
    );
    let inputs = job.inputs.iter().map(|file| (file, DECLARED)).chain(job.hidden.iter().map(|file| (file, SCRIPT)));
    let mut node = Node {
        rule: plan.rules.len() + job.kind,
        wildcards: job.wildcards.iter().map(|value| graph.values.intern(value.as_bytes())).collect(),
        inputs: inputs.map(|(file, entry)| Input { path: intern(file), entry }).collect(),
        outputs: job.outputs.iter().map(&mut intern).collect(),
        deps: ids(&job.after),
        extra: None,
    };
    if !(job.later.is_empty() && job.flags.is_empty()) {
        node.extra_mut().later = job.later.iter().map(intern).collect();
        node.extra_mut().tasks = ids(&job.flags);
    }
    node
}

fn definition(plan: &Plan, kind: &Kind, rule: &Definition) -> Definition {
    let output = |output: &plan::Output| OutputSlot {
        span: rule.span.clone(),
        is_log: output.is_log,
        is_touched: output.is_touched || output.is_log,
        is_protected: output.is_protected,
        materialize: match (output.is_log, output.is_temp) {
            (true, _) => Some(Materialize::Auto),
            // Each run needs a checkpoint's outputs to plan the rest.
            (_, true) if kind.is_checkpoint => Some(Materialize::Final),
            (_, true) => Some(Materialize::Never),
            _ => None,
        },
        ..OutputSlot::default()
    };
    let lower = plan.kinds.iter().filter(|other| other.priority < kind.priority);
    Definition {
        name: rule.name.clone(),
        span: rule.span.clone(),
        wildcards: rule.wildcards.clone(),
        policy: Policy {
            caching: if kind.always_runs { Caching::Off } else { Caching::Full },
            tracing: tracing(),
            on_error: match kind.attempts {
                ..=1 => OnError::Stop,
                attempts => OnError::Retry { attempts, backoff: Backoff::Constant },
            },
            priority: lower.count() as u32,
            binding: match (kind.is_bound, kind.may_be_flag) {
                (true, _) => Binding::Always,
                (_, true) => Binding::IfItHasEffects,
                _ => Binding::Never,
            },
            ..Policy::default()
        },
        inputs: [false, true]
            .map(|is_hidden| InputSlot { span: rule.span.clone(), is_hidden, ..InputSlot::default() })
            .into(),
        outputs: kind.outputs.iter().map(output).collect(),
        executor: Some(if kind.shell.is_some() { defaults::EXECUTOR } else { defaults::SNAKEMAKE_EXECUTOR }.into()),
        placement: if kind.is_local { Placement::Local } else { Placement::Anywhere },
        amounts: plan.limits.keys().map(|name| (name.clone(), None)).collect(),
        has_threads: true,
        envs: kind.variables.clone(),
        // The number of a job's GPUs is a part of its toolchain.
        is_uniform: !plan.limits.contains_key("gpu"),
        is_command_keyed: true,
        ..Definition::default()
    }
}

fn value(name: &str, text: &str) -> ValueView {
    ValueView { name: name.into(), text: text.into(), json: text.into() }
}

impl Lowered {
    fn job(&self, graph: &Graph, job: JobId) -> &plan::Job {
        &self.planned.plan.jobs[self.jobs[&graph[job].outputs.first().copied().ok_or(graph[job].rule)]]
    }

    fn parts<'a>(&'a self, job: &'a plan::Job) -> impl Iterator<Item = &'a Parts> {
        job.shared.and_then(|shared| self.planned.plan.parts.get(shared)).into_iter().chain([&job.parts])
    }
}

impl Rules for Lowered {
    fn definitions(&self) -> &[Definition] {
        &self.definitions
    }

    fn view(&self, graph: &Graph, job: JobId) -> Result<RuleView> {
        let plan = &self.planned.plan;
        let view = RuleView { base: ".".into(), folder: plan.folder[..].into(), ..RuleView::default() };
        Ok(match &plan.kinds[self.job(graph, job).kind].shell {
            Some(shell) => RuleView { mode: "shell", shell: shell[..].into(), ..view },
            None => RuleView { source: bstr::join("\0", self.services.python.words()).into(), ..view },
        })
    }

    fn program(&self, graph: &Graph, id: JobId, share: Option<Share>) -> Result<Program> {
        let (plan, job) = (&self.planned.plan, self.job(graph, id));
        let view = |id| (id, FileView { path: graph.path(id).into(), name: None, format: None, in_list: false });
        let inputs = graph[id].inputs.iter().filter(|input| input.entry == DECLARED).map(|input| view(input.path));
        let files = [inputs.collect(), graph[id].outputs.iter().copied().map(view).collect()];
        let Some(Share { attempt, .. }) = share else {
            // A change in the config is shown as one in a param is, with both values.
            let (config, code): (Vec<_>, _) =
                self.parts(job).flatten().partition(|(name, _)| name.starts_with("config"));
            return Ok(Program {
                code: job.command[..].into(),
                files,
                params: job.params.iter().chain(config).map(|(name, text)| value(name, text)).collect(),
                definitions: code.into_iter().map(|(name, text)| (name.clone(), text.clone())).collect(),
                ..Program::default()
            });
        };
        let command = job.commands.get(attempt as usize - 1).or(job.commands.last());
        let request = job.code.map(|_| value("request", &self.services.request("run", plan, job, attempt).to_string()));
        let is_submitted = self.services.question["is_remote"] == true && !plan.kinds[job.kind].is_local;
        let taken = is_submitted.then(|| self.services.attempt(plan, job, attempt)).transpose()?;
        Ok(Program {
            code: command.map(|command| command[..].into()).unwrap_or_default(),
            files,
            params: request.into_iter().collect(),
            resources: taken.iter().flat_map(|taken| &taken.scheduler).map(|(name, text)| value(name, text)).collect(),
            ..Program::default()
        })
    }

    fn digest(&self, graph: &Graph, job: JobId) -> Option<Digest> {
        let job = self.job(graph, job);
        Some(Frame::new(Purpose::Check).field(&job.digest).list(&job.outputs).finish())
    }

    fn prepare(&self, graph: &Graph, job: JobId) -> Result<()> {
        let (plan, job) = (&self.planned.plan, self.job(graph, job));
        if job.shared.is_none() {
            let error = Error::new("its inputs are known only once a checkpoint is done");
            return Err(error.hint("let the checkpoint run too"));
        }
        self.services.start(plan).and_then(|()| self.services.deploy(plan, job))
    }

    fn outdates_plan(&self, graph: &Graph, job: JobId) -> bool {
        let workspace = self.services.invocation.workspace.bare();
        graph[job].outputs.iter().any(|&output| !self.planned.evidence.holds_below(&workspace, graph.path(output)))
    }

    fn accounts_for(&self, graph: &Graph, job: JobId, file: &[u8]) -> bool {
        self.job(graph, job).code.is_some() && self.planned.evidence.read().any(|read| read == file)
    }

    fn amount(&self, graph: &Graph, job: JobId, resource: &str, attempt: u32) -> Option<f64> {
        let job = Some(self.job(graph, job)).filter(|job| job.shared.is_some())?;
        self.services.attempt(&self.planned.plan, job, attempt).ok()?.amounts.get(resource).copied()
    }

    fn threads(&self, graph: &Graph, job: JobId) -> Option<u32> {
        let job = Some(self.job(graph, job)).filter(|job| job.shared.is_some())?;
        job.threads.or_else(|| Some(self.services.attempt(&self.planned.plan, job, 1).ok()?.threads))
    }

    fn folder<'a>(&'a self, _: &'a Graph, _: JobId) -> Cow<'a, [u8]> {
        self.planned.plan.folder.as_bytes().into()
    }

    fn variables(&self, graph: &Graph, job: JobId) -> Vec<(BString, BString)> {
        // A worker sets its own, as it reads the Snakefile.
        let all = self.planned.plan.variables.iter().filter(|_| self.job(graph, job).code.is_none());
        all.map(|(name, value)| (name[..].into(), value[..].into())).collect()
    }
}
