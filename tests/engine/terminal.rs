//! What a terminal shows and does, and what a pipe gets instead.

use super::fixtures::*;
use super::interrupts::HALFWAY;
use crate::support::{Workspace, have};
use std::io::Write;
use std::process::{Child, Stdio};

/// `ox` on a pseudo-terminal, which dropping this closes.
struct Terminal<'a> {
    ws: &'a Workspace,
    script: Child,
}

impl<'a> Terminal<'a> {
    fn run(ws: &'a Workspace) -> Option<Self> {
        Self::open(ws, 100, "ox run")
    }

    /// `line` may set variables before it calls `ox`.
    fn open(ws: &'a Workspace, columns: usize, line: &str) -> Option<Self> {
        let mut command = have("script").then(|| ws.command("script"))?;
        let line = format!("stty cols {columns} rows 30; exec env {}", line.replacen("ox", "\"$OX\"", 1));
        command.args(["--quiet", "--return", "--command", &line, "/dev/null"]);
        command.envs([("OX", OX), ("SHELL", "/bin/sh"), ("TERM", "xterm")]).env_remove("CI").env_remove("NO_COLOR");
        command.stdin(Stdio::piped()).stdout(std::fs::File::create(ws.outside("screen")).unwrap());
        Some(Self { ws, script: command.spawn().unwrap() })
    }

    /// All that was written so far, escape sequences included.
    fn screen(&self) -> String {
        self.ws.read("../screen")
    }

    fn press_ctrl_c(&mut self) {
        self.script.stdin.as_mut().unwrap().write_all(b"\x03").unwrap();
    }

    #[track_caller]
    fn finish(mut self, code: i32) -> String {
        // Waiting would close it, which the terminal takes for a key press.
        let _keyboard = self.script.stdin.take();
        assert_eq!(self.script.wait().unwrap().code(), Some(code), "{}", self.screen());
        self.screen()
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        let _ = self.script.kill();
        let _ = self.script.wait();
    }
}

#[test]
fn a_pipe_gets_one_plain_line_for_each_job_that_did_something() {
    let ws = project(CHAIN);
    let lines = || -> Vec<String> {
        let run = outcome_of(ws.command(OX).arg("run").env("TERM", "xterm").env_remove("CI")).assert_ok();
        let run = run.assert_silent_on("\x1b").assert_silent_on("\r");
        let lines = run.stdout.lines().filter(|line| !line.starts_with("Cache:"));
        lines.map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect()
    };
    let assert_like = |lines: Vec<String>, patterns: &[(&str, &str)]| {
        let is_like = |(line, (start, end)): (&String, &(&str, &str))| line.starts_with(start) && line.ends_with(end);
        assert!(lines.len() == patterns.len() && lines.iter().zip(patterns).all(is_like), "{lines:#?}");
    };
    let all_ran = ("Completed: 2 succeeded, 0 failed, 0 skipped, 0 cancelled (", "s)");
    assert_like(lines(), &[("ran upper ", "never built"), ("ran twice ", "never built"), all_ran]);

    ws.remove("out.txt");
    let none_ran = ("Completed: 0 succeeded, 0 failed, 2 skipped, 0 cancelled (", "s)");
    assert_like(lines(), &[("restored twice ", "out.txt was missing"), none_ran]);
    assert_like(lines(), &[none_ran]);
}

#[test]
fn a_terminal_shows_a_job_while_it_runs_and_then_its_reason() {
    let ws = project(HALFWAY);
    hold(&ws);
    let Some(terminal) = Terminal::run(&ws) else { return };
    ws.wait_until("the running job to be shown", || terminal.screen().contains("slow"));
    release(&ws);

    let screen = terminal.finish(0);
    assert!(screen.contains("\x1b[K"), "nothing was redrawn: {screen:?}");
    assert!(screen.lines().any(|line| line.contains("slow") && line.contains("never built")), "{screen}");
    assert!(screen.contains("3 succeeded"), "{screen}");
}

#[test]
fn ctrl_c_stops_every_process_and_keeps_finished_work() {
    let ws = project(HALFWAY);
    hold(&ws);
    let Some(mut terminal) = Terminal::run(&ws) else { return };
    wait_for_pauses(&ws, 1);
    terminal.press_ctrl_c();
    let screen = terminal.finish(130);
    let cancelled: Vec<_> = screen.lines().filter(|line| line.contains("the run was interrupted")).collect();
    assert!(matches!(cancelled[..], [line] if line.contains("slow")), "only the running job is named: {screen}");
    wait_for_paused_to_die(&ws);

    release(&ws);
    ws.ox("run").assert_ran(["slow", "last"]);
}

