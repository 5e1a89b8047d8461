//! The example workflows, this repository's own workflow and the benchmarks, used as their READMEs say.

use crate::support::{self, Outcome, Workspace};
use std::process::Command;

const OX: &str = env!("CARGO_BIN_EXE_ox");

fn count(outcome: &Outcome, event: &str) -> usize {
    outcome.events(event).count()
}

/// A copy of an example, less whatever a developer's own run of it has left there.
fn example(name: &str) -> Workspace {
    let ws = Workspace::copy_of(&format!("examples/{name}"));
    ws.sh("rm -rf .oxymake lua results build */build");
    ws
}

/// Runs a program of this repository, which must succeed, and gives its output.
#[track_caller]
fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{stdout}{}", String::from_utf8_lossy(&output.stderr));
    stdout
}

/// The Lua example with its sources, which cargo must have downloaded already.
fn lua() -> Option<Workspace> {
    if !(support::have("cc") && support::have("ar") && support::have("cargo")) {
        return None;
    }
    let ws = example("lua");
    if !ws.command(ws.path("fetch")).env("CARGO_NET_OFFLINE", "true").status().unwrap().success() {
        support::skip("the sources of Lua are missing: run examples/lua/fetch once");
        return None;
    }
    Some(ws)
}

#[test]
fn lua_is_built_from_its_sources_and_then_only_where_it_changed() {
    let Some(ws) = lua() else { return };
    let run = || ws.ox_with("run", |ox| ox.env("CFLAGS", "-O0"));
    assert_eq!(count(&run().assert_ok(), "job_completed"), 32 + 4);
    let report = ws.read("build/report.txt");
    assert!(report.contains("Lua 5.4") && report.contains("9592 primes") && report.contains("3.14159"), "{report}");
    run().assert_ran_nothing();

    // Only the depfiles know who includes this header.
    ws.append("lua/lparser.h", "/* Reviewed. */\n");
    run().assert_ran(["object-lcode", "object-ldebug", "object-ldo", "object-llex", "object-lparser"]);

    let original = ws.read("lua/lmathlib.c");
    ws.replace("lua/lmathlib.c", "3.14159", "3.24159");
    run().assert_ran(["object-lmathlib", "archive", "link", "report"]);
    assert!(ws.read("build/report.txt").contains("3.24159"));

    ws.write("lua/lmathlib.c", original);
    run().assert_ran_nothing().assert_restored(["object-lmathlib", "archive", "link", "report"]);
    assert_eq!(ws.read("build/report.txt"), report);

    ws.remove("build");
    run().assert_ran_nothing();
    assert_eq!(ws.sh("build/bin/lua src/report.lua"), report);

    ws.write("lua/extra.c", "int extra(void) { return 1; }\n");
    run().assert_ran(["object-extra", "archive", "link"]);

    let other_flags = ws.ox_with("run build/lua/lzio.o", |ox| ox.env("CFLAGS", "-O1"));
    other_flags.assert_ran(["object-lzio"]).assert_says("CFLAGS");
}

#[test]
fn the_demo_does_what_its_six_titles_say() {
    let Some(ws) = lua() else { return };
    let mut demo = ws.command(support::repository("scripts/demo"));
    let output = stdout_of(demo.env("OX", OX).env("CFLAGS", "-O0").env("CARGO_NET_OFFLINE", "true"));

    let summaries = output.lines().filter_map(|line| line.strip_prefix("Completed: "));
    let jobs_run: Vec<_> = summaries.map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(jobs_run, ["36", "0", "5", "4", "0", "0"], "{output}");
    let values: Vec<_> = output.lines().filter_map(|line| line.strip_prefix("pi is ")).collect();
    assert_eq!(values, ["3.14159", "3.20000", "3.14159", "3.14159"], "{output}");
}

