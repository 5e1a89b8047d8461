//! The combinations of the values of some lists: all of them, or row by row.

use super::lists::{Bound, Lists};
use crate::error::{Error, ErrorKind, Result};
use crate::limits;
use crate::workflow::{List, describe};
use bstr::BString;
use foldhash::HashSet;
use std::sync::Arc;

/// The rows of values for some wildcards.
pub struct Combinations {
    columns: Vec<Arc<List>>,
    rows: Rows,
}

enum Rows {
    /// The last column changes fastest.
    Product(usize),
    Zip(usize),
    /// Rows of the sheet that all the columns come from.
    Table(Vec<usize>),
    /// So many values to a row, row after row.
    Listed(usize, Vec<BString>),
}

impl Combinations {
    pub fn listed(width: usize, values: Vec<BString>) -> Self {
        Self { columns: Vec::new(), rows: Rows::Listed(width, values) }
    }

    pub fn len(&self) -> usize {
        match &self.rows {
            Rows::Product(count) | Rows::Zip(count) => *count,
            Rows::Table(rows) => rows.len(),
            Rows::Listed(width, values) => values.len().checked_div(*width).unwrap_or(0),
        }
    }

    pub fn value(&self, row: usize, column: usize) -> &[u8] {
        if let Rows::Listed(width, values) = &self.rows {
            return &values[row * width + column];
        }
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
    /// Whether `expand` is `zip`, if the rule says.
    pub zips: Option<bool>,
    pub is_target: bool,
    /// The pattern is of a rule that only lists targets. There, a `zip` of uneven lists is no error.
    pub is_group: bool,
    /// The job's own wildcards. They choose the rows of a table, and under `zip` those of a sheet or a glob.
    pub bound: Bound<'a>,
}

pub fn combine_lists(lists: &mut Lists, wildcards: &[&str], how: Gathering) -> Result<Combinations> {
    let (config, zips) = (lists.config(how.module), how.zips == Some(true));
    let names =
        wildcards.iter().map(|wildcard| config.list_for(wildcard, how.is_target)).collect::<Result<Vec<_>>>()?;
    let columns = names.iter().map(|name| lists.get(how.module, name, how.bound)).collect::<Result<Vec<_>>>()?;
    lists.is_used |= !columns.is_empty();
    if let Some(stand_ins) = &mut lists.stand_ins {
        let is_product = !zips || (columns.len() < 2 && how.bound.is_empty());
        let columns: Vec<_> =
            wildcards.iter().zip(&columns).map(|(name, list)| stand_ins.replace(name, list)).collect();
        let rows = Rows::Product(usize::from(is_product && columns.iter().all(|list| !list.values.is_empty())));
        return Ok(Combinations { columns, rows });
    }
    let size = |(name, list): (_, &Arc<List>)| format!("`{name}` has {}", list.values.len());
    let sizes = || Vec::from_iter(names.iter().zip(&columns).map(size)).join(", ");
    let sheet = columns.first().and_then(|first| sheet_of(first));
    let sheet = sheet.filter(|_| columns.iter().all(|list| sheet_of(list) == sheet));
    let is_uneven =
        || columns.iter().any(|list| list.values.len() != columns[0].values.len()) && lists.pending.jobs.is_empty();
    let uneven = (zips && sheet.is_none() && is_uneven()).then(|| {
        Error::new(format!("`zip` needs lists of equal length, but {}", sizes()))
            .hint("even them out, or use `expand = \"product\"`")
    });

    if zips && sheet.is_some() {
        let fixed = fixed_columns(lists, sheet, how, true)?;
        // One list that `--set` has given is taken as it is, even if its sheet lacks a value.
        if !(columns.len() == 1 && fixed.is_empty() && columns[0].is_narrowed) {
            return Ok(Combinations { rows: Rows::Table(zip_rows(lists, &names, &columns, &fixed)?), columns });
        }
    }
    match uneven {
        Some(error) if !how.is_group => return Err(error),
        Some(warning) => lists.warn_once(warning.note("so all their combinations are taken")),
        None if zips && !columns.is_empty() => {
            let rows = Rows::Zip(columns.iter().map(|list| list.values.len()).min().unwrap_or(0));
            return Ok(Combinations { columns, rows });
        }
        None => {}
    }
    let count = columns.iter().fold(1, |count: usize, list| count.saturating_mul(list.values.len()));
    let explain = |error: Error| error.note(format!("it is the product of lists: {}", sizes()));
    limits::COMBINATIONS.check(count).map_err(explain)?;
    if how.zips.is_none() && sheet.is_some() && columns[0].is_from_sheet {
        let fixed = fixed_columns(lists, sheet, how, false)?;
        if columns.len() + fixed.len() > 1 && table_rows(&columns, &fixed).len() < count {
            let all: Vec<_> = fixed.iter().map(|(name, ..)| *name).chain(wildcards.iter().copied()).collect();
            let what =
                format!("`{{{}}}` are columns of one sheet, but are combined across its rows", all.join("}` and `{"));
            let hint = "add `expand = \"zip\"` to keep each row together, or `expand = \"product\"` if this is meant";
            lists.warn_once(Error::new(what).hint(hint));
        }
    }
    Ok(Combinations { columns, rows: Rows::Product(count) })
}

fn sheet_of(list: &List) -> Option<usize> {
    list.column.as_ref().map(|(sheet, _)| *sheet)
}

/// A wildcard of the job that is a column of the same sheet, with its value.
type Fixed<'a> = (&'a str, Arc<List>, &'a [u8]);

fn fixed_columns<'a>(
    lists: &mut Lists,
    sheet: Option<usize>,
    how: Gathering<'a>,
    zips: bool,
) -> Result<Vec<Fixed<'a>>> {
    let mut fixed = Vec::new();
    for &(wildcard, value) in how.bound {
        let list = lists.peek(how.module, wildcard, how.bound).filter(|list| sheet_of(list) == sheet);
        match list {
            Some(list) if zips && list.is_from_sheet && list.rows_with(value).is_empty() => {
                let error =
                    Error::new(format!("the sheet has no row with {}", describe([(wildcard, value)].into_iter())));
                return Err(error
                    .hint("add the row, or correct the path that asks for it")
                    .of_kind(ErrorKind::NotFound));
            }
            Some(list) => fixed.push((wildcard, list, value)),
            None => {}
        }
    }
    Ok(fixed)
}

