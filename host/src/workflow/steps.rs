//! Splitting a task's `a && b` into steps that are cached one by one.

use super::document::{Item, Toml};
use super::read_rule::{self, Unlinked};
use super::rule_context::RuleContext;
use super::split::split;
use super::{Mode, Rule};
use crate::action::{Caching, OnError, RuleId};
use crate::error::{Result, Span};

/// How many steps a command may lose in one edit, and still have their outputs removed by a clean build.
const MOST_DROPPED: usize = 8;

/// Reads the rule that will be number `id`, and then any earlier steps of it, as `NAME#1` and so on.
pub fn read(name: &str, span: &Span, item: &Item, context: &RuleContext, id: RuleId) -> Result<Vec<Unlinked>> {
    let mut whole = read_rule::read(name, span, item, context)?;
    let from = |number: usize| (number..number + MOST_DROPPED).map(|number| format!("{name}#{number}"));
    whole.0.later_steps.extend(from(1).take(if whole.0.is_blind() { MOST_DROPPED } else { 0 }));
    let (tables, mut rules, mut earlier) = (tables(&whole.0, item), Vec::new(), Vec::new());
    for (number, table) in (1..).zip(&tables) {
        let is_last = number == tables.len();
        let later = (number + 1..tables.len()).map(|number| format!("{name}#{number}"));
        let later_steps = later.chain((!is_last).then(|| name.into())).chain(from(tables.len())).collect();
        let name = if is_last { name.to_owned() } else { format!("{name}#{number}") };
        let (rule, needs) = read_rule::read(&name, span, table, context)?;
        rules
            .push((Rule { step_of: (!is_last).then_some(id), later_steps, ..rule }, [needs, earlier.clone()].concat()));
        earlier.push((name, span.clone()));
    }
    Ok(std::iter::once(rules.pop().unwrap_or(whole)).chain(rules).collect())
}

/// The tables of the steps of a rule, its own last. There are none if it is to stay whole.
fn tables(rule: &Rule, item: &Item) -> Vec<Item> {
    let (Some(code), Ok(table)) = (&rule.code, item.table()) else { return Vec::new() };
    let is_plain = code.mode == Mode::Shell
        && rule.is_blind()
        && rule.is_traced()
        && rule.tracing.excludes.is_empty()
        && matches!(crate::workspace::path::split(&rule.shell).1, b"bash" | b"sh" | b"dash")
        && (rule.on_error, rule.timeout) == (OnError::Stop, None)
        && rule.caching != Caching::Off
        && ["log", "benchmark", "depfile", "executor"].iter().all(|key| !table.contains_key(*key))
        && rule.environment.is_none()
        // `:test` stands for other rules in a step than in the task `test` itself.
        && !table.get("needs").is_some_and(|(_, needs)| needs.json().contains("\":"));
    let text = table.get("shell").and_then(|(_, text)| text.str().ok()).filter(|_| is_plain);
    let with = |step: &str| {
        let mut table = table.clone();
        table.entry("shell".into()).and_modify(|(_, text)| text.toml = Toml::String(step.into()));
        Item { span: item.span.clone(), toml: Toml::Table(table) }
    };
    text.and_then(split).into_iter().flatten().map(with).collect()
}
