//! A job's recipe: its executors, what they add to its key, and all else that its rule takes from the machine.

use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::invocation::Variables;
use crate::key::{Content, Digest, Frame, Part, Parts, Purpose, Tag, Value};
use crate::plugin::{Abilities, Fingerprint, Kind, Origin, RuleView, Spec};
use crate::process::{Environment, find_program};
use crate::store::Aspect;
use crate::sync::lock;
use crate::workflow::{Mode, Rule};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::sync::{Arc, Mutex};

pub struct Recipe {
    /// The executor that makes the command, then any that wraps it.
    pub steps: Vec<Step>,
    /// The scheduler that the rule itself names.
    pub scheduler: Option<String>,
    pub parts: Parts,
    pub digest: Digest,
    /// The files that it rests on.
    pub files: Vec<BString>,
    /// Those of `files` that the job runs as they were when they were hashed. Only a change of meaning matters there.
    pub pinned: Vec<BString>,
    /// Inputs that count in another way than by their content.
    pub uncounted: Vec<BString>,
    /// What `files` held, if it rests on nothing else that a job could change.
    steady_on: Option<Vec<Content>>,
}

pub struct Step {
    pub plugin: String,
    pub abilities: Abilities,
    pub rule: RuleView,
    pub fingerprint: Arc<Fingerprint>,
}

impl Step {
    pub fn counts_resources(&self) -> bool {
        self.fingerprint.counts_resources(self.abilities)
    }
}

impl Recipe {
    pub fn fingerprint(&self) -> &Fingerprint {
        &self.steps[0].fingerprint
    }

    pub fn is_complete(&self) -> bool {
        self.steps.iter().all(|step| step.abilities.has_complete_fingerprint)
    }

    /// Whether its executors may find that a job read more than it declares.
    pub fn may_discover(&self) -> bool {
        !self.is_complete() || self.fingerprint().code.is_some()
    }
}

/// A rule's recipe, with the epoch in which it was made.
pub type Shared = Mutex<Option<(u32, Arc<Recipe>)>>;

/// Whether all of a rule's jobs look the same to `fingerprint`.
fn is_uniform(rule: &Rule) -> bool {
    let code = rule.code.as_ref().is_none_or(|code| match code.script {
        Some(script) => rule.inputs[script].pattern().wildcards().is_empty(),
        None => code.mode == Mode::Shell || code.template.is_constant(),
    });
    let mut entries = rule.inputs.iter().chain(&rule.outputs);
    let formats = !rule.is_call() || entries.all(|entry| entry.is_hidden || entry.fixed_format().is_some());
    rule.wildcards.is_empty()
        || (code
            && rule.folder.wildcards().is_empty()
            && formats
            && rule.settings.iter().all(|setting| setting.text.is_constant()))
}

fn view(job: Facts, base: &[u8]) -> Result<RuleView> {
    let rule = job.rule;
    let source = match (job.script(), &rule.code) {
        (Some((script, entry)), _) => job.spell(script, entry),
        (None, Some(code)) if code.mode != Mode::Shell => job.code(&[])?,
        _ => BString::default(),
    };
    let settings = rule
        .settings
        .iter()
        .map(|value| (value.name.clone(), value.text.fill(&job).plain(), value.json.fill_json(&job)));
    let (folder, absolute) = (job.folder(), |folder| path::join(job.root, folder));
    Ok(RuleView {
        mode: rule.code.as_ref().map_or("", |code| code.mode.key()),
        source,
        lang: rule.lang.clone(),
        shell: rule.shell.clone(),
        strict: rule.strict,
        settings: settings.collect(),
        environment: None,
        base: path::relative(&absolute(&folder), &absolute(base)),
        formats: if rule.is_call() { job.formats().into_iter().collect() } else { Vec::new() },
        folder: (*folder).into(),
    })
}

