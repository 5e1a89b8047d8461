//! The lists and tables of a plan. Those that a rule makes are read once it is done, and until then the plan waits.

use super::forecast::StandIns;
use crate::action::Prerequisite;
use crate::error::{Error, Result};
use crate::workflow::{
    After, Config, List, ListOrigin, ListRows, ListSource, Pattern, Table, TableContent, TableRows, Workflow,
    read_columns,
};
use crate::workspace::{Glob, Kind, Workspace};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::sync::Arc;

/// Wildcards with their values.
pub type Bound<'a> = &'a [(&'a str, &'a [u8])];

/// The values for which a list or a table is read. See `After::each`.
type Each = Vec<(String, BString)>;

pub struct Lists<'w> {
    pub workspace: &'w Workspace,
    workflow: &'w Workflow,
    /// The jobs whose files may be read. `None` means all: the files are taken as they are now.
    finished: Option<&'w HashSet<Prerequisite>>,
    read: HashMap<(*const ListOrigin, Each), Vec<Arc<List>>>,
    tables: HashMap<(*const Table, Each), Arc<TableRows>>,
    pub pending: Pending,
    /// The jobs behind the lists and tables that have been used since this was last taken.
    pub used_after: Vec<Prerequisite>,
    pub warnings: Vec<Error>,
    /// The checks that are made once for a plan, and the warnings that are given once.
    done_once: HashSet<String>,
    /// In a forecast, these take the place of the lists.
    pub stand_ins: Option<StandIns>,
    /// Whether any wildcard has ranged over a list.
    pub is_used: bool,
}

/// The jobs that lists were waiting for. Such a list counted as empty.
#[derive(Default)]
pub struct Pending {
    pub jobs: Vec<Prerequisite>,
    /// The name of one such list.
    pub list: String,
}

impl<'w> Lists<'w> {
    pub fn new(workspace: &'w Workspace, workflow: &'w Workflow, finished: Option<&'w HashSet<Prerequisite>>) -> Self {
        let (read, tables, pending, used_after, warnings, done_once, stand_ins, is_used) = Default::default();
        Self {
            workspace,
            workflow,
            finished,
            read,
            tables,
            pending,
            used_after,
            warnings,
            done_once,
            stand_ins,
            is_used,
        }
    }

    /// The lists for a forecast. What has been read is not read again.
    pub fn with_stand_ins(&self) -> Self {
        Self {
            read: self.read.clone(),
            tables: self.tables.clone(),
            stand_ins: Some(StandIns::default()),
            ..Self::new(self.workspace, self.workflow, self.finished)
        }
    }

