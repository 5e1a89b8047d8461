//! Small projects, a way to stop a job halfway, and views of what `ox` left behind.

use crate::support::{Outcome, Running, Workspace};
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const WORKFLOW: &str = "Oxymakefile.toml";
pub const OX: &str = env!("CARGO_BIN_EXE_ox");
pub const CHECKOUT_MODES: [&str; 4] = ["reflink", "hardlink", "symlink", "copy"];

pub use crate::support::CHAIN;

/// A workspace in which `in.txt` holds `one`, and whose jobs can call `sh ../pause`.
pub fn project(workflow: &str) -> Workspace {
    project_in(&std::env::temp_dir(), workflow)
}

pub fn project_in(parent: &Path, workflow: &str) -> Workspace {
    let ws = Workspace::empty_in(parent, "ws");
    ws.write(WORKFLOW, workflow);
    ws.write("in.txt", "one\n");
    // The loop also ends when the test's folder goes, so a failed test leaves no process behind.
    ws.write("../pause", "echo $$ >> ../paused; while [ -e ../hold ]; do sleep 0.01; done");
    ws
}

/// A project with one rule, `make`, from `in.txt` to `out.txt`.
pub fn one_rule(shell: &str) -> Workspace {
    one_rule_with("", shell)
}

pub fn one_rule_with(keys: &str, shell: &str) -> Workspace {
    project(&format!("[rule.make]\ninput = 'in.txt'\noutput = 'out.txt'\nshell = '''{shell} '''\n{keys}\n"))
}

/// The chain, after a first build with these flags.
pub fn built_chain(flags: &str) -> Workspace {
    let ws = project(CHAIN);
    ws.ox(&format!("run {flags}")).assert_ran(["upper", "twice"]);
    ws
}

/// Runs `ox` with one more variable.
pub fn ox_env(ws: &Workspace, name: &str, value: impl AsRef<std::ffi::OsStr>, args: &str) -> Outcome {
    ws.ox_with(args, |command| command.env(name, value))
}

/// Runs a command that starts `ox` in some other way than the workspace does. Events are taken from its stdout.
pub fn outcome_of(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    let events = stdout.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    Outcome { code: output.status.code(), stdout, stderr, events }
}

/// From now on, `sh ../pause` waits for `release`.
pub fn hold(ws: &Workspace) {
    ws.write("../paused", "");
    ws.write("../hold", "");
}

pub fn release(ws: &Workspace) {
    ws.remove("../hold");
}

/// Waits until `count` processes have reached `sh ../pause`, and gives their ids.
pub fn wait_for_pauses(ws: &Workspace, count: usize) -> Vec<u32> {
    ws.wait_until("a job to pause", || ws.read("../paused").matches('\n').count() >= count);
    ws.read("../paused").lines().map(|id| id.parse().unwrap()).collect()
}

/// Starts `ox`, and returns once a job has paused.
pub fn start_paused(ws: &Workspace, args: &str) -> Running {
    hold(ws);
    let running = ws.start(args);
    wait_for_pauses(ws, 1);
    running
}

/// Waits until every process that paused is dead, though nothing released it.
pub fn wait_for_paused_to_die(ws: &Workspace) {
    let is_alive = |id| fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "));
    let ids = wait_for_pauses(ws, 1);
    ws.wait_until("the job's processes to end", || !ids.iter().any(is_alive));
}

/// The reason that a run gave for starting `job`.
#[track_caller]
pub fn why(run: &Outcome, job: &str) -> String {
    let started = run.events("job_started").find(|event| event["job_id"] == job);
    started.unwrap_or_else(|| panic!("{job} did not start\n{run}"))["why"].as_str().unwrap().to_owned()
}

/// The files that a run with nothing to do read, sorted.
#[track_caller]
pub fn hashed_by(ws: &Workspace, args: &str) -> Vec<String> {
    let run = ox_env(ws, "OX_LOG", "debug", args).assert_ran_nothing();
    let mut paths: Vec<_> = run.stderr.lines().filter_map(|line| Some(line.split_once("hashed ")?.1.into())).collect();
    paths.sort();
    paths
}

/// Repeats a run until it reads no file. The first few may: a stamp that was taken too early is not trusted.
#[track_caller]
pub fn settle(ws: &Workspace, args: &str) {
    assert!((0..30).any(|_| hashed_by(ws, args).is_empty()), "every run reads {:?}", hashed_by(ws, args));
}

pub fn digest(content: &str) -> String {
    blake3::hash(content.as_bytes()).to_string()
}

/// Where the default cache keeps `content`.
pub fn blob(content: &str) -> String {
    let name = digest(content);
    format!(".oxymake/cache/{}/{name}", &name[..2])
}

/// The path itself, not what it may link to.
#[track_caller]
pub fn stat(ws: &Workspace, path: &str) -> fs::Metadata {
    ws.path(path).symlink_metadata().unwrap()
}

/// Puts a new file at `path`, as an editor does, without writing through a link.
pub fn save_over(ws: &Workspace, path: &str, content: &str) {
    ws.remove(path);
    ws.write(path, content);
}

/// Changes a read-only file in place, as its owner can.
pub fn force(ws: &Workspace, path: &str, script: &str) {
    ws.sh(&format!("f={path}; mode=$(stat -Lc %a $f); chmod u+w $f; {script}; chmod $mode $f"));
}

/// A description of everything below `folder`, but for `.oxymake`. A link into a cache counts as its file.
pub fn snapshot(ws: &Workspace, folder: &str) -> BTreeMap<PathBuf, String> {
    let (top, mut found) = (ws.path(folder), BTreeMap::new());
    let mut folders = vec![top.clone()];
    while let Some(folder) = folders.pop() {
        let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|path| !path.ends_with(".oxymake")) {
            let link = fs::read_link(&path).ok().filter(|text| !text.to_string_lossy().contains("cache/"));
            let description = if let Some(text) = link {
                format!("link to {}", text.display())
            } else if path.is_dir() {
                folders.push(path.clone());
                "folder".to_owned()
            } else {
                let kind = if path.metadata().unwrap().mode() & 0o100 == 0 { "file" } else { "program" };
                format!("{kind} {}", fs::read(&path).unwrap().escape_ascii())
            };
            found.insert(path.strip_prefix(&top).unwrap().to_owned(), description);
        }
    }
    found
}

/// The paths of a snapshot, sorted.
pub fn names(ws: &Workspace, folder: &str) -> Vec<String> {
    snapshot(ws, folder).keys().map(|path| path.display().to_string()).collect()
}

/// Runs `ox` without root's right to pass over permissions, if the test has that.
pub fn as_user(ws: &Workspace, args: &str) -> Outcome {
    let mut command = ws.command("setpriv");
    if rustix::process::geteuid().is_root() {
        command.args(["--bounding-set=-all", "--inh-caps=-all"]);
    }
    outcome_of(command.arg(crate::support::binary()).args(args.split(' ')))
}