#[test]
fn the_reads_of_each_unit_are_trimmed_and_counted_by_the_barcodes_that_turn_up() {
    if !support::have("python3") {
        return;
    }
    let ws = example("reads");
    assert_eq!(count(&ws.ox("run").assert_ok().assert_silent_on("warning"), "job_completed"), 4 + 3 + 3 + 6 + 2);
    assert_eq!(ws.read("results/fasted.tsv"), "sample\tbarcode\treads\nliver3\tCATG\t2\nliver3\tTTGA\t1\n");
    assert!(ws.read("results/fed.tsv").contains("liver1\tACGT\t8\nliver1\tGGCA\t2\n"));
    ws.ox("run").assert_ran_nothing();

    ws.write("raw/more.fq", "@more\nGGGGACGTACGTACGTCTGTCTCTTA\n+\nIIIIIIIIIIIIIIIIIIIIIIIIII\n");
    ws.append("units.tsv", "liver2\t2\tfed\tnextera\traw/more.fq\t\n");
    ws.ox("run").assert_ran(["trim-liver2-2", "merge-liver2", "split-liver2", "count-GGGG-liver2", "summarise-fed"]);

    ws.sh("sed -i '/^liver2/s/fed/fasted/' units.tsv");
    ws.ox("run").assert_ran(["summarise-fed", "summarise-fasted"]);
    assert!(ws.read("results/fasted.tsv").contains("liver2\tGGGG\t1\n"));
}

#[test]
fn the_pipeline_fits_each_sample_alone_and_plots_them_all() {
    if !support::have("python3") {
        return;
    }
    let ws = example("pipeline");
    let curves = || ws.read("results/growth.svg").matches("<polyline").count();
    assert_eq!(count(&ws.ox("run").assert_ok(), "job_completed"), 9 + 2);
    assert_eq!(curves(), 9);
    ws.sh("python3 -c 'import xml.dom.minidom as svg; svg.parse(\"results/growth.svg\")'");
    ws.ox("run").assert_ran_nothing();

    // A culture that doubles once an hour, and levels off at 1.
    let density = |hour: i32| 0.04 + 1.0 / (1.0 + 2f64.powi(8 - hour));
    let readings: Vec<_> = (0..=20).map(|hour| format!("{hour},{}\n", density(hour))).collect();
    ws.write("raw/ideal.csv", format!("hour,density\n{}", readings.concat()));
    ws.append("samples.csv", "ideal,broth\n");
    ws.ox("run").assert_ran(["fit-ideal", "summary", "plot"]);
    assert!(ws.read("results/summary.csv").contains("ideal,broth,60.0,1.0\n"));
    assert_eq!(curves(), 10);

    ws.append("raw/acetate_2.csv", "21,0.660\n");
    ws.ox("run").assert_ran(["fit-acetate_2", "summary", "plot"]);

    ws.replace("scripts/plot.py", "Growth by medium", "Growth");
    ws.ox("run").assert_ran(["plot"]);

    let summary = ws.read("results/summary.csv");
    assert_eq!(count(&ws.ox("run --set blank=0.05").assert_ok(), "job_completed"), 10 + 2);
    assert_ne!(ws.read("results/summary.csv"), summary);
    ws.ox("run").assert_ran_nothing();
    assert_eq!(ws.read("results/summary.csv"), summary);

    ws.sh("{ head -1 samples.csv; tail -n +2 samples.csv | tac; } > reversed; mv reversed samples.csv");
    ws.ox("run").assert_ran(["summary", "plot"]);
}

#[test]
fn the_monorepo_builds_and_tests_only_the_modules_that_a_change_reaches() {
    if !support::have("cc") {
        return;
    }
    let ws = example("monorepo");
    assert_eq!(ws.ox("run").assert_ok().jobs("job_started"), ["core:build", "cli:build", "site:build"]);
    let page = ws.read("site/build/index.html");
    assert!(page.contains("<h1>Years in Roman numerals</h1>") && page.contains("MCMLXIX"), "{page}");
    ws.ox("run cli:test").assert_ran(["cli:test"]);
    ws.ox("run :test").assert_ran(["core:test", "site:test"]);
    ws.ox("run :test").assert_ran_nothing();

    ws.append("site/years.txt", "3000\n");
    ws.ox("run :test").assert_ran(["site:build", "site:test"]);

    ws.append("core/roman.c", "/* Reviewed. */\n");
    ws.ox("run :test").assert_ran(["core:build"]);

    ws.replace("cli/main.c", "usage:", "Usage:");
    ws.ox("run :test").assert_ran(["cli:build", "cli:test", "site:build"]);

    ws.replace("core/roman.c", "\"IV\"", "\"IIII\"");
    for _ in 0..2 {
        assert_eq!(ws.ox("run -k :test").assert_code(1).jobs("job_failed"), ["core:test"]);
    }
    assert!(ws.read("site/build/index.html").contains("MMXXIIII"));

    ws.replace("core/roman.c", "\"IIII\"", "\"IV\"");
    ws.ox("run :test").assert_ran(["core:test", "cli:test", "site:test"]);
    assert!(ws.read("site/build/index.html").contains("MMXXIV"));
}

