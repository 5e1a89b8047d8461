//! Putting a job's toolchain together, from its definition and the fingerprints of its executors.

use super::answers::Question;
use super::programs::program;
use super::tool_commands;
use crate::action::{Job, Placement};
use crate::engine::files::{Probe, Strictness};
use crate::engine::round::Round;
use crate::engine::toolchain::{Step, Toolchain};
use crate::error::{Context, Error, Result};
use crate::key::{Content, Digest, Frame, Part, Parts, Purpose, Tag, Value, names};
use crate::plugin::{Kind, Origin, RuleView, Spec};
use crate::process::Environment;
use crate::store::Aspect;
use crate::sync::lock;
use crate::workspace::path;
use aho_corasick::AhoCorasick;
use bstr::{BString, ByteSlice};
use std::sync::{Arc, LazyLock};

/// The job's toolchain. The jobs of a uniform rule share one, for as long as nothing that it rests on has changed.
pub fn toolchain(round: &Round, job: Job, strictness: Strictness) -> Result<Arc<Toolchain>> {
    let shared = round.toolchains.get(job.node.rule).filter(|_| job.def.is_uniform);
    let (version, probe) = (round.files.version(), &mut Probe::new(strictness));
    if let Some((made, known)) = shared.and_then(|shared| lock(shared).clone()) {
        let now = known.files.iter().map(|file| round.files.input(file, &[], probe));
        if (made == version && strictness != Strictness::Strict)
            || (known.valid_for.is_some() && known.valid_for == Some(now.collect::<Result<_>>()?))
        {
            return Ok(known);
        }
    }
    let made = Arc::new(Draft::new(round, job, probe).assemble().map_err(|error| error.or_at(&job.def.span))?);
    shared.inspect(|shared| *lock(shared) = Some((version, made.clone())));
    Ok(made)
}

/// A toolchain that is being put together.
struct Draft<'a> {
    round: &'a Round<'a>,
    job: Job<'a>,
    probe: &'a mut Probe,
    steps: Vec<Step>,
    parts: Vec<Part>,
    files: Vec<BString>,
    uncounted: Vec<BString>,
    unread: Vec<BString>,
    /// What `files` hold, as long as those are only plugins, param files and the job's script.
    valid_for: Option<Vec<Content>>,
}

impl<'a> Draft<'a> {
    fn new(round: &'a Round<'a>, job: Job<'a>, probe: &'a mut Probe) -> Self {
        let (steps, parts, files, uncounted, unread) = Default::default();
        Self { round, job, probe, steps, parts, files, uncounted, unread, valid_for: Some(Vec::new()) }
    }

    fn assemble(mut self) -> Result<Toolchain> {
        let (job, def, plugins) = (self.job, self.job.def, &self.round.run.runtime.plugins);
        let view = job.rules.view(job.graph, job.index)?;
        let named =
            if let Placement::Plugin(name) = &def.placement { plugins.spec(name, Kind::Scheduler).ok() } else { None };
        let mut scheduler = named.map(|spec| spec.name.clone());
        if let Some(spec) = named.filter(|spec| !spec.is_builtin())
            && self.add_step(spec, view.clone())?
        {
            scheduler = None;
        }
        if self.steps.is_empty() {
            let Some(name) = &def.executor else {
                let error = Error::new(format!("rule `{}` has no command for its scheduler to place", def.name));
                return Err(error.hint("add `shell`, `run`, `script` or `call`"));
            };
            self.add_step(plugins.spec(name, Kind::Executor)?, view.clone())?;
        }
        let is_hermetic = self.steps.iter().any(|step| step.fingerprint.is_hermetic);
        let is_pinned = self.steps.iter().any(|step| step.abilities.pins_code && step.fingerprint.code.is_some());
        let pinned = if is_pinned { self.files.clone() } else { Vec::new() };
        if !is_hermetic {
            self.add_environment(&view)?;
        }
        if self.steps.first().is_some_and(|step| step.fingerprint.code.is_some()) {
            self.uncounted.extend(job.script().map(|script| job.path(script).into()));
        }
        def.tools.iter().try_for_each(|tool| self.add_tool(tool.as_bytes()))?;
        for command in &def.tool_commands {
            let environment = self.steps.iter().find(|step| step.rule.environment.is_some());
            let printed = tool_commands::output_of(self.round, job, environment, command)?;
            self.parts.push(Part::new(Tag::Tool, format!("`{command}`"), Value::brief(printed)));
        }
        self.add_param_values()?;
        self.add_variables(&def.envs);
        self.add_surroundings(is_hermetic)?;
        self.add_options(&view, is_hermetic);

        let Self { steps, parts, files, uncounted, unread, valid_for, .. } = self;
        let parts = Parts::new(parts);
        Ok(Toolchain { steps, scheduler, digest: parts.key(), parts, valid_for, files, pinned, uncounted, unread })
    }

