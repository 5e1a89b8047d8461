//! The directives and flags of a Snakefile, and what is refused.

use super::{Flow, SPLIT, UPPER};
use crate::support::{Workspace, installed, repository};

const MARKED: &str = r#"
rule all:
    input: "final", "folder", "logs/first.log"
rule first:
    input: "data/a.txt", ancient("data/b.txt")
    output: temp("passing")
    log: "logs/first.log"
    shell: "echo noted > {log}; cat {input} > {output}"
rule final:
    input: "passing"
    output: protected("final"), ensure("checked", non_empty=True)
    benchmark: "final.tsv"
    shadow: "minimal"
    shell: "cp {input} final; cp {input} checked; echo > litter"
rule folder:
    output: directory("folder")
    retries: 1
    resources: size=lambda _, attempt: 10 * attempt
    shell: "test {resources.size} = 20; mkdir {output}; echo {resources.size} > {output}/size"
"#;

#[test]
fn marked_files_and_attempts_work_under_the_oldest_and_the_newest_snakemake() {
    for flow in ["snakemake", "snakemake-oldest"].into_iter().filter_map(|it| Flow::under(it, MARKED)) {
        flow.ox("run").assert_ok();
        assert_eq!(flow.sh("cat final logs/first.log folder/size; stat -c %A final"), "a\nb\nnoted\n20\n-r--r--r--\n");
        assert!(flow.read("final.tsv").starts_with("s\th:m:s\tmax_rss\tmax_vms"));
        assert!(!flow.exists("passing") && !flow.exists("litter"));
        flow.write("data/b.txt", "x\n");
        flow.remove("final.tsv");
        flow.ox("run").assert_ran_nothing();
        flow.write("data/a.txt", "y\n");
        flow.ox("run").assert_fails(["`final` is protected"]);
        flow.sh(": > data/a.txt; : > data/b.txt");
        flow.ox("run --force").assert_fails(["unexpected empty output"]);
        assert!(!flow.exists("checked"));
    }
}

#[test]
fn a_failed_job_keeps_its_log_and_calls_the_handlers() {
    let snakefile = r#"
onstart: shell("echo start >> calls")
onsuccess: shell("echo success >> calls")
onerror: shell("cat {log} >> calls")
rule a:
    input: "data/a.txt"
    output: "out"
    log: "a.log"
    shell: "echo job >> calls; cp {input} {log}; cp {input} {output}; grep -q x {input} | cat"
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.ox("run").assert_fails(["see `a.log`"]);
    assert_eq!((flow.read("a.log"), flow.exists("out")), ("a\n".into(), false));
    flow.write("data/a.txt", "x\n");
    flow.ox("run").assert_ran(["a"]).assert_silent_on("warning");
    flow.ox("run").assert_ran_nothing();
    assert_eq!(flow.read("calls"), "start\njob\nfailed a: it exited with code 1\nstart\njob\nsuccess\n");
    flow.sh("rm a.log out");
    flow.ox("run out").assert_restored(["a"]);
    assert_eq!(flow.read("a.log"), "x\n");
}

#[test]
fn threads_priorities_limits_and_a_profile_take_effect() {
    let snakefile = r#"
rule all:
    input: "low", "high"
for name, rank in ("low", -1), ("high", 5):
    rule:
        name: name
        output: name
        priority: rank
        threads: 8
        resources: disks=1
        shell: "mkdir busy; echo {output} {threads} $OMP_NUM_THREADS {config[word]} >> order; rmdir busy; echo > {output}"
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.write(
        "profiles/default/config.yaml",
        "set-threads:\n  low: 1\nconfig: [word=w]\nresources: [disks=1]\nlatency-wait: 9\n",
    );
    flow.ox("run --cores 3").assert_ok().assert_says("ox takes no `latency-wait` from the profile");
    assert_eq!(flow.sh("sort order; rm order"), "high 3 3 w\nlow 1 1 w\n");
    flow.ox("run --cores 1 --forcerun low --forcerun high").assert_ok();
    assert_eq!(flow.read("order"), "high 1 1 w\nlow 1 1 w\n");
    // As `--config` does, `--set` takes the place of the profile's `config`.
    flow.ox("run --set other=1").assert_fails(["word"]);
}

