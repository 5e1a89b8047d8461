//! Which tasks share a cache entry, steps, and the scripts of a `package.json`.

use super::*;

#[test]
fn each_list_of_arguments_and_each_variable_has_its_own_entry() {
    let ws = Workspace::new("[rule.t]\nenvs = ['MODE']\nshell = 'echo got'");
    runs(&ws);
    ws.ox("run t -- --fast").assert_ran(["t"]).assert_says("arguments changed: unset → --fast");
    hits(&ws).assert_says("got\n");
    ws.ox("run t -- --fast").assert_ran_nothing().assert_says("got --fast\n");
    ws.ox_with("run t", |ox| ox.env("MODE", "x")).assert_ran(["t"]).assert_says("MODE changed");
}

#[test]
fn tasks_with_the_same_command_and_folder_share_an_entry() {
    let ws =
        Workspace::new("rule.a.shell = 'cat f'\nrule.b.shell = 'cat f'\nrule.c = { shell = 'cat f', cwd = 'sub' }");
    ws.sh("mkdir sub; echo same | tee f sub/f");
    ws.ox("run a").assert_ran(["a"]);
    ws.ox("run b").assert_ran_nothing().assert_says("same");
    ws.ox("run c").assert_ran(["c"]);
}

#[test]
fn steps_are_cached_one_by_one_and_hit_for_any_task() {
    let ws = Workspace::new(
        "rule.t.shell = 'cat a && cat b'\nrule.other.shell = 'cat b&&cat a'\nrule.after = { shell = 'true', needs = 't' }",
    );
    ws.sh("echo A > a; echo B > b");
    ws.ox("run after").assert_ran(["t#1", "t", "after"]);
    ws.write("a", "new\n");
    ws.ox("run after").assert_ran(["t#1", "after"]);
    let shown = ws.ox("run other").assert_ran_nothing().stdout;
    assert!(shown.find("B\n").unwrap() < shown.find("new\n").unwrap(), "{shown}");
    ws.ox("run t -- a").assert_ran(["t"]);
    ws.ox("run t --forcerun t").assert_ran(["t#1", "t"]);
    ws.remove("a");
    assert_eq!(ws.ox("run t").assert_code(1).jobs("job_cancelled"), ["t"]);
}

#[test]
fn a_step_sees_what_the_one_before_it_wrote() {
    let ws = task("cp a mid && cp mid out");
    for text in ["one", "two"] {
        ws.write("a", text);
        ws.ox("run t").assert_ran(["t#1", "t"]).assert_silent_on("warning");
        hits(&ws);
    }
    ws.write("a", "one");
    hits(&ws);
    assert_eq!(ws.read("out"), "one");
}

#[test]
fn a_command_that_changes_the_shell_stays_whole() {
    let ws = task("cd sub && cat f");
    ws.write("sub/f", "inner");
    runs_once(&ws).assert_says("inner");
}

#[test]
fn scripts_become_tasks_with_installed_programs_and_their_text_as_it_is() {
    let ws = Workspace::new(
        "tasks_from = 'package.json'\nrule.t.needs = ['web:build:css']\nmodule.web.tasks_from = 'package.json'",
    );
    ws.write("package.json", r#"{"scripts": {"t": "tool {input} '{{x}}'"}}"#);
    ws.write("web/package.json", r#"{"scripts": {"build:css": "tool css > out"}}"#);
    ws.write("node_modules/.bin/tool", "#!/bin/sh\necho tool got \"$@\"");
    ws.sh("chmod +x node_modules/.bin/tool");
    ws.ox("run t -- more").assert_ran(["web:build:css", "t"]).assert_says("tool got {input} {{x}} more");
    assert_eq!(ws.read("web/out"), "tool got css\n");
    ws.ox("run t -- more").assert_ran_nothing();

    ws.write("package.json", r#"{"scripts": 1}"#);
    ws.ox("run t").assert_fails(["cannot take tasks from `package.json`", "line 1", "Oxymakefile.toml:1"]);
    ws.remove("package.json");
    ws.ox("run t").assert_fails(["cannot read `package.json`"]);
}

#[test]
fn a_script_with_hooks_is_run_with_them() {
    let ws = Workspace::new("tasks_from = 'package.json'");
    ws.write("package.json", r#"{"scripts": {"pret": "echo before", "t": "echo main", "postt": "echo after"}}"#);
    if have("npm") {
        let run = || ws.ox_with("run t -- x", |ox| ox.env("npm_config_cache", ws.outside("npm")));
        run().assert_ran(["t"]).assert_says("before\nmain x\nafter\n");
        run().assert_ran_nothing();
    }
}

#[test]
fn a_script_that_moves_from_its_package_into_the_workflow_runs_again() {
    let ws = Workspace::new("tasks_from = 'package.json'");
    ws.write("package.json", r#"{"scripts": {"t": "echo $PATH"}}"#);
    ws.ox("run t").assert_ran(["t"]).assert_says("node_modules/.bin:");
    ws.write("Oxymakefile.toml", "rule.t = { shell = 'echo $PATH', cwd = '.' }");
    ws.ox("run t").assert_ran(["t"]).assert_says("the search path");
}

#[test]
fn an_entry_of_scripts_that_is_not_text_is_no_task() {
    let ws = Workspace::new("tasks_from = 'package.json'");
    ws.write("package.json", r#"{"scripts": {"note": ["a comment"], "t": "echo hello"}}"#);
    ws.ox("run t").assert_ran(["t"]);
    ws.ox("run note").assert_fails(["unknown target `note`"]);
}
