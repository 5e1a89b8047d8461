//! Lowering a workflow's rules to what the engine works with: a definition for each, and on demand a job's program.

use super::rule_job::RuleJob;
use super::script_variables::Managers;
use super::snakemake_object;
use crate::action::{
    Definition, Graph, Input, InputSlot, JobId, Manners, OutputSlot, PathList, Placement, Policy, Program, Rules,
    Share, SideFiles,
};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::{Content, Digest, Frame, Purpose, names};
use crate::plugin::{FileView, GroupView, RuleView, ValueView};
use crate::process::Environment;
use crate::sync::lock;
use crate::workflow::{
    self, FileSpec, Item, Mode, Resource, Rule, ScriptObject, ScriptRun, Setting, Side, Values, Workflow, job_value,
    units,
};
use crate::workspace::path;
use bstr::BString;
use std::borrow::Cow;
use std::sync::{Arc, Mutex, OnceLock};

pub struct Lowered {
    workflow: Arc<Workflow>,
    invocation: Arc<Invocation>,
    definitions: Vec<Definition>,
    /// The param file that was read last, with what it held then. Many jobs in a row ask for the same one.
    param_file: Mutex<Option<(BString, Content, Arc<Item>)>>,
    managers: Managers,
    /// The digest of each module's config.
    configs: Vec<OnceLock<Digest>>,
}

impl Lowered {
    pub fn new(workflow: Arc<Workflow>, invocation: Arc<Invocation>) -> Self {
        Self {
            definitions: workflow.rules.iter().map(definition).collect(),
            configs: workflow.modules.iter().map(|_| OnceLock::new()).collect(),
            workflow,
            invocation,
            param_file: Mutex::default(),
            managers: Managers::default(),
        }
    }

    pub fn rule_job<'a>(&'a self, graph: &'a Graph, job: JobId) -> RuleJob<'a> {
        RuleJob::new(&self.workflow, graph, &self.invocation.workspace, job)
    }

    fn script_object(&self, job: RuleJob) -> Option<ScriptObject> {
        ScriptObject::of(&self.invocation.workspace, job.rule, job.path(job.script()?.0))
    }
}

fn definition(rule: &Rule) -> Definition {
    let input = |entry: &FileSpec| {
        let is_glob = entry.is_glob();
        InputSlot {
            span: Some(entry.span.clone()),
            is_hidden: entry.is_hidden,
            is_glob,
            is_optional: false,
            counts_values: !entry.keys.is_empty(),
        }
    };
    let output = |entry: &FileSpec| {
        let &FileSpec { is_hidden, materialize, is_protected, is_incremental, .. } = entry;
        let span = Some(entry.span.clone());
        OutputSlot { span, is_hidden, materialize, is_protected, is_incremental, ..OutputSlot::default() }
    };
    let &Rule { caching, on_error, timeout, priority, is_relocatable, wants_jobserver, .. } = rule;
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
        is_junction: false,
        policy: Policy {
            caching,
            tracing: rule.tracing.clone(),
            on_error,
            timeout,
            priority,
            is_relocatable,
            wants_jobserver,
            ..Policy::default()
        },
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
        amounts: rule.resources.iter().map(|it| (it.name.clone(), it.constant().map(|text| amount(&text)))).collect(),
        has_threads: rule.threads.is_some(),
        tools: rule.tools.clone(),
        tool_commands: rule.tool_commands.clone(),
        interpreters: lang.map(BString::from).chain(rule.chooses_shell.then(|| rule.shell.clone())).collect(),
        envs: rule.envs.clone(),
        pass_through: rule.pass_through.clone(),
        search_path: rule.search_path.clone(),
        keyed_variables: rule.script_run.iter().flat_map(ScriptRun::keyed).collect(),
        salt: rule.salt.clone(),
        names_job_id: templates.any(|text| text.mentions(names::JOB_ID))
            || rule.envs.iter().any(|name| Environment::is_match(name.as_bytes(), names::JOB_ID.as_bytes())),
        is_uniform: is_uniform(rule),
        // The normal form of a script says nothing of its path and its arguments.
        is_command_keyed: rule.code.as_ref().is_some_and(|code| code.script.is_some() || code.mode == Mode::Shell),
        passes_values: rule.is_call() && !rule.inputs.iter().chain(&rule.outputs).any(FileSpec::is_path),
    }
}

/// A resource that is a word limits nothing.
fn amount(text: &str) -> f64 {
    units::amount(text).unwrap_or(0.0)
}

