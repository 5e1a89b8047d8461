//! Lowering a workflow's rules to what the engine works with: a definition for each, and on demand a job's program.

use super::rule_job::RuleJob;
use crate::action::{
    Definition, Graph, InputSlot, JobId, OutputSlot, PathList, Placement, Policy, Program, Rules, SideFiles,
};
use crate::error::Result;
use crate::invocation::Invocation;
use crate::key::names;
use crate::plugin::{FileView, GroupView, RuleView, ValueView};
use crate::process::Environment;
use crate::workflow::{FileSpec, Mode, Rule, Setting, Side, Values, Workflow};
use crate::workspace::path;
use bstr::BString;
use std::borrow::Cow;
use std::sync::Arc;

pub struct Lowered {
    workflow: Arc<Workflow>,
    invocation: Arc<Invocation>,
    definitions: Vec<Definition>,
}

impl Lowered {
    pub fn new(workflow: Arc<Workflow>, invocation: Arc<Invocation>) -> Self {
        Self { definitions: workflow.rules.iter().map(definition).collect(), workflow, invocation }
    }

    pub fn rule_job<'a>(&'a self, graph: &'a Graph, job: JobId) -> RuleJob<'a> {
        RuleJob::new(&self.workflow, graph, &self.invocation.workspace.root, job)
    }
}

fn definition(rule: &Rule) -> Definition {
    let input = |entry: &FileSpec| {
        let is_glob = entry.is_glob();
        InputSlot { span: Some(entry.span.clone()), is_hidden: entry.is_hidden, is_glob }
    };
    let output = |entry: &FileSpec| {
        let &FileSpec { is_hidden, materialize, is_protected, .. } = entry;
        OutputSlot { span: Some(entry.span.clone()), is_hidden, materialize, is_protected }
    };
    let &Rule { caching, on_error, timeout, priority, is_relocatable, .. } = rule;
    let lang = rule.lang.iter().filter_map(|lang| lang.split_whitespace().find(|word| !word.contains('=')));
    let values = rule.params.iter().chain(&rule.settings).map(|value| &value.text);
    let mut templates = rule.code.iter().map(|code| &code.template).chain(values);
    Definition {
        name: rule.name.clone(),
        span: Some(rule.span.clone()),
        digest: rule.definition,
        store: rule.module,
        wildcards: rule.wildcards.clone(),
        tags: rule.tags.clone(),
        step_of: rule.step_of,
        later_steps: rule.later_steps.clone(),
        policy: Policy { caching, tracing: rule.tracing.clone(), on_error, timeout, priority, is_relocatable },
        inputs: rule.inputs.iter().map(input).collect(),
        outputs: rule.outputs.iter().map(output).collect(),
        depfile: rule.depfile,
        script: rule.code.as_ref().and_then(|code| code.script),
        executor: rule.executor.clone().filter(|_| rule.code.is_some()),
        placement: match &rule.executor_key {
            None => Placement::Anywhere,
            Some(name) if name == "local" => Placement::Local,
            Some(name) => Placement::Plugin(name.clone()),
        },
        environment: rule.environment.clone(),
        amounts: rule.resources.iter().map(|resource| (resource.name.clone(), rule.amount(&resource.name))).collect(),
        tools: rule.tools.clone(),
        interpreters: lang.map(BString::from).chain(rule.chooses_shell.then(|| rule.shell.clone())).collect(),
        envs: rule.envs.clone(),
        pass_through: rule.pass_through.clone(),
        search_path: rule.search_path.clone(),
        salt: rule.salt.clone(),
        names_job_id: templates.any(|text| text.mentions(names::JOB_ID))
            || rule.envs.iter().any(|name| Environment::is_match(name.as_bytes(), names::JOB_ID.as_bytes())),
        is_uniform: is_uniform(rule),
        // The normal form of a script says nothing of its path and its arguments.
        is_command_keyed: rule.code.as_ref().is_some_and(|code| code.script.is_some() || code.mode == Mode::Shell),
        passes_values: rule.is_call(),
    }
}

/// Whether `view` is the same for all of a rule's jobs.
fn is_uniform(rule: &Rule) -> bool {
    let code = rule.code.as_ref().is_none_or(|code| match code.script {
        Some(script) => rule.inputs[script].pattern().wildcards().is_empty(),
        None => code.mode == Mode::Shell || code.template.is_constant(),
    });
    let mut entries = rule.inputs.iter().chain(&rule.outputs);
    let formats = !rule.is_call() || entries.all(|entry| entry.is_hidden || entry.fixed_format().is_some());
    let settings = rule.settings.iter().all(|setting| setting.text.is_constant());
    rule.wildcards.is_empty() || (code && formats && settings && rule.folder.wildcards().is_empty())
}

