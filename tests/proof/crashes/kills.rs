//! SIGKILL at random moments. `OX_PROVE_COUNT` says how many are to hit, and `OX_PROVE_SEED` changes the choices.

use crate::engine::fixtures::*;
use crate::support::{Outcome, Workspace};
use rustix::process::Signal;
use std::time::{Duration, Instant};

/// Each job notes its start. While `../hold` exists it does not end, so one that outlives `ox` is there to be seen.
const WORKFLOW_TEXT: &str = r#"
config.ns = [0, 1, 2]
rule.all.input = ["joined", "large", "tree"]
[rule.part]
input = "in.txt"
output = "parts/{n}"
shell = "echo part-{n} >> ../started; echo {n} > {output}; . ../stay; echo $(<in.txt) >> {output}"
[rule.join]
input = "parts/{n}"
output = "joined"
shell = "echo join >> ../started; cat {input} > {output}; . ../stay"
[rule.large]
input = "in.txt"
output = "large"
shell = "echo large >> ../started; printf %1100000s $(<in.txt) > {output}; . ../stay"
[rule.tree]
input = "joined"
output = "tree"
shell = "echo tree >> ../started; mkdir -p tree/sub; for n in 1 2 3 4; do echo $n$(<in.txt) > tree/sub/$n; done; ln -s sub tree/link; . ../stay"
[rule.task]
shell = "echo task >> ../started; echo $(<in.txt) > written; . ../stay; echo done"
"#;

/// Each job, and those that were finished when it started.
const AFTER: [(&str, &[&str]); 2] = [("join", &["part-0", "part-1", "part-2"]), ("tree", &["join"])];

type Phase = fn(&mut Trial);

const PHASES: [(&str, Phase); 4] =
    [("runs", Trial::run), ("restores", Trial::restore), ("gc", Trial::gc), ("uploads", Trial::upload)];

fn workspace() -> Workspace {
    let ws = project(WORKFLOW_TEXT);
    ws.write("../stay", "while [ -e ../hold ]; do sleep 0.01; done");
    ws
}

/// The processes whose folder is the workspace.
fn processes_in(ws: &Workspace) -> usize {
    let all = std::fs::read_dir("/proc").unwrap().flatten();
    all.filter(|process| process.path().join("cwd").read_link().is_ok_and(|cwd| cwd.starts_with(&ws.root))).count()
}

/// A run of everything, which needs no help, and leaves what it should and nothing else.
#[track_caller]
fn assert_right_after_run(ws: &Workspace, flags: &str) -> Outcome {
    let run = ws.ox(&format!("run all task {flags}")).assert_ok();
    // What a killed job left cannot be told from somebody's edit.
    assert!(run.stderr.lines().all(|line| !line.starts_with("warning") || line.contains("ox did not make")), "{run}");
    let version = ws.read("in.txt");
    let mut files = vec![("written".to_owned(), format!("{version}\n"))];
    files.extend((0..3).map(|n| (format!("parts/{n}"), format!("{n}\n{version}\n"))));
    files.extend((1..5).map(|n| (format!("tree/sub/{n}"), format!("{n}{version}\n"))));
    files.push(("joined".into(), format!("0\n{version}\n1\n{version}\n2\n{version}\n")));
    files.push(("large".into(), " ".repeat(1_100_000 - version.len()) + &version));
    files.iter().for_each(|(file, content)| assert!(ws.read(file) == *content, "`{file}` is wrong\n{run}"));

    let listed = ws.sh("find * .[!.]* -name .oxymake -prune -o -print");
    let mut found: Vec<_> = listed.lines().collect();
    let mut expected = vec![WORKFLOW, "in.txt", "parts", "tree", "tree/sub", "tree/link"];
    expected.extend(files.iter().map(|(file, _)| &**file));
    found.sort();
    expected.sort();
    assert_eq!(found, expected, "{run}");
    run
}

struct Trial {
    ws: Workspace,
    random: blake3::OutputReader,
    flags: String,
    /// How long a killed command of this phase seems to take, and how many of the kills found it alive.
    span: Duration,
    tries: usize,
    hits: usize,
}

