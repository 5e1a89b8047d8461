//! A module's config: its values, the lists that wildcards range over, and its tables.

use super::config_tree::{self, ConfigTree};
use super::document::{Fields, Item, Problems, Toml};
use super::late::After;
use super::list::List;
use super::lookup::{TableShape, is_same_name};
use super::overrides::{Override, merge};
use super::pattern::{Pattern, Site};
use super::sheet_source::SheetSource;
use super::table::{Content as TableContent, Rows as TableRows, Table};
use super::{typing, values_file};
use crate::error::{Error, Result, Span};
use crate::invocation::Invocation;
use crate::sync::lock;
use crate::workspace::Workspace;
use bstr::BString;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};

#[derive(Default)]
pub struct Config {
    pub values: ConfigTree,
    /// By their dotted paths.
    pub lists: BTreeMap<String, ListSource>,
    pub tables: Vec<Table>,
    pub shapes: Vec<TableShape>,
    /// The files that were read for it, each with the place that names it.
    pub files: Vec<(BString, Span)>,
    /// Each list that a further column of a glob has replaced. If the column is no list after all, it comes back.
    displaced: BTreeMap<String, ListSource>,
    /// The lists inside tables, by the wildcards that they are named for.
    nested: OnceLock<BTreeMap<String, Vec<String>>>,
    has_lists_for_each: bool,
    /// The answers of `agree`.
    agreements: Mutex<BTreeMap<(usize, usize, String), bool>>,
}

#[derive(Clone)]
pub enum ListSource {
    Fixed(Arc<List>),
    /// One column of something that is read when a plan needs it, perhaps only after a rule.
    Late {
        origin: Arc<Origin>,
        column: usize,
    },
}

pub struct Origin {
    pub rows: Rows,
    pub after: Option<After>,
}

pub enum Rows {
    /// The files present, with a column for each wildcard.
    Files(Pattern),
    Sheet(Box<SheetSource>, Vec<String>),
}

impl Origin {
    pub fn pattern(&self) -> &Pattern {
        match &self.rows {
            Rows::Files(pattern) => pattern,
            Rows::Sheet(source, _) => &source.file,
        }
    }

    /// The wildcards for whose values it is read one by one.
    pub fn each(&self) -> &[String] {
        self.after.as_ref().map_or(&[], After::each)
    }
}

/// Some columns of a sheet as lists, and the doubts about it. `id` tells it from other sheets.
pub fn read_columns(
    (source, columns): (&SheetSource, &[String]),
    workspace: &Workspace,
    file: &BString,
    id: usize,
) -> Result<(Vec<Arc<List>>, Vec<Error>)> {
    let (sheet, doubts) = source.load(workspace, file)?;
    let list = |name: &String| {
        let column = sheet.column(name).unwrap_or_default();
        let mut list = List::column(id, (0..sheet.row_count()).map(|row| sheet.cell(row, column).into()).collect());
        list.is_from_sheet = true;
        Arc::new(list)
    };
    crate::activity::while_doing(format!("reading `{file}`"), || Ok((columns.iter().map(list).collect(), doubts)))
}

/// What the files of a module say about its config. In each list, an earlier entry wins over a later one.
#[derive(Default)]
pub struct Written<'a> {
    /// Each comes with the folder of the file that holds it.
    pub entries: Vec<(&'a str, &'a Item, &'a [u8])>,
    pub config_from: Vec<(&'a Item, &'a [u8])>,
    pub tables: Vec<(Named<'a>, &'a [u8])>,
}

/// An entry of a TOML table, with its key and where that stands.
type Named<'a> = (&'a str, &'a Span, &'a Item);

/// Whether a table of `[config]` says how to get a list, and so is no value.
fn is_list_source(item: &Item) -> bool {
    let has_text = |key| item.table().is_ok() && item.member(key).is_some_and(|value| value.str().is_ok());
    has_text("glob") || (has_text("source") && item.member("key").is_some_and(|key| key.table().is_err()))
}

