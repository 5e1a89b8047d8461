//! Refusing a plan that is too large, by multiplying the lengths of its lists instead of expanding them.
//!
//! The targets are resolved a second time, with one stand-in for all the values of each list. A job with stand-ins in
//! its wildcards counts as many times as their lists have combinations. Where a value could decide which rule applies,
//! the forecast counts nothing. So it errs on the low side, and the plan itself enforces the limits exactly.

use super::order;
use crate::action::{Graph, JobId, RuleId};
use crate::error::Result;
use crate::limits;
use crate::workflow::{List, Workflow};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeSet;
use std::sync::Arc;

/// Stand-ins are the characters from here on, which Unicode leaves for private use.
const FIRST_STAND_IN: u32 = 0xF_0000;

#[derive(Default)]
pub struct StandIns {
    /// By wildcard and list: a list that holds only the stand-in.
    lists: HashMap<(String, *const List), Arc<List>>,
    /// By stand-in: how many distinct values it stands for, and the first of them.
    meanings: Vec<(usize, BString)>,
}

impl StandIns {
    /// The list that takes the place of `list` where `wildcard` ranges over it.
    pub fn replace(&mut self, wildcard: &str, list: &Arc<List>) -> Arc<List> {
        let new = || {
            // Another value may change the folders of a path, and so its rule.
            let is_plain = |value: &&BString| !value.contains(&b'/') && !matches!(&value[..], b"" | b"." | b"..");
            let plain = || list.values.iter().filter(is_plain);
            let known = char::from_u32(FIRST_STAND_IN + self.meanings.len() as u32).zip(plain().next());
            self.meanings.extend(known.map(|(_, first)| (HashSet::from_iter(plain()).len(), first.clone())));
            Arc::new(List::new(known.map(|(stand_in, _)| stand_in.to_string())))
        };
        self.lists.entry((wildcard.into(), Arc::as_ptr(list))).or_insert_with(new).clone()
    }

    fn meaning(&self, c: char) -> Option<&(usize, BString)> {
        self.meanings.get(u32::from(c).checked_sub(FIRST_STAND_IN)? as usize)
    }

    /// How many real texts these stand for together.
    fn count<'t>(&self, texts: impl Iterator<Item = &'t [u8]>) -> usize {
        let chars: BTreeSet<_> = texts.flat_map(ByteSlice::chars).collect();
        chars.into_iter().filter_map(|c| self.meaning(c)).fold(1, |count, (values, _)| count.saturating_mul(*values))
    }

    /// The text with `value` in the place of each stand-in.
    fn fill<'s>(&'s self, text: &[u8], value: impl Fn(&'s BString) -> &'s [u8]) -> Vec<u8> {
        let mut filled = Vec::new();
        for (start, end, c) in text.char_indices() {
            filled.extend_from_slice(self.meaning(c).map_or(&text[start..end], |(_, first)| value(first)));
        }
        filled
    }

    /// The first of the real texts that `text` stands for.
    pub fn example(&self, text: &[u8]) -> Vec<u8> {
        self.fill(text, |first| first)
    }

    /// Fails if the real jobs behind `roots`, in a graph with these stand-ins, are sure to pass a limit.
    pub fn check_size(&self, workflow: &Workflow, graph: &Graph, roots: &[JobId]) -> Result<()> {
        // Jobs that differ only in their stand-ins may be the same jobs, so only the largest such family counts.
        let mut families = HashMap::<(RuleId, Vec<Vec<u8>>), [usize; 2]>::default();
        let mut totals = [0_usize; 2];
        // A false guard takes a path out of a list of inputs.
        let counts_inputs = workflow.rules.iter().all(|rule| rule.guard.is_none());
        for job in order::dependencies_first(graph, roots) {
            let (shape, sizes) = self.family(graph, job);
            let known = families.entry((graph[job].rule, shape)).or_default();
            for (index, limit) in [limits::JOBS, limits::INPUTS].iter().enumerate().take(1 + usize::from(counts_inputs))
            {
                totals[index] = totals[index].saturating_add(sizes[index].saturating_sub(known[index]));
                known[index] = known[index].max(sizes[index]);
                limit.check(totals[index]).map_err(|error| {
                    let rule = workflow.rule(graph[job].rule);
                    let note =
                        format!("the lengths of the lists give at least {}, up to rule `{}`", totals[index], rule.name);
                    error.at(&rule.span).note(note)
                })?;
            }
        }
        Ok(())
    }

    /// A job's wildcards without their stand-ins, and how many jobs and inputs it stands for.
    fn family(&self, graph: &Graph, job: JobId) -> (Vec<Vec<u8>>, [usize; 2]) {
        let values = || graph[job].wildcards.iter().map(|&value| &graph.values[value]);
        let inputs = graph[job].inputs.iter().map(|input| &graph.paths[input.path]);
        let inputs = inputs.map(|input| self.count(values().chain([input]))).fold(0, usize::saturating_add);
        (values().map(|value| self.fill(value, |_| b"")).collect(), [self.count(values()), inputs])
    }
}
