//! References to the config and to tables, such as `config.ref.build`, `config.filters[kind]` and `units.fq2?`.
//!
//! One that is the same for all jobs is a constant. Any other is a look-up, which the planner makes for each job.

use super::config_tree::ConfigTree;
use super::document::{Item, Toml};
use crate::error::{Error, Result};
use std::sync::Arc;

/// What references can name.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub config: &'a ConfigTree,
    pub tables: &'a [TableShape],
    /// Those of the rule.
    pub wildcards: &'a [String],
}

/// What is known of a table before any job is.
pub struct TableShape {
    pub name: String,
    /// The wildcards that pick one row: its key columns, and those in its path.
    pub key: Vec<String>,
    /// None if it is read only after a rule.
    pub columns: Option<Vec<String>>,
}

pub enum Reference<'a> {
    /// A value of the config, with its dotted path.
    Constant(&'a Item, String),
    Lookup(Arc<Lookup>),
}

#[derive(Debug)]
pub struct Lookup {
    /// As written, without braces. It tells a rule's look-ups apart.
    pub name: String,
    pub target: Target,
    /// An empty cell or an absent value gives nothing, and is no error.
    pub is_optional: bool,
    /// It gives one value to a job that has these wildcards, unless it `may_be_array`.
    key: Vec<String>,
    may_be_array: bool,
}

#[derive(Debug)]
pub enum Target {
    Cell(Column),
    /// The dotted path of a value of the config, and the way on from there.
    Config(String, Vec<Step>),
    /// A wildcard, with the type that it has in its list.
    Wildcard(String),
}

#[derive(Debug)]
pub struct Column {
    /// An index into the module's tables.
    pub table: usize,
    pub name: String,
}

#[derive(Debug)]
pub enum Step {
    Key(String),
    Wildcard(String),
    Cell(Column),
}

/// Whether two names of columns differ only in their case, or in the marks between their words.
pub fn is_same_name(a: &str, b: &str) -> bool {
    fn loose(name: &str) -> impl Iterator<Item = char> {
        let letters = name.trim_start_matches('#').trim().chars().flat_map(char::to_lowercase);
        letters.map(|c| if c == '-' || c.is_whitespace() { '_' } else { c })
    }
    a == b || loose(a).eq(loose(b))
}

pub fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

impl Lookup {
    pub fn wildcard(name: &str) -> Arc<Self> {
        let (target, key) = (Target::Wildcard(name.into()), Vec::new());
        Arc::new(Self { name: name.into(), target, is_optional: false, key, may_be_array: false })
    }

    /// Whether it stands for any number of values in a rule with these wildcards.
    pub fn is_list(&self, wildcards: &[impl AsRef<str>]) -> bool {
        self.may_be_array || self.gives_many(wildcards)
    }

    /// Whether these wildcards leave it more than one row or key to look at.
    pub fn gives_many(&self, wildcards: &[impl AsRef<str>]) -> bool {
        !self.key.iter().all(|key| wildcards.iter().any(|wildcard| is_same_name(wildcard.as_ref(), key)))
    }

    /// The wildcards in its brackets.
    pub fn wildcards(&self) -> impl Iterator<Item = &String> {
        let steps = if let Target::Config(_, steps) = &self.target { &steps[..] } else { &[] };
        steps.iter().filter_map(|step| if let Step::Wildcard(name) = step { Some(name) } else { None })
    }

    /// Whether its value is text, where one from the config is the author's own code.
    pub fn is_text(&self) -> bool {
        !matches!(self.target, Target::Config(..))
    }
}

impl<'a> Sources<'a> {
    pub fn of(config: &'a ConfigTree) -> Self {
        Self { config, tables: &[], wildcards: &[] }
    }

    /// Whether the text starts as a reference does.
    pub fn is_meant(&self, text: &str) -> bool {
        let head = &text[..text.find(['.', '[']).unwrap_or(0)];
        head == "config" || (text[head.len()..].starts_with('.') && self.tables.iter().any(|it| it.name == head))
    }