impl Config {
    /// A later entry of `set` wins over an earlier one, and over all else.
    pub fn read(
        written: &Written,
        set: &[Override],
        (invocation, base): (&Invocation, &[u8]),
        problems: &Problems,
    ) -> Self {
        let (mut config, mut sources) = (Self::default(), BTreeMap::new());
        config.read_files(written, set, invocation, problems);
        for &(name, item, folder) in written.entries.iter().rev() {
            if is_list_source(item) {
                config.values.root.remove(name);
                sources.insert(name, (item, folder));
            } else {
                sources.remove(name);
                add_entry(&mut config.values, name, item);
            }
        }
        let defined: Vec<_> =
            config.values.root.keys().cloned().chain(sources.keys().map(|&name| name.into())).collect();
        config.values.read_lists = sources.keys().map(|&name| name.into()).collect();
        set.iter().for_each(|value| value.apply(&mut config.values, sources.contains_key(&*value.key)));
        expand_homes(&mut config.values, invocation);
        config.list_values();

        // Of two sheets that have a column of one name, the one in the last file gives the list.
        let ordered = written.entries.iter().filter_map(|(name, ..)| Some((*name, sources.remove(name)?)));
        for (index, (name, (item, folder))) in ordered.enumerate() {
            let site = Site::new(invocation, base, &config.values);
            let lists = Fields::of(item, problems).and_then(|fields| match item.member("glob") {
                Some(_) => glob_lists(name, &fields, site),
                None => sheet_lists(name, &fields, index, Site { base: folder, ..site }, &mut config.files),
            });
            // Even a list that cannot be read has its name, so that its error is the only one.
            let lists = problems.keep(lists).unwrap_or_else(|| vec![(name.into(), ListSource::Fixed(Arc::default()))]);
            for (column, list) in lists.into_iter().filter(|(column, _)| column == name || !defined.contains(column)) {
                let old = config.lists.insert(column.clone(), list);
                config.displaced.extend(old.map(|old| (column, old)));
            }
        }
        let list_of = |value: &Override| {
            let mut items = Item { span: value.value.span.clone(), toml: Toml::Array(value.items()) };
            expand_home(&mut items, invocation);
            typed_list(&items, false)
        };
        let sheet_of = |list: &List| list.column.as_ref().map(|(sheet, _)| *sheet);
        let unset = config.lists.iter().filter(|(name, _)| set.iter().all(|value| value.key != **name));
        let with_unset_columns: Vec<_> = unset
            .filter_map(|(_, list)| if let ListSource::Fixed(list) = list { sheet_of(list) } else { None })
            .collect();
        let are_all_set = |list: &List| sheet_of(list).is_some_and(|sheet| !with_unset_columns.contains(&sheet));
        for value in set {
            let list = match config.lists.get(&value.key) {
                Some(ListSource::Fixed(list)) if list.column.is_some() => match list_of(value) {
                    // With every column set, the lists pair up by their positions.
                    new if !new.values.iter().all(|it| list.contains(it)) && are_all_set(list) => new,
                    new => list.narrowed(new),
                },
                Some(ListSource::Late { .. }) => list_of(value),
                None if value.has_several() || !defined.contains(&value.key) => list_of(value),
                _ => continue,
            };
            config.lists.insert(value.key.clone(), ListSource::Fixed(Arc::new(list)));
        }
        let choice = |column: &str| {
            let is_for = |key: &str| is_same_name(key, column) || is_same_name(key, &format!("{column}s"));
            let value = set.iter().rfind(|value| is_for(&value.key) && !defined.contains(&value.key))?;
            config.values.note_use(&value.key);
            Some(Arc::new(list_of(value)))
        };
        for &(entry @ (name, span, _), folder) in &written.tables {
            if let Some(other) = config.tables.iter().find(|table| table.name == name) {
                let error = Error::new(format!("there are two tables named `{name}`")).at(span).at(&other.span);
                problems.error(error.hint("rename one of them"));
                continue;
            }
            match problems.keep(Table::read(entry, Site::new(invocation, folder, &config.values), &choice, problems)) {
                Some(table) => config.tables.push(table),
                // Its name stays known, so that its error is the only one.
                None => config.shapes.push(TableShape { name: name.into(), key: Vec::new(), columns: None }),
            }
        }
        config.shapes.splice(..0, config.tables.iter().map(Table::shape));
        let read = config.tables.iter().filter(|table| table.after().is_none());
        config.files.extend(read.map(|table| (table.source.path(&[]), table.source.span.clone())));
        config.warn_of_shadowed_lists(&defined, problems);
        config
    }

