//! Linking names to what they name: a module's `needs`, a rule's `needs`, and a list's `after`.

use super::document::Problems;
use super::{ListSource, Module, Workflow, scopes};
use crate::error::{Error, Span};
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
        for list in module.config.lists.values().take_while(|_| !problems.is_full()) {
            if let ListSource::Late { after: Some((name, span)), .. } = list {
                problems.keep(workflow.resolve(module, name, span));
            }
        }
    }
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
