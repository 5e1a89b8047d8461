//! Tasks that learn their own inputs and outputs, their replay, and `ox watch`.

mod audit;
mod entries;
mod example;
mod incremental;
mod limits;
mod order;
mod outside;
mod package_scripts;
mod reads;
mod replay;
mod signals;
mod tools;
mod watch;
mod writes;

use crate::support::{Outcome, Workspace, have};

const OX: &str = env!("CARGO_BIN_EXE_ox");

/// A workspace whose one task, `t`, has this command and declares nothing.
fn task(command: &str) -> Workspace {
    Workspace::new(&format!("[rule.t]\nshell = '''\n{command}\n'''\n"))
}

#[track_caller]
fn runs(ws: &Workspace) -> Outcome {
    ws.ox("run t").assert_ran(["t"])
}

#[track_caller]
fn hits(ws: &Workspace) -> Outcome {
    ws.ox("run t").assert_ran_nothing()
}

/// It runs without a warning, and then hits.
#[track_caller]
fn runs_once(ws: &Workspace) -> Outcome {
    let outcome = runs(ws).assert_silent_on("warning");
    hits(ws);
    outcome
}

/// Builds a static program `probe` in the workspace, from the body of its `main`.
fn with_probe(ws: &Workspace, body: &str) -> bool {
    let headers = "errno fcntl linux/filter linux/openat2 linux/seccomp pthread signal stdio sys/prctl sys/ptrace sys/syscall \
        sys/time sys/wait unistd";
    let includes: String = headers.split_whitespace().map(|name| format!("#include <{name}.h>\n")).collect();
    ws.write("../probe.c", format!("#define _GNU_SOURCE\n{includes}int main(int argc, char **argv) {{ {body} }}"));
    have("gcc") && ws.sh("gcc -static -pthread ../probe.c -o probe").is_empty()
}
