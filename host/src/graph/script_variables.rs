//! The variables that a package manager would give a script that `ox` runs in its place.
//!
//! Those that describe the manager and the machine are learnt from the manager itself. Once for each project and run,
//! it runs a script of a package in a scratch folder, which writes down its variables.

use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::limits;
use crate::process::{self, Command, End, Launch};
use crate::sync::lock;
use crate::workflow::{Manager, Package, Rule, ScriptRun};
use crate::workspace::{Place, path};
use bstr::{BString, ByteSlice};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(60);

type Variables = Vec<(BString, BString)>;

/// What the manager of each project sets, by the project's folder.
#[derive(Default)]
pub struct Managers(Mutex<foldhash::HashMap<BString, Arc<OnceLock<Variables>>>>);

impl Managers {
    /// An environment brings its own Node, so a script in one is told nothing about this machine's.
    pub fn variables(&self, invocation: &Invocation, script: &ScriptRun, rule: &Rule) -> Variables {
        let (package, absolute) = (&script.package, |file: &[u8]| invocation.workspace.absolute(file));
        let mut all = Variables::from_iter(script.values().map(|(name, text)| (name.into(), text.into())));
        let mut add = |name: &str, value: BString| all.push((name.into(), value));
        add("INIT_CWD", absolute(&package.folder));
        add("npm_package_json", absolute(&path::join(&package.folder, b"package.json")));
        match package.manager {
            Manager::Npm => add("npm_config_local_prefix", absolute(&package.root)),
            Manager::Pnpm => add("PNPM_SCRIPT_SRC_DIR", absolute(&package.folder)),
            Manager::Yarn | Manager::Bun => {}
        }
        if rule.environment.is_some() {
            return all;
        }
        let once = lock(&self.0).entry(package.root.clone()).or_default().clone();
        let learnt = once.get_or_init(|| {
            let doubt = |error: Error| {
                let what =
                    format!("scripts go without {}'s own variables, such as `npm_execpath`", package.manager.name());
                invocation.warn(&Error::new(what).note(error.to_string()));
            };
            ask(invocation, package).map_err(doubt).unwrap_or_default()
        });
        let is_new = |(name, _): &&(BString, BString)| all.iter().all(|(known, _)| known != name);
        let mut more: Vec<_> = learnt.iter().filter(is_new).cloned().collect();
        for (_, agent) in
            more.iter_mut().filter(|(name, _)| name == "npm_config_user_agent" && package.folder != package.root)
        {
            *agent = agent.replace("workspaces/false", "workspaces/true").into();
        }
        // The manager's own `node-gyp` comes after the package's programs.
        if let Some((_, own)) = more.iter_mut().find(|(name, _)| name == "PATH") {
            let folders = rule.search_path.iter().map(|folder| absolute(folder)).chain([own.clone()]);
            *own = bstr::join(":", folders.chain(invocation.variables.get("PATH").map(Into::into))).into();
        }
        [all, more].concat()
    }
}

fn ask(invocation: &Invocation, package: &Package) -> Result<Variables> {
    let workspace = &invocation.workspace;
    if process::find_program(invocation, &package.root, package.manager.name().as_bytes()).is_none() {
        return Ok(Vec::new());
    }
    workspace.claim();
    let folder = workspace.place(format!(".oxymake/tmp/package-{}", crate::sys::random_token()).as_bytes())?;
    let learnt = run_in(invocation, package, &folder);
    folder.remove().and(learnt)
}

fn run_in(invocation: &Invocation, package: &Package, folder: &Place) -> Result<Variables> {
    let (workspace, inside) = (&invocation.workspace, |name: &str| path::join(&folder.path, name.as_bytes()));
    let mut fields = serde_json::json!({ "private": true, "scripts": { "variables": "env -0 > variables" } });
    if let Some(pin) = &package.pin {
        fields["packageManager"] = pin[..].into();
    }
    workspace.place(&inside("package.json"))?.write(fields.to_string().as_bytes())?;
    for name in Package::SETTINGS {
        if let Ok(settings) = workspace.read_whole(&path::join(&package.root, name.as_bytes()), limits::PACKAGE) {
            workspace.place(&inside(name))?.write(&settings)?;
        }
    }
    let quiet = (package.manager == Manager::Npm).then_some("--no-update-notifier");
    let argv = [package.manager.name(), "run", "variables"].into_iter().chain(quiet).map(Into::into).collect();
    let command = Command { argv, ..Command::default() };
    let launch = Launch::new(invocation, &folder.path, Some(Instant::now() + PATIENCE));
    let (end, output) = process::capture(&command, launch, 4096)?;
    if !matches!(end, End::Code(0)) {
        return Err(Error::new(format!("it could not run a script: {}", output.concat().trim().as_bstr())));
    }
    let (scratch, root) = (workspace.absolute(&folder.path), workspace.absolute(&package.root));
    let is_wanted = |(name, value): &(&[u8], &[u8])| {
        let is_own = [&b"npm_package_"[..], b"npm_lifecycle_"].iter().any(|start| name.starts_with(start));
        let is_the_shells = [&b"PATH"[..], b"PWD", b"OLDPWD", b"SHLVL", b"_"].contains(name);
        let is_the_managers = name.starts_with(b"npm_") || invocation.variables.get(name) != Some(value);
        is_the_managers && !is_own && !is_the_shells && *name != b"npm_config_update_notifier"
    };
    let all = workspace.read_whole(&inside("variables"), limits::PACKAGE)?;
    let pairs = all.split_str("\0").filter_map(|entry| entry.split_once_str("="));
    let folders = pairs.clone().filter(|(name, _)| name == b"PATH").flat_map(|(_, path)| path.split_str(":"));
    let for_gyp = bstr::join(":", folders.filter(|folder| folder.ends_with(b"/node-gyp-bin")));
    let wanted = pairs.filter(is_wanted).chain((!for_gyp.is_empty()).then_some((&b"PATH"[..], &for_gyp[..])));
    Ok(wanted.map(|(name, value)| (name.into(), value.replace(&scratch, &root).into())).collect())
}