impl Trial {
    fn below(&mut self, limit: usize) -> usize {
        let mut bytes = [0; 4];
        self.random.fill(&mut bytes);
        u32::from_le_bytes(bytes) as usize % limit
    }

    fn set_version(&self, back: usize) {
        self.ws.write("in.txt", format!("v{}", 2 * self.tries - back));
    }

    /// Starts the command, kills it, and waits until nothing of it is left.
    fn kill(&mut self, args: &str) -> Outcome {
        let delay = self.span.mul_f64(self.below(1000) as f64 / 1000.0);
        self.ws.write("../started", "");
        let running = self.ws.start(args);
        std::thread::sleep(delay);
        hold(&self.ws);
        running.signal(Signal::KILL);
        let killed = running.wait();
        self.ws.wait_until("the jobs of a killed ox to end", || processes_in(&self.ws) == 0);
        release(&self.ws);
        assert!(matches!(killed.code, None | Some(0)), "{killed}");
        // This settles where about one kill in five comes too late, so the last moments get their share.
        self.span = self.span.mul_f64(if killed.code.is_none() { 1.04 } else { 0.85 });
        self.hits += usize::from(killed.code.is_none());
        killed
    }

    /// Kills a run, sometimes one that has a hand edit to set aside. `between` acts before the next.
    fn kill_run(&mut self, between: impl FnOnce(&mut Self)) -> (Outcome, String, Outcome) {
        let notes = format!("notes {}.", self.tries);
        let edited = ["joined", "tree/notes", "", ""][self.below(4)];
        if !edited.is_empty() {
            self.ws.sh(&format!("rm -f {edited}; mkdir -p tree; echo {notes} > {edited}"));
        }
        let killed = self.kill(&format!("run all task -j 2 {}", self.flags));
        let started = self.ws.read("../started");
        between(self);
        let next = assert_right_after_run(&self.ws, &self.flags);
        if !edited.is_empty() {
            self.ws.sh(&format!("grep -rqxF '{notes}' .oxymake/rescued"));
        }
        (killed, started, next)
    }

    fn run(&mut self) {
        if self.below(4) == 0 {
            self.ws.sh("rm -rf .oxymake parts joined large tree written");
        }
        self.set_version(0);
        let (killed, started, next) = self.kill_run(|_| ());
        let mut finished = killed.jobs("job_completed");
        let followers = AFTER.iter().filter(|(job, _)| started.lines().any(|line| line == *job));
        finished.extend(followers.flat_map(|(_, before)| before.iter().map(|job| job.to_string())));
        let again: Vec<_> = next.jobs("job_started").into_iter().filter(|job| finished.contains(job)).collect();
        assert!(again.is_empty(), "finished work was done again: {again:?}\n{killed}\n{next}");
    }

    /// Half of the time, the next run wants what the killed one was replacing.
    fn restore(&mut self) {
        for back in [1, 0] {
            self.set_version(back);
            self.ws.ox(&format!("run all task {}", self.flags)).assert_ok();
        }
        self.set_version(1);
        let back = self.below(2);
        self.kill_run(|this| this.set_version(back)).2.assert_ran_nothing();
    }

    fn gc(&mut self) {
        self.set_version(0);
        self.ws.ox(&format!("run all task {}", self.flags)).assert_ok();
        let keeps_current = self.below(3) > 0;
        self.kill(if keeps_current { "gc --older-than 0" } else { "clean --cache" });
        if keeps_current {
            self.ws.sh("rm -r parts joined large tree written");
        }
        let ran = assert_right_after_run(&self.ws, &self.flags).jobs("job_started");
        // What a task printed is in the cache alone.
        assert!(ran.iter().all(|job| job == "task" && !keeps_current), "{ran:?} ran again");
    }

    fn upload(&mut self) {
        self.set_version(0);
        let remote = format!("--cache-remote {}", self.ws.outside("remote").display());
        let push = format!("push all task {remote}");
        self.ws.ox(&format!("run all task {}", self.flags)).assert_ok();
        self.kill(&push);
        let is_finished = self.below(2) == 0;
        if is_finished {
            self.ws.ox(&push).assert_ok().assert_silent_on("warning");
        }
        let clone = workspace();
        clone.write("in.txt", self.ws.read("in.txt"));
        let run = assert_right_after_run(&clone, &remote);
        assert!(!is_finished || run.jobs("job_started").is_empty(), "{run}");
    }
}

