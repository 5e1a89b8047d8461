//! A module's config as one tree of typed values, which notes what is asked of it.

use super::document::{Item, Table, Toml, json_string};
use crate::action::JobValue;
use crate::error::closest;
use crate::key::{Digest, Frame, Purpose};
use crate::sync::lock;
use std::collections::BTreeSet;
use std::sync::Mutex;

#[derive(Default)]
pub struct ConfigTree {
    pub root: Table,
    /// The keys whose values stand directly in a `[config]`. To a function, such a text may turn out a number.
    pub untyped: BTreeSet<String>,
    /// Whether its module has `config_from`.
    pub has_files: bool,
    /// The names of the lists that are read from files. They have no value here.
    pub read_lists: BTreeSet<String>,
    /// Each path that has been asked for, with the digest of the answer. A `*` in it stands for any key.
    asked: Mutex<Vec<(String, Digest)>>,
}

/// The value at a dotted path. A key that itself holds dots wins over a nested one.
pub fn find<'t>(table: &'t Table, path: &str) -> Option<&'t Item> {
    let nested = |(dot, _)| descend(&table.get(&path[..dot])?.1, &path[dot + 1..]);
    table.get(path).map(|(_, item)| item).or_else(|| path.match_indices('.').find_map(nested))
}

fn descend<'t>(item: &'t Item, path: &str) -> Option<&'t Item> {
    match (&item.toml, path.split_once('.')) {
        (Toml::Table(table), _) => find(table, path),
        (_, Some((index, rest))) => descend(item.member(index)?, rest),
        (_, None) => item.member(path),
    }
}

/// Calls `visit` with the dotted path of each value in `table`, at any depth. Arrays are not entered.
pub fn walk<'t>(table: &'t Table, prefix: &str, visit: &mut dyn FnMut(&str, &'t Item)) {
    for (key, (_, item)) in table {
        let path = format!("{prefix}{key}");
        visit(&path, item);
        if let Toml::Table(inner) = &item.toml {
            walk(inner, &(path + "."), visit);
        }
    }
}

/// JSON in which the keys of a table stand in the order of their file. Those that another file adds come last.
fn ordered_json(item: &Item) -> String {
    match &item.toml {
        Toml::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(ordered_json)).join(", ")),
        Toml::Table(table) => {
            let mut entries = Vec::from_iter(table);
            entries
                .sort_by_key(|(_, (at, _))| (at.source.name != item.span.source.name, &at.source.name, at.range.start));
            let entry =
                |(key, (_, item)): (&String, &(_, Item))| format!("{}: {}", json_string(key), ordered_json(item));
            format!("{{{}}}", Vec::from_iter(entries.into_iter().map(entry)).join(", "))
        }
        _ => item.json(),
    }
}

/// A value as a placeholder gives it.
pub fn job_value(item: &Item) -> JobValue {
    let words = item.items().iter().filter(|item| !matches!(item.toml, Toml::Null));
    JobValue { words: words.map(|item| item.text().into()).collect(), json: ordered_json(item), is_unknown: false }
}

impl ConfigTree {
    pub fn get(&self, path: &str) -> Option<&Item> {
        let (found, mut frame) = (find(&self.root, path), Frame::new(Purpose::Check));
        for item in found.iter().copied() {
            frame.field(ordered_json(item)).list(item.items().iter().map(Item::text));
        }
        let digest = frame.number(self.untyped.contains(path).into()).finish();
        lock(&self.asked).push((path.into(), digest));
        found
    }

    /// Notes a use of the value, by a caller that keeps nothing of it in a rule.
    pub fn note_use(&self, path: &str) {
        lock(&self.asked).push((path.into(), Digest::default()));
    }

    /// As `get`, for the planner: a look-up has been noted as its rule was read.
    pub fn at(&self, path: &str) -> Option<&Item> {
        find(&self.root, path)
    }

    /// The text of a value that is no list, or of the only item of one.
    pub fn scalar(&self, path: &str) -> Option<String> {
        match self.get(path)?.items() {
            [only] if !matches!(only.toml, Toml::Null) => Some(only.text()),
            _ => None,
        }
    }

    /// How many questions have been asked so far.
    pub fn questions(&self) -> usize {
        lock(&self.asked).len()
    }

    /// The digest of the answers from question `first` on. A rule is a function of its table and of those.
    pub fn answers_from(&self, first: usize) -> Digest {
        Frame::new(Purpose::Check).list(lock(&self.asked)[first..].iter().map(|(_, answer)| answer.0)).finish()
    }

    /// Whether this value has been asked for, or one around it or inside it.
    pub fn is_used(&self, path: &str) -> bool {
        let overlaps = |asked: &str| asked.split('.').zip(path.split('.')).all(|(key, own)| key == "*" || key == own);
        // A key may itself hold dots, so a `*` may stand for several words.
        let ends_alike = |asked: &str| {
            asked
                .split_once('*')
                .zip(asked.rsplit_once('*'))
                .is_some_and(|((start, _), (_, end))| path.starts_with(start) && path.ends_with(end))
        };
        lock(&self.asked).iter().any(|(asked, _)| asked.is_empty() || overlaps(asked) || ends_alike(asked))
    }

    /// The path of a value that this one is nearly.
    pub fn near(&self, path: &str) -> Option<String> {
        let mut known = Vec::new();
        walk(&self.root, "", &mut |other, _| known.extend((other != path).then(|| other.to_owned())));
        closest(path, known)
    }

    /// The values that are absolute paths.
    pub fn absolute_paths(&self) -> Vec<&str> {
        let mut found = Vec::new();
        walk(&self.root, "", &mut |_, item| found.extend(item.str().ok().filter(|text| text.starts_with('/'))));
        found
    }
}