fn zip_rows(lists: &mut Lists, names: &[&str], columns: &[Arc<List>], fixed: &[Fixed]) -> Result<Vec<usize>> {
    if lists.is_first_time(names.join("\0")) {
        if let Some((value, empty)) = half_empty_row(columns) {
            let what =
                format!("the row with `{value}` has nothing in the column `{}`, so it is left out", names[empty]);
            lists.warnings.push(Error::new(what).hint("fill in the cell, or remove the row"));
        }
        for (name, list) in names.iter().zip(columns).filter(|(_, list)| list.is_narrowed) {
            if let Some(value) = list.values.iter().find(|value| list.rows_with(value).is_empty()) {
                let error = Error::invalid(format!("`--set {name}` gives `{value}`, for which the sheet has no row"));
                return Err(error.hint("add the row, or set each of its columns"));
            }
        }
    }
    Ok(table_rows(columns, fixed))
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
fn table_rows(columns: &[Arc<List>], fixed: &[Fixed]) -> Vec<usize> {
    let mut seen = HashSet::default();
    let is_wanted = |&row: &usize| {
        let values = || columns.iter().map(move |list| &cells(list)[row]);
        fixed.iter().all(|(_, list, value)| cells(list)[row] == *value)
            && values().all(|value| !value.is_empty())
            && seen.insert(values().collect::<Vec<_>>())
    };
    match fixed.iter().map(|(_, list, value)| list.rows_with(value)).min_by_key(|rows| rows.len()) {
        Some(rows) => rows.iter().copied().filter(is_wanted).collect(),
        None => (0..cells(&columns[0]).len()).filter(is_wanted).collect(),
    }
}
