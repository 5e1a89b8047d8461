//! What the user wrote, and that has no effect where it stands. Nothing is accepted and then ignored.

use super::document::{Fields, Item, Problems};
use super::overrides::Override;
use super::script_object::ScriptObject;
use super::slips::names_nothing;
use super::{FileSpec, Mode, Rule, Side, Workflow};
use crate::action::OnError;
use crate::error::{Error, Span};
use crate::plugin::{Kind, Spec};
use crate::workspace::{Workspace, path};
use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

/// The keys that mean something in a rule without a command.
const FOR_GROUPS: [&str; 8] =
    ["input", "output", "needs", "when", "expand", "description", "source_line", "reproducibility"];

/// The keys of `[defaults]` that no rule has had a use for so far, by their places.
#[derive(Default)]
pub struct UnusedDefaults(BTreeMap<(String, usize), (String, Span)>);

impl UnusedDefaults {
    /// Adds those of one file, whose `[environment]` is one too.
    pub fn add(&mut self, file: &Item) {
        let defaults = file.member("defaults").into_iter().flat_map(|item| item.table()).flatten();
        let defaults = defaults.map(|(key, (span, _))| (&**key, span)).filter(|(key, _)| is_rule_key(key));
        for (key, span) in defaults.chain(file.member("environment").map(|item| ("environment", &item.span))) {
            self.0.insert(Self::place(span), (key.into(), span.clone()));
        }
    }

    /// Strikes off those that a rule uses. `item` is its table with the defaults in it, and a faulty one has no `rule`.
    pub fn strike(&mut self, rule: Option<&Rule>, item: &Item, plugins: &[Spec]) {
        for (key, (span, value)) in item.table().into_iter().flatten() {
            if !self.0.is_empty() && rule.is_none_or(|rule| why_idle(rule, key, value, plugins).is_none()) {
                self.0.remove(&Self::place(span));
            }
        }
    }

    pub fn report(&self, problems: &Problems) {
        for (key, span) in self.0.values() {
            let warning = Error::new(format!("this `{key}` has no effect: it applies to no rule")).at(span);
            problems
                .warn(warning.hint("a default reaches the rules of its file and of its includes that lack the key"));
        }
    }

    fn place(span: &Span) -> (String, usize) {
        (span.source.name.clone(), span.range.start)
    }
}

/// Other keys are reported as unknown.
fn is_rule_key(key: &str) -> bool {
    static SCHEMA: LazyLock<serde_json::Value> =
        LazyLock::new(|| serde_json::from_str(super::SCHEMA).unwrap_or_default());
    SCHEMA["definitions"]["rule"]["properties"].get(key).is_some()
}

/// `own` are the keys of the rule's own table. A default that suits only some rules is no slip.
pub fn check_rule(rule: &Rule, item: &Item, own: &[String], plugins: &[Spec], problems: &Problems) {
    let entries = item.table().into_iter().flatten().filter(|(key, _)| own.contains(key));
    for (key, (span, value)) in entries {
        if let Some(why) = why_idle(rule, key, value, plugins).filter(|_| is_rule_key(key)) {
            problems.warn(Error::new(format!("`{key}` has no effect here: {why}")).at(span).hint("remove it"));
        }
    }
    let has_codecs = rule.is_call() || has_third_party_plugin(rule, plugins);
    for entry in rule.inputs.iter().chain(&rule.outputs).filter(|entry| entry.format.is_some() && !has_codecs) {
        let warning = Error::new("`format` has no effect here: only a function or a plugin is told it");
        problems.warn(warning.at(&entry.span).hint("state it in the `call` rule that reads or writes the file"));
    }
    let constrained =
        item.member("wildcard_constraints").filter(|_| own.iter().any(|key| key == "wildcard_constraints"));
    for (name, (span, _)) in constrained.iter().flat_map(|item| item.table()).flatten() {
        if !wildcards_of(rule).any(|known| known == name) {
            let warning = Error::new(format!("the rule has no wildcard `{name}`, so this constraint has no effect"));
            problems.warn(warning.at(span).suggest(name, wildcards_of(rule)));
        }
    }
    check_flags(rule, item, problems);
    positions_beyond_the_end(rule).for_each(|warning| problems.warn(warning));
}

fn wildcards_of(rule: &Rule) -> impl Iterator<Item = &String> {
    let patterns = rule.inputs.iter().map(|input| input.pattern());
    let in_inputs =
        patterns.flat_map(|it| it.wildcards().iter().chain(it.lookups().iter().flat_map(|it| it.wildcards())));
    rule.wildcards.iter().chain(in_inputs)
}