    /// The names of the files may use `[config]` and `--set`.
    fn read_files(&mut self, written: &Written, set: &[Override], invocation: &Invocation, problems: &Problems) {
        let mut early = ConfigTree::default();
        self.values.has_files = !written.config_from.is_empty();
        if !written.config_from.is_empty() {
            written.entries.iter().rev().for_each(|(name, item, _)| add_entry(&mut early, name, item));
            set.iter().for_each(|value| value.apply(&mut early, false));
        }
        let files = written.config_from.iter().rev().flat_map(|(all, at)| all.items().iter().map(move |one| (one, at)));
        for (item, folder) in files {
            let read =
                item.str().and_then(|text| Site::new(invocation, folder, &early).literal(text)).and_then(|file| {
                    self.files.push((file.clone(), item.span.clone()));
                    values_file::read(&invocation.workspace, &file)
                });
            if let Some(Item { toml: Toml::Table(table), .. }) = problems.keep(read.map_err(|e| e.or_at(&item.span))) {
                table.into_iter().for_each(|(key, (_, value))| merge(&mut self.values.root, &key, value));
            }
        }
        for value in set.iter().filter(|value| early.is_used(&value.key)) {
            self.values.note_use(&value.key);
        }
    }

    /// Each array is a list, and so are the keys of a table.
    fn list_values(&mut self) {
        let Self { values, lists, .. } = self;
        config_tree::walk(&values.root, "", &mut |path, item| {
            let list = match &item.toml {
                Toml::Array(_) => typed_list(item, !values.untyped.contains(path)),
                // Such a table may be a slip in the source of a list.
                Toml::Table(table) if table.contains_key("source") || table.contains_key("glob") => return,
                Toml::Table(table) => List::new(table.keys().map(String::as_str)),
                _ => return,
            };
            lists.insert(path.into(), ListSource::Fixed(Arc::new(list)));
        });
    }

    fn warn_of_shadowed_lists(&self, defined: &[String], problems: &Problems) {
        for (table, column) in self.tables.iter().flat_map(|table| table.key.iter().map(move |column| (table, column)))
        {
            let mut names = [column.clone(), format!("{column}s")].into_iter();
            let is_idle = |name: &String| self.lists.contains_key(name) && !self.values.is_used(name);
            if let Some(list) = names.find(|name| defined.contains(name) && is_idle(name)) {
                let what =
                    format!("`{{{column}}}` ranges over the table `{}`, and not over the list `{list}`", table.name);
                let hint = format!("rename the list, or choose rows by it with `where = \"{column} in @{list}\"`");
                problems.warn(Error::new(what).at(&table.span).hint(hint));
            }
        }
    }

    /// Whether it has tables, or lists that are read for each job of a rule.
    pub fn has_joins(&self) -> bool {
        !self.tables.is_empty() || self.has_lists_for_each
    }

