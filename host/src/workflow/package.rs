//! A JavaScript package: which manager its project has, and which of its values that manager gives to scripts.

use crate::key::Digest;
use crate::limits;
use crate::workspace::decode::read_text;
use crate::workspace::{Workspace, path};
use bstr::BString;
use serde_json::Value;

pub type Fields = serde_json::Map<String, Value>;

/// The files by which a folder is known as the top of a project, each with the manager that it speaks for.
const MARKS: [(&str, Manager); 8] = [
    ("pnpm-lock.yaml", Manager::Pnpm),
    ("pnpm-workspace.yaml", Manager::Pnpm),
    ("bun.lock", Manager::Bun),
    ("bun.lockb", Manager::Bun),
    ("yarn.lock", Manager::Yarn),
    (".yarnrc.yml", Manager::Yarn),
    ("package-lock.json", Manager::Npm),
    ("npm-shrinkwrap.json", Manager::Npm),
];

/// With these settings a manager runs scripts in a way of its own.
const OWN_WAYS: [&str; 6] =
    ["script-shell", "scriptShell", "shell-emulator", "shellEmulator", "node-options", "nodeOptions"];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Manager {
    Npm,
    Pnpm,
    Yarn,
    Bun,
}

impl Manager {
    pub fn name(self) -> &'static str {
        ["npm", "pnpm", "yarn", "bun"][self as usize]
    }

    /// The shell command that runs a script. More arguments may follow it.
    pub fn run_command(self, script: &str) -> String {
        let script = script.replace('\'', r"'\''");
        match self {
            // `--silent` leaves the output to the scripts. It also hides why npm refuses, so npm is then asked again.
            Self::Npm => format!(
                "run() {{ npm run --silent --no-update-notifier '{script}' -- \"$@\" || \
                 {{ set -- $?; npm run --no-update-notifier --if-present ' '; return $1; }}; }}; run"
            ),
            _ => format!("{} run '{script}'", self.name()),
        }
    }
}

pub struct Package {
    /// Its folder and that of its project, from the workspace's root.
    pub folder: BString,
    pub root: BString,
    pub manager: Manager,
    /// The project's `packageManager`.
    pub pin: Option<String>,
    /// Only the manager can run its scripts, as under Yarn's Plug'n'Play.
    pub runs_scripts_itself: bool,
    /// The `npm_package_` variables that come from its file.
    pub values: Vec<(String, String)>,
    /// The digest of the project's settings, which become `npm_config_` variables. It is empty if there are none.
    pub settings: String,
}

impl Package {
    /// The files that hold a manager's settings for a project.
    pub const SETTINGS: [&str; 3] = [".npmrc", ".yarnrc", "pnpm-workspace.yaml"];