fn has_third_party_plugin(rule: &Rule, plugins: &[Spec]) -> bool {
    let mut names = rule.executor_key.iter().chain(rule.environment.as_ref().map(|choice| &choice.plugin));
    names.any(|name| plugins.iter().any(|spec| spec.name == *name && !spec.is_builtin()))
}

fn why_idle(rule: &Rule, key: &str, value: &Item, plugins: &[Spec]) -> Option<&'static str> {
    let mode = rule.code.as_ref().map(|code| code.mode);
    let is_builtin = || !has_third_party_plugin(rule, plugins);
    let has_only = |name: &str| value.table().is_ok_and(|table| table.keys().all(|key| key == name));
    Some(match key {
        _ if value.table().is_ok_and(|table| table.is_empty()) => return None,
        "wildcard_constraints" if rule.is_group() => "they belong in the rules that make these files",
        _ if rule.is_group()
            && rule.declared(Side::Output).next().is_none()
            && !FOR_GROUPS.contains(&key)
            && mode.is_none() =>
        {
            "the rule has no command"
        }
        "lang" if matches!(mode, Some(Mode::Shell | Mode::Call)) && is_builtin() => "it is for `run` and `script`",
        "with" if is_builtin() && !rule.is_call() => "it is for a plugin, and the rule has none",
        "with" if is_builtin() && !has_only("allow_types") => "a `call` takes only `allow_types` from it",
        "log" if mode == Some(Mode::Shell) && is_builtin() && !names_logs(rule, value) => {
            "ox redirects nothing, and the command lacks a `{log}` or `{log.stderr}` for it"
        }
        "relocatable" if rule.outputs.is_empty() && !rule.is_traced() => "such a task has no results to share",
        "materialize" if rule.outputs.is_empty() => "the rule has no outputs",
        "group" if rule.wildcards.is_empty() => "the rule has only one job",
        "group" if rule.executor_key.as_deref() == Some("local") => "the rule's jobs never go to a cluster",
        "expand" if wildcards_of(rule).next().is_none() => "the rule has no wildcards",
        "retries" if !matches!(rule.on_error, OnError::Retry { attempts, .. } if value.count().ok() == attempts.checked_sub(1)) => {
            "`error_strategy` says what follows a failure"
        }
        _ => return None,
    })
}

/// Whether a command may write each of its logs. `log` is as it was written.
fn names_logs(rule: &Rule, log: &Item) -> bool {
    let paths = [log.member("stdout").or(log.str().ok().map(|_| log)), log.member("stderr")];
    paths.iter().enumerate().all(|(index, path)| {
        let start = path.and_then(|item| item.str().ok()?.split(['/', '{']).next());
        start.is_none_or(|start| rule.templates().any(|template| template.has_log(index) || template.mentions(start)))
    })
}

/// Warns of a boolean param that inline Python may take for one. It gets text, and any text but the empty one is true.
fn check_flags(rule: &Rule, item: &Item, problems: &Problems) {
    let Some(code) = rule.code.as_ref().filter(|code| code.is_python && code.mode == Mode::Run) else { return };
    let mentions = |texts: &[String]| code.template.literals().any(|code| texts.iter().any(|text| code.contains(text)));
    let quoted = |word: &str| [format!("'{word}'"), format!("\"{word}\"")];
    for param in rule.params.iter().filter(|param| matches!(param.text.constant().as_deref(), Some("true" | "false"))) {
        let is_read = mentions(&quoted(&param.name)) || mentions(&[format!("params.{}", param.name)]);
        if is_read && !mentions(&[quoted("true"), quoted("false")].concat()) {
            let warning = Error::new(format!(
                "inline code gets the param `{}` as text, and even `false` is then true",
                param.name
            ));
            let span = item.member("params").and_then(|params| params.member(&param.name)).map(|value| &value.span);
            problems
                .warn(warning.at(span).hint("compare it with \"true\", or use `call`, whose params keep their types"));
        }
    }
}

/// An `[executor.NAME]` table.
pub struct SchedulerTable {
    pub name: String,
    pub span: Span,
    pub is_at_top: bool,
}

/// Warns of the tables that no scheduler gets.
pub fn check_schedulers(tables: &[SchedulerTable], plugins: &[Spec], problems: &Problems) {
    let fits = |spec: &&Spec| spec.known_kind().is_none_or(|kind| kind == Kind::Scheduler);
    let known: Vec<_> = plugins.iter().filter(fits).map(|spec| &spec.name).collect();
    for SchedulerTable { name, span, is_at_top } in tables {
        if *is_at_top && !known.contains(&name) {
            let warning = Error::new(format!("`[executor.{name}]` has no effect: there is no such scheduler"));
            problems.warn(warning.at(span).hint("remove it, or declare that plugin").suggest(name, &known));
        } else if !tables.iter().any(|other| other.name == *name && other.is_at_top) {
            let warning = Error::new(format!("a module's `[executor.{name}]` counts only when it stands alone"));
            problems.warn(warning.at(span).hint("give the top workflow such a table"));
        }
    }
}

