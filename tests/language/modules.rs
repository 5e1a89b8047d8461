//! Nested workflows: their paths, names, order, config and cache settings.

use super::{out_after, place_of, position, sources};
use crate::support::Workspace;

const PROJECT: &str = r#"
    [config]
    mode = "debug"
    [rule.build]
    input = "src"
    output = "dist/lib"
    needs = ["^build"]
    shell = "echo $(basename $PWD) {config.mode} {input} $(cat src) > {output}"
    [rule.test]
    input = "dist/lib"
    shell = "test -s dist/lib"
"#;

/// The same project in `core`, `web` and `web/ui`. `web` needs `core`, and each of the other two adds keys to a module.
fn monorepo(web_keys: &str, ui_keys: &str) -> Workspace {
    let ws = Workspace::new(&format!(
        "[module.core]\npath = 'core'\n[module.web]\npath = 'web'\nneeds = ['core']\n{web_keys}\n"
    ));
    ws.write("core/Oxymakefile.toml", PROJECT);
    ws.write("web/Oxymakefile.toml", format!("{PROJECT}[module.ui]\npath = 'ui'\n{ui_keys}\n"));
    ws.write("web/ui/Oxymakefile.toml", PROJECT);
    sources(&ws, ["core/src", "web/src", "web/ui/src"]);
    ws
}

const EVERY_BUILD: [&str; 3] = ["core:build", "web:build", "web:ui:build"];

fn built(web_keys: &str, ui_keys: &str) -> Workspace {
    let ws = monorepo(web_keys, ui_keys);
    ws.ox("run :build").assert_ran(EVERY_BUILD);
    ws
}

#[test]
fn a_modules_paths_and_jobs_are_based_in_its_folder_at_any_depth() {
    let ws = monorepo("", "");
    ws.ox("run core:build web/ui/dist/lib").assert_ran(["core:build", "web:ui:build"]);
    assert_eq!(ws.read("core/dist/lib"), "core debug src core/src\n");
    assert_eq!(ws.read("web/ui/dist/lib"), "ui debug src web/ui/src\n");
}

#[test]
fn a_caret_means_that_rule_in_the_needed_modules() {
    let ws = monorepo("", "");
    let run = ws.ox("run web:build").assert_ran(["core:build", "web:build"]);
    assert!(position(&run, "job_completed", "core:build") < position(&run, "job_started", "web:build"));

    ws.write("core/src", "edited");
    ws.ox("run web:build").assert_ran(["core:build", "web:build"]);
    ws.write("web/src", "edited");
    ws.ox("run web:build").assert_ran(["web:build"]);
}

#[test]
fn a_leading_colon_means_that_rule_in_every_module_that_has_it() {
    let ws = built("", "");
    ws.replace("core/Oxymakefile.toml", "rule.test", "rule.bench");
    ws.ox("run :test").assert_ran(["web:test", "web:ui:test"]);
    ws.write("web/ui/src", "edited");
    ws.ox("run :test").assert_ran(["web:ui:build", "web:ui:test"]);
}

#[test]
fn the_root_can_need_a_modules_rule_and_read_its_files() {
    let ws = monorepo("", "");
    ws.append(
        "Oxymakefile.toml",
        "[rule.ship]\ninput = 'web/ui/dist/lib'\nneeds = ['core:test']\noutput = 'out'\nshell = 'cp {input} out'",
    );
    ws.ox("run").assert_ran(["core:build", "core:test", "web:ui:build", "ship"]);
}

#[test]
fn a_module_can_read_a_file_that_its_neighbour_makes() {
    let ws = monorepo("", "");
    ws.append("web/Oxymakefile.toml", "[rule.pack]\ninput = '../core/dist/lib'\noutput = 'p'\nshell = 'cp {input} p'");
    ws.ox("run web:pack").assert_ran(["core:build", "web:pack"]);
    assert_eq!(ws.read("web/p"), ws.read("core/dist/lib"));
}

