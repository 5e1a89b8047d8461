//! From `Oxymakefile.toml` to checked rules. Every problem of a file is reported at once, each with its place.

mod config;
mod config_tree;
mod document;
mod foreign;
mod guard;
mod idle;
mod late;
mod lint;
mod list;
mod load;
mod lookup;
mod needs;
mod overrides;
mod package;
mod pattern;
mod quote;
mod read_environment;
mod read_files;
mod read_measures;
mod read_rule;
mod read_values;
mod regexes;
mod rule;
mod rule_context;
mod rule_tables;
mod script_object;
mod scripts;
mod setting;
mod settings;
mod sheet;
mod sheet_source;
mod slips;
mod split;
mod steps;
mod table;
mod template;
mod typing;
pub mod units;
mod values_file;
mod yaml;

pub use config::{Config, ListSource, Origin as ListOrigin, Rows as ListRows, read_columns};
pub use config_tree::{ConfigTree, job_value};
pub use document::{Item, Toml, is_json_number, json_string};
pub use guard::Facts;
pub use late::After;
pub use list::List;
pub use load::Options;
pub use lookup::{Column, Lookup, Sources, Step, Target, is_same_name};
pub use package::{Manager, Package};
pub use pattern::{Pattern, Site};
pub use quote::Text;
pub use read_values::{check_amount, thread_count};
pub use rule::{Axes, Code, FileSpec, Files, Measure, Mode, Rule};
pub use script_object::{Language, ScriptObject};
pub use scripts::ScriptRun;
pub use setting::{Resource, Setting};
pub use settings::{CacheSettings, DataTable, Profile, user_validation};
pub use slips::names_nothing;
pub use table::{Content as TableContent, Rows as TableRows, Table, describe};
pub use template::{Side, Template, Values};
pub use typing::{inferred, loss};
pub use values_file::{parser_for, read as read_values_file, select as select_values};

use crate::action::RuleId;
use crate::error::{Error, Result, Span};
use crate::plugin;
use crate::workspace::path;
use bstr::{BString, ByteSlice};

pub const DEFAULT_FILE: &str = "Oxymakefile.toml";

/// A JSON Schema of that file.
pub const SCHEMA: &str = include_str!("schema.json");

#[derive(Default)]
pub struct Workflow {
    pub rules: Vec<Rule>,
    /// The first is the root file, with what it includes.
    pub modules: Vec<Module>,
    pub default_rule: Option<RuleId>,
    /// The chosen profile, or an empty one.
    pub profile: Profile,
    pub data: DataTable,
    /// Whether `ox run` keeps `ox.lock` current.
    pub updates_lock: bool,
    pub plugins: Vec<plugin::Spec>,
    /// The `[executor.NAME]` tables.
    pub scheduler_settings: Vec<(String, Vec<Setting>)>,
    /// The `poll_interval` of each of them that has one.
    pub poll_intervals: foldhash::HashMap<String, std::time::Duration>,
    pub warnings: Vec<Error>,
    by_name: foldhash::HashMap<String, RuleId>,
}

/// A workflow file and its includes, with their own config and their own base for paths.
pub struct Module {
    /// What its rules' names start with: nothing, or `web:`, or `web:ui:`.
    pub prefix: String,
    /// From the workspace's root.
    pub base: BString,
    pub config: Config,
    pub cache: CacheSettings,
    /// The modules that `^rule` stands for.
    needs: Vec<usize>,
}

/// The prefixes in which a module's names are looked up: its own, then those above it.
fn scopes(prefix: &str) -> impl Iterator<Item = &str> {
    prefix.rmatch_indices(':').map(|(end, _)| &prefix[..=end]).chain([""])
}

impl Workflow {
    /// The warning to give on the first submission to this scheduler, if its table has a key that has no effect.
    pub fn scheduler_warning(&self, scheduler: &str) -> Option<Error> {
        let (_, settings) = self.scheduler_settings.iter().find(|(name, _)| name == scheduler && name == "slurm")?;
        settings.iter().any(|setting| setting.name == "staging_dir").then(|| {
            Error::new("`staging_dir` in `[executor.slurm]` has no effect")
                .hint("remove it: scripts go to `.oxymake/submitted/`, and the nodes must share the whole workspace")
        })
    }

    pub fn rule(&self, id: RuleId) -> &Rule {
        &self.rules[id]
    }

    pub fn module(&self, rule: &Rule) -> &Module {
        &self.modules[rule.module]
    }

    pub fn root(&self) -> &Module {
        &self.modules[0]
    }

