//! Linking names to what they name: a module's `needs`, a rule's `needs`, and a list's `after`.

use super::document::Problems;
use super::late::After;
use super::{ListRows, ListSource, Module, Pattern, Workflow, scopes};
use crate::error::{Error, Result, Span};
use foldhash::{HashMap, HashSet};

/// The index of a module or a rule, and the names in its `needs`.
pub type Written = (usize, Vec<(String, Span)>);

pub fn link(workflow: &mut Workflow, modules: Vec<Written>, rules: Vec<Written>, problems: &Problems) {
    link_modules(&mut workflow.modules, &modules, problems);
    for (id, names) in rules {
        let module = workflow.module(workflow.rule(id));
        let find = |(name, span): &(String, Span)| {
            let mut found = problems.keep(workflow.resolve(module, name, span)).unwrap_or_default();
            // `:test` in the root's `test` means the others.
            found.retain(|&other| other != id || !name.starts_with(':'));
            Vec::from_iter(found.into_iter().map(|other| (other, span.clone())))
        };
        workflow.rules[id].needs = names.iter().take_while(|_| !problems.is_full()).flat_map(find).collect();
    }
    for module in &workflow.modules {
        let lists = module.config.lists.values().filter_map(|list| match list {
            ListSource::Late { origin, .. } => {
                Some((origin.after.as_ref()?, origin.pattern(), matches!(origin.rows, ListRows::Files(_))))
            }
            ListSource::Fixed(_) => None,
        });
        let tables = module.config.tables.iter().filter_map(|table| Some((table.after()?, &table.source.file, false)));
        for (after, pattern, is_glob) in lists.chain(tables).take_while(|_| !problems.is_full()) {
            problems.keep(link_after(workflow, module, after, pattern, is_glob));
        }
    }
    workflow.modules.iter_mut().for_each(|module| module.config.drop_columns_for_each());
}

/// A glob finds the values of the wildcards that its rule lacks. A sheet's path can have no such wildcard.
fn link_after(workflow: &Workflow, module: &Module, after: &After, pattern: &Pattern, is_glob: bool) -> Result<()> {
    let rules = workflow.resolve(module, &after.rule, &after.span)?;
    let is_shared = |wildcard: &String| rules.iter().any(|&rule| workflow.rule(rule).wildcards.contains(wildcard));
    let (each, others): (Vec<_>, Vec<_>) = pattern.wildcards().iter().cloned().partition(is_shared);
    if let Some(other) = others.first().filter(|_| !is_glob) {
        let error = Error::new(format!("`{pattern}` has the wildcard `{other}`, and rule `{}` has not", after.rule));
        return Err(error.at(&after.span).hint("give the sheet's path only wildcards of the rule that makes it"));
    }
    // A glob that has nothing else to find lists what the rule's jobs have made.
    after.each.get_or_init(|| if is_glob && others.is_empty() { Vec::new() } else { each });
    Ok(())
}

fn link_modules(all: &mut [Module], written: &[Written], problems: &Problems) {
    let by_prefix: HashMap<_, _> = all.iter().map(|module| module.prefix.clone()).zip(0..).collect();
    for (index, names) in written {
        let find = |(name, span): &(String, Span)| {
            let in_scope = |scope| by_prefix.get(&format!("{scope}{name}:")).copied();
            let unknown = || Error::unknown("module", name, all[1..].iter().map(name_of)).at(span);
            problems.keep(scopes(&all[*index].prefix).skip(1).find_map(in_scope).ok_or_else(unknown))
        };
        all[*index].needs = names.iter().take_while(|_| !problems.is_full()).filter_map(find).collect();
    }
    // From the last, so that a cycle is reported at the module that closes it.
    let mut is_seen = vec![false; all.len()];
    for (start, _) in written.iter().rev() {
        let Some(cycle) = find_cycle(all, *start, &mut is_seen) else { continue };
        let names: Vec<_> = cycle.iter().chain(cycle.first()).map(|&index| name_of(&all[index])).collect();
        let error = Error::new(format!("modules need each other in a cycle: {}", names.join(" → ")));
        let spans = written.iter().filter(|(index, _)| *index == cycle[0]).filter_map(|(_, names)| names.first());
        problems.error(spans.fold(error, |error, (_, span)| error.at(span)).hint("remove one of these needs"));
        return;
    }
}

fn name_of(module: &Module) -> &str {
    module.prefix.trim_end_matches(':')
}

/// A cycle among the modules that `start` leads to, but for those that earlier searches have seen.
fn find_cycle(all: &[Module], start: usize, is_seen: &mut [bool]) -> Option<Vec<usize>> {
    let (mut chain, mut open) = (vec![(start, all[start].needs.iter())], HashSet::from_iter([start]));
    is_seen[start] = true;
    while let Some((module, needs)) = chain.last_mut() {
        match needs.next() {
            Some(next) if open.contains(next) => {
                return Some(chain.iter().map(|(index, _)| *index).skip_while(|index| index != next).collect());
            }
            Some(&next) if !std::mem::replace(&mut is_seen[next], true) => {
                open.insert(next);
                chain.push((next, all[next].needs.iter()));
            }
            Some(_) => {}
            None => {
                open.remove(module);
                chain.pop();
            }
        }
    }
    None
}
