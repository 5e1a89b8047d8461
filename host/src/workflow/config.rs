//! `[config]`: scalars for `{config.x}`, and lists for wildcards.

use super::document::{Fields, Item, Problems, Toml};
use super::pattern::{Pattern, Site};
use super::table;
use crate::error::{Error, Result, Span};
use crate::invocation::Invocation;
use crate::workspace::{Kind, Workspace};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub struct Config {
    pub scalars: BTreeMap<String, String>,
    pub lists: BTreeMap<String, ListSource>,
}

#[derive(Clone)]
pub enum ListSource {
    Fixed(Arc<List>),
    /// One column of something that is read when a plan needs it, perhaps only after a rule.
    Late {
        rows: Arc<Rows>,
        column: usize,
        after: Option<(String, Span)>,
    },
}

pub enum Rows {
    /// The files present, with a column for each wildcard.
    Files(Pattern),
    Table(Table),
}

pub struct Table {
    file: BString,
    columns: Vec<String>,
    encoding: Option<&'static encoding_rs::Encoding>,
}

impl Table {
    pub fn exists(&self, workspace: &Workspace) -> Result<bool> {
        Ok(workspace.stat(&self.file)?.kind != Kind::Absent)
    }

    /// Its columns, and the doubts about them. `id` tells it from other tables.
    pub fn read(&self, workspace: &Workspace, id: usize) -> Result<(Vec<Arc<List>>, Vec<Error>)> {
        crate::activity::while_doing(format!("reading `{}`", self.file), || {
            let read = table::read(workspace, &self.file, &self.columns, self.encoding)?;
            let list = |cells: Vec<String>| Arc::new(List::column(id, cells.into_iter().map(BString::from).collect()));
            Ok((read.cells.into_iter().map(list).collect(), read.doubts))
        })
    }
}

#[derive(Default)]
pub struct List {
    /// In their order. A column's are distinct and not empty.
    pub values: Vec<BString>,
    /// For a column: what tells its table from others, and its cell in each row.
    pub column: Option<(usize, Vec<BString>)>,
    /// Whether `--set` chose among its rows, and emptied the cells of the others.
    pub is_narrowed: bool,
    set: OnceLock<HashSet<BString>>,
    rows: OnceLock<HashMap<BString, Vec<usize>>>,
}

impl List {
    pub fn new(values: impl IntoIterator<Item = impl Into<BString>>) -> Self {
        Self { values: values.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    pub fn column(table: usize, cells: Vec<BString>) -> Self {
        let mut seen = HashSet::default();
        let values = cells.iter().filter(|cell| !cell.is_empty() && seen.insert(*cell)).cloned().collect();
        Self { values, column: Some((table, cells)), ..Self::default() }
    }

    pub fn contains(&self, value: &[u8]) -> bool {
        self.set.get_or_init(|| self.values.iter().cloned().collect()).contains(bstr::BStr::new(value))
    }

    /// The rows in which a column has this value.
    pub fn rows_with(&self, value: &[u8]) -> &[usize] {
        let index = || {
            let mut rows = HashMap::<_, Vec<_>>::default();
            for (row, cell) in self.column.iter().flat_map(|(_, cells)| cells).enumerate() {
                rows.entry(cell.clone()).or_default().push(row);
            }
            rows
        };
        self.rows.get_or_init(index).get(bstr::BStr::new(value)).map_or(&[], |rows| rows)
    }

    /// These values instead. If a column has them all, it keeps their rows.
    fn narrowed(&self, mut to: Self) -> Self {
        if let Some((table, cells)) =
            self.column.as_ref().filter(|_| to.values.iter().all(|value| self.contains(value)))
        {
            let cells =
                cells.iter().map(|cell| if to.contains(cell) { cell.clone() } else { BString::default() }).collect();
            (to.column, to.is_narrowed) = (Some((*table, cells)), true);
        }
        to
    }
}

/// A key of `[config]`, and the folder of the file that holds it.
pub type ConfigKey<'a> = (&'a str, &'a Item, &'a [u8]);

impl Config {
    /// An earlier entry wins over a later one, and `set` over all.
    pub fn read(
        entries: &[ConfigKey],
        set: &[(String, String)],
        (invocation, base): (&Invocation, &[u8]),
        problems: &Problems,
    ) -> Self {
        let (mut seen, expand_home) = (HashSet::default(), |text: &str| invocation.variables.expand_home(text));
        let entries: Vec<_> = entries.iter().filter(|(name, ..)| seen.insert(*name)).collect();
        let has = |item: &Item, key| {
            item.table().is_ok_and(|table| table.get(key).is_some_and(|(_, value)| value.str().is_ok()))
        };
        let (mut config, mut loaded) = (Self::default(), Vec::new());
        for &&(name, item, folder) in &entries {
            match &item.toml {
                Toml::Array(items) => {
                    let list = List::new(items.iter().map(|item| expand_home(&item.text())));
                    config.lists.insert(name.into(), ListSource::Fixed(Arc::new(list)));
                }
                _ if has(item, "glob") || (has(item, "source") && has(item, "key")) => {
                    loaded.push((name, item, folder))
                }
                _ => drop(config.scalars.insert(name.into(), expand_home(&item.text()))),
            }
        }
        let single = set.iter().filter(|(_, value)| !value.contains(','));
        config.scalars.extend(single.map(|(name, value)| (name.clone(), expand_home(value))));

        for (index, (name, item, folder)) in loaded.into_iter().enumerate() {
            let site = Site::new(invocation, base, &config.scalars);
            let lists = Fields::of(item, problems).and_then(|fields| match has(item, "glob") {
                true => glob_lists(name, &fields, site),
                false => table_lists(name, &fields, index, Site { base: folder, ..site }),
            });
            // Even a list that cannot be read has its name, so that its error is the only one.
            let lists = problems.keep(lists).unwrap_or_else(|| vec![(name.into(), ListSource::Fixed(Arc::default()))]);
            config.lists.extend(lists.into_iter().filter(|(column, _)| column == name || !seen.contains(&**column)));
        }
        for (name, value) in set {
            let values = List::new(value.split(',').map(str::trim).filter(|item| !item.is_empty()).map(expand_home));
            let list = match config.lists.get(name) {
                Some(ListSource::Fixed(list)) => list.narrowed(values),
                None if !value.contains(',') => continue,
                _ => values,
            };
            config.lists.insert(name.clone(), ListSource::Fixed(Arc::new(list)));
        }
        config
    }

