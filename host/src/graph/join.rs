//! The rows of values that a pattern stands for, where its wildcards and look-ups come from tables as well as lists.
//!
//! The sources are joined one after another. Each is narrowed by the job's own wildcards, and by the values so far.

use super::combinations::{Combinations, Gathering, combine_lists};
use super::lists::{Bound, Lists};
use super::lookups::{self, column_of, empty_cell, value_of};
use crate::error::{Error, Result};
use crate::limits;
use crate::workflow::{Config, ListSource, Lookup, Table, TableContent, Target, is_same_name};
use bstr::BString;
use foldhash::HashSet;
use std::cmp::Reverse;
use std::sync::Arc;

enum Source<'a> {
    Lists { wildcards: Vec<&'a str>, zips: Option<bool> },
    Table { index: usize, wildcards: Vec<&'a str>, lookups: Vec<&'a Lookup> },
    Config(&'a Lookup),
}

/// The values so far, row after row.
struct Joined<'a> {
    /// Each column is a wildcard, a look-up, or a key column of a table that has been looked up.
    names: Vec<&'a str>,
    cells: Vec<BString>,
    rows: usize,
}

/// The combinations of values for `wildcards` and then for `lookups`.
pub fn combine<'a, 'w: 'a>(
    lists: &mut Lists<'w>,
    wildcards: &[&'a str],
    lookups: &'a [Arc<Lookup>],
    how: Gathering,
) -> Result<Combinations> {
    let config = lists.config(how.module);
    let is_plain =
        |wildcard: &&str| !is_from_table(config, wildcard, how) && each_of_list(config, wildcard, how).is_empty();
    if lookups.is_empty() && (!config.has_joins() || wildcards.iter().all(is_plain)) {
        return combine_lists(lists, wildcards, how);
    }
    lists.is_used = true;
    if lists.stand_ins.is_some() {
        return Ok(Combinations::listed(0, Vec::new()));
    }
    let mut joined = Joined { names: Vec::new(), cells: Vec::new(), rows: 1 };
    let sources = sources(config, wildcards, lookups, how)?;
    for source in &sources {
        joined = join(lists, joined, source, how)?;
    }
    let wanted = wildcards.iter().copied().chain(lookups.iter().map(|lookup| &*lookup.name));
    let columns: Vec<_> = wanted.filter_map(|name| joined.names.iter().position(|known| *known == name)).collect();
    // A look-up gives a path for each row, so that the lists of two columns stay in step.
    let may_repeat = (sources.len() > 1 || !lookups.is_empty())
        && lookups.iter().all(|it| lookups::is_of_key(lists, how.module, it));
    let (mut cells, mut seen, width) = (Vec::new(), HashSet::default(), joined.names.len());
    for row in 0..joined.rows {
        let values = columns.iter().map(|column| std::mem::take(&mut joined.cells[row * width + column]));
        let start = cells.len();
        cells.extend(values);
        if may_repeat && !seen.insert(cells[start..].to_vec()) {
            cells.truncate(start);
        }
    }
    Ok(Combinations::listed(columns.len(), cells))
}

/// A key column comes before a list of the config, and that before any other column.
fn is_from_table(config: &Config, wildcard: &str, how: Gathering) -> bool {
    let tables = || config.tables.iter();
    let has_list = || {
        let name = config.find_list(wildcard, how.is_target);
        name.is_some_and(|name| !name.contains('.'))
    };
    tables().any(|table| gives(table, wildcard, true))
        || (!config.tables.is_empty() && !has_list() && tables().any(|table| gives(table, wildcard, false)))
}

/// Whether a wildcard can range over a table's column. One in the table's own path cannot.
fn gives(table: &Table, wildcard: &str, as_key: bool) -> bool {
    let has_it = if as_key { table.has_key(wildcard) } else { table.is_known_to_have(wildcard) };
    has_it && !table.source.file.wildcards().iter().any(|own| own == wildcard)
}

/// Whether a wildcard has anything to range over.
pub fn has_values(config: &Config, wildcard: &str) -> bool {
    config.find_list(wildcard, true).is_some() || config.tables.iter().any(|table| gives(table, wildcard, false))
}