#[test]
fn the_workflow_of_this_repository_lints_and_covers_build_lint_and_test() {
    let ws = Workspace::empty_in(&std::env::temp_dir(), "ws");
    // A copy, so that the test leaves no state in the checkout.
    let mut copy = ws.command("bash");
    copy.args(["-c", r#"tar -C "$0" --exclude=.git --exclude=target --exclude=.oxymake -c . | tar -x"#]);
    stdout_of(copy.arg(support::repository("")));

    ws.ox("lint").assert_ok().assert_silent_on("warning");
    let plan = ws.ox("plan --json").assert_ok().json();
    let jobs: Vec<_> = plan["jobs"].as_array().unwrap().iter().map(|job| job["job_id"].as_str().unwrap()).collect();
    for job in ["build", "lint_rust", "lint_python", "lint_shell", "test"] {
        assert!(jobs.contains(&job), "{job} is not in {jobs:?}");
    }
}

fn bench(ws: &Workspace, arguments: &str) -> Option<Command> {
    let mut command = ws.command(support::repository("bench/run"));
    command.args(arguments.split(' ')).args(["--runs", "1"]);
    ["python3", "ninja", "time", "b3sum"].into_iter().all(support::have).then_some(command)
}

#[test]
fn the_benchmarks_run_at_a_small_size() {
    let ws = Workspace::new("");
    for (arguments, row) in [
        ("race --sources 100", "| all outputs deleted"),
        ("chains --sources 100 --case edited", "51; 51"),
        ("million --sources 100", "nothing to do in 202 jobs"),
        ("start costs --sources 100", "one stamp check"),
        ("data --megabytes 4", "storing an output"),
        ("plan --sources 1000", "200 rules"),
        ("tables --sources 100", "a table of 100 rows"),
        ("growth --sources 100", "| `ox invalidate --all`"),
        ("plugins --sources 100", "hermetic executor"),
        ("cache --sources 100", "`ox gc` of"),
    ] {
        let Some(mut bench) = bench(&ws, arguments) else { return };
        let output = stdout_of(bench.args(["--ox", OX]));
        assert!(output.contains(row), "{output}");
    }
}

#[test]
fn the_growth_suite_refuses_to_leave_out_a_command() {
    let ws = Workspace::new("");
    let Some(mut bench) = bench(&ws, "growth --ox ./grown") else { return };
    ws.write("grown", format!("#!/bin/sh\n[ \"$1\" = novel ] || '{OX}' \"$@\" | sed 's/^  keygen /  novel  /'"));
    ws.sh("chmod +x grown");
    let stderr = String::from_utf8(bench.output().unwrap().stderr).unwrap();
    assert!(stderr.contains("leaves out `ox novel`"), "{stderr}");
}

#[test]
fn the_race_gives_no_time_to_a_tool_whose_output_is_wrong() {
    let ws = Workspace::new("");
    let Some(mut bench) = bench(&ws, "race --sources 100 --ox ./sloppy") else { return };
    ws.sh(&format!(
        r#"printf '%s\n' '#!/bin/sh' '"{OX}" "$@" || exit' '[ ! -d out/d00 ] || echo oops > out/d00/f07.up' > sloppy
           chmod +x sloppy"#
    ));
    let output = bench.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && stderr.contains("out/d00/f07.up"), "{stderr}");
}
