//! Making a look-up for one job: finding its rows in a table, or its value in the config.

use super::lists::{Bound, Lists};
use crate::action::JobValue;
use crate::error::{Error, ErrorKind, Result};
use crate::workflow::{
    Column, Facts, Item, Lookup, Step, TableRows, Target, Toml, describe, inferred, is_same_name, job_value,
    json_string,
};
use crate::workspace::Workspace;
use bstr::{BString, ByteSlice};
use std::sync::Arc;

/// Some rows of a table, in their order.
pub struct Found {
    pub table: Arc<TableRows>,
    pub rows: Vec<usize>,
    /// Whether a wildcard chose among them.
    pub is_narrowed: bool,
}

/// An error that means only that this job cannot be had. Another rule may still make its file.
fn absent(what: String, hint: &str) -> Error {
    Error::new(what).hint(hint).of_kind(ErrorKind::NotFound)
}

/// The columns of a table that have the names of these wildcards, each with its value.
fn fixed_columns<'v>(table: &TableRows, bound: Bound<'v>) -> Vec<(usize, &'v [u8])> {
    bound.iter().filter_map(|(name, value)| Some((table.sheet.column(name)?, *value))).collect()
}

/// The rows of a table that fit these wildcards. None while the table has yet to be made.
pub fn rows(lists: &mut Lists, module: usize, index: usize, bound: Bound) -> Result<Option<Found>> {
    let Some(table) = lists.table(module, index, bound)? else { return Ok(None) };
    let (tables, fixed) = (&lists.config(module).tables, fixed_columns(&table, bound));
    // By the wildcards that chose them. Tables that have the same wildcards, such as two parts of one sheet, add up.
    let mut chosen = Vec::<(Vec<(&str, &[u8])>, Vec<usize>)>::new();
    // A wildcard that is a column of another table narrows this one through the key columns that the two share.
    for (other_index, other) in tables.iter().enumerate().filter(|(at, _)| *at != index && !table.is_unique(&fixed)) {
        let is_foreign = |(name, _): &&(&str, _)| table.sheet.column(name).is_none() && other.is_known_to_have(name);
        let keys = tables[index].key.iter().chain(&other.key);
        let shared: Vec<_> =
            keys.filter(|key| other.is_known_to_have(key) && table.sheet.column(key).is_some()).collect();
        let foreign: Vec<_> = bound.iter().filter(is_foreign).copied().collect();
        let alike = chosen.iter().position(|(used, _)| *used == foreign);
        let is_new = foreign.iter().any(|wildcard| chosen.iter().all(|(used, _)| !used.contains(wildcard)));
        if (alike.is_none() && !is_new) || shared.is_empty() {
            continue;
        }
        let Some(other) = lists.table(module, other_index, bound)? else { return Ok(None) };
        let columns =
            Vec::from_iter(shared.iter().filter_map(|key| table.sheet.column(key).zip(other.sheet.column(key))));
        let link = |row| Vec::from_iter(columns.iter().map(|&(own, theirs)| (own, other.cell(row, theirs))));
        let links: foldhash::HashSet<_> = other.matching(&fixed_columns(&other, bound)).into_iter().map(link).collect();
        let joined = links.iter().flat_map(|link| table.matching(&[link, &fixed[..]].concat()));
        match alike {
            Some(at) => chosen[at].1.extend(joined),
            None => chosen.push((foreign, joined.collect())),
        }
    }
    chosen.iter_mut().for_each(|(_, rows)| rows.sort_unstable());
    let mut rows = chosen.first().map_or_else(|| table.matching(&fixed), |(_, rows)| rows.clone());
    rows.dedup();
    rows.retain(|row| chosen.iter().skip(1).all(|(_, others)| others.binary_search(row).is_ok()));
    let (is_narrowed, used) = (fixed.len() + chosen.len() > 0, chosen.into_iter().flat_map(|(used, _)| used));
    if rows.is_empty() && is_narrowed {
        let own = fixed.iter().map(|&(column, value)| (&*table.sheet.header[column], value));
        let what = format!("`{}` has no row with {}", table.sheet.file, describe(own.chain(used)));
        let is_filtered = tables[index].source.filter.is_some() || !tables[index].chosen.is_empty();
        let error = absent(what, "add the row, or correct the path that asks for it");
        return Err(if is_filtered {
            error.hint("add the row, or see whether `where` or `--set` leaves it out")
        } else {
            error
        });
    }
    Ok(Some(Found { table, rows, is_narrowed }))
}

