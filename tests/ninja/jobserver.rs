//! Sharing `-j` with GNU Make, and with the tools that jobs start.

use super::{project, sh};
use crate::support::ninja::real_ninja;
use crate::support::{Workspace, have, installed};

/// A piece of work. It notes how many are under way, and waits until as many as its argument have been so at once.
const WORK: &str = r#"cd "$(dirname "$0")"; mkdir -p busy; touch busy/$$
count() { ls busy | wc -l; }
count >> counts
until [ "$(sort -n counts | tail -1)" -ge "$1" ]; do count >> counts; sleep 0.01; done
ls -R /usr/include > /dev/null; count >> counts; rm busy/$$
"#;

/// Each of the three tools has six pieces of work, and wants to see `width` at once.
fn workload(width: usize) -> Workspace {
    let ws = project("");
    let work = format!("sh {} {width}", ws.outside("work").display());
    let edges = String::from_iter((0..6).map(|number| format!("build n{number}: work\n")));
    for folder in ["build", "nested"] {
        ws.write(format!("{folder}/build.ninja"), format!("rule work\n  command = {work}\n{edges}"));
    }
    ws.write("nested/Makefile", format!("all: 1 2 3 4 5 6\n1 2 3 4 5 6:\n\t{work}\n"));
    let rules =
        String::from_iter((0..6).map(|number| format!("rule.t{number} = {{ shell = '{work}', trace = false }}\n")));
    ws.write("Oxymakefile.toml", format!("rule.all.needs = ['t0', 't1', 't2', 't3', 't4', 't5']\n{rules}"));
    ws.write("../work", WORK);
    ws
}

#[track_caller]
fn assert_width(ws: &Workspace, script: &str, width: usize) {
    sh(ws, &format!("rm -f ../../counts; cd ..; timeout 50 {script}")).assert_ok().assert_silent_on("warning");
    assert_eq!(ws.sh("sort -n ../counts | tail -1").trim(), width.to_string(), "{script}");
}

/// The first knows only descriptors, and the second uses a named pipe.
fn makes() -> Vec<String> {
    let newer = installed("conda/make/bin/make").map(|make| make.display().to_string());
    have("make").then(|| "make".into()).into_iter().chain(newer).collect()
}

#[test]
fn both_front_ends_join_the_jobserver_of_make() {
    let ws = workload(5);
    ws.write("Makefile", "both: edges tasks\nedges:\n\t+$(NINJA) -C build\ntasks:\n\t+$(OX) run\n");
    for make in makes() {
        assert_width(&ws, &format!("{make} -j5"), 5);
    }
    sh(&ws, "make -C .. -j5 edges").assert_says("ninja: Jobserver mode detected:");
}

#[test]
fn a_jobserver_that_make_has_not_passed_on_draws_a_warning() {
    let ws = workload(1);
    sh(&ws, "MAKEFLAGS='-j9 --jobserver-auth=3,4' $OX run").assert_ok().assert_says("put `+` before the command");
}

#[test]
fn make_and_ninja_inside_jobs_that_ask_share_the_runs_width() {
    let (ws, Some(ninja)) = (workload(3), real_ninja()) else { return };
    for make in makes() {
        let [one, other] = [format!("{make} -C nested"), format!("{} -C nested", ninja.display())];
        let rule =
            |name, command| format!("rule.{name} = {{ shell = '{command}', jobserver = true, trace = false }}\n");
        ws.write("Oxymakefile.toml", rule("one", &one) + &rule("other", &other));
        ["one", "other", "one other"].iter().for_each(|tasks| assert_width(&ws, &format!("$OX run -j3 {tasks}"), 3));
        ws.write(
            "build/build.ninja",
            format!("rule r\n  command = cd ..; $line\nbuild a: r\n  line = {one}\n  jobserver = 1\n"),
        );
        assert_width(&ws, "$NINJA -C build -j3", 3);
    }
}

#[test]
fn cargo_finds_the_jobserver() {
    if have("cargo") {
        let ws = Workspace::new(
            "rule.build = { shell = 'cargo build --offline --target-dir target', jobserver = true, trace = false }",
        );
        ws.write("Cargo.toml", "[package]\nname = 'p'\nedition = '2021'\n");
        ws.write("src/lib.rs", "");
        ws.write(
            "build.rs",
            r#"fn main() { println!("cargo:warning={}", std::env::var("CARGO_MAKEFLAGS").unwrap()) }"#,
        );
        ws.ox("run -j3 build").assert_ok().assert_says("--jobserver-auth=fifo:/proc/");
    }
}

#[test]
fn the_tokens_of_a_killed_job_come_back() {
    let ws = workload(3);
    // The first job takes both spare tokens, and dies with them.
    let rules = ws.read("Oxymakefile.toml").replace("trace = false", "trace = false, needs = 'greedy'");
    let greedy = "{ shell = 'head -c 1 <&8; head -c 1 <&8; kill -9 $$', jobserver = true, trace = false, error_strategy = 'ignore' }";
    ws.write("Oxymakefile.toml", format!("rule.greedy = {greedy}\n{rules}"));
    ws.write("Makefile", "all:\n\t+$(OX) run\n");
    for script in ["$OX run -j3", "make -j3"] {
        sh(&ws, &format!("rm -f ../../counts; cd ..; timeout 50 {script}"))
            .assert_ok()
            .assert_silent_on("jobserver tokens");
        assert_eq!(ws.sh("sort -n ../counts | tail -1"), "3\n");
    }
}

#[test]
fn under_too_much_load_edges_run_one_at_a_time() {
    let ws = workload(1);
    // The load of a machine that was idle takes some seconds to show.
    sh(&ws, "while [ \"$(cut -c1-4 /proc/loadavg)\" = 0.00 ]; do :; done").assert_ok();
    assert_width(&ws, "$NINJA -C build -j4 -l 0.0001", 1);
}