    /// Whether two tables have the same values in a column.
    pub fn agree(&self, first: usize, second: usize, column: &str) -> bool {
        let (TableContent::Read(a), TableContent::Read(b)) =
            (&self.tables[first].content, &self.tables[second].content)
        else {
            return false;
        };
        let covers = |a: &TableRows, b: &TableRows| {
            let columns = a.sheet.column(column).zip(b.sheet.column(column));
            columns.is_some_and(|(own, theirs)| {
                (0..b.sheet.row_count()).all(|row| !a.with(own, b.cell(row, theirs)).is_empty())
            })
        };
        *lock(&self.agreements).entry((first, second, column.into())).or_insert_with(|| covers(a, b) && covers(b, a))
    }

    /// The name of a value or a list that this one is nearly.
    pub fn near(&self, key: &str) -> Option<String> {
        self.values
            .near(key)
            .or_else(|| crate::error::closest(key, self.lists.keys().filter(|list| *list != key)).cloned())
    }

    /// Takes back the lists that a glob has given for the wildcards of its own `after` rule.
    pub fn drop_columns_for_each(&mut self) {
        let is_each = |list: &ListSource| match list {
            ListSource::Late { origin, column } if matches!(origin.rows, Rows::Files(_)) => {
                origin.each().contains(&origin.pattern().wildcards()[*column])
            }
            _ => false,
        };
        self.lists.retain(|_, list| !is_each(list));
        for (name, list) in std::mem::take(&mut self.displaced).into_iter().filter(|(_, list)| !is_each(list)) {
            self.lists.entry(name).or_insert(list);
        }
        self.has_lists_for_each = self
            .lists
            .values()
            .any(|list| matches!(list, ListSource::Late { origin, .. } if !origin.each().is_empty()));
    }

    /// The name of the list that a wildcard ranges over: its own, or its plural, or for a target its singular. One
    /// inside a table counts if it is the only one of that name.
    pub fn find_list(&self, wildcard: &str, is_target: bool) -> Option<&str> {
        let plural = format!("{wildcard}s");
        let names = [Some(wildcard), Some(&plural), wildcard.strip_suffix('s').filter(|_| is_target)];
        let found = names.into_iter().flatten().find_map(|name| self.lists.get_key_value(name));
        found.map(|(name, _)| &**name).or_else(|| match self.nested_lists(wildcard) {
            [only] => Some(only),
            _ => None,
        })
    }

    fn nested_lists(&self, wildcard: &str) -> &[String] {
        let index = || {
            let mut by_name = BTreeMap::<String, Vec<String>>::new();
            for (path, name) in self.lists.keys().filter_map(|path| Some((path, path.rsplit_once('.')?.1))) {
                for name in std::iter::once(name).chain(name.strip_suffix('s')) {
                    by_name.entry(name.into()).or_default().push(path.clone());
                }
            }
            by_name
        };
        self.nested.get_or_init(index).get(wildcard).map_or(&[], |paths| paths)
    }

    pub fn list_for(&self, wildcard: &str, is_target: bool) -> Result<&str> {
        self.find_list(wildcard, is_target).ok_or_else(|| {
            let (error, plural) =
                (Error::new(format!("there is no list for the wildcard `{{{wildcard}}}`")), format!("{wildcard}s"));
            if let [first, second, ..] = self.nested_lists(wildcard) {
                return error
                    .hint(format!("`{first}` and `{second}` both fit; write `{{config.{first}}}` for one of them"));
            }
            let near = crate::error::closest(&plural, self.lists.keys());
            match near.or(self.lists.keys().find(|name| name.get(..3) == plural.get(..3))) {
                Some(near) => {
                    error.hint(format!("its list must be called `{wildcard}` or `{plural}`; did you mean `{near}`?"))
                }
                None => error
                    .hint(format!("add `{plural} = [...]` to `[config]`"))
                    .suggest(wildcard, self.tables.iter().flat_map(|table| &table.key)),
            }
        })
    }
}

/// A value that stands directly in a `[config]` is untyped, and a float there loses its trailing zeros.
fn add_entry(tree: &mut ConfigTree, name: &str, item: &Item) {
    tree.untyped.insert(name.into());
    merge(&mut tree.root, name, if item.table().is_ok() { item.clone().with_spellings() } else { item.clone() });
}