    /// Adds the values that count in the job's param files. A file that is absent counts as an input instead.
    fn add_param_values(&mut self) -> Result<()> {
        let job = self.job;
        for input in job.inputs_of_values() {
            let file = job.path(input.path);
            let content = self.add_steady_file(file)?;
            if self.round.files.deferred(file).is_some() {
                self.unread.push(file.into());
                self.valid_for = None;
            } else if content.digest().is_some() {
                let values = job.rules.values_in(job.graph, job.index, input, &content)?;
                let part = |(name, text): (String, String)| {
                    Part::new(Tag::Param, [file, b":", name.as_bytes()].concat(), Value::brief(text))
                };
                self.parts.extend(values.into_iter().map(part));
            }
        }
        Ok(())
    }

    fn add_options(&mut self, view: &RuleView, is_hermetic: bool) {
        let def = self.job.def;
        let mut option = |name: &str, value: &[u8]| self.parts.push(Part::new(Tag::Option, name, Value::text(value)));
        option("cwd", &view.folder);
        def.salt
            .iter()
            .zip(0..)
            .for_each(|(salt, index)| option(&format!("salt{}", "'".repeat(index)), salt.as_bytes()));
        view.lang.iter().for_each(|lang| option("lang", lang.as_bytes()));
        if !view.mode.is_empty() {
            option("mode", view.mode.as_bytes());
        }
        option("shell_executable", &view.shell);
        option("strict", view.strict.to_string().as_bytes());
        if def.policy.is_relocatable {
            option("relocatable", b"true");
        }
        if let Some(mut names) = def.pass_through.clone() {
            names.sort();
            option("pass_through_envs", &bstr::join(" ", names));
        }
        if !is_hermetic {
            option("platform", format!("{}-{}", std::env::consts::OS, std::env::consts::ARCH).as_bytes());
        }
    }

    fn add_environment(&mut self, view: &RuleView) -> Result<()> {
        let plugins = &self.round.run.runtime.plugins;
        let Some(choice) = &self.job.def.environment else { return Ok(()) };
        let (name, spec) = (&choice.plugin, plugins.spec(&choice.plugin, Kind::Executor)?);
        // A plugin's commands cannot count on the rule's folder, which may be made only when a job runs.
        let base =
            ("absolute_base".into(), path::join(&path::join(self.round.files.disk.root(), &view.folder), &view.base));
        let options = choice.options.iter().cloned().chain([base]).map(|(name, text)| (name, text, String::new()));
        let settings = if spec.is_builtin() { options.collect() } else { view.settings.clone() };
        let view = RuleView { environment: Some((choice.key.clone(), choice.value.clone())), settings, ..view.clone() };
        if !self.add_step(spec, view)? {
            // This fails with the error for a plugin of the wrong kind.
            plugins.get(name, Kind::Executor)?;
        }
        Ok(())
    }