#[test]
fn after_a_kill_at_any_moment_the_next_run_is_right_and_keeps_finished_work() {
    let number = |name, usual| std::env::var(name).map_or(usual, |text| text.parse::<usize>().unwrap());
    let (kills, seed) = (number("OX_PROVE_COUNT", 24), number("OX_PROVE_SEED", 1));
    for (name, phase) in PHASES {
        let (ws, random) =
            (workspace(), blake3::Hasher::new().update(format!("{seed} {name}").as_bytes()).finalize_xof());
        ws.write("in.txt", "v");
        ws.ox("run all task").assert_ok();
        ws.write("in.txt", "v0");
        let start = Instant::now();
        ws.ox("run all task").assert_ok();
        let span = start.elapsed() / if name == "runs" { 1 } else { 3 };
        let mut trial = Trial { ws, random, flags: String::new(), span, tries: 0, hits: 0 };
        while trial.hits < kills.div_ceil(PHASES.len()) {
            trial.tries += 1;
            trial.flags = format!("--checkout-mode {}", CHECKOUT_MODES[trial.below(4)]);
            phase(&mut trial);
            if trial.tries.is_multiple_of(25) {
                trial.ws.sh("rm -rf ../remote");
                trial.ws.ox("clean --cache --rescued").assert_ok();
            }
        }
        println!("{name}: {} kills hit a live process, of {} sent", trial.hits, trial.tries);
    }
}

/// With jobs that only wait, most of a run's first moments are spent in starting them.
#[test]
fn a_job_that_is_only_just_being_started_does_not_outlive_ox() {
    for command in ["output = 'out/{n}'", "output = 'out/{n}'\ntrace = true"] {
        let ws = project(&format!("config.ns = {:?}\nrule.all.input = 'out/{{n}}'\n", Vec::from_iter(0..12)));
        ws.append(WORKFLOW, &format!("[rule.wait]\n{command}\nshell = 'exec sh ../pause'"));
        for _ in 0..3 {
            hold(&ws);
            let running = ws.start("run -j 12");
            ws.wait_until("a job to start", || processes_in(&ws) > 2);
            running.signal(Signal::KILL);
            running.wait();
            ws.wait_until("the jobs of a killed ox to end", || processes_in(&ws) == 0);
        }
    }
}

/// Takes the lock with which `gc` keeps runs from storing blobs and from linking to them, until it is dropped.
fn lock_like_gc(ws: &Workspace) -> std::fs::File {
    let journal = std::fs::File::options().write(true).open(ws.path(".oxymake/cache/index/journal")).unwrap();
    let byte = libc::flock { l_type: libc::F_WRLCK as i16, l_whence: 0, l_start: 1, l_len: 1, l_pid: 0 };
    // SAFETY: the descriptor is open, and this command reads one `flock`.
    assert_eq!(unsafe { libc::fcntl(std::os::fd::AsRawFd::as_raw_fd(&journal), libc::F_OFD_SETLKW, &byte) }, 0);
    journal
}

#[test]
fn what_a_killed_restore_had_staged_is_cleared_away_by_a_run_with_nothing_to_do() {
    let ws = one_rule("mkdir out.txt; cp in.txt out.txt");
    ws.ox("run").assert_ok();
    ws.write("in.txt", "two\n");
    ws.ox("run").assert_ok();
    let before = snapshot(&ws, "");
    // A link is made only once `gc` has let go of the cache, so this stops the restore halfway.
    let collecting = lock_like_gc(&ws);
    ws.write("in.txt", "one\n");
    let running = ws.start("run --checkout-mode symlink");
    let is_staged = || ws.sh("ls -A").contains(".ox-stage");
    ws.wait_until("the restore to begin", is_staged);
    ws.ox("clean --cache-only -y").assert_ok();
    assert!(is_staged(), "the work of a live process was removed");
    running.signal(Signal::KILL);
    running.wait();
    drop(collecting);

    ws.write("in.txt", "two\n");
    ws.ox("run").assert_ran_nothing().assert_restored([]);
    assert_eq!(snapshot(&ws, ""), before);
}