    /// What the text between two braces refers to. With `is_path`, a list is a look-up too: it gives several paths.
    pub fn resolve(&self, written: &str, is_path: bool) -> Result<Reference<'a>> {
        let (text, is_optional) = written.strip_suffix('?').map_or((written, false), |text| (text, true));
        let lookup = |target, key, may_be_array| {
            Reference::Lookup(Arc::new(Lookup { name: written.into(), target, is_optional, key, may_be_array }))
        };
        let Some(way) = text.strip_prefix("config").filter(|way| way.starts_with(['.', '['])) else {
            let column = self.column(text)?;
            let key = self.tables[column.table].key.clone();
            return Ok(lookup(Target::Cell(column), key, false));
        };
        let (path, steps) = self.steps(way, written)?;
        if steps.is_empty() && !is_optional {
            let item = self.config.get(&path).ok_or_else(|| self.unknown(written, &path))?;
            if !(is_path && matches!(item.toml, Toml::Array(_))) {
                return Ok(Reference::Constant(item, path));
            }
        }
        let keys = steps.iter().map(|step| if let Step::Key(key) = step { &**key } else { "*" });
        self.config
            .note_use(&Vec::from_iter([&*path].into_iter().filter(|path| !path.is_empty()).chain(keys)).join("."));
        let mut reached: Vec<_> = match self.config.at(&path) {
            Some(item) => vec![item],
            None if path.is_empty() => Vec::new(),
            None if is_optional && (steps.is_empty() || self.config.near(&path).is_none()) => Vec::new(),
            None => return Err(self.unknown(written, &path)),
        };
        let mut key = Vec::new();
        for (index, step) in steps.iter().enumerate() {
            reached = match step {
                Step::Key(name) => {
                    let members: Vec<_> = reached.iter().filter_map(|item| item.member(name)).collect();
                    if members.is_empty() && !reached.is_empty() && !is_optional {
                        let error = Error::new(format!("`{{{written}}}` names nothing: no entry there has `{name}`"));
                        let keys = reached.iter().filter_map(|item| item.table().ok()).flat_map(|table| table.keys());
                        return Err(error.hint("write `?` after it if that is meant").suggest(name, keys));
                    }
                    members
                }
                _ if index == 0 && path.is_empty() => self.config.root.values().map(|(_, item)| item).collect(),
                _ => reached.iter().flat_map(|item| item.members()).collect(),
            };
            match step {
                Step::Key(_) => {}
                Step::Wildcard(name) => key.push(name.clone()),
                Step::Cell(column) => key.extend(self.tables[column.table].key.iter().cloned()),
            }
        }
        let may_be_array = reached.iter().any(|item| matches!(item.toml, Toml::Array(_)));
        Ok(lookup(Target::Config(path, steps), key, may_be_array))
    }

    fn unknown(&self, written: &str, path: &str) -> Error {
        let error = Error::new(format!("`{{{written}}}` names nothing in the config"));
        match self.config.near(path) {
            _ if self.config.read_lists.contains(path) => {
                error.hint("a list from files serves only wildcards; a `[table]` gives a column as `{TABLE.COLUMN}`")
            }
            Some(near) => error.hint(format!("did you mean `{near}`?")),
            None => error.hint("define it in `[config]`; to range over a list, use a wildcard"),
        }
    }

    fn column(&self, text: &str) -> Result<Column> {
        let (head, name) = text.split_once('.').unwrap_or((text, ""));
        let unknown = || Error::unknown("table", head, self.tables.iter().map(|table| &table.name));
        let table = self.tables.iter().position(|table| table.name == head).ok_or_else(unknown)?;
        match &self.tables[table].columns {
            Some(columns) if !columns.iter().any(|column| is_same_name(column, name)) => {
                let named = columns.iter().filter(|column| !column.is_empty());
                Err(Error::unknown("column", name, named).within(format!("table `{head}`")))
            }
            _ => Ok(Column { table, name: name.into() }),
        }
    }

    /// Splits `.a.b[kind].c` into the dotted path that all jobs share, and the steps from there.
    fn steps(&self, mut way: &str, written: &str) -> Result<(String, Vec<Step>)> {
        let (mut path, mut steps) = (String::new(), Vec::new());
        let bad =
            || Error::new(format!("cannot read `{{{written}}}`")).hint("write it as `{config.filters[kind].min}`");
        while !way.is_empty() {
            let step = if let Some(rest) = way.strip_prefix('.') {
                let (key, after) = rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()));
                way = after;
                Step::Key(key.into())
            } else {
                let (inside, after) = way.strip_prefix('[').and_then(|rest| rest.split_once(']')).ok_or_else(bad)?;
                way = after;
                self.bracket(inside, steps.is_empty().then_some(&path))?.ok_or_else(bad)?
            };
            match step {
                Step::Key(key) if steps.is_empty() => path = if path.is_empty() { key } else { path + "." + &key },
                step => steps.push(step),
            }
        }
        Ok((path, steps))
    }

    /// A name in brackets is a wildcard of the rule, or else a key of the value at `path`, or else one that gathers.
    fn bracket(&self, inside: &str, path: Option<&String>) -> Result<Option<Step>> {
        let quoted = ['\'', '"'].iter().find_map(|&quote| inside.strip_prefix(quote)?.strip_suffix(quote));
        let name = inside.strip_prefix("wildcards.").unwrap_or(inside);
        let is_key = |path: &String| {
            let whole = if path.is_empty() { inside.into() } else { format!("{path}.{inside}") };
            self.config.get(&whole).is_some()
        };
        Ok(Some(match quoted {
            Some(key) => Step::Key(key.into()),
            None if self.wildcards.iter().any(|known| known == name) => Step::Wildcard(name.into()),
            None if inside.parse::<usize>().is_ok() || path.is_some_and(is_key) => Step::Key(inside.into()),
            None if is_name(name) => Step::Wildcard(name.into()),
            None if inside.contains('.') => Step::Cell(self.column(inside)?),
            None => return Ok(None),
        }))
    }
}
