//! One signal stops the work of `ox` itself. Each piece of work here would last for minutes, or for ever.
//! `bench/run stop` measures how soon it stops.

use super::fixtures::*;
use crate::support::{Outcome, Running, Workspace, binary, skip};
use rustix::process::Signal;
use std::fs::File;

/// `quick` comes before a job with a vast input.
const VAST_INPUT: &str = "rule.all.input = 'last'
rule.quick = { output = 'quick', shell = 'truncate -s 1T vast; : > quick' }
rule.last = { input = ['quick', 'vast'], output = 'last', shell = ': > last' }";

/// Starts `ox`, and returns once it has begun to read the file `vast`. Its stderr goes to `../said`.
fn start_hashing(ws: &Workspace, args: &str) -> Running {
    let said = File::create(ws.outside("said")).unwrap();
    let running = ws.start_with(args, |ox| ox.env("OX_LOG", "debug").stderr(said));
    ws.wait_until("the hashing to begin", || ws.read("../said").contains("hashed vast"));
    running
}

fn stop(running: Running, signal: Signal) -> Outcome {
    running.signal(signal);
    running.wait()
}

#[test]
fn a_run_that_is_hashing_stops_says_so_and_keeps_what_it_finished() {
    for signal in [Signal::INT, Signal::TERM] {
        let ws = project(VAST_INPUT);
        ws.write("vast", "");
        hold(&ws);
        ws.replace(WORKFLOW, "truncate", "sh ../pause; truncate");
        let said = File::create(ws.outside("said")).unwrap();
        let running = ws.start_with("run", |ox| ox.env("OX_LOG", "debug").stderr(said));
        wait_for_pauses(&ws, 1);
        let readings = || ws.read("../said").matches("hashed vast").count();
        let before = readings();
        release(&ws);
        ws.wait_until("the hashing to begin", || readings() > before);

        let run = stop(running, signal).assert_code(130);
        assert_eq!(run.jobs("job_started"), ["quick"]);
        assert_eq!(run.events.last().unwrap()["error_message"], "the run was interrupted");
        assert_eq!(ws.ox("history --json").json()[0]["succeeded"], 1);
        ws.write("vast", "");
        ws.ox("run").assert_ran(["last"]).assert_silent_on("warning");
    }
}

#[test]
fn a_run_that_is_storing_an_output_stops_and_leaves_that_output() {
    let ws = project("rule.make = { output = 'vast', shell = 'truncate -s 1T vast', cache = false }");
    stop(start_hashing(&ws, "run"), Signal::INT).assert_code(130);
    assert!(ws.exists("vast"));
    ws.ox("verify").assert_ok();
}

#[test]
fn every_other_command_dies_of_the_signal_and_watch_passes_it_on() {
    let ws = project("rule.make = { input = 'vast', output = 'out', shell = ': > out' }");
    ws.write("vast", "");
    ws.ox("run").assert_ran(["make"]);
    ws.sh("truncate -s 1T vast");
    for args in ["status", "plan", "run -n", "checkout", "commit", "lock generate", "invalidate make"] {
        assert_eq!(stop(start_hashing(&ws, args), Signal::INT).code, None, "{args}");
    }
    stop(start_hashing(&ws, "watch"), Signal::TERM).assert_code(130);
    ws.write("vast", "");
    ws.ox("run").assert_ran_nothing().assert_silent_on("warning");
}

#[test]
fn a_run_whose_reader_has_stalled_stops_and_its_job_is_ended() {
    let ws = project("rule.talk.shell = 'sh ../pause & until [ -s ../paused ]; do sleep 0.01; done; yes'");
    let (reader, writer) = std::io::pipe().unwrap();
    hold(&ws);
    let running = ws.start_with("run talk", |ox| ox.stdout(writer));
    wait_for_pauses(&ws, 1);
    ws.wait_until("the pipe to fill", || rustix::io::ioctl_fionread(&reader).unwrap() > 1 << 14);
    stop(running, Signal::TERM).assert_code(130);
    wait_for_paused_to_die(&ws);
}

#[test]
fn a_job_may_take_longer_to_end_than_ox_itself_may() {
    for command in ["run", "watch"] {
        let ws = one_rule("trap 'sleep 1.5; touch ../tidy; exit' TERM; sh ../pause & wait");
        stop(start_paused(&ws, command), Signal::TERM).assert_code(130).assert_says("1 cancelled");
        assert!(ws.exists("../tidy"), "{command}");
    }
}

#[test]
fn the_first_process_of_a_container_stops_too() {
    let ws = project("rule.make = { input = 'vast', output = 'out', shell = ': > out' }");
    let unshare = || {
        let mut unshare = ws.command("unshare");
        unshare.args(["--map-root-user", "--pid", "--kill-child"]);
        unshare
    };
    if !unshare().arg("true").output().is_ok_and(|probe| probe.status.success()) {
        return skip("`unshare` cannot make a namespace for processes");
    }
    ws.sh("truncate -s 1T vast");
    let said = File::create(ws.outside("said")).unwrap();
    let mut parent =
        unshare().arg(binary()).args(["lock", "generate"]).env("OX_LOG", "debug").stderr(said).spawn().unwrap();
    ws.wait_until("the hashing to begin", || ws.read("../said").contains("hashed vast"));
    ws.sh(&format!("kill -TERM $(cat /proc/{0}/task/{0}/children)", parent.id()));
    assert_eq!(parent.wait().unwrap().code(), Some(130));
}