pub fn column_of(table: &TableRows, column: &Column) -> Result<usize> {
    let unknown =
        || Error::unknown("column", &column.name, &table.sheet.header).within(format!("`{}`", table.sheet.file));
    table.sheet.column(&column.name).ok_or_else(unknown)
}

pub fn empty_cell(table: &TableRows, row: usize, lookup: &Lookup) -> Error {
    let what = format!("`{{{}}}` is empty in the row of {}", lookup.name, table.describe(row));
    let hint = format!("fill in the cell, or write `{{{}?}}` in an input to have no file for it", lookup.name);
    absent(what, &hint).within(table.sheet.place(row))
}

/// Warns if a job gets every row although one of its wildcards holds a key of the table, under another name.
pub fn warn_if_not_narrowed(lists: &mut Lists, module: usize, found: &Found, lookup: &Lookup, bound: Bound) {
    let (table, config) = (&found.table, lists.config(module));
    let key = &table.sheet.header[table.key[0]];
    let is_key = |(name, value): &&(&str, &[u8])| {
        let is_an_id = !value.iter().all(u8::is_ascii_digit) || config.find_list(name, false).is_none();
        is_an_id && !table.with(table.key[0], value).is_empty()
    };
    if let Some((name, _)) = bound.iter().filter(|_| !found.is_narrowed && found.rows.len() > 1).find(is_key) {
        let what =
            format!("`{{{}}}` gives every row, since `{}` has no column `{name}`", lookup.name, table.sheet.file);
        lists.warn_once(Error::new(what).hint(format!("for the job's own rows, call its wildcard `{{{key}}}`")));
    }
}

/// The value of a look-up for the job with these wildcards. With `is_path`, it must not be empty.
pub fn value(lists: &mut Lists, module: usize, lookup: &Lookup, bound: Bound, is_path: bool) -> Result<JobValue> {
    let unknown = || JobValue { json: "null".into(), is_unknown: true, ..JobValue::default() };
    let is_list = lookup.is_list(&Vec::from_iter(bound.iter().map(|(name, _)| name)));
    match &lookup.target {
        Target::Cell(column) => {
            let Some(found) = rows(lists, module, column.table, bound)? else { return Ok(unknown()) };
            warn_if_not_narrowed(lists, module, &found, lookup, bound);
            let (Found { table, rows, .. }, mut words) = (&found, Vec::<BString>::new());
            let column = column_of(table, column)?;
            for &row in rows {
                match table.cell(row, column) {
                    b"" if lookup.is_optional => {}
                    b"" if is_path => return Err(empty_cell(table, row, lookup)),
                    cell => words.push(cell.into()),
                }
            }
            let texts = words.iter().map(|word| json_string(&word.to_str_lossy())).collect();
            Ok(JobValue { json: json(texts, is_list), words, is_unknown: false })
        }
        Target::Config(path, steps) => {
            let Some(items) = config_items(lists, module, (lookup, path, steps), bound)? else { return Ok(unknown()) };
            let values: Vec<_> = items.iter().flatten().copied().map(job_value).collect();
            let is_empty =
                |item: &&Item| item.table().is_ok() || matches!(item.toml, Toml::Null) || item.text().is_empty();
            if is_path
                && !lookup.is_optional
                && items.iter().flatten().flat_map(|it| it.items()).any(|it| is_empty(&it))
            {
                let what = format!(
                    "`{{{}}}` is empty or a table, and so no path, for {}",
                    lookup.name,
                    describe(bound.iter().copied())
                );
                return Err(absent(what, "give it a path, or write `?` after it in an input to have no file for it"));
            }
            let words =
                values.iter().flat_map(|value| &value.words).filter(|word| !(lookup.is_optional && word.is_empty()));
            let is_many = lookup.gives_many(&Vec::from_iter(bound.iter().map(|(name, _)| name)));
            let (words, texts) = (words.cloned().collect(), values.into_iter().map(|value| value.json).collect());
            Ok(JobValue { words, json: json(texts, is_many), is_unknown: false })
        }
        Target::Wildcard(name) => {
            let word = BString::from(value_of(bound, name).unwrap_or_default());
            let typed = lists.peek(module, name, bound).and_then(|list| list.types.get(&word).cloned());
            Ok(JobValue {
                json: typed.unwrap_or_else(|| inferred(&word.to_str_lossy())),
                words: vec![word],
                is_unknown: false,
            })
        }
    }
}