    /// The name of the list that a wildcard ranges over: its own, or its plural, or for a target its singular.
    pub fn list_for(&self, wildcard: &str, is_target: bool) -> Result<&str> {
        let plural = format!("{wildcard}s");
        let names = [Some(wildcard), Some(&plural), wildcard.strip_suffix('s').filter(|_| is_target)];
        let found = names.into_iter().flatten().find_map(|name| self.lists.get_key_value(name));
        found.map(|(name, _)| &**name).ok_or_else(|| {
            let error = Error::new(format!("there is no list for the wildcard `{{{wildcard}}}`"));
            match crate::error::closest(&plural, self.lists.keys())
                .or(self.lists.keys().find(|name| name.get(..3) == plural.get(..3)))
            {
                Some(near) => {
                    error.hint(format!("its list must be called `{wildcard}` or `{plural}`; did you mean `{near}`?"))
                }
                None => error.hint(format!("add `{plural} = [...]` to `[config]`")),
            }
        })
    }
}

fn table_lists(name: &str, fields: &Fields, table: usize, site: Site) -> Result<Vec<(String, ListSource)>> {
    let columns = fields.get("columns", Item::strings).unwrap_or_default();
    let encoding = fields.get("encoding", |item| {
        let unknown =
            || item.error("unknown encoding").hint("use a name such as `windows-1252`, `shift_jis` or `utf-16le`");
        encoding_rs::Encoding::for_label(item.str()?.as_bytes()).ok_or_else(unknown)
    });
    let wanted: Vec<_> = std::iter::once(fields.require("key", Item::string)?).chain(columns.iter().cloned()).collect();
    let (names, count) = (std::iter::once(name.to_owned()).chain(columns), wanted.len());
    let source = Table { file: fields.require("source", |item| site.literal(item.str()?))?, columns: wanted, encoding };
    if let after @ Some(_) = after(fields) {
        let rows = Arc::new(Rows::Table(source));
        let list = |column| ListSource::Late { rows: rows.clone(), column, after: after.clone() };
        return Ok(names.zip((0..count).map(list)).collect());
    }
    let (lists, doubts) = fields.require("source", |_| source.read(&site.invocation.workspace, table))?;
    doubts.into_iter().for_each(|doubt| fields.problems.warn(doubt));
    Ok(names.zip(lists.into_iter().map(ListSource::Fixed)).collect())
}

fn after(fields: &Fields) -> Option<(String, Span)> {
    fields.get("after", Item::name)
}

/// The key's own wildcard gives its list, and each other wildcard a further column.
fn glob_lists(name: &str, fields: &Fields, site: Site) -> Result<Vec<(String, ListSource)>> {
    let (after, pattern) = (after(fields), fields.require("glob", |item| Pattern::parse(item.str()?, site))?);
    let rows = Arc::new(Rows::Files(pattern.clone()));
    let wildcards = pattern.wildcards();
    let is_own =
        |wildcard: &String| wildcards.len() == 1 || *wildcard == name || name.strip_suffix('s') == Some(wildcard);
    if !wildcards.iter().any(is_own) {
        let error = Error::new(format!("the glob has no wildcard for the list `{name}`")).at(fields.span);
        return Err(
            error.hint(format!("write one in it, as in `raw/{{{}}}.csv`", name.strip_suffix('s').unwrap_or(name)))
        );
    }
    let list = |(index, wildcard): (usize, &String)| {
        let source = ListSource::Late { rows: rows.clone(), column: index, after: after.clone() };
        (if is_own(wildcard) { name.to_owned() } else { wildcard.clone() }, source)
    };
    Ok(wildcards.iter().enumerate().map(list).collect())
}
