//! Which rules could make a path. Output patterns are filed under their rarest literal part, and one pass over a
//! path finds all such parts in it, so the cost does not grow with the number of rules.

use crate::action::RuleId;
use crate::error::{Context, Result};
use crate::workflow::Workflow;
use crate::workspace::path;
use aho_corasick::AhoCorasick;
use foldhash::HashMap;
use std::cmp::Reverse;

/// A rule, and the index of one of its outputs.
type Entry = (RuleId, usize);

pub struct Index<'w> {
    workflow: &'w Workflow,
    exact: HashMap<&'w [u8], Vec<Entry>>,
    finder: AhoCorasick,
    by_literal: Vec<Vec<Entry>>,
    /// Those that are one wildcard and nothing else.
    bare: Vec<Entry>,
    /// The highest priority of a rule with outputs.
    pub(super) top_priority: u32,
}

pub struct Candidate<'a> {
    pub rule: RuleId,
    pub output: usize,
    /// For the wildcards of that output's pattern.
    pub values: Vec<&'a [u8]>,
}

impl<'w> Index<'w> {
    pub fn new(workflow: &'w Workflow) -> Result<Self> {
        let rules = workflow.rules.iter().enumerate();
        let patterns = rules.flat_map(|(id, rule)| {
            rule.outputs.iter().enumerate().map(move |(index, output)| ((id, index), output.pattern()))
        });
        let (fixed, open): (Vec<_>, Vec<_>) = patterns.partition(|(_, pattern)| pattern.is_fixed());
        let (mut exact, mut counts, mut filed, mut bare) =
            <(HashMap<_, Vec<_>>, HashMap<_, usize>, HashMap<_, Vec<_>>, Vec<_>)>::default();
        for (entry, pattern) in fixed {
            exact.entry(pattern.literals().next().unwrap_or_default()).or_default().push(entry);
        }
        open.iter()
            .flat_map(|(_, pattern)| pattern.literals())
            .for_each(|literal| *counts.entry(literal).or_default() += 1);
        for (entry, pattern) in open {
            match pattern.literals().min_by_key(|literal| (counts[literal], Reverse(literal.len()))) {
                Some(literal) => filed.entry(literal).or_default().push(entry),
                None => bare.push(entry),
            }
        }
        let (literals, by_literal): (Vec<_>, Vec<_>) = filed.into_iter().unzip();
        let finder = AhoCorasick::builder().prefilter(false).build(literals);
        let finder = finder.context(|| "cannot index the rules".into())?;
        let producers = workflow.rules.iter().filter(|rule| !rule.outputs.is_empty());
        let top_priority = producers.map(|rule| rule.priority).max().unwrap_or(0);
        Ok(Self { workflow, exact, finder, by_literal, bare, top_priority })
    }

    /// The highest priority first.
    pub fn candidates<'a>(&self, path: &'a [u8]) -> Vec<Candidate<'a>> {
        let filed =
            self.finder.find_overlapping_iter(path).flat_map(|found| &self.by_literal[found.pattern().as_usize()]);
        let capture = |&(rule, output): &Entry| {
            let owner = self.workflow.rule(rule);
            let values = owner.outputs[output].pattern().capture(path, &|wildcard| owner.constraint(wildcard))?;
            Some(Candidate { rule, output, values })
        };
        let mut found: Vec<_> =
            self.exact.get(path).into_iter().flatten().chain(filed).chain(&self.bare).filter_map(capture).collect();
        found.sort_by_key(|found| (Reverse(self.workflow.rule(found.rule).priority), found.rule, found.output));
        found.dedup_by_key(|found| (found.rule, found.output));
        found
    }

    /// Whether a rule names this very path, without wildcards.
    pub fn has_exact(&self, path: &[u8]) -> bool {
        self.exact.contains_key(path)
    }

    /// Whether some rule's output could be this path, or a folder above it.
    pub fn may_make(&self, file: &[u8]) -> bool {
        path::with_ancestors(file).any(|path| !self.candidates(path).is_empty())
    }
}
