//! The scripts of a `package.json`, against the real npm, pnpm and Yarn.

use crate::support::{Outcome, Workspace, have, installed};
use std::collections::BTreeMap;
use std::process::Command;

const PACKAGE: &str = r#"{
  "name": "@team/app", "version": "1.2.3", "license": "MIT", "bin": {"app": "./cli.js"}, "engines": {"node": ">=10"},
  "config": {"port": 8080, "log-level": {"off": false, "none": null, "all": ["a", "b"]}},
  "scripts": {"t": "node dump.js", "prehooked": "true", "hooked": "node dump.js"}
}"#;

/// A project whose one package is `app`, with the lock file of this manager.
fn project(lock: &str) -> Option<Workspace> {
    installed("node/node_modules/.bin/pnpm").filter(|_| have("npm"))?;
    let ws = Workspace::new("module.app.tasks_from = 'package.json'");
    ws.write("package.json", r#"{"private": true, "workspaces": ["app"]}"#);
    ws.write(lock, if lock == "pnpm-workspace.yaml" { "packages: [app]" } else { "" });
    ws.write(".npmrc", "save-exact=true\n");
    ws.write("app/package.json", PACKAGE);
    ws.write("app/dump.js", "require('fs').writeFileSync('seen.json', JSON.stringify(process.env))");
    Some(ws)
}

fn offline<'a>(ws: &Workspace, command: &'a mut Command) -> &'a mut Command {
    let managers = installed("node/node_modules/.bin").unwrap();
    command
        .env("PATH", format!("{}:{}", managers.display(), std::env::var("PATH").unwrap()))
        .env("HOME", ws.outside(""));
    command.envs([("npm_config_update_notifier", "false"), ("YARN_DISABLE_SELF_UPDATE_CHECK", "true")])
}

fn ox(ws: &Workspace, args: &str) -> Outcome {
    ws.ox_with(args, |command| offline(ws, command))
}

/// The variables that the script saw, but for those of `ox` and of the shell, and Yarn's temporary ones.
fn seen(ws: &Workspace) -> BTreeMap<String, String> {
    let mut all: BTreeMap<String, String> = serde_json::from_str(&ws.read("app/seen.json")).unwrap();
    let others = ["_", "PATH", "SHLVL", "OLDPWD", "npm_config_argv", "npm_config_update_notifier", "YARN_WRAP_OUTPUT"];
    all.retain(|name, _| !name.starts_with("OX_") && !others.contains(&&**name));
    ws.remove("app/seen.json");
    all
}

#[test]
fn a_script_gets_all_that_its_package_manager_gives_it() {
    for (manager, lock) in [("npm", "package-lock.json"), ("pnpm", "pnpm-workspace.yaml"), ("yarn", "yarn.lock")] {
        let Some(ws) = project(lock) else { return };
        for script in ["t", "hooked"] {
            let real = offline(&ws, &mut ws.command(manager))
                .args(["run", script])
                .current_dir(ws.path("app"))
                .output()
                .unwrap();
            assert!(real.status.success(), "{real:?}");
            let expected = seen(&ws);
            ox(&ws, &format!("run app:{script}")).assert_ok().assert_silent_on("warning");
            let given = seen(&ws);
            let differing = Vec::from_iter(
                expected
                    .iter()
                    .filter(|(name, value)| given.get(*name) != Some(value))
                    .map(|(name, value)| (name, value, given.get(name))),
            );
            assert!(differing.is_empty(), "{manager} run {script}: {differing:#?}");
        }
    }
}

#[test]
fn the_values_of_the_package_count_and_the_machines_paths_do_not() {
    let Some((ws, clone)) = project("package-lock.json").zip(project("package-lock.json")) else { return };
    for ws in [&ws, &clone] {
        ws.replace("app/package.json", r#""t": "node dump.js""#, r#""t": "printenv npm_package_version > out""#);
        ws.append("Oxymakefile.toml", &format!("\ncache.dir = {:?}", clone.outside("cache")));
    }
    ox(&ws, "run app:t").assert_ran(["app:t"]);
    ox(&clone, "run app:t").assert_ran_nothing();
    clone.replace("app/package.json", "MIT", "ISC");
    ox(&clone, "run app:t").assert_ran_nothing();
    clone.replace("app/package.json", "1.2.3", "1.2.4");
    ox(&clone, "run app:t").assert_ran(["app:t"]).assert_says("npm_package_version");
    assert_eq!(clone.read("app/out"), "1.2.4\n");
}

#[test]
fn a_workflow_inside_a_monorepo_gets_the_programs_and_the_settings_of_its_top() {
    let Some(ws) = project("pnpm-workspace.yaml") else { return };
    ws.write("app/Oxymakefile.toml", "tasks_from = 'package.json'");
    ws.remove("Oxymakefile.toml");
    ws.replace("app/package.json", r#""t": "node dump.js""#, r#""t": "tool > out""#);
    ws.sh("mkdir -p node_modules/.bin; echo 'echo $npm_config_tag' > node_modules/.bin/tool; chmod +x node_modules/.bin/tool");
    for tag in ["beta", "stable"] {
        ws.write("pnpm-workspace.yaml", format!("packages: [app]\ntag: {tag}\n"));
        ws.ox_with("run t", |command| offline(&ws, command).current_dir(ws.path("app"))).assert_ran(["t"]);
        assert_eq!(ws.read("app/out").trim(), tag);
    }
}

#[test]
fn a_package_manager_that_refuses_says_why() {
    let Some(ws) = project("package-lock.json") else { return };
    ws.write("package.json", r#"{"packageManager": "bun@1.0.0"}"#);
    ox(&ws, "run app:hooked").assert_fails(["bun"]);
}