/// Warns of the keys that ask for Slurm's REST API.
pub fn check_slurm(fields: &Fields) {
    for key in ["partition", "account", "qos", "staging_dir", "extra_flags", "poll_interval"] {
        fields.item(key);
    }
    for key in ["mode", "api_url", "token_cmd"] {
        if fields.item(key).is_some_and(|item| key != "mode" || item.text() != "cli") {
            let warning = Error::new(format!("`{key}` has no effect: ox reaches Slurm only through `sbatch`"));
            fields.problems.warn(warning.at(fields.place(key)).hint("remove it"));
        }
    }
}

/// Where an entry is a list, only a job knows how many files there are.
fn positions_beyond_the_end(rule: &Rule) -> impl Iterator<Item = Error> {
    let count = |side| (!rule.may_vary(side)).then(|| rule.declared(side).count());
    let counts = [Side::Input, Side::Output].map(count);
    rule.code.iter().flat_map(move |code| {
        code.template.positions().filter_map(move |(side, index, written)| {
            let count = counts[side as usize].filter(|count| index >= *count)?;
            Some(
                names_nothing(&code.span, written)
                    .hint(format!("positions start at 0, and the rule has {count} of these")),
            )
        })
    })
}

/// Warns of each override that no rule of any module asks for.
pub fn check_overrides(workflow: &Workflow, workspace: &Workspace, set: &[Override], problems: &Problems) {
    for Override { key, value } in set {
        let is_ranged_over = |rule: &Rule| {
            let config = &workflow.module(rule).config;
            wildcards_of(rule).any(|wildcard| config.find_list(wildcard, true) == Some(key))
        };
        let is_asked_for = workflow.modules.iter().any(|module| module.config.values.is_used(key));
        let is_read_by_script = |rule: &Rule| {
            let script = rule.code.as_ref().and_then(|code| code.script).map(|script| rule.inputs[script].pattern());
            let object = script.and_then(|script| ScriptObject::of(workspace, rule, script.to_string().as_bytes()));
            object.is_some_and(|object| object.reads(key.split('.').next().unwrap_or(key)))
        };
        let is_asked_for = is_asked_for || workflow.rules.iter().any(is_read_by_script);
        if !is_asked_for && key != "cache_validation" && !workflow.rules.iter().any(is_ranged_over) {
            let near = workflow.modules.iter().find_map(|module| module.config.near(key));
            let warning = Error::new(format!("`--set {key}` has no effect: no rule uses that value"));
            let hint = near.map_or(format!("use it as `{{config.{key}}}`"), |near| format!("did you mean `{near}`?"));
            let place: Option<&Span> = Some(&value.span).filter(|span| span.source.name != "the command line");
            problems.warn(warning.at(place).hint(hint));
        }
    }
}

/// Warns of each environment, sheet or config file that is read before any job runs, though a rule makes it.
pub fn check_made_files(workflow: &Workflow, problems: &Problems) {
    let outputs = || workflow.rules.iter().flat_map(|rule| &rule.outputs).map(|output| output.pattern().to_string());
    let made = LazyCell::new(|| BTreeSet::from_iter(outputs()));
    for (rule, choice) in workflow.rules.iter().filter_map(|rule| Some((rule, rule.environment.as_ref()?))) {
        let file = path::join(&workflow.module(rule).base, choice.value.as_bytes()).to_string();
        let has_file = |entry: &FileSpec| entry.pattern().to_string() == file;
        if !rule.is_group() && rule.needs.is_empty() && made.contains(&file) && !rule.inputs.iter().any(has_file) {
            let what = format!("rule `{}` does not wait for `{file}`, though a rule makes that environment", rule.name);
            problems.warn(Error::new(what).at(&rule.span).hint("add the file to its `param_files`"));
        }
    }
    for (file, span) in workflow.modules.iter().flat_map(|module| &module.config.files) {
        let makes =
            |rule: &&Rule| rule.outputs.iter().any(|it| it.pattern().is_fixed() && it.pattern().to_string() == *file);
        if let Some(rule) = workflow.rules.iter().find(makes) {
            let warning = Error::new(format!("`{file}` is read as it is now, though rule `{}` makes it", rule.name));
            let hint = "for a sheet, name the rule in `after`; for other values, use `param_files` with `keys`";
            problems.warn(warning.at(span).hint(hint));
        }
    }
}
