//! `ox` goes by what a plugin declares. Each test gives a built-in's bytes another name, with and without an ability.

use super::builtins::EVERYTHING;
use super::{Project, frozen};
use crate::support::{have, repository};
use std::fs;

/// The custom section that declares these abilities, made as the manual says.
pub fn section(abilities: &str) -> Vec<u8> {
    let body = [b"\x0cox:abilities", abilities.as_bytes()].concat();
    [&[0, body.len() as u8 | 128, (body.len() >> 7) as u8], &body[..]].concat()
}

/// A built-in's bytes. Blanks stand in the place of the ability `without`, if that is not empty.
fn bytes(builtin: &str, without: &str) -> Vec<u8> {
    let mut bytes = fs::read(repository(&format!("host/builtin/{builtin}.wasm"))).unwrap();
    if !without.is_empty() {
        let at = bytes.windows(without.len()).position(|word| word == without.as_bytes()).unwrap();
        bytes[at..at + without.len()].fill(b' ');
    }
    bytes
}

/// Gives `check` a project in which the built-in is the plugin `mine`: first as it is, and then without the ability.
fn with_and_without(builtin: &str, ability: &str, rules: &str, check: impl Fn(&mut Project, bool)) {
    for is_declared in [true, false] {
        let mut project = Project::new(&format!("{rules}\n[plugin.mine]\npath = 'mine.wasm'\n{EVERYTHING}"));
        project.write("mine.wasm", bytes(builtin, if is_declared { "" } else { ability }));
        project.write("in.txt", "text\n");
        project.sh("touch pyproject.toml uv.lock .python-version");
        for program in ["docker", "uv"] {
            project.stand_in(program, r#"if [ "$1" = run ]; then exec "${@: -3}"; fi; printf '%064d\n' 0"#);
        }
        check(&mut project, is_declared);
    }
}

#[track_caller]
fn assert_reruns(project: &Project, args: &str, expected: bool) {
    let outcome = project.ox(args);
    _ = if expected { outcome.assert_ran(["job"]) } else { outcome.assert_ran_nothing() };
}

const TASK: &str = "rule.job = { executor = 'mine', shell = 'cat in.txt' }";

#[test]
fn the_tasks_of_an_executor_that_runs_locally_are_traced() {
    with_and_without("shell", "runs_locally", TASK, |project, is_declared| {
        project.ox("run job").assert_ran(["job"]);
        assert_reruns(project, "run job", !is_declared);
        project.write("in.txt", "other");
        project.ox("run job").assert_ran(["job"]);
    });
}

#[test]
fn the_tasks_of_an_environment_that_runs_elsewhere_are_not_traced() {
    let rules = "rule.job = { environment = { mine = 'tool:1' }, shell = 'cat in.txt', trace = true }";
    with_and_without("container", "runs_elsewhere", rules, |project, is_declared| {
        let outcome = project.ox("run job").assert_ran(["job"]);
        _ = if is_declared { outcome.assert_says("is not traced") } else { outcome.assert_silent_on("is not traced") };
    });
}

#[test]
fn a_complete_fingerprint_keeps_grants_and_resources_out_of_the_key() {
    let rules = "rule.job = { executor = 'mine', output = 'out', shell = 'touch out', resources = { disk = 1 } }";
    with_and_without("shell", "has_complete_fingerprint", rules, |project, is_declared| {
        project.ox("run").assert_ran(["job"]);
        project.set("UNRELATED", "1");
        assert_reruns(project, "run", !is_declared);
        project.edit("disk = 1", "disk = 2");
        assert_reruns(project, "run", !is_declared);
    });
}

#[test]
fn a_complete_fingerprint_can_ask_for_the_resources_to_count() {
    if !have("python3") {
        return;
    }
    let rule = "executor = 'mine', output = 'out', run = 'open(output[0], \"w\")', resources = { disk = 1 }";
    with_and_without("python", "has_complete_fingerprint", &format!("rule.job = {{ {rule} }}"), |project, _| {
        project.ox("run").assert_ran(["job"]);
        project.edit("disk = 1", "disk = 2");
        project.ox("run").assert_ran(["job"]);
    });
}

#[test]
fn pinned_code_keeps_its_result_if_a_comment_is_added_during_the_job() {
    if !have("python3") {
        return;
    }
    let rules = "rule.job = { executor = 'mine', output = 'out.json', call = 'steps:job' }";
    with_and_without("python", "pins_code", rules, |project, is_declared| {
        project.write("steps.py", "def job():\n    open('started', 'w')\n    return open('go').read()\n");
        project.sh("mkfifo go");
        let running = project.start("run");
        project.wait_for("started");
        project.append("steps.py", "# Reviewed.\n");
        project.sh("echo > go; rm go; touch go");
        running.wait().assert_ran(["job"]);
        assert_reruns(project, "run", !is_declared);
    });
}

#[test]
fn an_executor_or_an_environment_that_shares_memory_keeps_a_never_value_off_the_disk() {
    if !have("python3") {
        return;
    }
    for (builtin, choice) in [("python", "executor = 'mine'"), ("uv", "environment = { mine = 'pyproject.toml' }")] {
        let rules = format!(
            "rule.job = {{ input = 'value.json', output = 'out.json', call = 'steps:job', {choice} }}
             rule.first = {{ output = [{{ path = 'value.json', materialize = 'never' }}], call = 'steps:first' }}"
        );
        with_and_without(builtin, "shares_memory", &rules, |project, is_declared| {
            project
                .write("steps.py", "import os\ndef first(): return 1\ndef job(_): return os.path.islink('value.json')");
            project.ox("run out.json").assert_ran(["first", "job"]);
            assert_eq!(project.read("out.json"), is_declared.to_string(), "{builtin}");
        });
    }
}

#[test]
fn an_environment_that_wraps_any_command_is_asked_once_for_all_rules() {
    let rules = "rule.a = { environment = { mine = 'tool:1' }, output = 'a', shell = 'touch a' }
                 rule.b = { environment = { mine = 'tool:1' }, output = 'b', shell = 'touch b', with.x = 1 }";
    with_and_without("container", "wraps_any_command", rules, |project, is_declared| {
        project.ox("run a b").assert_ran(["a", "b"]);
        let questions = project.take_calls("docker").into_iter().filter(|call| call.contains("inspect"));
        assert_eq!(questions.count(), if is_declared { 1 } else { 2 });
    });
}

#[test]
fn a_result_made_from_links_is_foreseen_under_a_mode_that_makes_symlinks() {
    if !have("tar") {
        return;
    }
    let rules = "rule.job = { input = 'page', output = 'site', shell = 'tar cf site page' }
                 rule.page = { output = 'page', shell = 'echo one > page' }";
    with_and_without("symlink", "makes_symlinks", rules, |project, is_declared| {
        project.ox("run site --checkout-mode mine").assert_ran(["page", "job"]);
        project.remove("page");
        let outcome = project.ox("run -n site --checkout-mode mine").assert_ok();
        _ = if is_declared { outcome.assert_silent_on("link") } else { outcome.assert_says("link") };
    });
}

#[test]
fn a_mode_that_only_copies_is_not_offered_new_outputs() {
    for (abilities, is_offered) in [("", true), ("only_copies", false)] {
        let project = Project::new("rule.job = { output = 'a.big', shell = 'echo > a.big' }\nplugin.mine.path = 'm'");
        // This one does make links, which shows whether it was asked.
        project.write("m", [fs::read(frozen("checkout")).unwrap(), section(abilities)].concat());
        project.ox("run --checkout-mode mine").assert_ran(["job"]);
        assert_eq!(project.path("a.big").is_symlink(), is_offered);
    }
}

#[test]
fn a_plugin_that_a_job_builds_has_the_abilities_of_its_latest_build() {
    let build = "rule.build = { input = 'source', output = 'mine.wasm', shell = 'cp source mine.wasm' }";
    let project = Project::new(&format!("{TASK}\n{build}\n[plugin.mine]\npath = 'mine.wasm'\n{EVERYTHING}"));
    project.write("in.txt", "text\n");
    for without in ["", "runs_locally"] {
        project.write("source", bytes("shell", without));
        project.ox("run job").assert_ran(["build", "job"]);
        assert_reruns(&project, "run job", !without.is_empty());
    }
}

#[test]
fn a_plugin_that_is_made_on_demand_counts_as_it_would_be_and_is_put_in_place_to_be_asked() {
    let rules = "rule.job = { executor = 'mine', input = 'in.txt', output = 'out', shell = 'cp in.txt out' }\n\
        [rule.build]\ninput = 'source'\nshell = 'cp source mine.wasm'\n\
        output = [{ path = 'mine.wasm', materialize = 'final' }]";
    let project = Project::new(&format!("{rules}\n[plugin.mine]\npath = 'mine.wasm'\n{EVERYTHING}"));
    project.write("in.txt", "text\n");
    for without in ["", "runs_locally"] {
        project.write("source", bytes("shell", without));
        project.ox("run out").assert_ran(["build", "job"]);
    }
    project.write("source", bytes("shell", ""));
    project.sh("rm -r .oxymake/state out");
    project.ox("run out").assert_ran_nothing();
    assert_eq!((&*project.read("out"), project.exists("mine.wasm")), ("text\n", false));
}

#[test]
fn a_run_with_nothing_to_do_reads_abilities_without_compiling() {
    let mut project =
        Project::new(&format!("{TASK}\n[plugin.mine]\npath = 'mine.wasm'\n{EVERYTHING}")).with_own_cache();
    project.set("OX_LOG", "debug");
    project.write("mine.wasm", bytes("shell", ""));
    project.write("in.txt", "text\n");
    project.ox("run job").assert_ran(["job"]).assert_says("compiling plugin mine");
    project.sh("rm -r ../xdg/ox/compiled");
    project.ox("run job").assert_ran_nothing().assert_silent_on("compiling plugin mine");
}

#[test]
fn inspect_lists_the_abilities_of_all_sections() {
    let project = Project::new("");
    let old = project.ox_with("plugin inspect --json", |ox| ox.arg(frozen("executor"))).assert_ok().json();
    assert_eq!(old["abilities"], serde_json::json!([]));

    project.write("p.wasm", [bytes("shell", ""), section("pins_code"), section("shares_memory")].concat());
    let all = ["runs_locally", "shares_memory", "has_complete_fingerprint", "pins_code"];
    assert_eq!(project.ox("plugin inspect --json p.wasm").json()["abilities"], serde_json::json!(all));
    project.ox("plugin inspect p.wasm").assert_says(&all.join(", "));
}

#[test]
fn an_unknown_ability_or_one_of_another_kind_is_refused() {
    for ability in ["runs_anywhere", "only_copies"] {
        let project = Project::shouting("");
        project.write("upper.wasm", [fs::read(frozen("executor")).unwrap(), section(ability)].concat());
        project.ox("run").assert_fails(["upper", ability, "hint:"]);
        project.ox("plugin inspect upper.wasm").assert_fails([ability]);
        assert!(!project.exists("out.txt"));
    }
}

#[test]
fn a_plugin_with_a_complete_fingerprint_may_not_ask_for_a_list_of_reads() {
    let project = Project::probing(r#"allow = { run = ["echo"] }"#, r#"do = "reads-file""#);
    project.ox("run out.txt").assert_ran(["try"]);
    let probe = fs::read(project.path("stranger.wasm")).unwrap();
    project.write("stranger.wasm", [probe, section("has_complete_fingerprint")].concat());
    project.ox("run out.txt").assert_fails(["reads-file", "has_complete_fingerprint"]);
}
