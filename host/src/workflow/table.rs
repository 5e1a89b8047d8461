//! `[table.NAME]`: a sheet with one row for each unit of work, and the means to find a job's rows in it.

use super::document::{Fields, Item, Problems};
use super::late::After;
use super::list::List;
use super::lookup::{TableShape, is_name, is_same_name};
use super::pattern::Site;
use super::sheet::Sheet;
use super::sheet_source::SheetSource;
use crate::error::{Error, Result, Span};
use crate::workspace::Workspace;
use bstr::{BStr, BString, ByteSlice};
use foldhash::HashMap;
use hashbrown::HashTable;
use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, OnceLock};

/// What a placeholder may start with, and so no table may be called.
const RESERVED: [&str; 7] = ["config", "input", "output", "params", "resources", "wildcards", "log"];

pub struct Table {
    pub name: String,
    pub span: Span,
    pub key: Vec<String>,
    pub source: SheetSource,
    pub content: Content,
    /// For some key columns: the values that `--set` has chosen.
    pub chosen: Vec<(String, Arc<List>)>,
}

pub enum Content {
    Read(Arc<Rows>),
    Late(After),
}

impl Table {
    /// `choice` gives the values that `--set` has chosen for a column.
    pub fn read(
        (name, span, item): (&str, &Span, &Item),
        site: Site,
        choice: &dyn Fn(&str) -> Option<Arc<List>>,
        problems: &Problems,
    ) -> Result<Self> {
        if !is_name(name) || RESERVED.contains(&name) {
            let error = Error::new(format!("a table cannot be called `{name}`")).at(span);
            return Err(error.hint("use letters, digits and `_`, and no word that starts another placeholder"));
        }
        let fields = Fields::of(item, problems)?;
        let key = fields.require("key", |item| match item.strings()? {
            key if key.is_empty() => Err(item.error("the key is empty").hint("name the columns that tell rows apart")),
            key => Ok(key),
        });
        let (after, source) =
            (After::read(&fields), SheetSource::read(&fields, key.clone().unwrap_or_default(), true, site));
        let (key, source) = (key?, source?);
        let chosen = key.iter().filter_map(|column| Some((column.clone(), choice(column)?))).collect();
        let content = after.map_or_else(|| Content::Read(Arc::default()), Content::Late);
        let mut table = Self { name: name.into(), span: span.clone(), key, source, content, chosen };
        if table.after().is_none() {
            let (rows, doubts) = table.load(&site.invocation.workspace, &table.source.path(&[]))?;
            doubts.into_iter().for_each(|doubt| problems.warn(doubt));
            table.content = Content::Read(Arc::new(rows));
        }
        Ok(table)
    }

    pub fn after(&self) -> Option<&After> {
        if let Content::Late(after) = &self.content { Some(after) } else { None }
    }

    pub fn shape(&self) -> TableShape {
        let columns = if let Content::Read(rows) = &self.content { Some(rows.sheet.header.clone()) } else { None };
        TableShape { name: self.name.clone(), key: [&self.key, self.source.file.wildcards()].concat(), columns }
    }

    pub fn has_key(&self, name: &str) -> bool {
        self.key.iter().any(|column| is_same_name(column, name))
    }

    /// Of a table that is read after a rule, only the key is known.
    pub fn is_known_to_have(&self, column: &str) -> bool {
        self.has_key(column) || matches!(&self.content, Content::Read(rows) if rows.sheet.column(column).is_some())
    }

    pub fn load(&self, workspace: &Workspace, file: &BString) -> Result<(Rows, Vec<Error>)> {
        let (sheet, mut doubts) = self.source.load_whole(workspace, file)?;
        for (name, chosen) in &self.chosen {
            let column = sheet.column(name).unwrap_or_default();
            let present = List::new((0..sheet.row_count()).map(|row| sheet.cell(row, column)));
            if let Some(value) = chosen.values.iter().find(|value| !present.contains(value)) {
                doubts
                    .push(Error::new(format!("`--set` chooses the {name} `{value}`, but `{file}` has no row for it")));
            }
        }
        let (mut sheet, doubts) = self.source.filtered(workspace, (sheet, doubts))?;
        for (name, chosen) in &self.chosen {
            let column = sheet.column(name).unwrap_or_default();
            let is_chosen = |&row: &usize| chosen.contains(sheet.cell(row, column).as_bytes());
            sheet = sheet.with_rows((0..sheet.row_count()).filter(is_chosen));
        }
        Ok((Rows::index(sheet, &self.key).map_err(|error| error.at(&self.source.span))?, doubts))
    }
}