fn each_of_list<'c>(config: &'c Config, wildcard: &str, how: Gathering) -> &'c [String] {
    match config.find_list(wildcard, how.is_target).and_then(|name| config.lists.get(name)) {
        Some(ListSource::Late { origin, .. }) => origin.each(),
        _ => &[],
    }
}

fn table_of(lookup: &Lookup) -> Option<usize> {
    if let Target::Cell(column) = &lookup.target { Some(column.table) } else { None }
}

/// The sources in the order of the pattern, but each after those whose values it needs or is narrowed by.
fn sources<'a>(
    config: &'a Config,
    wildcards: &[&'a str],
    lookups: &'a [Arc<Lookup>],
    how: Gathering,
) -> Result<Vec<Source<'a>>> {
    let mut order = Order {
        config,
        how,
        open: wildcards.to_vec(),
        lookups: Vec::from_iter(lookups.iter().map(|it| &**it)),
        done: Vec::new(),
        sources: Vec::new(),
    };
    lookups.iter().flat_map(|lookup| lookup.wildcards()).for_each(|wildcard| order.want(wildcard));
    while let Some(&next) = order.open.first() {
        order.add(next, 0)?;
    }
    // The table with the longest key goes first, since its rows narrow the others.
    order.lookups.sort_by_key(|lookup| Reverse(table_of(lookup).map(|index| config.tables[index].key.len())));
    while let Some(&lookup) = order.lookups.first() {
        match table_of(lookup) {
            Some(index) => order.add_table(index, 0)?,
            None => order.sources.push(Source::Config(order.lookups.remove(0))),
        }
    }
    let kinds = |is_kind: fn(&Source) -> bool| order.sources.iter().any(is_kind);
    if how.zips == Some(true)
        && kinds(|it| matches!(it, Source::Lists { wildcards, zips: None } if !wildcards.is_empty()))
        && kinds(|it| matches!(it, Source::Table { wildcards, .. } if !wildcards.is_empty()))
    {
        let error = Error::invalid("`zip` cannot pair a list with the rows of a table");
        return Err(error.hint("make the list a column of the table, or remove `expand`"));
    }
    Ok(order.sources)
}

struct Order<'a, 'h> {
    config: &'a Config,
    how: Gathering<'h>,
    /// The wildcards and the look-ups that have no source yet.
    open: Vec<&'a str>,
    lookups: Vec<&'a Lookup>,
    done: Vec<&'a str>,
    sources: Vec<Source<'a>>,
}

