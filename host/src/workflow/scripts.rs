//! `tasks_from`: the scripts of a `package.json` as tasks.

use super::document::{Item, Table, Toml};
use super::pattern::Site;
use crate::error::{Error, Result, Span};
use crate::limits;
use crate::workspace::decode::read_text;
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;

/// A module's scripts.
pub struct Scripts {
    /// The folder of the file, from the workspace's root.
    folder: BString,
    span: Span,
    commands: BTreeMap<String, String>,
}

impl Scripts {
    pub fn read(item: &Item, site: Site) -> Result<Self> {
        #[derive(serde::Deserialize)]
        struct Package {
            #[serde(default)]
            scripts: BTreeMap<String, serde_json::Value>,
        }
        let file = site.literal(item.str()?)?;
        let unusable = |cause: String| {
            Error::new(format!("cannot take tasks from `{file}`: {cause}"))
                .hint("it must be JSON, with a command for each name in `scripts`")
        };
        let text = read_text(&site.invocation.workspace, &file, limits::PACKAGE)?;
        let Package { scripts } = serde_json::from_str(&text).map_err(|cause| unusable(cause.to_string()))?;
        // npm passes over what is not text, and people keep comments there.
        let scripts: BTreeMap<_, _> =
            scripts.into_iter().filter_map(|(name, value)| Some((name, value.as_str()?.to_owned()))).collect();
        if let Some((name, _)) = scripts.iter().find(|(name, text)| name.contains('\0') || text.contains('\0')) {
            return Err(unusable(format!("the script {name:?} holds a NUL")));
        }
        // Only npm runs a script's hooks and sets its own variables.
        let command = |(name, text): (&String, &String)| {
            let has_hook = ["pre", "post"].iter().any(|hook| scripts.contains_key(&format!("{hook}{name}")));
            let by_npm = format!("npm run --silent --no-update-notifier '{}' --", name.replace('\'', r"'\''"));
            (name.clone(), if has_hook || text.contains("npm_") { by_npm } else { text.clone() })
        };
        let commands = scripts.iter().map(command).collect();
        Ok(Self { folder: path::split(&file).0.into(), span: item.span.clone(), commands })
    }

    /// Each script's name, and a table to which the rule of that name may add.
    pub fn tables(&self, base: &[u8]) -> impl Iterator<Item = (&str, &Span, Table)> {
        let entry = |key: &str, text: String| {
            (key.to_owned(), (self.span.clone(), Item { span: self.span.clone(), toml: Toml::String(text) }))
        };
        let folder = path::relative(base, &self.folder).to_str_lossy().into_owned();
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
        let folders = path::with_ancestors(&self.folder).filter(|folder| *folder != b".").chain([&b"."[..]]);
        folders.map(|folder| path::join(folder, b"node_modules/.bin")).collect()
    }
}
