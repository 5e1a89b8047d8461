//! Putting a config together: each layer over those below it, and `--set` over all.

use super::config_tree::{self, ConfigTree};
use super::document::{Item, Table, Toml, truth};
use super::yaml;
use crate::error::{Result, Source, Span};
use std::sync::Arc;

/// One value of `--set`, or of a profile's `set`.
#[derive(Clone)]
pub struct Override {
    /// A dotted path.
    pub key: String,
    /// What was typed is a string, whose type follows from the value that it replaces.
    pub value: Item,
}

impl Override {
    pub fn typed(key: &str, text: &str) -> Self {
        let source = Arc::new(Source::new("the command line", format!("--set {key}={text}")));
        let span = Span { range: 0..source.text.len(), source };
        Self { key: key.into(), value: Item { span, toml: Toml::String(text.into()) } }
    }

    /// One for each value in a profile's table, at any depth.
    pub fn all_of(item: &Item) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        config_tree::walk(item.table()?, "", &mut |key, value| {
            all.extend(value.table().is_err().then(|| Self { key: key.into(), value: value.clone() }));
        });
        Ok(all)
    }

    /// The value as a list: commas separate its items, and brackets may stand around them.
    pub fn items(&self) -> Vec<Item> {
        let Toml::String(text) = &self.value.toml else { return self.value.items().to_vec() };
        let flow =
            text.starts_with('[').then(|| yaml::parse_yaml(Source::new("the command line", text)).ok()).flatten();
        let item = |word| Item { span: self.value.span.clone(), toml: word_value(word) };
        let words = text.split(',').map(str::trim).filter(|word| !word.is_empty());
        flow.map_or_else(|| words.map(item).collect(), |list| list.items().to_vec())
    }

    /// Whether it could be meant as a list.
    pub fn has_several(&self) -> bool {
        matches!(self.value.toml, Toml::Array(_)) || self.value.str().is_ok_and(|text| text.contains(','))
    }

    /// Sets the value. It is a list if `is_list` says so, or if the value that it replaces is one.
    pub fn apply(&self, tree: &mut ConfigTree, is_list: bool) {
        let old = config_tree::find(&tree.root, &self.key).map(|item| &item.toml);
        let is_top = tree.root.contains_key(&self.key) || !self.key.contains('.');
        let is_typed = old.is_some() && !tree.untyped.contains(&self.key);
        let toml = match (&self.value.toml, old) {
            (_, Some(Toml::Array(_))) => Toml::Array(self.items()),
            _ if is_list => Toml::Array(self.items()),
            (Toml::String(text), Some(Toml::String(_))) if is_typed => Toml::String(text.clone()),
            (Toml::String(text), Some(Toml::Bare(old))) if is_typed && is_id(old) => Toml::String(text.clone()),
            (Toml::String(text), Some(Toml::Boolean(_))) if is_typed => {
                truth(text).map_or_else(|| word_value(text), Toml::Boolean)
            }
            (Toml::String(text), _) if !is_top && ["True", "TRUE", "False", "FALSE"].contains(&&**text) => {
                word_value(&text.to_lowercase())
            }
            (Toml::String(text), _) => word_value(text),
            (_, _) if is_top && !is_typed => self.value.toml.clone(),
            _ => self.value.clone().with_spellings().toml,
        };
        if is_top && !is_typed {
            tree.untyped.insert(self.key.clone());
        }
        insert(&mut tree.root, &self.key, Item { span: self.value.span.clone(), toml });
    }
}

fn is_id(bare: &str) -> bool {
    bare.len() > 1 && bare.starts_with('0') && bare.bytes().all(|byte| byte.is_ascii_digit())
}

fn word_value(word: &str) -> Toml {
    word.parse().map_or_else(|_| Toml::bare(word), Toml::Boolean)
}

/// Makes the tables on the way to a dotted path, unless a key has that very name.
fn insert(table: &mut Table, path: &str, value: Item) {
    let is_open = |head: &str| table.get(head).is_none_or(|(_, item)| item.table().is_ok());
    let splits = || path.match_indices('.').map(|(dot, _)| (&path[..dot], &path[dot + 1..]));
    let existing = splits().find(|(head, _)| table.get(*head).is_some_and(|(_, item)| item.table().is_ok()));
    let split = existing.or(splits().next().filter(|(head, _)| is_open(head))).filter(|_| !table.contains_key(path));
    let span = value.span.clone();
    match split.filter(|_| splits().count() < crate::limits::NESTING.most) {
        Some((head, rest)) => {
            let new = || (span.clone(), Item { span, toml: Toml::Table(Table::new()) });
            if let Toml::Table(inner) = &mut table.entry(head.into()).or_insert_with(new).1.toml {
                insert(inner, rest, value);
            }
        }
        None => put(table, path, value),
    }
}

/// A key that is there keeps its place, and with that its turn among the others.
fn put(table: &mut Table, key: &str, value: Item) {
    let place = table.remove(key).map_or_else(|| value.span.clone(), |(place, _)| place);
    table.insert(key.into(), (place, value));
}

/// Lays `value` over what `table` has for the key. Two tables are merged key by key.
pub fn merge(table: &mut Table, key: &str, value: Item) {
    match (table.get_mut(key).map(|(_, item)| &mut item.toml), value) {
        (Some(Toml::Table(below)), Item { toml: Toml::Table(above), .. }) => {
            above.into_iter().for_each(|(key, (_, value))| merge(below, &key, value));
        }
        // In YAML, a section whose lines are all commented out is empty.
        (Some(Toml::Table(_)), Item { toml: Toml::Null, .. }) => {}
        (_, value) => put(table, key, value),
    }
}
