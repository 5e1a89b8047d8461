//! Each kind of third-party plugin works wherever a built-in one does. The plugins are the frozen ones.

use super::{Project, build, digest, frozen};
use rustix::process::Signal;

#[test]
fn a_rule_with_a_plugin_executor_needs_no_shell_and_is_cached() {
    let project = Project::shouting(&format!("blake3 = \"{}\"", digest(&frozen("executor"))));
    project.ox("run").assert_ran(["shout"]);
    assert_eq!(project.read("out.txt"), "QUIET\n");

    project.remove("out.txt");
    project.ox("run").assert_ran_nothing().assert_restored(["shout"]);
    project.write("in.txt", "louder\n");
    project.ox("run").assert_ran(["shout"]);
    assert_eq!(project.read("out.txt"), "LOUDER\n");
}

#[test]
fn a_plugins_path_starts_at_the_workflow_and_its_files_at_the_rules_folder() {
    let project = Project::shouting(r#"allow = { run = ["cat"] }"#);
    project.append("Oxymakefile.toml", "cwd = \"sub\"\nwith = { program = \"cat\" }\n");
    project.write("sub/keep", "");
    project.ox_with("run", |ox| ox.current_dir(project.path("sub"))).assert_ran(["shout"]);
    assert_eq!(project.read("out.txt"), "quiet\n");
}

#[test]
fn an_executor_is_a_key_of_environment() {
    let workflow = r#"
        [rule.show]
        environment = { wrapper = "one" }
        output = "out.txt"
        shell = "echo $WRAPPED > out.txt"
    "#;
    let project =
        Project::new(workflow).with_plugin("wrapper", &frozen("executor"), r#"allow = { env = ["WRAPPED"] }"#);
    project.ox("run").assert_ran(["show"]);
    assert_eq!(project.read("out.txt"), "one\n");

    project.edit(r#""one""#, r#""two""#);
    project.ox("run").assert_ran(["show"]);
    assert_eq!(project.read("out.txt"), "two\n");
}

/// A rule whose files have the names that the frozen validator and checkout mode react to.
const JOIN: &str = r#"
[rule.join]
input = ["a.trusted", "b.txt"]
output = ["out.big", "out.txt"]
shell = "cat {input} | tee {output}"
"#;

fn joining(name: &str, plugin: &std::path::Path) -> Project {
    let project = Project::new(JOIN).with_plugin(name, plugin, "");
    // Old files: whatever the validator says, the host hashes one that is as young as its record.
    project.sh("echo a > a.trusted; echo b > b.txt; touch -d 2001-01-01 a.trusted b.txt");
    project
}

#[test]
fn a_validator_decides_which_files_are_read_again() {
    let project = joining("by-name", &frozen("validator"));
    project.ox("run --cache-validation by-name").assert_ran(["join"]);
    project.ox("run --cache-validation by-name").assert_ran_nothing();

    project.write("a.trusted", "unseen\n");
    project.ox("run --cache-validation by-name").assert_ran_nothing();
    project.write("b.txt", "seen\n");
    project.ox("run --cache-validation by-name").assert_ran(["join"]);
}

#[test]
fn what_a_validator_wrongly_trusted_is_found_by_the_next_one() {
    let project = joining("by-name", &frozen("validator"));
    project.ox("run").assert_ran(["join"]);
    project.write("a.trusted", "edited\n");
    project.ox("run --cache-validation by-name").assert_ok();

    project.ox("run").assert_ok();
    assert_eq!(project.read("out.txt"), "edited\nb\n");
}

#[test]
fn a_validator_that_traps_or_miscounts_is_named_and_not_believed() {
    for input in ["b.txt", "trap"] {
        let project = joining("sloppy", &build::guest("bad_validator"));
        project.edit("b.txt", input);
        project.write(input, "old\n");
        project.ox("run").assert_ran(["join"]);

        project.write(input, "new\n");
        project.ox("run --cache-validation sloppy").assert_fails(["sloppy"]);
        project.ox("run").assert_ran(["join"]);
    }
}

#[test]
fn a_checkout_mode_places_some_files_and_leaves_the_rest_to_the_next() {
    for (args, table) in
        [("run --checkout-mode link-big,copy", ""), ("run", "[cache]\ncheckout = [\"link-big\", \"copy\"]")]
    {
        let project = joining("link-big", &frozen("checkout"));
        project.append("Oxymakefile.toml", table);
        project.ox(args).assert_ran(["join"]);
        project.sh("rm out.big out.txt");

        project.ox(args).assert_ran_nothing().assert_restored(["join"]);
        assert!(project.path("out.big").is_symlink() && !project.path("out.txt").is_symlink());
        assert_eq!([project.read("out.big"), project.read("out.txt")], ["a\nb\n"; 2]);
    }
}

#[test]
fn a_checkout_mode_that_places_nothing_or_wrong_bytes_fails_the_job_and_spoils_nothing() {
    let workflow = "[rule.make]\noutput = \"{name}\"\nshell = \"echo right > {output}\"\n";
    for name in ["nothing", "wrong-bytes", "trap"] {
        let project = Project::new(&workflow.replace("{name}", name));
        let project = project.with_plugin("liar", &build::guest("bad_checkout"), r#"allow = { run = ["cp"] }"#);
        project.write("forged", "wrong\n");
        project.ox("run").assert_ran(["make"]);
        project.remove(name);

        project.ox("run --checkout-mode liar").assert_fails(["liar", name]);
        project.ox("run").assert_ran_nothing();
        assert_eq!(project.read(name), "right\n");
    }
}

const TWO_JOBS: &str = r#"
[rule.all]
input = ["one.txt", "two.txt"]

[rule.one]
output = "one.txt"
shell = "echo ${QUEUED-direct} > {output}"

[rule.two]
output = "two.txt"
shell = "echo ${QUEUED-direct} > {output}"
"#;

/// A queue that runs each script at once, in the background and away from the workspace.
const QUEUE: &str = r#"case $1 in
  submit) (cd /; QUEUED=queued sh "$3"; touch "$outside/$2.over") </dev/null &>/dev/null & echo "$2" ;;
  poll) test -e "$outside/$2.over" ;;
esac"#;

fn queueing(script: &str) -> Project {
    let project = Project::new(TWO_JOBS).with_plugin("batch", &frozen("scheduler"), r#"allow = { run = ["queue"] }"#);
    project.stand_in("queue", script);
    project
}

#[test]
fn a_scheduler_places_every_job_of_a_run_and_does_not_count_in_the_key() {
    let project = queueing(QUEUE);
    project.ox("run --executor batch").assert_ran(["one", "two"]);
    assert_eq!([project.read("one.txt"), project.read("two.txt")], ["queued\n"; 2]);
    project.ox("run").assert_ran_nothing();
}

#[test]
fn a_rule_chooses_a_scheduler_or_stays_local() {
    for (args, line) in
        [("run", "[rule.one]\nexecutor = \"batch\""), ("run --executor batch", "[rule.two]\nexecutor = \"local\"")]
    {
        let project = queueing(QUEUE);
        project.edit(line.lines().next().unwrap(), line);
        project.ox(args).assert_ran(["one", "two"]);
        assert_eq!([project.read("one.txt"), project.read("two.txt")], ["queued\n", "direct\n"]);
    }
}

#[test]
fn what_a_rule_asks_of_its_scheduler_is_not_taken_from_this_machine() {
    // Neither job ends before both are in the queue.
    let project = queueing(
        &QUEUE.replace("poll) test -e", r#"poll) test -e "$outside/one.over" -a -e "$outside/two.over" -a -e"#),
    );
    for rule in ["[rule.one]", "[rule.two]"] {
        project.edit(rule, &format!("{rule}\nexecutor = 'batch'\nresources.cpu = 100000\ntimeout = '60s'"));
    }
    project.ox("run").assert_ran(["one", "two"]);
}

#[test]
fn a_job_that_fails_in_the_queue_shows_what_it_printed() {
    let project = queueing(QUEUE);
    project.edit("> {output}", "> {output}; echo out of $((6 * 7)) >&2; exit 3");
    project.ox("run one.txt --executor batch").assert_fails(["out of 42"]);
    assert!(!project.exists("one.txt"));
}

#[test]
fn a_job_that_the_scheduler_gives_up_on_fails_with_its_reason() {
    let project = queueing("[ $1 = submit ] && echo 7 || exit 2");
    project.ox("run one.txt --executor batch").assert_fails(["the queue lost its node"]);
}

#[test]
fn an_interrupt_cancels_what_was_submitted() {
    let project = queueing(r#"case $1 in submit) echo 7 ;; poll) touch "$outside/polled"; exit 1 ;; esac"#);
    let run = project.start("run one.txt --executor batch");
    project.wait_for("../polled");
    run.signal(Signal::INT);
    run.wait().assert_code(130);
    assert!(project.take_calls("queue").contains(&"cancel 7".into()));
}

#[test]
fn a_scheduler_that_loses_a_job_fails_it() {
    for rule in ["no_ticket", "no_answer", "trap", "never_ran"] {
        let project = Project::new(&format!("[rule.{rule}]\noutput = \"out\"\nshell = \"touch out\""));
        let project = project.with_plugin("careless", &build::guest("bad_scheduler"), "");
        project.ox("run --executor careless").assert_fails(["careless", rule]);
        project.ox("run").assert_ran([rule]);
    }
}
