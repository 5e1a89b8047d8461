//! Dividing a path among the wildcards of an output pattern, where there is more than one way.
//!
//! `out/liver_wild_type` fits `out/{tissue}_{genotype}` twice. The values that the path was built from decide, and
//! then the lists and tables of the wildcards. Only where nothing is known does the first wildcard take all that it can.

use super::join::has_values;
use super::lists::{Bound, Lists};
use super::lookups::value_of;
use crate::workflow::{Pattern, Rule};

pub struct Split<'p> {
    pub values: Vec<&'p [u8]>,
    /// All its values are known ones, or no other split fits.
    pub is_certain: bool,
}

/// How many of the values are the known ones of their wildcards.
fn known_by_name(pattern: &Pattern, values: &[&[u8]], known: Bound) -> usize {
    pattern.wildcards().iter().zip(values).filter(|(name, value)| value_of(known, name) == Some(value)).count()
}

/// How well the values agree with the known ones. Under other names they count only if all are known.
fn agreement(pattern: &Pattern, values: &[&[u8]], known: Bound) -> (bool, usize) {
    (values.iter().all(|value| known.iter().any(|(_, other)| other == value)), known_by_name(pattern, values, known))
}

/// Whether no other split can be better than `greedy`, the one in which each wildcard takes as much as it can.
pub fn is_settled(pattern: &Pattern, greedy: &[&[u8]], known: Bound) -> bool {
    (greedy.len() < 2 && pattern.lookups().is_empty()) || known_by_name(pattern, greedy, known) == greedy.len()
}

/// The splits to try, best first, for a path that is not settled.
pub fn ranked<'p>(
    lists: &mut Lists,
    (rule, pattern): (&Rule, &Pattern),
    (file, greedy): (&'p [u8], &[&'p [u8]]),
    known: Bound,
) -> Vec<Split<'p>> {
    let mut all = pattern.splits(file, &|wildcard| rule.constraint(wildcard));
    all.dedup();
    if all.len() < 2 {
        return vec![Split { values: greedy.into(), is_certain: true }];
    }
    let score =
        |values: Vec<&'p [u8]>| ((agreement(pattern, &values, known), listed(lists, rule, pattern, &values)), values);
    let mut scored: Vec<_> = all.into_iter().map(score).collect();
    scored.sort_by_key(|(score, ..)| std::cmp::Reverse(*score));
    let is_certain = scored[0].0.0.0;
    // A guess from some of the values may lead nowhere. With a look-up, only one split gives the path back.
    let is_tried = |(index, (_, values)): &(usize, (_, Vec<&[u8]>))| {
        *index == 0 || (!is_certain && (values == greedy || !pattern.lookups().is_empty()))
    };
    scored.into_iter().enumerate().filter(is_tried).map(|(_, (_, values))| Split { values, is_certain }).collect()
}

/// How many of the values their lists or tables have, and how many tables have a row for them together.
fn listed(lists: &mut Lists, rule: &Rule, pattern: &Pattern, values: &[&[u8]]) -> usize {
    let bound: Vec<_> = pattern.wildcards().iter().map(String::as_str).zip(values.iter().copied()).collect();
    let config = lists.config(rule.module);
    let tables: Vec<_> =
        (0..config.tables.len()).filter_map(|index| lists.peek_table(rule.module, index, &bound)).collect();
    let mut is_listed = |(name, value): &&(&str, &[u8])| {
        tables.iter().any(|table| table.sheet.column(name).is_some_and(|column| !table.with(column, value).is_empty()))
            || (has_values(config, name)
                && lists.peek(rule.module, name, &bound).is_some_and(|list| list.contains(value)))
    };
    let count = bound.iter().filter(|entry| is_listed(entry)).count();
    let has_row = |table: &&std::sync::Arc<crate::workflow::TableRows>| {
        let fixed: Vec<_> =
            bound.iter().filter_map(|(name, value)| Some((table.sheet.column(name)?, *value))).collect();
        fixed.len() > 1 && !table.matching(&fixed).is_empty()
    };
    count + tables.iter().filter(has_row).count()
}

/// The values that `known` says a path must have, if those are not the `taken` ones.
pub fn contradiction<'p>(
    rule: &Rule,
    pattern: &Pattern,
    file: &'p [u8],
    taken: &[&[u8]],
    known: Bound,
) -> Option<Vec<&'p [u8]>> {
    let own = agreement(pattern, taken, known);
    let splits = (own != (true, taken.len())).then(|| pattern.splits(file, &|wildcard| rule.constraint(wildcard)))?;
    splits.into_iter().find(|values| agreement(pattern, values, known) > own.max((false, usize::MAX)))
}
