//! Refusing a plan that is too large, by multiplying the lengths of its lists instead of expanding them.
//!
//! The targets are resolved a second time, with one stand-in for all the values of each list. A job with stand-ins in
//! its wildcards counts as many times as their lists have combinations. Where a value could decide which rule applies,
//! the forecast counts nothing. So it errs on the low side, and the plan itself enforces the limits exactly.

use super::resolve::Resolver;
use super::{Job, JobId, PathId};
use crate::error::Result;
use crate::limits;
use crate::workflow::{List, Rule, RuleId};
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
}

impl Resolver<'_> {
    /// Fails if the plan under way is sure to pass the limit on jobs or on inputs.
    pub fn forecast(&self) -> Result<()> {
        let (mut sketch, mut top) = (self.with_stand_ins(), Job::default());
        // The real plan will meet any error that is more than a stand-in's doing.
        if sketch.gather_targets(&mut top).is_err() {
            return Ok(());
        }
        // Jobs that differ only in their stand-ins may be the same jobs, so only the largest such family counts.
        let mut families = HashMap::<(RuleId, Vec<Vec<u8>>), [usize; 2]>::default();
        let mut totals = [0_usize; 2];
        // A false guard takes a path out of a list of inputs.
        let counts_inputs = self.workflow.rules.iter().all(|rule| rule.guard.is_none());
        for job in sketch.order(&top.deps) {
            let (shape, sizes) = sketch.family(job);
            let known = families.entry((sketch.graph[job].rule, shape)).or_default();
            for (index, limit) in [limits::JOBS, limits::INPUTS].iter().enumerate().take(1 + usize::from(counts_inputs))
            {
                totals[index] = totals[index].saturating_add(sizes[index].saturating_sub(known[index]));
                known[index] = known[index].max(sizes[index]);
                limit.check(totals[index]).map_err(|error| {
                    let rule = self.workflow.rule(sketch.graph[job].rule);
                    let note =
                        format!("the lengths of the lists give at least {}, up to rule `{}`", totals[index], rule.name);
                    error.at(&rule.span).note(note)
                })?;
            }
        }
        Ok(())
    }

    /// A job's wildcards without their stand-ins, and how many jobs and inputs it stands for.
    fn family(&self, job: JobId) -> (Vec<Vec<u8>>, [usize; 2]) {
        let Some(stand_ins) = &self.lists.stand_ins else { return Default::default() };
        let values = || self.graph[job].wildcards.iter().map(|&value| &self.graph.values[value]);
        let inputs = self.graph[job].inputs.iter().map(|input| &self.graph.paths[input.path]);
        let inputs = inputs.map(|input| stand_ins.count(values().chain([input]))).fold(0, usize::saturating_add);
        (values().map(|value| stand_ins.fill(value, |_| b"")).collect(), [stand_ins.count(values()), inputs])
    }

    /// In a forecast: whether the rule might not make some of the real paths that `path` stands for.
    pub fn is_uncertain(&mut self, rule: &Rule, path: PathId) -> Result<bool> {
        let Some(stand_ins) = &self.lists.stand_ins else { return Ok(false) };
        if rule.guard.is_some() || !rule.constraints.is_empty() || rule.priority < self.index.top_priority {
            return Ok(true);
        }
        // The user's own files stand if the rule cannot get its inputs.
        let example = self.intern(&stand_ins.fill(&self.graph.paths[path], |first| first));
        Ok(!rule.inputs.is_empty() && self.is_users_file(example)?)
    }
}
