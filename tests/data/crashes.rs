//! SIGKILL at random moments, and a power cut. `OX_PROVE_COUNT` says how many kills are to hit, and `OX_PROVE_SEED`
//! changes the choices.

use super::{WORKFLOW, contents};
use crate::engine::mount::Mount;
use crate::proof::dice::Dice;
use crate::support::{Workspace, noise};
use rustix::process::Signal;
use std::time::Duration;

const COMMANDS: [&str; 7] = ["track set", "push", "checkout set", "pull set", "run", "gc --data", "untrack set"];

/// A repository is begun anew after so many versions, so that asking for all of them stays quick.
const MOST_VERSIONS: usize = 6;

struct Trial {
    ws: Workspace,
    /// What each commit's data holds. Commit `N` has the tag `vN`.
    versions: Vec<String>,
}

struct Killer {
    dice: Dice,
    /// For each command: how long it seems to take, and how many kills have found it alive.
    spans: [Duration; COMMANDS.len()],
    hits: [usize; COMMANDS.len()],
}

impl Killer {
    fn kill(&mut self, ws: &Workspace, command: &str) {
        let index = COMMANDS.iter().position(|known| *known == command).unwrap();
        let running = ws.start(command);
        std::thread::sleep(self.spans[index].mul_f64(self.dice.below(1000) as f64 / 1000.0));
        running.signal(Signal::KILL);
        let killed = running.wait();
        assert!(matches!(killed.code, None | Some(0)), "{command}: {killed}");
        // This settles where about one kill in five comes too late, so the last moments get their share.
        self.spans[index] = self.spans[index].mul_f64(if killed.code.is_none() { 1.1 } else { 0.7 });
        self.hits[index] += usize::from(killed.code.is_none());
    }
}

impl Trial {
    fn new() -> Self {
        let ws = Workspace::new("");
        let rule = "rule.sum = { input = 'set', output = 'sum', shell = 'cat $(find set -type f | sort) | cksum > sum', cache = false }";
        ws.write(WORKFLOW, format!("data.remote = '{}'\n{rule}", ws.outside("remote").display()));
        ws.write(".gitignore", "sum\n.ox-stage-*\n");
        Self { ws, versions: Vec::new() }
    }

    /// Edits, adds and removes files, and has a file and a folder trade places.
    fn edit(&self, dice: &mut Dice) {
        let (ws, seed) = (&self.ws, dice.split());
        ws.sh("mkdir -p set; rm -rf set/turn set/a/1*");
        ws.write(if dice.one_in(2) { "set/turn" } else { "set/turn/inner" }, noise(seed, 10));
        ws.write("set/large", [noise(0, 2 << 20), noise(seed, 1 << 20)].concat());
        (0..40).for_each(|n| ws.write(format!("set/a/{}", dice.below(100)), noise(seed ^ n, 500)));
    }

    fn track(&mut self, killer: &mut Killer) {
        let ws = &self.ws;
        self.edit(&mut killer.dice);
        let now = contents(ws, "set");
        killer.kill(ws, "track set");
        assert_eq!(contents(ws, "set"), now);
        // Whichever pointer is there, its data is too.
        if ws.exists("set.ox") {
            ws.ox("get set -o ../pointed").assert_ok();
            assert!([Some(&now), self.versions.last()].contains(&Some(&contents(ws, "../pointed"))));
            ws.remove("../pointed");
            killer.kill(ws, "untrack set");
        }
        // The kill may have come between removing the note and the pointer.
        if ws.ox("track set").stderr.contains("was not placed here") {
            ws.ox("track set --force").assert_ok();
        }
        ws.ox("status --check set").assert_ok();
        assert_eq!(contents(ws, "set"), now);
        ws.commit();
        ws.git(&format!("git tag v{}", self.versions.len()));
        self.versions.push(now);
        killer.kill(ws, "push");
        killer.kill(ws, "gc --data");
        if !killer.dice.one_in(3) {
            ws.ox("push").assert_ok();
        }
    }

    /// Goes to a version with a command that is killed, and from there to another.
    fn wander(&self, ws: &Workspace, command: &str, killer: &mut Killer, last: usize) {
        ws.git(&format!("git checkout -q v{}", killer.dice.below(self.versions.len())));
        killer.kill(ws, command);
        ws.git(&format!("git checkout -q v{last}"));
        ws.ox(if killer.dice.one_in(2) { "checkout set" } else { "run" }).assert_ok();
        ws.ox("run").assert_ok();
        assert_eq!(contents(ws, "set"), self.versions[last], "after `{command}`");
        assert_eq!(ws.read("sum"), ws.sh("cat $(find set -type f | sort) | cksum"));
    }

    fn check_all(&self, ws: &Workspace) {
        for (number, version) in self.versions.iter().enumerate() {
            ws.ox(&format!("get set --rev v{number} -o ../old")).assert_ok();
            assert_eq!(contents(ws, "../old"), *version, "v{number}");
            ws.remove("../old");
        }
    }
}

#[test]
fn no_kill_loses_a_tracked_byte() {
    let number = |name, default| std::env::var(name).map_or(default, |text: String| text.parse().unwrap());
    let (spans, hits) = ([Duration::from_millis(40); COMMANDS.len()], Default::default());
    let mut killer = Killer { dice: Dice(number("OX_PROVE_SEED", 1)), spans, hits };
    while killer.hits.iter().sum::<usize>() < number("OX_PROVE_COUNT", 25) as usize || killer.hits.contains(&0) {
        let mut trial = Trial::new();
        for last in 0..MOST_VERSIONS {
            trial.track(&mut killer);
            let command = killer.dice.pick(&["checkout set", "run"]);
            trial.wander(&trial.ws, command, &mut killer, last);
        }
        trial.check_all(&trial.ws);
        trial.ws.ox("push --refs v*").assert_ok();
        let clone = trial.ws.clone_it();
        for last in 0..MOST_VERSIONS {
            trial.wander(&clone, if last % 3 == 2 { "run" } else { "pull set" }, &mut killer, last);
            killer.kill(&clone, "gc --data");
        }
        trial.check_all(&clone);
    }
    println!("kills that hit: {:?}", Vec::from_iter(COMMANDS.iter().zip(killer.hits)));
}

#[test]
fn data_is_on_the_disk_when_track_returns_and_on_the_remotes_when_push_does() {
    let Some(disk) = Mount::ext4() else { return };
    // Few files are flushed one by one, and many with their file system.
    for count in [3, 300] {
        let (ws, elsewhere) = (Workspace::empty_in(&disk.path, "ws"), Workspace::new(""));
        (0..count).for_each(|n| ws.write(format!("set/{n}"), noise(n, 5000)));
        let before = contents(&ws, "set");
        ws.ox("track set").assert_ok();
        disk.cut_power();
        ws.sh("rm -rf set");
        ws.ox("checkout").assert_ok().assert_silent_on("warning");
        assert_eq!(contents(&ws, "set"), before);

        let remote = format!("--cache-remote {}", ws.outside("remote").display());
        ws.ox(&format!("push {remote}")).assert_ok();
        disk.cut_power();
        elsewhere.write("set.ox", ws.read("set.ox"));
        elsewhere.ox(&format!("pull {remote}")).assert_ok();
        assert_eq!(contents(&elsewhere, "set"), before);
    }
}