#[test]
fn the_live_line_says_that_a_stubborn_job_is_being_stopped() {
    let ws = one_rule("trap \"\" TERM; sh ../pause");
    hold(&ws);
    let Some(mut terminal) = Terminal::run(&ws) else { return };
    wait_for_pauses(&ws, 1);
    terminal.press_ctrl_c();
    ws.wait_until("the line to say so", || terminal.screen().contains("stopping"));
    release(&ws);
    terminal.finish(130);
}

#[test]
fn the_live_line_fits_the_window_and_leaves_the_cursor_where_a_key_press_cannot_wrap() {
    let name = format!("a_{}name", "long_".repeat(12));
    for columns in [40, 200] {
        let ws = project(&format!("[rule.{name}]\noutput = 'out'\nshell = 'sh ../pause; touch out'"));
        hold(&ws);
        let Some(terminal) = Terminal::open(&ws, columns, "NO_COLOR=1 ox run") else { return };
        ws.wait_until("the running job to be shown", || terminal.screen().contains("a_long_"));
        release(&ws);

        let screen = terminal.finish(0);
        let drawn: Vec<_> = screen.split('\r').filter_map(|piece| piece.strip_suffix("\x1b[J")).collect();
        assert!(drawn.iter().all(|line| line.chars().count() < columns && !line.contains('\x1b')), "{drawn:#?}");
        assert!(drawn.iter().any(|line| line.contains("0/1") && line.contains("a_long_")), "{screen:?}");
        assert_eq!(drawn.iter().any(|line| line.contains(&name)), columns == 200, "{drawn:#?}");
    }
}

#[test]
fn a_dumb_terminal_and_ci_get_no_escape_sequence() {
    for setting in ["TERM=dumb", "CI=true"] {
        let ws = project(CHAIN);
        for (args, code) in [("run --cache-remote ../remote", 0), ("run absent", 1), ("--help", 0), ("run --what", 2)] {
            let Some(terminal) = Terminal::open(&ws, 100, &format!("{setting} ox {args}")) else { return };
            let screen = terminal.finish(code);
            assert!(!screen.contains('\x1b'), "{setting} ox {args}: {screen:?}");
        }
    }
}

#[test]
fn help_has_colour_on_a_terminal_unless_that_is_turned_off() {
    let ws = project(CHAIN);
    for (line, has_colour) in [("ox -h", true), ("NO_COLOR=1 ox -h", false), ("ox --color never -h", false)] {
        let Some(terminal) = Terminal::open(&ws, 100, line) else { return };
        assert_eq!(terminal.finish(0).contains('\x1b'), has_colour, "{line}");
    }
}

#[test]
fn closing_the_terminal_stops_every_process() {
    let ws = project(HALFWAY);
    hold(&ws);
    let Some(terminal) = Terminal::run(&ws) else { return };
    wait_for_pauses(&ws, 1);
    drop(terminal);
    wait_for_paused_to_die(&ws);

    release(&ws);
    ws.ox("run").assert_ran(["slow", "last"]);
}

#[test]
fn a_job_cannot_wait_for_the_terminal() {
    let ws = one_rule("if : < /dev/tty; then echo attached; else echo detached; fi > {output}");
    let Some(terminal) = Terminal::run(&ws) else { return };
    terminal.finish(0);
    assert_eq!(ws.read("out.txt"), "detached\n");
}

#[test]
fn a_jobs_control_sequences_reach_its_log_but_not_the_screen() {
    let ws = one_rule(r"printf 'where\033[6n\033]0;title\007 am I\n'; false");
    ws.ox("run").assert_fails(["where am I"]).assert_silent_on("\x1b");
    assert!(ws.read(".oxymake/logs/make.log").contains("where\x1b[6n"));

    let Some(terminal) = Terminal::run(&ws) else { return };
    let screen = terminal.finish(1);
    assert!(screen.contains("where am I") && !screen.contains("\x1b[6n") && !screen.contains("\x1b]"), "{screen:?}");
}