    /// Adds an executor with its parts. Gives false if the plugin turns out to be a scheduler.
    fn add_step(&mut self, spec: &Spec, rule: RuleView) -> Result<bool> {
        let (round, job) = (self.round, self.job);
        let rule = if spec.is_builtin() { rule } else { rule.without_codecs() };
        let identity = match &spec.origin {
            Origin::Builtin(..) => None,
            Origin::Url(_) => spec.pin,
            Origin::Path(file) => {
                self.uncounted.push(file.clone());
                Some(self.add_steady_file(file)?.digest().unwrap_or_default())
            }
        };
        let abilities = round.run.runtime.plugins.abilities(&spec.name)?;
        // An environment that wraps any command alike is not shown the rule, so one question serves all its users.
        let bare = (rule.environment.is_some() && abilities.wraps_any_command).then(|| {
            let RuleView { environment, base, folder, settings, .. } = rule.clone();
            let settings = if spec.is_builtin() { settings } else { Vec::new() };
            RuleView { environment, base, folder, settings, ..RuleView::default() }
        });
        let environment = |probe: &mut Probe| environment(round, job, &rule, probe);
        let question =
            Question { job, spec, identity, rule: bare.as_ref().unwrap_or(&rule), environment: &environment };
        let answer = question.answer(round, self.probe)?;
        let Some(fingerprint) = answer.fingerprint.clone() else { return Ok(false) };
        if !answer.files.is_empty() || !answer.programs.is_empty() {
            self.valid_for = None;
        }
        // A rule may write into an editable package of its own environment, and cannot depend on what it makes there.
        let is_own =
            |file: &[u8]| round.graph.output_above(file).is_some_and(|(_, by)| round.graph[by].rule == job.node.rule);
        let counts = |file: &[u8]| rule.environment.is_none() || !is_own(file);
        let read = answer.files.iter().filter(|(read, _)| read.aspect == Aspect::Content && counts(&read.path));
        self.files.extend(read.map(|(read, _)| read.path.clone()));
        let unknown = answer.files.iter().filter(|(_, content)| *content == Content::Special);
        self.unread.extend(unknown.map(|(read, _)| read.path.clone()));

        let [builtin, foreign, value] = if rule.environment.is_some() { names::ENVIRONMENT } else { names::EXECUTOR };
        let (tag, mut add) = (builtin.tag, |tag, name: String, value| self.parts.push(Part::new(tag, name, value)));
        match identity {
            None => add(tag, builtin.with(""), Value::text(&spec.name)),
            Some(digest) => add(tag, foreign.with(&spec.name), Value::Digest(digest)),
        }
        rule.environment.iter().for_each(|(key, text)| add(tag, format!("environment.{key}"), Value::text(text)));
        fingerprint.values.iter().for_each(|(label, text)| add(tag, value.with(label), Value::brief(text)));
        fingerprint.definitions.iter().for_each(|(name, form)| add(Tag::Definition, name.clone(), Value::brief(form)));
        for file in fingerprint.files.iter().filter(|file| counts(file)) {
            self.parts.push(Part::new(tag, file, Value::Content(round.files.input(file, &[], self.probe)?)));
        }
        fingerprint.tools.iter().try_for_each(|tool| self.add_tool(tool))?;
        if !abilities.has_complete_fingerprint && !fingerprint.is_hermetic {
            self.add_grants(spec)?;
        }
        self.steps.push(Step { plugin: spec.name.clone(), abilities, rule, fingerprint });
        Ok(true)
    }

    /// Counts the programs and variables that a plugin may use, whether or not it says that it does.
    fn add_grants(&mut self, spec: &Spec) -> Result<()> {
        for name in spec.grants.run.iter().filter(|name| !name.contains('*')) {
            self.add_program(name.as_bytes())?;
        }
        if !spec.grants.env.iter().any(|pattern| pattern == "*") {
            self.add_variables(&spec.grants.env);
            return Ok(());
        }
        // All variables make one part, since a part for each would outweigh the rest of every record.
        let mut all = Frame::new(Purpose::Secret);
        self.round.run.invocation.variables.iter().for_each(|(name, value, _)| _ = all.field(name).list([value]));
        self.parts.push(Part::new(Tag::Variable, names::ALL_VARIABLES.with(""), Value::Digest(all.finish())));
        Ok(())
    }

    fn add_variables(&mut self, patterns: &[String]) {
        let found = Environment::select(&self.round.run.invocation.variables, patterns).into_iter();
        self.parts.extend(found.map(|(name, value)| Part::new(Tag::Variable, name, Value::secret(value))));
    }