    pub fn read(workspace: &Workspace, folder: &[u8], fields: &Fields) -> Self {
        let text = |folder: &[u8], name: &str| {
            read_text(workspace, &path::join(folder, name.as_bytes()), limits::PACKAGE).ok()
        };
        let has = |folder: &[u8], name: &str| workspace.exists(&path::join(folder, name.as_bytes()));
        let as_root = |above: &[u8]| {
            let read = (above != folder).then(|| serde_json::from_str(&text(above, "package.json")?).ok()).flatten();
            let fields = if above == folder { fields } else { &read.unwrap_or_default() };
            let pin = fields.get("packageManager").and_then(Value::as_str).map(String::from);
            let wanted = fields.get("devEngines").map(|engines| &engines["packageManager"]);
            let named = pin.as_deref().or(wanted.and_then(|it| it["name"].as_str().or(it[0]["name"].as_str())));
            let named =
                MARKS.iter().find(|(_, it)| named.is_some_and(|named| named.split('@').next() == Some(it.name())));
            let manager =
                named.or_else(|| MARKS.iter().find(|(file, _)| has(above, file))).map(|(_, manager)| *manager);
            Some((BString::from(above), manager.or(fields.contains_key("workspaces").then_some(Manager::Npm))?, pin))
        };
        let mut folders = path::with_ancestors(folder).filter(|above| *above != b".").chain([&b"."[..]]);
        // The workflow may stand in one package of a monorepo.
        let is_monorepo = |above: &BString| {
            has(above, "pnpm-workspace.yaml")
                || text(above, "package.json").is_some_and(|text| text.contains("\"workspaces\""))
        };
        let outer = || above_workspace(workspace).filter(is_monorepo).find_map(|above| as_root(&above));
        let (root, manager, pin) =
            folders.find_map(as_root).or_else(outer).unwrap_or((folder.into(), Manager::Npm, None));

        let major = pin.as_ref().and_then(|pin| pin.split(['@', '.']).nth(1)?.parse::<u32>().ok());
        let is_berry = manager == Manager::Yarn && major.map_or_else(|| has(&root, ".yarnrc.yml"), |major| major > 1);
        let files: String =
            Self::SETTINGS.iter().filter_map(|name| text(&root, name)).map(|text| text + "\n").collect();
        // Credentials differ between clones, and no manager hands them on.
        let settings =
            files.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(['#', ';', '/', '_']));
        let settings = Vec::from_iter(settings).join("\n");
        let has_own_settings =
            manager != Manager::Npm && root != folder && Self::SETTINGS.iter().any(|name| has(folder, name));
        let has_own_way =
            has_own_settings || settings.lines().any(|line| OWN_WAYS.iter().any(|way| line.starts_with(way)));

        let gives_all = manager == Manager::Yarn || (manager == Manager::Pnpm && major.is_some_and(|major| major < 10));
        let is_given = |key: &str| gives_all || ["name", "version", "config", "engines", "bin"].contains(&key);
        let mut values = Vec::new();
        for (key, value) in fields.iter().filter(|(key, _)| is_given(key) && !key.starts_with('_')) {
            flatten(&format!("npm_package_{key}"), &as_given(key, value, fields, manager), manager, &mut values);
        }
        values.retain(|(name, text)| !name.contains(['=', '\0']) && !text.contains('\0'));
        Self {
            folder: folder.into(),
            root,
            manager,
            pin,
            runs_scripts_itself: is_berry || manager == Manager::Bun || has_own_way,
            values,
            settings: if settings.is_empty() { settings } else { Digest::of(settings.as_bytes()).to_string() },
        }
    }
}

/// The folders above the workspace, nearest first, as paths from it.
fn above_workspace(workspace: &Workspace) -> impl Iterator<Item = BString> {
    (1..path::with_ancestors(&workspace.root).count()).map(|levels| vec![".."; levels].join("/").into())
}

/// A field as its manager tidies it: `bin` is a table of paths without `./`.
fn as_given(key: &str, value: &Value, fields: &Fields, manager: Manager) -> Value {
    let tidy = |path: &Value| path.as_str().map_or(path.clone(), |path| path.trim_start_matches("./").into());
    match value {
        _ if key != "bin" || manager == Manager::Pnpm => value.clone(),
        Value::Object(bins) => bins.iter().map(|(name, path)| (name.clone(), tidy(path))).collect(),
        path => {
            let name = fields.get("name").and_then(Value::as_str).and_then(|name| name.rsplit('/').next());
            name.into_iter().map(|name| (name, tidy(path))).collect()
        }
    }
}

fn flatten(name: &str, value: &Value, manager: Manager, into: &mut Vec<(String, String)>) {
    let text = match value {
        Value::Object(fields) => {
            return fields.iter().for_each(|(key, it)| flatten(&format!("{name}_{key}"), it, manager, into));
        }
        Value::Array(items) => {
            return (0..).zip(items).for_each(|(at, it)| flatten(&format!("{name}_{at}"), it, manager, into));
        }
        Value::Bool(false) if manager != Manager::Npm => "false".into(),
        Value::Null if manager == Manager::Pnpm => "null".into(),
        Value::Null | Value::Bool(false) => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    // Only npm leaves in a name what a shell cannot spell.
    let name = name.replace(|c: char| manager != Manager::Npm && !c.is_ascii_alphanumeric(), "_");
    into.push((name, text));
}
