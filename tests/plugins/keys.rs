//! What a third-party plugin adds to a job's key.

use super::Project;

#[test]
fn another_build_of_a_plugin_reruns_its_jobs_and_the_old_one_restores_them() {
    let project = Project::shouting("");
    project.ox("run").assert_ran(["shout"]);

    // An empty custom section called `x`: other bytes, and still a component.
    project.sh(r"cp upper.wasm old.wasm; printf '\0\2\1x' >> upper.wasm");
    project.ox("run").assert_ran(["shout"]).assert_says("upper");

    project.sh("mv old.wasm upper.wasm");
    project.ox("run").assert_ran_nothing();
}

#[test]
fn a_plugins_place_and_limits_do_not_count() {
    let project = Project::shouting("");
    project.ox("run").assert_ran(["shout"]);

    project.sh("mkdir tools; mv upper.wasm tools/");
    project.edit(r#""upper.wasm""#, "\"tools/upper.wasm\"\nlimits = { memory = \"64M\" }");
    project.ox("run").assert_ran_nothing();
}

#[test]
fn settings_take_placeholders_and_count() {
    let project = Project::shouting("");
    project.append("Oxymakefile.toml", "with = { suffix = \"{config.mark} {input}\" }\n[config]\nmark = \"!\"\n");
    project.ox("run").assert_ran(["shout"]);
    assert_eq!(project.read("out.txt"), "QUIET\n! in.txt");

    project.ox("run --set mark=?").assert_ran(["shout"]);
    assert_eq!(project.read("out.txt"), "QUIET\n? in.txt");
    project.ox("run").assert_ran_nothing().assert_restored(["shout"]);
}

#[test]
fn a_granted_program_counts_by_its_content() {
    let project = Project::shouting(r#"allow = { run = ["show"] }"#);
    project.append("Oxymakefile.toml", "with = { program = \"show\" }\n");
    project.stand_in("show", "echo first");
    project.ox("run").assert_ran(["shout"]);
    project.sh("touch ../bin/show");
    project.ox("run").assert_ran_nothing();

    project.stand_in("show", "echo second");
    project.ox("run").assert_ran(["shout"]).assert_says("show");
    assert_eq!(project.read("out.txt"), "second\n");
}

#[test]
fn a_granted_variable_counts_by_its_value() {
    let mut project =
        Project::probing(r#"allow = { run = ["echo"], env = ["FLAVOUR"] }"#, r#"do = "variable", target = "FLAVOUR""#);
    project.set("FLAVOUR", "mint");
    project.ox("run out.txt").assert_ran(["try"]);
    project.set("UNRELATED", "1");
    project.ox("run out.txt").assert_ran_nothing();

    project.set("FLAVOUR", "lime");
    project.ox("run out.txt").assert_ran(["try"]).assert_says("FLAVOUR");
    assert_eq!(project.read("out.txt"), "lime");
}

const READS_NOTES: &str = r#"allow = { run = ["echo"], read = ["notes"] }"#;

#[test]
fn a_file_that_a_plugin_read_becomes_an_input() {
    let project = Project::probing(READS_NOTES, r#"do = "read", target = "notes/a""#);
    project.write("notes/a", "one");
    project.ox("run out.txt").assert_ran(["try"]);
    project.write("notes/unread", "");
    project.ox("run out.txt").assert_ran_nothing();

    project.write("notes/a", "two");
    project.ox("run out.txt").assert_ran(["try"]).assert_says("notes/a");
    assert_eq!(project.read("out.txt"), "two");
}

#[test]
fn a_new_file_in_a_folder_that_a_plugin_listed_is_a_change() {
    let project = Project::probing(READS_NOTES, r#"do = "list", target = "notes""#);
    project.write("notes/b", "");
    project.ox("run out.txt").assert_ran(["try"]);
    project.ox("run out.txt").assert_ran_nothing();

    project.write("notes/a", "");
    project.ox("run out.txt").assert_ran(["try"]);
    assert_eq!(project.read("out.txt"), "ab");
}

#[test]
fn a_fingerprint_is_asked_for_again_when_what_it_read_changes() {
    let project = Project::probing(READS_NOTES, r#"do = "read", target = "notes/a", early = true"#);
    project.write("notes/a", "one");
    project.ox("run out.txt").assert_ran(["try"]);
    project.write("notes/a", "two");
    project.ox("run out.txt").assert_ran(["try"]).assert_says("notes/a changed");
}

#[test]
fn a_run_with_nothing_to_do_does_not_ask_for_a_fingerprint_again() {
    let project =
        Project::probing(r#"allow = { run = ["echo", "slow"] }"#, r#"do = "run", target = "slow", early = true"#);
    project.stand_in("slow", "echo 1.0");
    project.ox("run out.txt").assert_ran(["try"]);
    assert!(!project.take_calls("slow").is_empty());

    project.ox("run out.txt").assert_ran_nothing();
    assert_eq!(project.take_calls("slow"), [""; 0]);
}

#[test]
fn a_file_in_a_fingerprint_counts_by_its_content_or_its_absence() {
    let project = Project::probing(READS_NOTES, r#"do = "key-file", target = "notes/a""#);
    project.write("notes/keep", "");
    project.ox("run out.txt").assert_ran(["try"]);
    for content in ["", "text"] {
        project.write("notes/a", content);
        project.ox("run out.txt").assert_ran(["try"]);
    }
    project.remove("notes/a");
    project.ox("run out.txt").assert_ran_nothing();
}
