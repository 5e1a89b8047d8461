//! The table of each rule of a module, with its script and its defaults merged in.

use super::document::{Fields, Item, Table, Toml};
use super::scripts::Scripts;
use crate::error::Span;
use bstr::BString;
use std::collections::BTreeMap;

pub struct RuleTable {
    pub name: String,
    /// The place of its name.
    pub span: Span,
    pub item: Item,
    /// The keys that it has itself, and not from its defaults or its script.
    pub own: Vec<String>,
}

/// One file of a module.
pub struct File {
    pub item: Item,
    pub folder: BString,
    /// Its `[defaults]`, over those of the file that includes it.
    pub defaults: Table,
}

pub fn size_of_defaults(defaults: &Table) -> usize {
    defaults.iter().map(|(key, (_, item))| key.len() + item.json().len()).sum()
}

/// What `read` adds to the text of the files.
pub fn size(files: &[(&File, Fields)], scripts: Option<&Scripts>) -> usize {
    let (script_count, script_size) = scripts.map_or((0, 0), Scripts::count_and_size);
    let copies = |(index, (file, fields)): (usize, &(&File, Fields))| {
        let each = size_of_defaults(&file.defaults) + fields.item("environment").map_or(0, |item| item.json().len());
        each * (fields.entries("rule").count() + if index == 0 { script_count } else { 0 })
    };
    script_size + files.iter().enumerate().map(copies).sum::<usize>()
}

/// A module's rules and scripts, each with the defaults that it does not set itself.
pub fn read(files: &[(&File, Fields)], scripts: Option<&Scripts>, base: &[u8]) -> Vec<RuleTable> {
    let scripts = scripts.into_iter().flat_map(|scripts| scripts.tables(base));
    let mut scripts: BTreeMap<_, _> = scripts.map(|(name, span, table)| (name, (span, table))).collect();
    let mut tables = Vec::new();
    // From the last, so that the scripts that no rule has added to go with the module's main file.
    for (index, (file, fields)) in files.iter().enumerate().rev() {
        let mut defaults = file.defaults.clone();
        if let Some(environment) = fields.item("environment") {
            defaults.entry("environment".into()).or_insert_with(|| (environment.span.clone(), environment.clone()));
        }
        let mut own = Vec::new();
        for (name, span, item) in fields.entries("rule") {
            let script = scripts.remove(name);
            let keys = item.table().into_iter().flat_map(|table| table.keys().cloned()).collect();
            let item = script.iter().fold(item.clone(), |item, (.., script)| with_defaults(item, script));
            own.push(RuleTable {
                name: name.into(),
                span: span.clone(),
                item: with_defaults(item, &defaults),
                own: keys,
            });
        }
        for (name, (span, table)) in if index == 0 { std::mem::take(&mut scripts) } else { BTreeMap::new() } {
            let item = with_defaults(Item { span: span.clone(), toml: Toml::Table(table) }, &defaults);
            own.push(RuleTable { name: name.into(), span: span.clone(), item, own: Vec::new() });
        }
        tables.push(own);
    }
    tables.into_iter().rev().flatten().collect()
}

fn with_defaults(mut item: Item, defaults: &Table) -> Item {
    // A rule's own command, way of failing or number of cores replaces the default's, whichever key that has.
    let rivals = [&["shell", "run", "script", "call"][..], &["retries", "error_strategy"]];
    if let Toml::Table(table) = &mut item.toml {
        let has_cpu = table.get("resources").is_some_and(|(_, resources)| resources.member("cpu").is_some());
        let is_set = |key: &str| {
            table.contains_key(key)
                || (key == "threads" && has_cpu)
                || rivals.iter().any(|keys| keys.contains(&key) && keys.iter().any(|key| table.contains_key(*key)))
        };
        let mut missing: Table = defaults.clone().into_iter().filter(|(key, _)| !is_set(key)).collect();
        if let Some((_, Item { toml: Toml::Table(resources), .. })) = missing.get_mut("resources") {
            resources.retain(|name, _| name != "cpu" || !table.contains_key("threads"));
        }
        table.extend(missing);
    }
    item
}