impl Round<'_> {
    pub fn recipe(&self, job: Facts, rigor: Rigor) -> Result<Arc<Recipe>> {
        let (shared, epoch) = (&self.recipes[job.job.rule], self.files.epoch());
        let (known, look) = (lock(shared).clone(), &mut Look::new(rigor));
        if let Some((made, recipe)) = known {
            let is_current = made == epoch && rigor != Rigor::Sure;
            if is_current
                || (recipe.steady_on.is_some() && recipe.steady_on == Some(self.hold_now(&recipe.files, look)?))
            {
                return Ok(recipe);
            }
        }
        let recipe = Arc::new(self.make_recipe(job, look).map_err(|error| error.or_at(&job.rule.span))?);
        if is_uniform(job.rule) {
            *lock(shared) = Some((epoch, recipe.clone()));
        }
        Ok(recipe)
    }

    fn hold_now(&self, files: &[BString], look: &mut Look) -> Result<Vec<Content>> {
        files.iter().map(|file| self.files.input(file, &[], look)).collect()
    }

    fn make_recipe(&self, job: Facts, look: &mut Look) -> Result<Recipe> {
        let (rule, project) = (job.rule, self.run.project);
        let view = view(job, &project.workflow.module(rule).base)?;
        let mut draft = Draft { folder: &job.folder(), is_steady: true, ..Draft::default() };
        let named = rule.executor_key.as_ref().map(|(name, _)| name);
        let named = named.and_then(|name| project.plugins.spec(name, Kind::Scheduler).ok());
        let mut scheduler = named.map(|spec| spec.name.clone());
        if let Some(spec) = named.filter(|spec| spec.known_kind() != Some(Kind::Scheduler))
            && self.add_step(&mut draft, job, spec, view.clone(), look)?
        {
            scheduler = None;
        }
        if draft.steps.is_empty() {
            let Some(name) = rule.executor.as_ref().filter(|_| rule.code.is_some()) else {
                let error = Error::new(format!("rule `{}` has no command for its scheduler to place", rule.name));
                return Err(error.hint("add `shell`, `run`, `script` or `call`"));
            };
            self.add_step(&mut draft, job, project.plugins.spec(name, Kind::Executor)?, view.clone(), look)?;
        }
        let is_hermetic = draft.steps.iter().any(|step| step.fingerprint.is_hermetic);
        let is_pinned = draft.steps.iter().any(|step| step.abilities.pins_code && step.fingerprint.code.is_some());
        let pinned = if is_pinned { draft.files.clone() } else { Vec::new() };
        if !is_hermetic {
            self.add_environment(&mut draft, job, view, look)?;
        }
        if draft.steps.first().is_some_and(|step| step.fingerprint.code.is_some()) {
            draft.uncounted.extend(job.script().map(|(script, _)| job.path(script).into()));
        }

        for tool in &rule.tools {
            self.add_tool(&mut draft, tool.as_bytes(), look)?;
        }
        draft.add_variables(&self.invocation().variables, &rule.envs);
        self.add_surroundings(&mut draft, job, is_hermetic, look)?;
        let mut option = |name: &str, value: &[u8]| draft.parts.push(Part::new(Tag::Option, name, Value::text(value)));
        option("cwd", &job.folder());
        rule.salt
            .iter()
            .enumerate()
            .for_each(|(index, salt)| option(&format!("salt{}", "'".repeat(index)), salt.as_bytes()));
        rule.lang.iter().for_each(|lang| option("lang", lang.as_bytes()));
        rule.code.iter().for_each(|code| option("mode", code.mode.key().as_bytes()));
        option("shell_executable", &rule.shell);
        option("strict", rule.strict.to_string().as_bytes());
        if rule.is_relocatable {
            option("relocatable", b"true");
        }
        if let Some(mut names) = rule.pass_through.clone() {
            names.sort();
            option("pass_through_envs", &bstr::join(" ", names));
        }
        if !is_hermetic {
            option("platform", format!("{}-{}", std::env::consts::OS, std::env::consts::ARCH).as_bytes());
        }
        let Draft { steps, parts, files, uncounted, plugin_files, is_steady, .. } = draft;
        let parts = Parts::new(parts);
        Ok(Recipe {
            steps,
            scheduler,
            digest: parts.key(),
            parts,
            steady_on: Some(plugin_files).filter(|_| is_steady),
            files,
            pinned,
            uncounted,
        })
    }

    fn add_environment(&self, draft: &mut Draft, job: Facts, view: RuleView, look: &mut Look) -> Result<()> {
        let (Some((name, choice)), plugins) = (&job.rule.environment, &self.run.project.plugins) else { return Ok(()) };
        let view = RuleView { environment: Some(choice.clone()), ..view };
        if !self.add_step(draft, job, plugins.spec(name, Kind::Executor)?, view, look)? {
            plugins.get(name, Kind::Executor)?;
        }
        Ok(())
    }

    /// The executor that wraps the rule's commands, if there is one, and the digest of what it adds to the key.
    pub fn environment(&self, job: Facts, view: &RuleView, look: &mut Look) -> Result<(Option<Step>, Digest)> {
        if view.environment.is_some() {
            return Err(Error::new("an environment cannot ask a worker inside itself"));
        }
        let mut draft = Draft { folder: &job.folder(), ..Draft::default() };
        self.add_environment(&mut draft, job, view.clone(), look)?;
        Ok((draft.steps.pop(), Parts::new(draft.parts).key()))
    }

    /// Adds an executor with its parts. Says whether the plugin is one.
    fn add_step(&self, draft: &mut Draft, job: Facts, spec: &Spec, rule: RuleView, look: &mut Look) -> Result<bool> {
        let identity = match &spec.origin {
            Origin::Builtin(..) => None,
            Origin::Url(_) => spec.pin,
            Origin::Path(file) => {
                draft.files.push(file.clone());
                draft.uncounted.push(file.clone());
                let content = self.files.input(file, &[], look)?;
                draft.plugin_files.push(content);
                Some(content.digest().unwrap_or_default())
            }
        };
        let abilities = self.run.project.plugins.abilities(&spec.name)?;
        let asked = match rule.environment.is_some() && abilities.wraps_any_command {
            true => RuleView {
                environment: rule.environment.clone(),
                base: rule.base.clone(),
                folder: rule.folder.clone(),
                ..RuleView::default()
            },
            false => rule.clone(),
        };
        let answer = self.answer(job, spec, identity, &asked, look)?;
        let Some(fingerprint) = answer.fingerprint.clone() else { return Ok(false) };
        draft.is_steady &= answer.files.is_empty() && answer.programs.is_empty();
        draft.files.extend(
            answer.files.iter().filter(|(read, _)| read.aspect == Aspect::Content).map(|(read, _)| read.path.clone()),
        );

        let (tag, role) =
            if rule.environment.is_some() { (Tag::Environment, "environment") } else { (Tag::Executor, "executor") };
        draft.parts.push(Part::new(
            tag,
            if identity.is_none() { format!("the {role}") } else { format!("the plugin {}", spec.name) },
            identity.map_or_else(|| Value::text(&spec.name), Value::Digest),
        ));
        draft.parts.extend(
            rule.environment
                .iter()
                .map(|(key, value)| Part::new(tag, format!("environment.{key}"), Value::text(value))),
        );
        draft.parts.extend(
            fingerprint
                .values
                .iter()
                .map(|(label, value)| Part::new(tag, format!("the {role}'s {label}"), Value::brief(value))),
        );
        let definitions = fingerprint.definitions.iter();
        draft.parts.extend(definitions.map(|(name, form)| Part::new(Tag::Definition, name, Value::brief(form))));
        for file in &fingerprint.files {
            draft.parts.push(Part::new(tag, file, Value::Content(self.files.input(file, &[], look)?)));
        }
        for tool in &fingerprint.tools {
            self.add_tool(draft, tool, look)?;
        }
        // What the plugin may use counts, whether or not it says so.
        if !abilities.has_complete_fingerprint && !fingerprint.is_hermetic {
            for name in spec.grants.run.iter().filter(|name| !name.contains('*')) {
                let found = self.program(draft.folder, name.as_bytes(), look)?;
                draft.add_program(name.as_bytes(), found);
            }
            if spec.grants.env.iter().any(|pattern| pattern == "*") {
                draft.add_all_variables(&self.invocation().variables);
            } else {
                draft.add_variables(&self.invocation().variables, &spec.grants.env);
            }
        }
        draft.steps.push(Step { plugin: spec.name.clone(), abilities, rule, fingerprint });
        Ok(true)
    }

    pub fn program(&self, folder: &[u8], name: &[u8], look: &mut Look) -> Result<Option<(BString, Content)>> {
        let Some(file) = find_program(self.invocation(), folder, name) else { return Ok(None) };
        let file = BString::from(self.run.project.workspace.localize(&file));
        self.files.input(&file, &[], look).map(|content| Some((file, content)))
    }

    fn add_tool(&self, draft: &mut Draft, name: &[u8], look: &mut Look) -> Result<()> {
        let missing = || {
            Error::new(format!("the tool `{}` is not on PATH", name.as_bstr()))
                .hint("install it, or add its folder to PATH")
        };
        let found = self.program(draft.folder, name, look)?.ok_or_else(missing)?;
        draft.add_program(name, Some(found));
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Draft<'a> {
    pub folder: &'a [u8],
    pub steps: Vec<Step>,
    pub parts: Vec<Part>,
    pub files: Vec<BString>,
    uncounted: Vec<BString>,
    /// What the files of its plugins and its script hold. In a steady recipe, those are all of `files`.
    pub plugin_files: Vec<Content>,
    is_steady: bool,
}

impl Draft<'_> {
    pub fn add_program(&mut self, name: &[u8], found: Option<(BString, Content)>) {
        self.is_steady = false;
        self.parts.push(Part::new(
            Tag::Tool,
            name,
            Value::Content(found.as_ref().map_or(Content::Absent, |(_, content)| *content)),
        ));
        self.files.extend(found.map(|(file, _)| file));
    }

    /// As one part, since a part for each would outweigh the rest of every record.
    fn add_all_variables(&mut self, variables: &Variables) {
        let mut all = Frame::new(Purpose::Secret);
        Environment::select(variables, &["*".into()])
            .into_iter()
            .for_each(|(name, value)| _ = all.field(name).list(value));
        self.parts.push(Part::new(Tag::Variable, "a variable", Value::Digest(all.finish())));
    }

    fn add_variables(&mut self, variables: &Variables, patterns: &[String]) {
        let found = Environment::select(variables, patterns).into_iter();
        self.parts.extend(found.map(|(name, value)| Part::new(Tag::Variable, name, Value::secret(value))));
    }
}