fn json(mut values: Vec<String>, is_list: bool) -> String {
    if is_list { format!("[{}]", values.join(", ")) } else { values.pop().unwrap_or("null".into()) }
}

pub fn value_of<'v>(bound: Bound<'v>, wildcard: &str) -> Option<&'v [u8]> {
    bound.iter().find(|(name, _)| *name == wildcard).map(|(_, value)| *value)
}

/// Where the steps lead: to one value, or to one for each row if a step is a cell. An optional one may be absent.
fn config_items<'w>(
    lists: &mut Lists<'w>,
    module: usize,
    (lookup, path, steps): (&Lookup, &str, &[Step]),
    bound: Bound,
) -> Result<Option<Vec<Option<&'w Item>>>> {
    let tree = &lists.config(module).values;
    let mut table_rows = None::<(usize, Found)>;
    for column in steps.iter().filter_map(|step| if let Step::Cell(column) = step { Some(column) } else { None }) {
        let Some(found) = rows(lists, module, column.table, bound)? else { return Ok(None) };
        if table_rows.replace((column.table, found)).is_some_and(|(other, _)| other != column.table) {
            return Err(Error::invalid(format!("`{{{}}}` has cells of two tables in its brackets", lookup.name)));
        }
    }
    let follow = |row: Option<(&TableRows, usize)>| -> Result<Option<&'w Item>> {
        let (mut at, mut way) = (tree.at(path), path.to_owned());
        for (index, step) in steps.iter().enumerate() {
            let key = match (step, row) {
                (Step::Key(key), _) => key.into(),
                (Step::Cell(column), Some((table, row))) => table.cell(row, column_of(table, column)?).to_str_lossy(),
                (Step::Wildcard(name), _) => value_of(bound, name).unwrap_or_default().to_str_lossy(),
                (Step::Cell(_), None) => "".into(),
            };
            let next = if index == 0 && path.is_empty() { tree.at(&key) } else { at.and_then(|at| at.member(&key)) };
            if next.is_none() && !lookup.is_optional {
                let known = at.iter().filter_map(|at| at.table().ok()).flat_map(|table| table.keys());
                let what = format!(
                    "`{{{}}}` finds no `{key}` in `config{}{way}`",
                    lookup.name,
                    if way.is_empty() { "" } else { "." }
                );
                let error = absent(what, "add it to the config, or write `?` after the look-up if it may be absent");
                return Err(error.suggest(&key, known.take(1000)).at(at.map(|at| &at.span)));
            }
            (at, way) = (next, format!("{way}.{key}"));
        }
        Ok(at)
    };
    match &table_rows {
        Some((_, found)) => {
            found.rows.iter().map(|&row| follow(Some((&found.table, row)))).collect::<Result<_>>().map(Some)
        }
        None => Ok(Some(vec![follow(None)?])),
    }
}

/// What a rule's guard can ask about one job.
pub struct JobFacts<'a, 'w> {
    pub lists: &'a mut Lists<'w>,
    pub module: usize,
    pub bound: Bound<'a>,
}

impl Facts for JobFacts<'_, '_> {
    fn field(&self, name: &str) -> &[u8] {
        value_of(self.bound, name).unwrap_or_default()
    }

    fn look_up(&mut self, lookup: &Lookup) -> Result<JobValue> {
        value(self.lists, self.module, lookup, self.bound, false)
    }

    fn is_listed(&mut self, list: &str, value: &[u8]) -> Result<bool> {
        Ok(self.lists.get(self.module, list, self.bound)?.contains(value))
    }

    fn workspace(&self) -> &Workspace {
        self.lists.workspace
    }
}

/// Whether a look-up is of a key column, whose values gather like those of a wildcard.
pub fn is_of_key(lists: &Lists, module: usize, lookup: &Lookup) -> bool {
    let is_key = |column: &Column| {
        lists.config(module).tables[column.table].key.iter().any(|key| is_same_name(key, &column.name))
    };
    matches!(&lookup.target, Target::Cell(column) if is_key(column))
}