fn expand_home(item: &mut Item, invocation: &Invocation) {
    item.for_each_scalar(&|item| {
        if let Toml::String(text) = &mut item.toml
            && text.starts_with('~')
        {
            *text = invocation.variables.expand_home(text);
        }
    });
}

fn expand_homes(tree: &mut ConfigTree, invocation: &Invocation) {
    tree.root.values_mut().for_each(|(_, item)| expand_home(item, invocation));
}

/// With `keeps_text`, a text that reads as a number stays text for a function.
fn typed_list(array: &Item, keeps_text: bool) -> List {
    let items = || array.items().iter().filter(|item| !matches!(item.toml, Toml::Null));
    let mut list = List::new(items().map(Item::text));
    let may_differ = |item: &&Item| match &item.toml {
        Toml::String(text) => keeps_text && typing::inferred(text) == *text,
        Toml::Float(number) => number.fract() == 0.0,
        _ => false,
    };
    list.types = items().filter(may_differ).map(|item| (item.text().into(), item.json())).collect();
    list
}

fn sheet_lists(
    name: &str,
    fields: &Fields,
    id: usize,
    site: Site,
    files: &mut Vec<(BString, Span)>,
) -> Result<Vec<(String, ListSource)>> {
    let (columns, after) = (fields.get("columns", Item::strings).unwrap_or_default(), After::read(fields));
    let key = fields.require("key", |item| match item.items() {
        [only] => only.string(),
        _ => Err(item.error("a list has one key column").hint("for several, make this a `[table.NAME]`")),
    });
    let wanted: Vec<_> = key.clone().into_iter().chain(columns.iter().cloned()).collect();
    let source = SheetSource::read(fields, wanted.clone(), false, site);
    let (source, names) = (key.and(source)?, std::iter::once(name.to_owned()).chain(columns));
    if after.is_some() {
        let origin = Arc::new(Origin { rows: Rows::Sheet(Box::new(source), wanted), after });
        return Ok(names.zip((0..).map(|column| ListSource::Late { origin: origin.clone(), column })).collect());
    }
    let file = source.path(&[]);
    let (lists, doubts) = read_columns((&source, &wanted), &site.invocation.workspace, &file, id)?;
    files.push((file, source.span));
    doubts.into_iter().for_each(|doubt| fields.problems.warn(doubt));
    Ok(names.zip(lists.into_iter().map(ListSource::Fixed)).collect())
}

/// The key's own wildcard gives its list, and each other wildcard a further column.
fn glob_lists(name: &str, fields: &Fields, site: Site) -> Result<Vec<(String, ListSource)>> {
    let (after, pattern) = (After::read(fields), fields.require("glob", |item| Pattern::parse(item.str()?, site))?);
    if let Some(lookup) = pattern.lookups().first() {
        let error = Error::new(format!("`{{{}}}` is not one value", lookup.name)).at(fields.span);
        return Err(error.hint("the glob of a list takes wildcards, and values that are the same for all jobs"));
    }
    let wildcards = pattern.wildcards();
    let is_own =
        |wildcard: &String| wildcards.len() == 1 || *wildcard == name || name.strip_suffix('s') == Some(wildcard);
    if !wildcards.iter().any(is_own) {
        let error = Error::new(format!("the glob has no wildcard for the list `{name}`")).at(fields.span);
        return Err(
            error.hint(format!("write one in it, as in `raw/{{{}}}.csv`", name.strip_suffix('s').unwrap_or(name)))
        );
    }
    let origin = Arc::new(Origin { rows: Rows::Files(pattern.clone()), after });
    let list = |(column, wildcard): (usize, &String)| {
        let source = ListSource::Late { origin: origin.clone(), column };
        (if is_own(wildcard) { name.to_owned() } else { wildcard.clone() }, source)
    };
    Ok(wildcards.iter().enumerate().map(list).collect())
}
