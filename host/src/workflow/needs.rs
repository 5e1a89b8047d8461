//! Linking names to what they name: a module's `needs`, a rule's `needs`, and a list's `after`.

use super::document::Problems;
use super::{ListSource, Module, RuleId, Workflow};
use crate::error::{Error, Result, Span};
use foldhash::{HashMap, HashSet};

/// The index of a module or a rule, and the names in its `needs`.
pub type Written = (usize, Vec<(String, Span)>);

/// The prefixes in which a module's names are looked up: its own, then those above it.
fn scopes(prefix: &str) -> impl Iterator<Item = &str> {
    prefix.rmatch_indices(':').map(|(end, _)| &prefix[..=end]).chain([""])
}

pub fn link(workflow: &mut Workflow, modules: Vec<Written>, rules: Vec<Written>, problems: &Problems) {
    link_modules(&mut workflow.modules, &modules, problems);
    for (id, names) in rules {
        let module = workflow.module(workflow.rule(id));
        let find = |(name, span): &(String, Span)| {
            let found = problems.keep(workflow.resolve(module, name, span)).unwrap_or_default();
            // `:test` in the root's `test` means the others.
            found
                .into_iter()
                .filter(|&other| other != id || !name.starts_with(':'))
                .map(|other| (other, span.clone()))
                .collect::<Vec<_>>()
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

impl Workflow {
    /// The rules that a name stands for in `module`.
    pub fn resolve(&self, module: &Module, name: &str, span: &Span) -> Result<Vec<RuleId>> {
        let short = name.trim_start_matches(['^', ':']);
        let found: Vec<_> = if name.starts_with('^') {
            // A needed module without the rule passes the question on to those that it needs.
            let (mut found, mut pending, mut next) = (Vec::new(), module.needs.clone(), 0);
            let mut seen = HashSet::from_iter(pending.iter().copied());
            while let Some(needed) = pending.get(next).map(|&index| &self.modules[index]) {
                match self.rule_in(needed, short) {
                    Some(rule) => found.push(rule),
                    None => pending.extend(needed.needs.iter().filter(|index| seen.insert(**index))),
                }
                next += 1;
            }
            let is_known = !found.is_empty()
                || module.needs.is_empty()
                || self.rule_in(module, short).is_some()
                || self.modules.iter().any(|module| self.rule_in(module, short).is_some());
            if is_known {
                return Ok(found);
            }
            found
        } else if name.starts_with(':') {
            // A module is followed by those inside it.
            let from_here = &self.modules[self.modules.element_offset(module).unwrap_or(0)..];
            let below = from_here.iter().take_while(|other| other.prefix.starts_with(&module.prefix));
            below.filter_map(|other| self.rule_in(other, short)).collect()
        } else {
            Vec::from_iter(
                scopes(&module.prefix).find_map(|scope| self.by_name.get(&format!("{scope}{name}")).copied()),
            )
        };
        if found.is_empty() {
            let spellings = self.rule_names().flat_map(|known| [known, known.rsplit(':').next().unwrap_or(known)]);
            let error =
                Error::new(format!("no rule named `{short}`")).at(span).hint("`ox plan --level rules` lists the rules");
            return Err(error.suggest(short, spellings));
        }
        Ok(found)
    }
}