/// A table's rows, indexed.
#[derive(Default)]
pub struct Rows {
    pub sheet: Sheet,
    /// The key's columns.
    pub key: Vec<usize>,
    by_key: HashTable<usize>,
    hasher: foldhash::fast::RandomState,
    /// For each column that has been searched: the rows that have each value.
    by_column: Vec<OnceLock<HashMap<BString, Vec<usize>>>>,
}

impl Rows {
    fn index(sheet: Sheet, key: &[String]) -> Result<Self> {
        let key = key.iter().filter_map(|name| sheet.column(name)).collect();
        let by_column = sheet.header.iter().map(|_| OnceLock::new()).collect();
        let mut rows = Self { sheet, key, by_column, ..Self::default() };
        let mut by_key = HashTable::with_capacity(rows.sheet.row_count());
        for row in 0..rows.sheet.row_count() {
            if let Some(&column) = rows.key.iter().find(|&&column| rows.cell(row, column).is_empty()) {
                let what = format!("this row has nothing in the key column `{}`", rows.sheet.header[column]);
                let error = Error::invalid(what).within(rows.sheet.place(row));
                return Err(error.hint("fill in the cell, or leave the row out with `where` or `comment`"));
            }
            let hash = |&row: &usize| rows.hash(rows.key_of(row));
            if let Some(&first) = by_key.find(hash(&row), |&other| rows.key_of(other).eq(rows.key_of(row))) {
                let what = format!("{} stands twice: {} has it too", rows.describe(row), rows.sheet.place(first));
                let error = Error::invalid(what).within(rows.sheet.place(row));
                return Err(error.hint("remove one of the rows, or add a column that tells them apart to `key`"));
            }
            by_key.insert_unique(hash(&row), row, hash);
        }
        rows.by_key = by_key;
        Ok(rows)
    }

    pub fn cell(&self, row: usize, column: usize) -> &[u8] {
        self.sheet.cell(row, column).as_bytes()
    }

    fn key_of(&self, row: usize) -> impl Iterator<Item = &[u8]> {
        self.key.iter().map(move |&column| self.cell(row, column))
    }

    fn hash<'v>(&self, values: impl Iterator<Item = &'v [u8]>) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        values.for_each(|value| hasher.write(value));
        hasher.finish()
    }

    /// A row by its key, as ``sample `A`, unit `1` ``.
    pub fn describe(&self, row: usize) -> String {
        describe(self.key.iter().map(|&column| (&*self.sheet.header[column], self.cell(row, column))))
    }

    /// Whether these columns pick one row at most.
    pub fn is_unique(&self, fixed: &[(usize, &[u8])]) -> bool {
        self.key.iter().all(|key| fixed.iter().any(|(column, _)| column == key))
    }

    pub fn with(&self, column: usize, value: &[u8]) -> &[usize] {
        let index = || {
            let mut rows = HashMap::<BString, Vec<_>>::default();
            (0..self.sheet.row_count())
                .for_each(|row| rows.entry(self.cell(row, column).into()).or_default().push(row));
            rows
        };
        self.by_column[column].get_or_init(index).get(BStr::new(value)).map_or(&[], |rows| rows)
    }

    /// The rows in which each of these columns has its value, in their order.
    pub fn matching(&self, fixed: &[(usize, &[u8])]) -> Vec<usize> {
        let fits = |&row: &usize| fixed.iter().all(|&(column, value)| self.cell(row, column) == value);
        if self.is_unique(fixed) {
            let value = |key| fixed.iter().find(|(column, _)| column == key).map(|(_, value)| *value);
            return Vec::from_iter(self.by_key.find(self.hash(self.key.iter().filter_map(value)), fits).copied());
        }
        match fixed.iter().map(|&(column, value)| self.with(column, value)).min_by_key(|rows| rows.len()) {
            Some(rows) => rows.iter().copied().filter(fits).collect(),
            None => (0..self.sheet.row_count()).collect(),
        }
    }
}

pub fn describe<'v>(values: impl Iterator<Item = (&'v str, &'v [u8])>) -> String {
    Vec::from_iter(values.map(|(name, value)| format!("{name} `{}`", value.as_bstr()))).join(", ")
}