fn values(job: RuleJob, settings: &[Setting]) -> Vec<ValueView> {
    let view = |Setting { name, text, json }: &Setting| ValueView {
        name: name.clone(),
        text: text.fill(&job).plain().into(),
        json: json.fill_json(&job),
    };
    settings.iter().map(view).collect()
}

impl Rules for Lowered {
    fn definitions(&self) -> &[Definition] {
        &self.definitions
    }

    fn view(&self, graph: &Graph, job: JobId) -> Result<RuleView> {
        let job @ RuleJob { rule, root, .. } = self.rule_job(graph, job);
        let source = match (job.script(), &rule.code) {
            (Some((script, entry)), _) => job.spell(script, entry),
            (None, Some(code)) if code.mode != Mode::Shell => job.code(&[])?,
            _ => BString::default(),
        };
        let settings = values(job, &rule.settings).into_iter().map(|value| (value.name, value.text.into(), value.json));
        Ok(RuleView {
            mode: rule.code.as_ref().map_or("", |code| code.mode.key()),
            source,
            lang: rule.lang.clone(),
            shell: rule.shell.clone(),
            strict: rule.strict,
            settings: settings.collect(),
            environment: None,
            base: path::relative(&path::join(root, &job.folder()), &path::join(root, &self.workflow.module(rule).base)),
            formats: if rule.is_call() { job.formats().into_iter().collect() } else { Vec::new() },
            folder: (*job.folder()).into(),
        })
    }

    fn program(&self, graph: &Graph, job: JobId) -> Result<Program> {
        let (job, sides) = (self.rule_job(graph, job), [Side::Input, Side::Output]);
        let file = |(id, entry): (_, &FileSpec)| {
            let (name, format) = (entry.name.clone(), entry.format.clone());
            (id, FileView { path: job.spell(id, entry).into(), name, format, in_list: job.is_in_list(entry) })
        };
        let group = |(name, list_length): (Option<&str>, _)| GroupView { name: name.map(Into::into), list_length };
        Ok(Program {
            code: job.code(job.arguments())?,
            files: sides.map(|side| job.declared(side).map(file).collect()),
            groups: sides.map(|side| job.groups(side).into_iter().map(group).collect()),
            params: values(job, &job.rule.params),
            settings: values(job, &job.rule.settings),
            resources: values(job, &job.rule.resources),
            logs: job.logs().collect(),
        })
    }

    fn folder<'a>(&'a self, graph: &'a Graph, job: JobId) -> Cow<'a, [u8]> {
        self.rule_job(graph, job).folder()
    }

    fn side_files(&self, graph: &Graph, job: JobId) -> SideFiles {
        let job = self.rule_job(graph, job);
        let fill = |pattern: &Option<_>| pattern.as_ref().map(|pattern| job.fill(pattern));
        SideFiles { logs: job.rule.logs.each_ref().map(fill), benchmark: fill(&job.rule.benchmark) }
    }

    fn path_lists(&self, graph: &Graph, job: JobId) -> Vec<PathList> {
        let job @ RuleJob { rule, .. } = self.rule_job(graph, job);
        let list =
            |side, name, variable| PathList { file: job.list_path(side, name), paths: job.files(side, name), variable };
        let templates =
            rule.code.iter().map(|code| &code.template).chain(rule.settings.iter().map(|setting| &setting.text));
        let named = templates.flat_map(|template| template.lists()).map(|(side, name)| list(side, name, None));
        let is_script = rule.code.as_ref().is_some_and(|code| code.mode == Mode::Script);
        let for_script = [(Side::Input, "OX_INPUTS"), (Side::Output, "OX_OUTPUTS")].into_iter().filter(|_| is_script);
        named.chain(for_script.map(|(side, variable)| list(side, None, Some(variable)))).collect()
    }

    fn scheduler_settings(&self, graph: &Graph, job: JobId, scheduler: &str) -> Vec<ValueView> {
        self.workflow.scheduler_warning(scheduler).inspect(|warning| self.invocation.warn(warning));
        let tables = self.workflow.scheduler_settings.iter().filter(|(name, _)| name == scheduler);
        tables.flat_map(|(_, settings)| values(self.rule_job(graph, job), settings)).collect()
    }
}
