//! The values that a wildcard ranges over, and their combinations.

use super::forecast::StandIns;
use crate::action::RuleId;
use crate::error::{Error, Result};
use crate::limits;
use crate::workflow::{List, ListRows, ListSource, Pattern, Workflow};
use crate::workspace::{Glob, Workspace};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

pub struct Lists<'w> {
    workspace: &'w Workspace,
    workflow: &'w Workflow,
    /// The rules whose files may be listed. `None` means all: the files are taken as they are now.
    finished: Option<&'w HashSet<RuleId>>,
    read: HashMap<*const ListRows, Vec<Arc<List>>>,
    pub pending: Pending,
    /// The `after` rules of the lists used since this was last taken.
    pub used_after: Vec<RuleId>,
    pub warnings: Vec<Error>,
    /// The sets of columns that have been looked through for empty cells.
    checked: HashSet<String>,
    /// In a forecast, these take the place of the lists.
    pub stand_ins: Option<StandIns>,
    /// Whether any wildcard has ranged over a list.
    pub is_used: bool,
}

/// The rules that lists were waiting for. Such a list counted as empty.
#[derive(Default)]
pub struct Pending {
    pub rules: Vec<RuleId>,
    /// The name of one such list.
    pub list: String,
}

/// The rows of values for some wildcards.
pub struct Combinations {
    columns: Vec<Arc<List>>,
    rows: Rows,
}

enum Rows {
    /// The last column changes fastest.
    Product(usize),
    Zip(usize),
    /// Rows of the table that all the columns come from.
    Table(Vec<usize>),
}

impl Combinations {
    pub fn len(&self) -> usize {
        match &self.rows {
            Rows::Product(count) | Rows::Zip(count) => *count,
            Rows::Table(rows) => rows.len(),
        }
    }

    pub fn value(&self, row: usize, column: usize) -> &[u8] {
        let list = &self.columns[column];
        match (&self.rows, &list.column) {
            (Rows::Table(rows), Some((_, cells))) => &cells[rows[row]],
            (Rows::Product(_), _) => {
                let stride: usize = self.columns[column + 1..].iter().map(|later| later.values.len()).product();
                &list.values[row / stride % list.values.len()]
            }
            _ => &list.values[row],
        }
    }
}

/// How the lists of one pattern are found and combined.
#[derive(Clone, Copy)]
pub struct Gathering<'a> {
    pub module: usize,
    pub zips: bool,
    pub is_target: bool,
    /// The pattern's other wildcards, with their values. Under `zip` they choose a table's rows.
    pub bound: &'a [(&'a str, &'a [u8])],
}

impl<'w> Lists<'w> {
    pub fn new(workspace: &'w Workspace, workflow: &'w Workflow, finished: Option<&'w HashSet<RuleId>>) -> Self {
        let (read, pending, used_after, warnings, checked, stand_ins, is_used) = Default::default();
        Self { workspace, workflow, finished, read, pending, used_after, warnings, checked, stand_ins, is_used }
    }

    /// The lists for a forecast. What has been read is not read again.
    pub fn with_stand_ins(&self) -> Self {
        Self {
            read: self.read.clone(),
            stand_ins: Some(StandIns::default()),
            ..Self::new(self.workspace, self.workflow, self.finished)
        }
    }

    pub fn get(&mut self, module: usize, name: &str) -> Result<Arc<List>> {
        let module = &self.workflow.modules[module];
        let (rows, column, after) = match module.config.lists.get(name) {
            Some(ListSource::Fixed(list)) => return Ok(list.clone()),
            Some(ListSource::Late { rows, column, after }) => (rows, *column, after),
            None => return Err(Error::unknown("list", name, module.config.lists.keys())),
        };
        if let Some((rule, span)) = after {
            let rules = self.workflow.resolve(module, rule, span)?;
            if self.finished.is_some_and(|finished| rules.iter().any(|rule| !finished.contains(rule))) {
                self.pending.rules.extend(rules);
                self.pending.list = name.into();
                return Ok(Arc::default());
            }
            self.used_after.extend(rules);
        }
        let key = Arc::as_ptr(rows);
        if !self.read.contains_key(&key) {
            let columns = match &**rows {
                ListRows::Files(pattern) => list_files(self.workspace, pattern, key as usize)?,
                // Outside a run, a table that has yet to be made has no rows.
                ListRows::Table(table) if self.finished.is_none() && !table.exists(self.workspace)? => {
                    return Ok(Arc::default());
                }
                ListRows::Table(table) => {
                    let (columns, doubts) = table.read(self.workspace, key as usize)?;
                    self.warnings.extend(doubts);
                    columns
                }
            };
            if let (ListRows::Files(pattern), None, true) = (&**rows, after, columns[column].values.is_empty()) {
                let warning =
                    Error::new(format!("the glob `{pattern}` matches nothing, so the list `{name}` is empty"));
                self.warnings.push(warning.hint("if a rule makes these files, name it in `after`"));
            }
            self.read.insert(key, columns);
        }
        Ok(self.read[&key][column].clone())
    }