/// Whether all of a rule's jobs have the same `view`, the same GPUs and the same values in their param files.
fn is_uniform(rule: &Rule) -> bool {
    let code = rule.code.as_ref().is_none_or(|code| match code.script {
        Some(script) => rule.inputs[script].pattern().is_fixed(),
        None => code.mode == Mode::Shell || code.template.is_constant(),
    });
    let mut entries = rule.inputs.iter().chain(&rule.outputs);
    let formats = !rule.is_call() || entries.all(|entry| entry.is_hidden || entry.fixed_format().is_some());
    let settings = rule.settings.iter().all(|setting| setting.text.is_constant());
    let gpus = rule.resources.iter().all(|resource| resource.name != "gpu" || resource.at(1).is_constant());
    let mut param_files = rule.inputs.iter().filter(|input| !input.keys.is_empty());
    let values = param_files.all(|file| file.pattern().is_fixed() && file.keys.iter().all(|key| key.is_constant()));
    rule.wildcards.is_empty() || (code && formats && settings && gpus && values && rule.folder.is_fixed())
}

fn values(job: RuleJob, settings: &[Setting]) -> Vec<ValueView> {
    let view = |setting: &Setting| ValueView {
        name: setting.name.clone(),
        text: setting.text.fill(&job).plain().into(),
        json: setting.json(&job),
    };
    settings.iter().map(view).collect()
}

/// An attempt that has been given `threads` has them as its cores. A look-up that finds nothing asks for nothing.
fn resources(job: RuleJob, threads: Option<u32>) -> Vec<ValueView> {
    let own = job.rule.resources.iter().map(|it| (it.name.clone(), job.text(it.at(job.share.attempt)), it));
    let own =
        own.filter(|(_, text, it)| !text.is_empty() || it.constant().is_some()).map(|(name, text, _)| (name, text));
    let cores = threads.filter(|_| job.rule.threads.is_some()).map(|count| ("cpu".to_owned(), count.to_string()));
    cores
        .into_iter()
        .chain(own)
        .map(|(name, text)| ValueView { name, json: Resource::json(&text), text: text.into() })
        .collect()
}

impl Rules for Lowered {
    fn definitions(&self) -> &[Definition] {
        &self.definitions
    }