    fn add_steady_file(&mut self, file: &[u8]) -> Result<Content> {
        let content = self.round.files.input(file, &[], self.probe)?;
        self.files.push(file.into());
        self.valid_for.iter_mut().for_each(|contents| contents.push(content));
        Ok(content)
    }

    /// Says whether the program is there.
    fn add_program(&mut self, name: &[u8]) -> Result<bool> {
        let (file, content) = program(&self.round.files, &self.job.folder(), name, self.probe)?.unzip();
        self.valid_for = None;
        self.parts.push(Part::new(Tag::Tool, name, Value::Content(content.unwrap_or(Content::Absent))));
        self.files.extend(file);
        Ok(content.is_some())
    }

    fn add_tool(&mut self, name: &[u8]) -> Result<()> {
        let missing = || Error::new(format!("the tool `{}` is not on PATH", name.as_bstr()));
        self.add_program(name)?.then_some(()).ok_or_else(|| missing().hint("install it, or add its folder to PATH"))
    }

    /// Adds what `ox` lets a job see beside its files and its command: its id, its GPUs, and its interpreters. Each
    /// counts only where the job may depend on it, so that equal jobs still share a result.
    fn add_surroundings(&mut self, is_hermetic: bool) -> Result<()> {
        let def = self.job.def;
        let has_id = self.steps.first().is_some_and(|step| !step.fingerprint.ignores_paths);
        // The rest of the id is the wildcards, which count anyway.
        if has_id && (def.names_job_id || self.script_names_job_id()?) {
            self.parts.push(Part::new(Tag::Option, names::JOB_ID, Value::text(&def.name)));
        }
        let gpus = self.job.amount("gpu", 1).ceil();
        if gpus > 0.0 && !self.steps.iter().any(Step::counts_resources) {
            self.parts.push(Part::new(Tag::Resource, "gpu", Value::text(gpus.to_string())));
        }
        for name in def.interpreters.iter().filter(|_| !is_hermetic) {
            // An environment brings its own programs, which count through it. One in the workspace is not among them.
            let is_own = name.contains(&b'/') && !path::is_absolute(&self.round.files.disk.localize(name));
            if def.environment.is_none() || is_own {
                self.add_program(name)?;
            }
        }
        Ok(())
    }

    fn script_names_job_id(&mut self) -> Result<bool> {
        static NAME: LazyLock<Option<AhoCorasick>> = LazyLock::new(|| AhoCorasick::new([names::JOB_ID]).ok());
        let (files, cache) = (&self.round.files, &self.round.store(self.job).cache);
        let Some(script) = self.job.script().map(|script| self.job.path(script)) else { return Ok(false) };
        // The toolchain holds only as long as the script does.
        let is_known = self.files.iter().any(|file| file == script);
        let content = if is_known { files.input(script, &[], self.probe) } else { self.add_steady_file(script) }?;
        let search = |file: &[u8]| {
            let opened = files.disk.open(file)?;
            NAME.as_ref()
                .map_or(Ok(true), |name| name.stream_find_iter(opened).next().transpose().map(|at| at.is_some()))
        };
        match content {
            // The script is not in place yet. If its blob cannot be read either, the id counts.
            Content::File { digest, .. } if files.deferred(script).is_some() => {
                Ok(search(path::bytes(&cache.blob(&digest))).unwrap_or(true))
            }
            Content::File { .. } => search(script).context(|| format!("cannot read `{}`", script.as_bstr())),
            _ => Ok(false),
        }
    }
}

/// The executor that wraps the job's commands, if there is one, and the digest of what that adds to the key.
fn environment(round: &Round, job: Job, view: &RuleView, probe: &mut Probe) -> Result<(Option<Step>, Digest)> {
    if view.environment.is_some() {
        return Err(Error::new("an environment cannot ask a worker inside itself"));
    }
    let mut draft = Draft::new(round, job, probe);
    draft.add_environment(view)?;
    Ok((draft.steps.pop(), Parts::new(draft.parts).key()))
}
