//! What the user wrote, and that has no effect where it stands. Nothing is accepted and then ignored.

use super::document::{Item, Problems};
use super::overrides::Override;
use super::slips::names_nothing;
use super::{Mode, Rule, Side, Workflow};
use crate::action::OnError;
use crate::error::{Error, Span};

/// The keys that mean something in a rule without a command.
const FOR_GROUPS: [&str; 9] = [
    "input",
    "output",
    "needs",
    "when",
    "expand",
    "description",
    "source_line",
    "reproducibility",
    "wildcard_constraints",
];

/// `own` are the keys of the rule's own table. A default that suits only some rules is no slip.
pub fn check_rule(rule: &Rule, item: &Item, own: &[String], problems: &Problems) {
    let entries = item.table().into_iter().flatten().filter(|(key, _)| own.contains(key));
    for (key, (span, value)) in entries {
        if let Some(why) = why_idle(rule, key, value) {
            problems.warn(Error::new(format!("`{key}` has no effect here: {why}")).at(span).hint("remove it"));
        }
    }
    let constrained =
        item.member("wildcard_constraints").filter(|_| own.iter().any(|key| key == "wildcard_constraints"));
    for (name, (span, _)) in constrained.iter().flat_map(|item| item.table()).flatten() {
        if !wildcards_of(rule).any(|known| known == name) {
            let warning = Error::new(format!("the rule has no wildcard `{name}`, so this constraint has no effect"));
            problems.warn(warning.at(span).suggest(name, wildcards_of(rule)));
        }
    }
    positions_beyond_the_end(rule).for_each(|warning| problems.warn(warning));
}

fn wildcards_of(rule: &Rule) -> impl Iterator<Item = &String> {
    let patterns = rule.inputs.iter().map(|input| input.pattern());
    let in_inputs =
        patterns.flat_map(|it| it.wildcards().iter().chain(it.lookups().iter().flat_map(|it| it.wildcards())));
    rule.wildcards.iter().chain(in_inputs)
}

fn why_idle(rule: &Rule, key: &str, value: &Item) -> Option<&'static str> {
    let mode = rule.code.as_ref().map(|code| code.mode);
    let has_own_executor = rule.executor_key.as_ref().is_some_and(|name| name != "local");
    Some(match key {
        _ if value.table().is_ok_and(|table| table.is_empty())
            || !super::SCHEMA.contains(&format!("\"{key}\": {{")) =>
        {
            return None;
        }
        _ if rule.is_group() && rule.outputs.is_empty() && !FOR_GROUPS.contains(&key) && mode.is_none() => {
            "the rule has no command"
        }
        "lang" if matches!(mode, Some(Mode::Shell | Mode::Call)) && !has_own_executor => "it is for `run` and `script`",
        "materialize" if rule.outputs.is_empty() => "the rule has no outputs",
        "expand" if wildcards_of(rule).next().is_none() => "the rule has no wildcards",
        "retries" if !matches!(rule.on_error, OnError::Retry { attempts, .. } if value.count().ok() == attempts.checked_sub(1)) => {
            "`error_strategy` says what follows a failure"
        }
        _ => return None,
    })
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
pub fn check_overrides(workflow: &Workflow, set: &[Override], problems: &Problems) {
    for Override { key, value } in set {
        let is_ranged_over = |rule: &Rule| {
            let config = &workflow.module(rule).config;
            wildcards_of(rule).any(|wildcard| config.find_list(wildcard, true) == Some(key))
        };
        let is_asked_for = workflow.modules.iter().any(|module| module.config.values.is_used(key));
        if !is_asked_for && key != "cache_validation" && !workflow.rules.iter().any(is_ranged_over) {
            let near = workflow.modules.iter().find_map(|module| module.config.near(key));
            let warning = Error::new(format!("`--set {key}` has no effect: no rule uses that value"));
            let hint = near.map_or(format!("use it as `{{config.{key}}}`"), |near| format!("did you mean `{near}`?"));
            let place: Option<&Span> = Some(&value.span).filter(|span| span.source.name != "the command line");
            problems.warn(warning.at(place).hint(hint));
        }
    }
}

/// Warns of each sheet or config file that is read before any job runs, though a rule makes it.
pub fn check_made_files(workflow: &Workflow, problems: &Problems) {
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