#[test]
fn config_given_to_a_module_replaces_its_own() {
    let ws = built("config = { mode = 'release' }", "");
    assert_eq!(ws.read("web/dist/lib"), "web release src web/src\n");
    assert_eq!(ws.read("core/dist/lib"), "core debug src core/src\n");
}

#[test]
fn set_reaches_into_modules() {
    let ws = monorepo("config = { mode = 'release' }", "");
    ws.ox("run :build --set mode=fast").assert_ok();
    assert!(["core", "web", "web/ui"].iter().all(|module| ws.read(format!("{module}/dist/lib")).contains("fast")));
}

#[test]
fn a_modules_lists_globs_scripts_and_includes_are_its_own() {
    let ws = Workspace::new("config.names = ['root']\n[module.docs]\npath = 'site/[docs]'");
    ws.write(
        "site/[docs]/Oxymakefile.toml",
        "include = ['rules.toml']\nconfig.names = { glob = '{name}.md' }\nrule.all.input = '{name}.html'",
    );
    ws.write(
        "site/[docs]/rules.toml",
        "[rule.page]\ninput = ['{name}.md', { glob = '*.css' }]\noutput = '{name}.html'\nscript = 'page.sh'",
    );
    ws.write("site/[docs]/page.sh", r#"cat "$OX_INPUTS" > "$OX_WC_name.html""#);
    sources(&ws, ["site/[docs]/intro.md", "site/[docs]/main.css", "other.md", "other.css"]);
    ws.ox("run docs:all").assert_ran(["docs:page-intro"]);
    assert_eq!(ws.read("site/[docs]/intro.html"), "intro.md\nmain.css\n");
}

#[test]
fn modules_nest_deeply() {
    let ws = Workspace::new("");
    for depth in 0..12 {
        ws.write("m/".repeat(depth) + "Oxymakefile.toml", "[module.m]\npath = 'm'");
    }
    ws.write("m/".repeat(12) + "Oxymakefile.toml", "[rule.leaf]\noutput = 'out'\nshell = 'touch out'");
    ws.ox("run :leaf").assert_ran([&("m:".repeat(12) + "leaf")]);
    assert!(ws.exists("m/".repeat(12) + "out"));
}

#[test]
fn cache_settings_are_inherited_at_any_depth() {
    let ws = built("", "");
    ws.ox("run :build").assert_ran_nothing();
    ws.append("Oxymakefile.toml", "[cache]\nsalt = 'new'");
    ws.ox("run :build").assert_ran(EVERY_BUILD);
}

#[test]
fn switching_a_modules_cache_off_reaches_the_modules_inside_it() {
    built("cache = false", "").ox("run :build").assert_ran(["web:build", "web:ui:build"]);
}

#[test]
fn an_inner_module_can_switch_the_cache_on_again() {
    for cache in ["cache = true", "cache = { salt = 'own' }"] {
        built("cache = false", cache).ox("run :build").assert_ran(["web:build"]);
    }
}

#[test]
fn a_modules_salt_covers_it_and_what_it_holds() {
    let ws = built("cache = { salt = 'first' }", "");
    ws.replace("Oxymakefile.toml", "first", "second");
    ws.ox("run :build").assert_ran(["web:build", "web:ui:build"]);
}

#[test]
fn a_module_overrides_some_cache_settings_and_inherits_the_rest() {
    let ws = built("cache = { checkout = ['symlink'] }", "cache = { salt = 'own' }");
    ws.sh("rm -r core/dist web/dist web/ui/dist");
    ws.ox("run :build").assert_restored(EVERY_BUILD);
    assert_eq!(
        ["core", "web", "web/ui"].map(|module| ws.path(module).join("dist/lib").is_symlink()),
        [false, true, true]
    );
}

#[test]
fn a_module_can_have_a_cache_folder_of_its_own() {
    let ws = monorepo("", "");
    ws.append("Oxymakefile.toml", &format!("cache = {{ dir = {:?} }}", ws.outside("web-cache")));
    ws.ox("run :build").assert_ran(EVERY_BUILD);
    ws.sh("rm -r .oxymake core/dist web/dist web/ui/dist");
    ws.ox("run :build").assert_ran(["core:build"]).assert_restored(["web:build", "web:ui:build"]);
}

#[test]
fn a_modules_defaults_stay_inside_it() {
    let ws = super::one_rule("shell = 'false; echo lenient > out'\n[module.sub]\npath = 'sub'");
    ws.write("sub/Oxymakefile.toml", "defaults.strict = true\nrule.job = { output = 'out', shell = 'false; : > out' }");
    assert_eq!(out_after(&ws, "run out"), "lenient\n");
    ws.ox("run sub/out").assert_code(1);
}

#[test]
fn a_mistyped_module_or_rule_gets_the_nearest_name() {
    let ws = monorepo("", "");
    ws.ox("run web:biuld").assert_fails(["web:build"]);
    ws.ox("run :tets").assert_fails(["test"]);
    ws.replace("Oxymakefile.toml", "['core']", "['coer']");
    ws.ox("run :build").assert_fails([&place_of(&ws, "coer"), "`core`"]);
}

#[test]
fn errors_in_a_module_name_its_file() {
    let ws = monorepo("", "");
    ws.write("web/ui/Oxymakefile.toml", "[rule.build]\noutput = 7");
    ws.ox("run :build").assert_fails(["web/ui/Oxymakefile.toml:2:"]);
    ws.remove("core");
    ws.ox("run :build").assert_fails(["core/Oxymakefile.toml"]);
}

#[test]
fn modules_that_hold_each_other_are_refused_with_the_chain() {
    let ws = monorepo("", "");
    ws.append("web/ui/Oxymakefile.toml", "[module.back]\npath = '..'");
    ws.ox("run :build").assert_fails(["web/Oxymakefile.toml", "web/ui/Oxymakefile.toml"]);
}

#[test]
fn modules_that_need_each_other_are_refused_with_the_chain() {
    let ws = monorepo("", "");
    ws.replace("Oxymakefile.toml", "path = 'core'", "path = 'core'\nneeds = ['web']");
    ws.ox("run :build").assert_fails(["core", "web", "cycle"]);
}

#[test]
fn inside_a_module_ox_works_in_the_top_workspace_and_short_names_are_that_modules() {
    let ws = built("", "");
    ws.append("Oxymakefile.toml", "[rule.test]\nshell = 'false'\n[rule.greet]\nshell = 'true'\n");
    ws.append("web/ui/Oxymakefile.toml", "[rule.all]\ninput = 'dist/lib'\n");
    let inside = |folder: &str, args| ws.ox_with(args, |ox| ox.current_dir(ws.path(folder)));
    inside("web", "run test").assert_ran(["web:test"]).assert_silent_on("warning");
    inside("web/ui/dist", "run test greet core:test").assert_ran(["core:test", "greet", "web:ui:test"]);

    ws.ox("run test").assert_code(1);
    for args in ["explain build", "show build", "invalidate -n build", "logs test"] {
        inside("web", args).assert_ok().assert_says("web:");
    }

    ws.sh("echo more | tee -a core/src web/src web/ui/src");
    inside("web/ui", "run").assert_ran(["web:ui:build"]);
    inside("web", "run dist/lib").assert_ran(["core:build", "web:build"]);
    assert_eq!(ws.sh("find . -name .oxymake"), "./.oxymake\n");
}

#[test]
fn a_workflow_below_another_stands_alone_if_it_is_no_module_or_is_named() {
    let ws = monorepo("", "");
    ws.sh("cp -r core stranger");
    ws.ox_with("run build", |ox| ox.current_dir(ws.path("stranger"))).assert_ran(["build"]);
    ws.ox_with("run build -f Oxymakefile.toml", |ox| ox.current_dir(ws.path("core"))).assert_ran(["build"]);
    assert!(!ws.exists(".oxymake"));
}
