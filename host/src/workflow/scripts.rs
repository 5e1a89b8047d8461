//! `tasks_from`: the scripts of a `package.json` as tasks.

use super::document::{Item, Table, Toml};
use super::package::{Fields, Package};
use super::pattern::Site;
use crate::error::{Error, Result, Span};
use crate::limits;
use crate::workspace::decode::read_text;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// A module's scripts.
pub struct Scripts {
    package: Arc<Package>,
    span: Span,
    commands: BTreeMap<String, String>,
    /// The scripts that their package manager runs.
    managed: BTreeSet<String>,
}

/// A script, or one step of it, that `ox` runs in the place of its package manager.
#[derive(Clone)]
pub struct ScriptRun {
    pub package: Arc<Package>,
    name: String,
    text: String,
}

impl ScriptRun {
    /// Its variables whose values come from the package's file.
    pub fn values(&self) -> impl Iterator<Item = (String, String)> {
        let own = [("npm_lifecycle_event", &self.name), ("npm_lifecycle_script", &self.text)];
        self.package.values.iter().cloned().chain(own.map(|(name, text)| (name.into(), text.clone())))
    }

    /// All of its variables that is the same on every machine. The command is its text, and counts already.
    pub fn keyed(&self) -> impl Iterator<Item = (String, String)> {
        let Package { manager, folder, root, settings, .. } = &*self.package;
        let about = format!("{} in {root}, for {folder} {settings}", manager.name());
        let values = self.values().filter(|(name, _)| name != "npm_lifecycle_script");
        let values = values.map(|(name, text)| (format!("the variable {name}"), text));
        values.chain([("the variables of its package manager".into(), about.trim_end().into())])
    }
}

impl Scripts {
    pub fn read(item: &Item, site: Site) -> Result<Self> {
        #[derive(serde::Deserialize)]
        struct Listed {
            #[serde(default)]
            scripts: Fields,
        }
        let (workspace, file) = (&site.invocation.workspace, site.literal(item.str()?)?);
        let unusable = |cause: String| {
            Error::new(format!("cannot take tasks from `{file}`: {cause}"))
                .hint("it must be JSON, with a command for each name in `scripts`")
        };
        let text = read_text(workspace, &file, limits::PACKAGE)?;
        let Listed { scripts } = serde_json::from_str(&text).map_err(|cause| unusable(cause.to_string()))?;
        let fields: Fields = serde_json::from_str(&text).map_err(|cause| unusable(cause.to_string()))?;
        // npm passes over what is not text, and people keep comments there.
        let scripts: BTreeMap<_, _> =
            scripts.into_iter().filter_map(|(name, value)| Some((name, value.as_str()?.to_owned()))).collect();
        if let Some((name, _)) = scripts.iter().find(|(name, text)| name.contains('\0') || text.contains('\0')) {
            return Err(unusable(format!("the script {name:?} holds a NUL")));
        }
        let package = Arc::new(Package::read(workspace, path::split(&file).0, &fields));
        let has_hook = |name: &str| ["pre", "post"].iter().any(|hook| scripts.contains_key(&format!("{hook}{name}")));
        let managed: BTreeSet<_> =
            scripts.keys().filter(|name| package.runs_scripts_itself || has_hook(name)).cloned().collect();
        let command = |(name, text): (&String, &String)| {
            (name.clone(), if managed.contains(name) { package.manager.run_command(name) } else { text.clone() })
        };
        Ok(Self { commands: scripts.iter().map(command).collect(), package, span: item.span.clone(), managed })
    }

    /// `rule` is the name of a script, or of one of its steps. None if the package manager runs it.
    pub fn run_of(&self, rule: &str, text: &str) -> Option<ScriptRun> {
        let name = rule.rsplit_once('#').filter(|_| !self.commands.contains_key(rule)).map_or(rule, |(name, _)| name);
        (!self.managed.contains(name)).then(|| ScriptRun {
            package: self.package.clone(),
            name: name.into(),
            text: text.into(),
        })
    }

    /// Each script's name, and a table to which the rule of that name may add.
    pub fn tables(&self, base: &[u8]) -> impl Iterator<Item = (&str, &Span, Table)> {
        let entry = |key: &str, text: String| {
            (key.to_owned(), (self.span.clone(), Item { span: self.span.clone(), toml: Toml::String(text) }))
        };
        let folder = path::relative(base, &self.package.folder).to_str_lossy().into_owned();
        self.commands.iter().map(move |(name, command)| {
            (&**name, &self.span, Table::from([entry("shell", command.clone()), entry("cwd", folder.clone())]))
        })
    }

    pub fn count_and_size(&self) -> (usize, usize) {
        (self.commands.len(), self.commands.iter().map(|(name, command)| name.len() + command.len()).sum())
    }

    /// Whether this is where a rule's command came from.
    pub fn gave(&self, span: &Span) -> bool {
        span.range == self.span.range && span.source.name == self.span.source.name
    }

    /// Where the programs of installed packages are, nearest first.
    pub fn search_path(&self) -> Vec<BString> {
        let folders = path::with_ancestors(&self.package.folder).filter(|folder| *folder != b".").chain([&b"."[..]]);
        let outer = self.package.root.find_iter("..").map(|at| &self.package.root[..at + 2]);
        let outer = outer.filter(|_| self.package.root.split_str("/").all(|part| part == b".."));
        folders.chain(outer).map(|folder| path::join(folder, b"node_modules/.bin")).collect()
    }
}
