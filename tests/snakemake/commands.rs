//! The commands beside `run`, and going over from Snakemake.

use super::{Flow, UPPER};
use rustix::process::Signal;
use serde_json::json;

#[test]
fn what_snakemake_has_made_is_adopted_even_without_its_temporary_files() {
    let snakefile = UPPER.replace("output: \"upper/{sample}.txt\"", "output: temp(\"upper/{sample}.txt\")");
    let Some(flow) = Flow::new(&snakefile) else { return };
    flow.snakemake();
    flow.ox("run -n").assert_says("this run replaces 1 output that ox did not make").assert_says("`ox commit`");
    flow.ox("commit").assert_ok().assert_says("3 committed");
    flow.ox("run").assert_ran_nothing().assert_silent_on("warning");
    flow.write("data/a.txt", "x\n");
    flow.ox("run").assert_ran(["upper-a", "upper-b", "join"]).assert_silent_on("warning");
    assert_eq!(flow.read("all.txt"), "X\nB\n");
}

#[test]
fn what_snakemake_would_make_again_is_not_adopted() {
    let Some(flow) = Flow::new(UPPER) else { return };
    flow.snakemake();
    flow.sh("echo x > data/a.txt; touch -d tomorrow data/a.txt");
    flow.ox("commit").assert_fails(["job `upper-a`", "would run it again", "1 committed"]);
    let run = flow.ox("run").assert_ran(["upper-a", "join"]).assert_says("this run replaces 2 outputs");
    assert!(run.stderr.find("this run replaces") < run.stderr.find("it is kept in"));
}

#[test]
fn the_commands_that_look_know_its_rules_and_jobs() {
    let Some(flow) = Flow::new(UPPER) else { return };
    flow.sh("mkdir workflow; mv Snakefile workflow");
    flow.ox("status").assert_ok().assert_says("upper-a: stale");
    assert!(!flow.exists(".oxymake") && !flow.exists(".snakemake"));
    flow.ox("run upper-a").assert_ran(["upper-a"]);
    flow.ox_with("run ../upper/b.txt", |command| command.current_dir(flow.path("data"))).assert_ran(["upper-b"]);
    flow.ox("run -f workflow/Snakefile --forcerun upper").assert_ran(["upper-a", "upper-b", "join"]);
    let edges = json!([{"from": "upper", "to": "join"}, {"from": "join", "to": "all"}]);
    assert_eq!(flow.ox("dag --json").json(), json!({"nodes": ["all", "upper", "join"], "edges": edges}));
    for (command, expected) in [
        ("plan --level rules", "makes upper/{sample}.txt"),
        ("explain all.txt", "join  (workflow/Snakefile:9)"),
        ("history all.txt", "join"),
        ("history --rule upper", "upper-b"),
        ("show all.txt", "cat upper/a.txt upper/b.txt > all.txt"),
        ("query rdeps(upper-a)", "join"),
        ("lint", "workflow/Snakefile is valid: 3 rules, 3 jobs, 2 sources"),
        ("invalidate --rule join", "1 job will run again"),
    ] {
        flow.ox(command).assert_ok().assert_says(expected);
    }
    flow.ox("report -o report.html").assert_ok();
    assert!(flow.read("report.html").contains("upper-a"));
    flow.ox("run uper").assert_fails(["there is no rule `uper`"]);
}

#[test]
fn an_audit_names_what_a_script_reads_and_not_what_snakemake_does() {
    let Some(flow) = Flow::new("\nconfigfile: 'c.yaml'\nrule a:\n    output: 'out'\n    script: 'a.py'") else {
        return;
    };
    flow.write("c.yaml", "a: 1\n");
    flow.write("a.py", "open(snakemake.output[0], 'w').write('')\n");
    flow.ox("run --audit").assert_ran(["a"]).assert_ok();
    flow.append("a.py", "open('data/a.txt').read()\n");
    flow.ox("run --audit").assert_fails(["read `data/a.txt`, which"]);
}

#[test]
fn a_watch_sees_a_new_sample_and_an_edited_rule() {
    let Some(flow) = Flow::new(UPPER) else { return };
    let (watch, holds) = (flow.start_with("watch", |it| it), |text: &str| flow.sh("cat all.txt || true") == text);
    flow.wait_until("the first run has ended", || holds("A\nB\n"));
    flow.write("data/c.txt", "c\n");
    flow.wait_until("the sample is in", || holds("A\nB\nC\n"));
    flow.edit("a-z A-Z", "abc xyz");
    flow.wait_until("the rule has run", || holds("x\ny\nz\n"));
    watch.signal(Signal::INT);
    watch.wait();
}

#[test]
fn an_interrupt_stops_a_run_block_and_leaves_no_output() {
    let Some(flow) =
        Flow::new("\nrule a:\n    output: 'out'\n    run: shell('echo $$ > {output}; cp out pid; sleep 600')")
    else {
        return;
    };
    let run = flow.start_with("run", |it| it);
    flow.wait_for("pid");
    run.signal(Signal::INT);
    run.wait().assert_code(130);
    assert!(!flow.exists("out"));
    flow.wait_until("the job has ended", || flow.sh("ps -o stat= -p $(cat pid) | grep -v Z || true").is_empty());
}