    pub fn combine(&mut self, wildcards: &[&str], how: Gathering) -> Result<Combinations> {
        let config = &self.workflow.modules[how.module].config;
        let names =
            wildcards.iter().map(|wildcard| config.list_for(wildcard, how.is_target)).collect::<Result<Vec<_>>>()?;
        let columns = names.iter().map(|name| self.get(how.module, name)).collect::<Result<Vec<_>>>()?;
        self.is_used |= !columns.is_empty();
        if let Some(stand_ins) = &mut self.stand_ins {
            let is_product = !how.zips || (columns.len() < 2 && how.bound.is_empty());
            let columns: Vec<_> =
                wildcards.iter().zip(&columns).map(|(name, list)| stand_ins.replace(name, list)).collect();
            let rows = Rows::Product(usize::from(is_product && columns.iter().all(|list| !list.values.is_empty())));
            return Ok(Combinations { columns, rows });
        }
        let size = |(name, list): (_, &Arc<List>)| format!("`{name}` has {}", list.values.len());
        let sizes = || Vec::from_iter(names.iter().zip(&columns).map(size)).join(", ");
        let table_of = |list: &List| list.column.as_ref().map(|(table, _)| *table);
        let first = columns.first().and_then(|first| table_of(first));
        let table = first.filter(|_| columns.iter().all(|list| table_of(list) == first));

        let rows = if how.zips && table.is_some() {
            let mut fixed = Vec::new();
            for (wildcard, value) in how.bound {
                let list = config.list_for(wildcard, false).ok().map(|name| self.get(how.module, name)).transpose()?;
                fixed.extend(list.filter(|list| table_of(list) == table).map(|list| (list, *value)));
            }
            let rows = table_rows(&columns, &fixed);
            if self.checked.insert(names.join("\0"))
                && let Some((value, empty)) = half_empty_row(&columns)
            {
                let column = names[empty];
                let what = format!("the row with `{value}` has nothing in the column `{column}`, so it is left out");
                self.warnings.push(Error::new(what).hint("fill in the cell, or remove the row"));
            }
            Rows::Table(rows)
        } else if how.zips && !columns.is_empty() {
            if columns.iter().any(|list| list.values.len() != columns[0].values.len()) && self.pending.rules.is_empty()
            {
                return Err(Error::new(format!("`zip` needs lists of equal length, but {}", sizes()))
                    .hint("even them out, or use `expand = \"product\"`"));
            }
            Rows::Zip(columns.iter().map(|list| list.values.len()).min().unwrap_or(0))
        } else {
            let count = columns.iter().fold(1, |count: usize, list| count.saturating_mul(list.values.len()));
            let explain = |error: Error| error.note(format!("it is the product of lists: {}", sizes()));
            limits::COMBINATIONS.check(count).map_err(explain)?;
            Rows::Product(count)
        };
        Ok(Combinations { columns, rows })
    }
}

fn cells(list: &List) -> &[BString] {
    list.column.as_ref().map_or(&[], |(_, cells)| cells)
}

/// A value of the first row that lacks another, with the column of that. Rows that `--set` has blanked do not count.
fn half_empty_row(columns: &[Arc<List>]) -> Option<(&BString, usize)> {
    let rows = 0..cells(&columns[0]).len() * usize::from(columns.iter().all(|list| !list.is_narrowed));
    rows.into_iter().find_map(|row| {
        let values = || columns.iter().map(move |list| &cells(list)[row]);
        values().find(|value| !value.is_empty()).zip(values().position(|value| value.is_empty()))
    })
}

/// The distinct rows in which no cell of `columns` is empty, and each of `fixed` has its value.
fn table_rows(columns: &[Arc<List>], fixed: &[(Arc<List>, &[u8])]) -> Vec<usize> {
    let mut seen = HashSet::default();
    let is_wanted = |&row: &usize| {
        let values = || columns.iter().map(move |list| &cells(list)[row]);
        fixed.iter().all(|(list, value)| cells(list)[row] == *value)
            && values().all(|value| !value.is_empty())
            && seen.insert(values().collect::<Vec<_>>())
    };
    match fixed.iter().map(|(list, value)| list.rows_with(value)).min_by_key(|rows| rows.len()) {
        Some(rows) => rows.iter().copied().filter(is_wanted).collect(),
        None => (0..cells(&columns[0]).len()).filter(is_wanted).collect(),
    }
}

/// One column for each wildcard, over the files and folders that match. As in a shell, hidden ones do not.
fn list_files(workspace: &Workspace, pattern: &Pattern, id: usize) -> Result<Vec<Arc<List>>> {
    let found = Glob::new(&pattern.to_glob(), &[])?.entries(workspace, true)?;
    let is_hidden = |file: &[u8], value: &[u8]| {
        let start = value.as_ptr() as usize - file.as_ptr() as usize;
        value.starts_with(b".") && (start == 0 || file[start - 1] == b'/')
    };
    let capture =
        |file| pattern.capture(file, &|_| None).filter(|values| !values.iter().any(|value| is_hidden(file, value)));
    let mut rows: Vec<_> = found.iter().map(|file| &file[..]).filter_map(capture).collect();
    rows.sort();
    let column = |index: usize| {
        let mut list = List::column(id, rows.iter().map(|row| row[index].into()).collect());
        list.values.sort();
        Arc::new(list)
    };
    Ok((0..pattern.wildcards().len()).map(column).collect())
}