#[test]
fn a_module_a_wrapper_and_a_working_folder_work() {
    let snakefile = r#"
workdir: "work"
module inner:
    snakefile: "inner.smk"
    config: {"word": "one"}
use rule * from inner as inner_*
rule wrapped:
    default_target: True
    input: "inner"
    output: "out"
    log: "log"
    wrapper: "v1/copy"
"#;
    let Some(flow) = Flow::new(snakefile) else { return };
    flow.write("inner.smk", "rule a:\n    output: 'inner'\n    run: open(output[0], 'w').write(config['word'])\n");
    let wrapper = "from snakemake.shell import shell\nlog = snakemake.log_fmt_shell()\nshell('cp -v {snakemake.input} {snakemake.output} {log}')\n";
    flow.write("../wrappers/v1/copy/wrapper.py", wrapper);
    let run = format!("run --wrapper-prefix file://{}/", flow.outside("wrappers").display());
    flow.ox(&run).assert_ran(["inner_a", "wrapped"]);
    assert_eq!(flow.sh("cat work/out work/log"), "one'inner' -> 'out'\n");
    flow.replace("../wrappers/v1/copy/wrapper.py", "cp -v", "cp");
    flow.ox(&run).assert_ran(["wrapped"]);
}

#[test]
fn what_is_not_supported_is_refused_by_name_before_any_job_runs() {
    for (from, to, named) in [
        ("output: \"upper/{sample}.txt\"", "output: pipe(\"upper/{sample}.txt\")", "rule `upper` uses `pipe()`"),
        ("output: \"all.txt\"", "output: update(\"all.txt\")", "rule `join` uses `update()`"),
        ("input: \"all.txt\"", "input: storage.http(\"http://localhost/a\")", "uses a storage provider"),
    ] {
        let Some(flow) = Flow::new(&UPPER.replace(from, to)) else { return };
        flow.ox("run").assert_fails([named, "which ox does not support", "--> Snakefile:"]);
        assert!(!flow.exists("upper"));
    }
}

#[test]
fn an_error_shows_its_own_line() {
    for (from, to, line, text) in [
        ("rule join:", "rule join", 9, "rule join"),
        ("sample=SAMPLES", "sample=SAMPELS", 10, "NameError"),
        ("input: \"data/{sample}.txt\"", "input: lambda wildcards: {}[wildcards.sample]", 6, "KeyError"),
        ("shell: \"cat {input} > {output}\"", "run:\n        x = (1 +* 2)", 13, "invalid syntax"),
        ("shell: \"cat {input} > {output}\"", "run:\n        x = 1\n        x / 0", 14, "ZeroDivisionError"),
    ] {
        let Some(flow) = Flow::new(&UPPER.replace(from, to)) else { return };
        flow.ox("run").assert_fails([&format!("Snakefile:{line}"), text]).assert_silent_on("Traceback");
    }
}

#[test]
fn a_missing_or_untested_snakemake_is_named() {
    let Some(flow) = Flow::new(UPPER) else { return };
    let Some(bare) = installed("science/bin") else { return };
    flow.ox_with("run", |command| command.env("PATH", "/nowhere")).assert_fails(["`pip install snakemake`"]);
    flow.ox_with("run", |command| command.env("PATH", &bare)).assert_fails(["needs Snakemake", "pip install"]);
    flow.write("../old/snakemake/__init__.py", "__version__ = '8.30.0'");
    flow.ox_with("run", |command| command.env("PYTHONPATH", flow.outside("old")))
        .assert_fails(["Snakemake 8.30.0 is installed, and ox works with 9.0 to 9.27"]);
    Workspace::new("").ox("run --use-conda").assert_fails(["`--use-conda` is for a Snakefile"]);
}

#[test]
fn the_oldest_snakemake_has_checkpoints_run_blocks_and_adoption() {
    let snakefile = SPLIT.replace("shell: \"cat {input} > {output}\"", "run: shell('cat {input} > {output}')");
    let Some(flow) = Flow::under("snakemake-oldest", &snakefile) else { return };
    flow.write("words", "one two");
    flow.snakemake();
    flow.ox("commit").assert_ok();
    flow.write("words", "one six");
    flow.ox("run").assert_ran(["split", "upper-six", "join"]);
    assert_eq!(flow.read("all.txt"), "ONE\nSIX\n");
}

/// `scripts/prove snakemake` runs them all.
#[test]
fn some_of_snakemakes_own_tests_pass() {
    let (Some(flow), Some(tests)) = (Flow::new(""), installed("sources/snakemake/tests")) else { return };
    let path = [crate::support::binary().parent().unwrap().as_os_str(), &flow.path].join(":".as_ref());
    let mut proof = flow.command("python3");
    proof.env("PATH", path).arg(repository("tests/proof/snakemake_suite.py")).arg(tests).arg("verdicts");
    let output =
        proof.args(["test01", "test_checkpoints_dir", "test_module_nested", "test_script_py"]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}