    /// The rule of this name, or for `:name` that of every module.
    pub fn find_rules(&self, name: &str) -> Vec<RuleId> {
        match name.strip_prefix(':') {
            Some(short) => self.modules.iter().filter_map(|module| self.rule_in(module, short)).collect(),
            None => Vec::from_iter(self.by_name.get(name).copied()),
        }
    }

    /// The full names of what somebody in `folder` means by these targets: the rules of the module there come first.
    pub fn qualify(&self, targets: &[BString], folder: &[u8]) -> Vec<BString> {
        let around = || self.modules.iter().filter(|it| it.base != "." && path::below(&it.base, folder).is_some());
        let nearest = around().map(|module| module.base.len()).max();
        let own = |name: &[u8]| -> Vec<&Rule> {
            let modules = around().filter(|module| Some(module.base.len()) == nearest);
            modules.filter_map(|module| Some(self.rule(self.rule_in(module, name.to_str().ok()?)?))).collect()
        };
        if targets.is_empty() {
            return own(b"all").into_iter().filter(|all| !all.is_task()).map(|all| all.name[..].into()).collect();
        }
        let qualified = |target: &BString| match &own(target)[..] {
            [] => vec![target.clone()],
            rules => rules.iter().map(|rule| rule.name[..].into()).collect(),
        };
        targets.iter().flat_map(qualified).collect()
    }

    /// The rules that a name stands for in `module`.
    pub fn resolve(&self, module: &Module, name: &str, span: &Span) -> Result<Vec<RuleId>> {
        let short = name.trim_start_matches(['^', ':']);
        let found: Vec<_> = if name.starts_with('^') {
            // A needed module without the rule passes the question on to those that it needs.
            let (mut found, mut pending, mut next) = (Vec::new(), module.needs.clone(), 0);
            let mut seen = foldhash::HashSet::from_iter(pending.iter().copied());
            while let Some(needed) = pending.get(next).map(|&index| &self.modules[index]) {
                match self.rule_in(needed, short) {
                    Some(rule) => found.push(rule),
                    None => pending.extend(needed.needs.iter().filter(|index| seen.insert(**index))),
                }
                next += 1;
            }
            let is_known = !found.is_empty()
                || module.needs.is_empty()
                || self.rule_in(module, short).is_some()
                || self.modules.iter().any(|module| self.rule_in(module, short).is_some());
            if is_known {
                return Ok(found);
            }
            found
        } else if name.starts_with(':') {
            // A module is followed by those inside it.
            let from_here = &self.modules[self.modules.element_offset(module).unwrap_or(0)..];
            let below = from_here.iter().take_while(|other| other.prefix.starts_with(&module.prefix));
            below.filter_map(|other| self.rule_in(other, short)).collect()
        } else {
            Vec::from_iter(
                scopes(&module.prefix).find_map(|scope| self.by_name.get(&format!("{scope}{name}")).copied()),
            )
        };
        if found.is_empty() {
            let spellings = self.rule_names().flat_map(|known| [known, known.rsplit(':').next().unwrap_or(known)]);
            let error =
                Error::new(format!("no rule named `{short}`")).at(span).hint("`ox plan --level rules` lists the rules");
            return Err(error.suggest(short, spellings));
        }
        Ok(found)
    }

    fn rule_in(&self, module: &Module, name: &str) -> Option<RuleId> {
        self.by_name.get(&format!("{}{name}", module.prefix)).copied()
    }

    pub fn rule_names(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| &*rule.name)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    #[test]
    fn the_schema_has_every_key_that_is_read() {
        let readers = [
            include_str!("load.rs"),
            include_str!("rule_tables.rs"),
            include_str!("read_files.rs"),
            include_str!("read_rule.rs"),
            include_str!("settings.rs"),
            include_str!("config.rs"),
            include_str!("late.rs"),
            include_str!("read_values.rs"),
            include_str!("sheet_source.rs"),
            include_str!("table.rs"),
        ]
        .concat();
        let reads = regex::Regex::new(r#"fields\s*\.(?:get|item|entries|map|require)\(\s*"(\w+)""#).unwrap();
        let keys: BTreeSet<_> = reads.captures_iter(&readers).map(|found| found.extract::<1>().1[0]).collect();
        let missing: Vec<_> = keys.iter().filter(|key| !super::SCHEMA.contains(&format!("\"{key}\": {{"))).collect();
        assert!(keys.len() > 50, "{keys:?}");
        assert_eq!(missing, [&"jitter"], "only that key is read just to be refused");
    }
}