    fn view(&self, graph: &Graph, job: JobId) -> Result<RuleView> {
        let (job @ RuleJob { rule, .. }, root) = (self.rule_job(graph, job), &self.invocation.workspace.root);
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

    fn program(&self, graph: &Graph, job: JobId, share: Option<Share>) -> Result<Program> {
        let (mut job, sides) = (self.rule_job(graph, job), [Side::Input, Side::Output]);
        job.share = share.unwrap_or(job.share);
        if share.is_some() && !job.has_all_values() {
            let error = Error::new("it looks something up in a table that has not been made").at(&job.rule.span);
            return Err(error.hint("let the rule in the table's `after` run too"));
        }
        for (side, index, written) in job.rule.code.iter().flat_map(|code| code.template.positions()) {
            if let Some(code) = job.rule.code.as_ref().filter(|_| share.is_some() && job.rule.may_vary(side))
                && job.declared(side).nth(index).is_none()
            {
                self.invocation
                    .warn(&workflow::names_nothing(&code.span, written).hint("a job has fewer files than that"));
            }
        }
        let file = |(id, entry): (_, &FileSpec)| {
            let (name, format) = (entry.name.clone(), entry.format.clone());
            (id, FileView { path: job.spell(id, entry).into(), name, format, in_list: job.is_in_list(entry) })
        };
        let group = |(name, list_length): (Option<&str>, _)| GroupView { name: name.map(Into::into), list_length };
        let config = &self.workflow.module(job.rule).config;
        let shown = self.script_object(job).map(|it| snakemake_object::keyed(job, config, &it, resources(job, None)));
        Ok(Program {
            code: job.code(job.arguments())?,
            files: sides.map(|side| job.declared(side).map(file).collect()),
            groups: sides.map(|side| job.groups(side).into_iter().map(group).collect()),
            params: values(job, &job.rule.params),
            settings: values(job, &job.rule.settings).into_iter().chain(shown.into_iter().flatten()).collect(),
            resources: resources(job, share.map(|share| share.threads)),
            logs: job.logs().collect(),
            definitions: Vec::new(),
        })
    }

    /// A script may read the config through the `snakemake` object, and its rule's digest knows nothing of that.
    fn digest(&self, graph: &Graph, job: JobId) -> Option<Digest> {
        let module = self.definitions[graph[job].rule].script.map(|_| self.workflow.rule(graph[job].rule).module)?;
        let values = self.workflow.modules[module].config.values.root.iter();
        let all = || {
            Frame::new(Purpose::Check)
                .list(values.map(|(key, (_, it))| format!("{key:?}{}", job_value(it).json)))
                .finish()
        };
        Some(*self.configs[module].get_or_init(all))
    }

    fn amount(&self, graph: &Graph, job: JobId, resource: &str, attempt: u32) -> Option<f64> {
        let job = self.rule_job(graph, job);
        Some(amount(&job.text(job.rule.resources.iter().find(|it| it.name == resource)?.at(attempt))))
    }

    fn threads(&self, graph: &Graph, job: JobId) -> Option<u32> {
        let job = self.rule_job(graph, job);
        workflow::thread_count(&job.text(job.rule.threads.as_ref()?)).ok()
    }

    fn values_in(&self, graph: &Graph, job: JobId, input: &Input, content: &Content) -> Result<Vec<(String, String)>> {
        let (job, file) = (self.rule_job(graph, job), graph.path(input.path));
        let entry = &job.rule.inputs[input.entry as usize];
        let known = lock(&self.param_file).clone().filter(|(path, held, _)| path == file && held == content);
        let read = || workflow::read_values_file(&self.invocation.workspace, file).map(Arc::new);
        let item = known.map_or_else(read, |(.., item)| Ok(item)).map_err(|error| error.or_at(&entry.span))?;
        *lock(&self.param_file) = Some((file.into(), *content, item.clone()));
        let values = entry.keys.iter().map(|key| workflow::select_values(&item, &job.text(key)));
        Ok(values.collect::<Result<Vec<_>>>().map_err(|error| error.at(&entry.span))?.concat())
    }

    fn folder<'a>(&'a self, graph: &'a Graph, job: JobId) -> Cow<'a, [u8]> {
        self.rule_job(graph, job).folder()
    }

    fn side_files(&self, graph: &Graph, job: JobId) -> SideFiles {
        let job = self.rule_job(graph, job);
        let fill = |pattern: &Option<_>| pattern.as_ref().map(|pattern| job.fill(pattern));
        SideFiles { logs: job.rule.logs.each_ref().map(fill), benchmark: fill(&job.rule.benchmark) }
    }

    fn path_lists(&self, graph: &Graph, job: JobId, share: Share) -> Vec<PathList> {
        let mut job @ RuleJob { rule, .. } = self.rule_job(graph, job);
        job.share = share;
        let object = self.script_object(job).map(|object| {
            let (config, shown) =
                (&self.workflow.module(rule).config, [values(job, &rule.params), resources(job, None)]);
            let profile = self.invocation.variables.text("R_PROFILE_USER").unwrap_or_default();
            snakemake_object::file(job, (config, &object), shown, profile)
        });
        let list =
            |side, name, variable| PathList { file: job.list_path(side, name), paths: job.files(side, name), variable };
        let templates =
            rule.code.iter().map(|code| &code.template).chain(rule.settings.iter().map(|setting| &setting.text));
        let named = templates.flat_map(|template| template.lists()).map(|(side, name)| list(side, name, None));
        let is_script = rule.code.as_ref().is_some_and(|code| code.mode == Mode::Script);
        let for_script = [(Side::Input, "OX_INPUTS"), (Side::Output, "OX_OUTPUTS")].into_iter().filter(|_| is_script);
        named.chain(for_script.map(|(side, variable)| list(side, None, Some(variable)))).chain(object).collect()
    }

    fn variables(&self, graph: &Graph, job: JobId) -> Vec<(BString, BString)> {
        let rule = self.workflow.rule(graph[job].rule);
        let of_script = |script| self.managers.variables(&self.invocation, script, rule);
        rule.script_run.as_ref().map(of_script).unwrap_or_default()
    }

    fn scheduler_settings(&self, graph: &Graph, job: JobId, scheduler: &str) -> Vec<ValueView> {
        self.workflow.scheduler_warning(scheduler).inspect(|warning| self.invocation.warn(warning));
        let tables = self.workflow.scheduler_settings.iter().filter(|(name, _)| name == scheduler);
        tables.flat_map(|(_, settings)| values(self.rule_job(graph, job), settings)).collect()
    }

    fn manners(&self, graph: &Graph, job: JobId, scheduler: &str) -> Manners {
        let group = self.workflow.rule(graph[job].rule).group as usize;
        Manners { group, poll_interval: self.workflow.poll_intervals.get(scheduler).copied() }
    }
}