impl<'a> Order<'a, '_> {
    fn has_value(&self, wildcard: &str) -> bool {
        value_of(self.how.bound, wildcard).is_some() || self.done.contains(&wildcard)
    }

    fn want(&mut self, wildcard: &'a str) {
        if !self.has_value(wildcard) && !self.open.contains(&wildcard) {
            self.open.push(wildcard);
        }
    }

    fn add_all(&mut self, wildcards: impl IntoIterator<Item = &'a str>, depth: usize) -> Result<()> {
        let wildcards = Vec::from_iter(wildcards);
        wildcards.iter().for_each(|wildcard| self.want(wildcard));
        wildcards
            .into_iter()
            .try_for_each(|wildcard| if self.has_value(wildcard) { Ok(()) } else { self.add(wildcard, depth + 1) })
    }

    fn take(&mut self, is_taken: impl Fn(&str) -> bool) -> Vec<&'a str> {
        let taken: Vec<_> = self.open.extract_if(.., |wildcard| is_taken(wildcard)).collect();
        self.done.extend(&taken);
        taken
    }

    fn add(&mut self, wildcard: &'a str, depth: usize) -> Result<()> {
        let (config, how) = (self.config, self.how);
        if depth > limits::WILDCARDS.most {
            let error = Error::invalid(format!("the lists form a cycle: that of `{{{wildcard}}}` waits for itself"));
            return Err(error.hint("a rule in `after` needs another list for its own wildcards"));
        }
        if is_from_table(config, wildcard, how) {
            return self.add_table(self.best_table(wildcard)?, depth);
        }
        let each = each_of_list(config, wildcard, how);
        self.add_all(each.iter().map(String::as_str), depth)?;
        // The wildcards of one glob that is read for each job stay together, as its files have them.
        let is_alike = |other: &str| match each {
            [] => !is_from_table(config, other, how) && each_of_list(config, other, how).is_empty(),
            _ => !is_from_table(config, other, how) && std::ptr::eq(each_of_list(config, other, how), each),
        };
        let run: Vec<_> =
            self.open.iter().copied().skip_while(|it| *it != wildcard).take_while(|it| is_alike(it)).collect();
        let takes_all = !each.is_empty() || how.zips == Some(true);
        let wildcards = self.take(|other| if takes_all { is_alike(other) } else { run.contains(&other) });
        let zips = if each.is_empty() { None } else { Some(true) };
        self.sources.push(Source::Lists { wildcards, zips });
        Ok(())
    }

    fn add_table(&mut self, index: usize, depth: usize) -> Result<()> {
        let (config, how, table) = (self.config, self.how, &self.config.tables[index]);
        let narrowing =
            self.open.iter().copied().filter(|it| table.is_known_to_have(it) && !is_from_table(config, it, how));
        let first: Vec<_> = table.source.file.wildcards().iter().map(String::as_str).chain(narrowing).collect();
        self.add_all(first, depth)?;
        let wildcards = self.take(|wildcard| gives(table, wildcard, false));
        let lookups = self.lookups.extract_if(.., |lookup| table_of(lookup) == Some(index)).collect();
        self.sources.push(Source::Table { index, wildcards, lookups });
        Ok(())
    }

    /// Of the tables that give a wildcard, the one that the pattern looks up, or else has most of its wildcards.
    fn best_table(&self, wildcard: &str) -> Result<usize> {
        let tables = &self.config.tables;
        let as_key = tables.iter().any(|table| gives(table, wildcard, true));
        let score = |&index: &usize| {
            let table = &tables[index];
            let is_named =
                [wildcard.to_owned(), format!("{wildcard}s")].iter().any(|name| is_same_name(name, &table.name));
            (
                self.open.iter().filter(|open| gives(table, open, false)).count(),
                self.lookups.iter().any(|lookup| table_of(lookup) == Some(index)),
                is_named,
                table.after().is_none(),
            )
        };
        let all: Vec<_> = (0..tables.len()).filter(|&index| gives(&tables[index], wildcard, as_key)).collect();
        let top = all.iter().map(score).max().filter(|_| all.len() > 1);
        let mut tied: Vec<_> = all.iter().copied().filter(|index| top.is_none_or(|top| score(index) == top)).collect();
        let is_whole = |table: &Table| table.source.filter.is_none();
        let has_whole =
            |part: &Table| tables.iter().any(|it| is_whole(it) && it.source.path(&[]) == part.source.path(&[]));
        if tied.len() > 1 && tied.iter().any(|&index| is_whole(&tables[index])) {
            tied.retain(|&index| is_whole(&tables[index]) || !has_whole(&tables[index]));
        }
        tied.sort_by_key(|&index| tables[index].key.len());
        match tied[1..].iter().find(|&&other| !self.config.agree(tied[0], other, wildcard)) {
            None => Ok(tied[0]),
            Some(&other) => {
                let (first, second) = (&tables[tied[0]], &tables[other]);
                let what =
                    format!("the tables `{}` and `{}` give other values for `{{{wildcard}}}`", first.name, second.name);
                let hint = format!("write `{{{}.{wildcard}}}` to choose one, or call it `{wildcard}s`", first.name);
                Err(Error::invalid(what).at(&first.span).at(&second.span).hint(hint))
            }
        }
    }
}

fn join<'a, 'w: 'a>(
    lists: &mut Lists<'w>,
    before: Joined<'a>,
    source: &Source<'a>,
    how: Gathering,
) -> Result<Joined<'a>> {
    let is_new = |name: &&str| {
        !before.names.iter().chain(how.bound.iter().map(|(name, _)| name)).any(|it| is_same_name(it, name))
    };
    let names: Vec<&str> = match source {
        Source::Lists { wildcards, .. } => wildcards.clone(),
        Source::Config(lookup) => vec![&lookup.name],
        Source::Table { index, wildcards, lookups } => {
            let key =
                lists.config(how.module).tables[*index].key.iter().map(String::as_str).filter(|_| !lookups.is_empty());
            let key = key.filter(is_new).filter(|key| !wildcards.iter().any(|it| is_same_name(it, key)));
            wildcards.iter().copied().chain(lookups.iter().map(|lookup| &*lookup.name)).chain(key).collect()
        }
    };
    let mut after = Joined { names: [&before.names[..], &names].concat(), cells: Vec::new(), rows: 0 };
    for row in 0..before.rows {
        let earlier = &before.cells[row * before.names.len()..][..before.names.len()];
        let bound: Vec<_> = how
            .bound
            .iter()
            .copied()
            .chain(before.names.iter().copied().zip(earlier.iter().map(|it| &it[..])))
            .collect();
        each_row(lists, source, &names, Gathering { bound: &bound, ..how }, &mut |values| {
            after.cells.extend(earlier.iter().cloned().chain(values.iter().map(|&value| value.into())));
            after.rows += 1;
            limits::COMBINATIONS.check(after.rows)
        })?;
    }
    Ok(after)
}