    pub fn config(&self, module: usize) -> &'w Config {
        &self.workflow.modules[module].config
    }

    pub fn is_first_time(&mut self, check: String) -> bool {
        self.done_once.insert(check)
    }

    /// Gives a warning, unless one with its message has been given.
    pub fn warn_once(&mut self, warning: Error) {
        if self.is_first_time(warning.message.clone()) {
            self.warnings.push(warning);
        }
    }

    /// The values for which to read what comes `after` a rule, or none if the plan has to wait for that.
    fn wait(&mut self, module: usize, after: &After, name: &str, bound: Bound) -> Result<Option<Each>> {
        let value = |wildcard: &String| {
            bound.iter().find(|(name, _)| name == wildcard).map(|(_, value)| (wildcard.clone(), (*value).into()))
        };
        let values: Each = after.each().iter().filter_map(value).collect();
        let rules = self.workflow.resolve(&self.workflow.modules[module], &after.rule, &after.span)?;
        let jobs = rules.into_iter().map(|rule| Prerequisite { rule, values: values.clone() });
        let is_open = |job: Prerequisite| {
            self.finished
                .is_some_and(|done| !done.contains(&job) && !done.contains(&Prerequisite { values: Vec::new(), ..job }))
        };
        if jobs.clone().any(is_open) {
            self.pending.jobs.extend(jobs);
            self.pending.list = name.into();
            return Ok(None);
        }
        self.used_after.extend(jobs);
        Ok(Some(values))
    }

    /// Outside a run, a sheet that has yet to be made has no rows.
    fn is_yet_to_be_made(&self, file: &[u8]) -> Result<bool> {
        Ok((self.finished.is_none() || file.contains(&b'*')) && self.workspace.stat(file)?.kind == Kind::Absent)
    }

    pub fn get(&mut self, module: usize, name: &str, bound: Bound) -> Result<Arc<List>> {
        let lists = &self.config(module).lists;
        let (origin, column) = match lists.get(name) {
            Some(ListSource::Fixed(list)) => return Ok(list.clone()),
            Some(ListSource::Late { origin, column }) => (origin, *column),
            None => return Err(Error::unknown("list", name, lists.keys())),
        };
        let each = origin.after.as_ref().map_or(Ok(Some(Vec::new())), |after| self.wait(module, after, name, bound))?;
        let Some(key) = each.map(|each| (Arc::as_ptr(origin), each)) else { return Ok(Arc::default()) };
        if !self.read.contains_key(&key) {
            let columns = match &origin.rows {
                ListRows::Files(pattern) => list_files(self.workspace, pattern, &key.1, key.0 as usize)?,
                ListRows::Sheet(source, _) if self.is_yet_to_be_made(&source.path(&key.1))? => {
                    return Ok(Arc::default());
                }
                ListRows::Sheet(source, columns) => {
                    let (columns, doubts) =
                        read_columns((source, columns), self.workspace, &source.path(&key.1), key.0 as usize)?;
                    self.warnings.extend(doubts);
                    columns
                }
            };
            if origin.after.is_none() && columns[column].values.is_empty() {
                let what = format!("the glob `{}` matches nothing, so the list `{name}` is empty", origin.pattern());
                self.warnings.push(Error::new(what).hint("if a rule makes these files, name it in `after`"));
            }
            self.read.insert(key.clone(), columns);
        }
        Ok(self.read[&key][column].clone())
    }

    /// None while it has yet to be made.
    pub fn table(&mut self, module: usize, index: usize, bound: Bound) -> Result<Option<Arc<TableRows>>> {
        let table = &self.config(module).tables[index];
        let after = match &table.content {
            TableContent::Read(rows) => return Ok(Some(rows.clone())),
            TableContent::Late(after) => after,
        };
        let Some(each) = self.wait(module, after, &table.name, bound)? else { return Ok(None) };
        if let Some(lacking) = after.each().iter().find(|wildcard| each.iter().all(|(name, _)| name != *wildcard)) {
            let what =
                format!("table `{}` is read for each `{{{lacking}}}`, and the job has no such wildcard", table.name);
            return Err(Error::invalid(what)
                .at(&table.source.span)
                .hint("look it up in a rule whose outputs have one"));
        }
        let (file, key) = (table.source.path(&each), (std::ptr::from_ref(table), each));
        if !self.tables.contains_key(&key) {
            if self.is_yet_to_be_made(&file)? {
                return Ok(None);
            }
            let (rows, doubts) =
                table.load(self.workspace, &file).map_err(|error| error.of_kind(crate::error::ErrorKind::Invalid))?;
            self.warnings.extend(doubts);
            self.tables.insert(key.clone(), Arc::new(rows));
        }
        Ok(self.tables.get(&key).cloned())
    }

    /// Asks for something without making the plan, or any job, wait for it.
    fn in_passing<T>(&mut self, ask: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let (pending, used_after) = (std::mem::take(&mut self.pending), self.used_after.len());
        let answer = ask(self).ok();
        self.pending = pending;
        self.used_after.truncate(used_after);
        answer
    }

    /// A wildcard's list, as far as it is known.
    pub fn peek(&mut self, module: usize, wildcard: &str, bound: Bound) -> Option<Arc<List>> {
        let name = self.config(module).find_list(wildcard, false)?;
        self.in_passing(|lists| lists.get(module, name, bound))
    }

    pub fn peek_table(&mut self, module: usize, index: usize, bound: Bound) -> Option<Arc<TableRows>> {
        self.in_passing(|lists| lists.table(module, index, bound)).flatten()
    }
}

/// One column for each wildcard, over the files and folders that match. As in a shell, hidden ones do not.
fn list_files(workspace: &Workspace, whole: &Pattern, each: &Each, id: usize) -> Result<Vec<Arc<List>>> {
    let pattern = whole.with_values(each);
    let found = Glob::new(&pattern.to_glob(), &[])?.entries(workspace, true)?;
    let is_hidden = |file: &[u8], value: &[u8]| {
        let start = value.as_ptr() as usize - file.as_ptr() as usize;
        value.starts_with(b".") && (start == 0 || file[start - 1] == b'/')
    };
    let capture =
        |file| pattern.capture(file, &|_| None).filter(|values| !values.iter().any(|value| is_hidden(file, value)));
    let mut rows: Vec<_> = found.iter().map(|file| &file[..]).filter_map(capture).collect();
    rows.sort();
    let column = |wildcard: &String| {
        let index = pattern.wildcards().iter().position(|open| open == wildcard);
        let mut list =
            List::column(id, rows.iter().map(|row| index.map_or(&b""[..], |index| row[index]).into()).collect());
        list.values.sort();
        Arc::new(list)
    };
    Ok(whole.wildcards().iter().map(column).collect())
}