/// Gives `each` the values of `names` in every row of a source.
fn each_row(
    lists: &mut Lists,
    source: &Source,
    names: &[&str],
    how: Gathering,
    each: &mut dyn FnMut(&[&[u8]]) -> Result<()>,
) -> Result<()> {
    match source {
        Source::Lists { wildcards, zips } => {
            let rows = combine_lists(lists, wildcards, Gathering { zips: zips.or(how.zips), ..how })?;
            (0..rows.len()).try_for_each(|row| each(&Vec::from_iter((0..names.len()).map(|at| rows.value(row, at)))))
        }
        Source::Config(lookup) => {
            let value = lookups::value(lists, how.module, lookup, how.bound, true)?;
            value.words.iter().try_for_each(|word| each(&[word]))
        }
        Source::Table { index, wildcards, lookups } => {
            table_rows(lists, (how.module, *index), (wildcards.len(), lookups), names, how.bound, each)
        }
    }
}

/// `names` are so many wildcards, then the look-ups, and then key columns.
fn table_rows(
    lists: &mut Lists,
    (module, index): (usize, usize),
    (wildcards, lookups): (usize, &[&Lookup]),
    names: &[&str],
    bound: Bound,
    each: &mut dyn FnMut(&[&[u8]]) -> Result<()>,
) -> Result<()> {
    let Some(found) = lookups::rows(lists, module, index, bound)? else { return Ok(()) };
    if let Some(lookup) = lookups.first().filter(|lookup| wildcards == 0 && !lookups::is_of_key(lists, module, lookup))
    {
        lookups::warn_if_not_narrowed(lists, module, &found, lookup, bound);
    }
    let (table, lookup_at) = (&found.table, |at: usize| lookups.get(at.checked_sub(wildcards)?));
    let column = |(at, name): (usize, &&str)| match lookup_at(at).map(|lookup| &lookup.target) {
        Some(Target::Cell(column)) => column_of(table, column),
        _ => Ok(table.sheet.column(name).unwrap_or_default()),
    };
    let columns = names.iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
    if found.rows.is_empty() && matches!(lists.config(module).tables[index].content, TableContent::Read(_)) {
        lists.warn_once(Error::new(format!("`{}` has no rows, so there is nothing to gather", table.sheet.file)));
    }
    let is_fixed =
        |key: &usize| columns.contains(key) || bound.iter().any(|(name, _)| table.sheet.column(name) == Some(*key));
    let (may_repeat, mut seen, mut values) = (!table.key.iter().all(is_fixed), HashSet::default(), Vec::new());
    for &row in &found.rows {
        values.clear();
        values.extend(columns.iter().map(|&column| table.cell(row, column)));
        let empty = || (0..values.len()).filter(|&at| values[at].is_empty());
        match empty().next().map(|at| (at, lookup_at(at))) {
            _ if empty().any(|at| lookup_at(at).is_some_and(|lookup| lookup.is_optional)) => {}
            Some((_, Some(lookup))) => return Err(empty_cell(table, row, lookup)),
            Some((at, None)) => {
                let what = format!("a row has nothing in the column `{}`, so `{{{0}}}` leaves it out", names[at]);
                let hint = "fill in the cell, or leave the row out with `where`";
                lists.warn_once(Error::new(what).within(&table.sheet.file).note(table.sheet.place(row)).hint(hint));
            }
            None if !may_repeat || seen.insert(values.clone()) => each(&values)?,
            None => {}
        }
    }
    Ok(())
}
