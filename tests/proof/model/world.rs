//! Where a history takes place: a real workspace, and beside it what the model knows.

use super::files::{self, Files};
use super::oracle::Build;
use super::project::Project;
use crate::proof::dice::Dice;
use crate::proof::histories::Tally;
use crate::support::{Outcome, Running, Workspace, repository};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::Command;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sharing {
    Nothing,
    CacheFolder,
    Remote,
}

/// The results that `ox` is sure to have, by their signatures. It may have more.
#[derive(Default)]
pub struct AtHand {
    /// By job: the one that the state holds for its last.
    pub last: BTreeMap<String, String>,
    /// In the cache, if only as digests.
    pub recorded: BTreeSet<String>,
    /// In the cache, with their bytes.
    pub stored: BTreeSet<String>,
    pub uploaded: BTreeSet<String>,
    /// In the remote, at least once without their bytes.
    pub hollow: BTreeSet<String>,
    /// The paths that the state knows as outputs.
    pub made: BTreeSet<String>,
}

impl AtHand {
    pub fn lose_cache(&mut self) {
        self.recorded.clear();
        self.stored.clear();
    }

    pub fn lose_state(&mut self) {
        self.last.clear();
        self.made.clear();
    }
}

pub struct World {
    pub project: Project,
    /// As it was at each run.
    pub versions: Vec<Project>,
    pub ws: Workspace,
    /// It outlasts the workspace, and holds the jobs' log and whatever clones share.
    pub outside: tempfile::TempDir,
    pub sharing: Sharing,
    /// The checkout mode of most runs.
    pub checkout: &'static str,
    /// For the runs so far: whether they placed symlinks. With both values, the history has switched to or from those.
    pub placed_symlinks: BTreeSet<bool>,
    pub at_hand: AtHand,
    /// Each job that ever succeeded, with what it saw.
    pub ever_run: BTreeSet<(String, String)>,
    /// By job: what it saw when it last ran, if it succeeded.
    pub last_run: BTreeMap<String, String>,
    /// The lines that were written into outputs by hand, which must never be lost.
    pub handwritten: BTreeSet<String>,
    /// Whether all changes since the last full build show in the files' times.
    pub is_timely: bool,
    /// Whether a cached file may not be what its name says, which only a restore finds out.
    pub has_damage: bool,
    /// Whether some results may lack some of their files.
    pub has_lost_blobs: bool,
    /// Whether a run may have stored results that the model cannot name, since the sources changed under it.
    pub has_unknown_results: bool,
    /// What was done, for a person to read.
    pub diary: Vec<String>,
    pub tally: Tally,
}

pub const CHECKOUT_MODES: [&str; 5] = ["", "reflink", "copy", "hardlink", "symlink"];

impl World {
    pub fn new(dice: &mut Dice, parent: &Path) -> Self {
        let mut world = Self {
            project: Project::new(dice),
            versions: Vec::new(),
            ws: Workspace::empty_in(parent, "ws"),
            outside: tempfile::tempdir_in(parent).unwrap(),
            sharing: dice.pick(&[Sharing::Nothing, Sharing::Nothing, Sharing::CacheFolder, Sharing::Remote]),
            checkout: dice.pick(&CHECKOUT_MODES),
            placed_symlinks: BTreeSet::new(),
            at_hand: AtHand::default(),
            ever_run: BTreeSet::new(),
            last_run: BTreeMap::new(),
            handwritten: BTreeSet::new(),
            is_timely: true,
            has_damage: false,
            has_lost_blobs: false,
            has_unknown_results: false,
            diary: Vec::new(),
            tally: Tally::new(),
        };
        std::fs::create_dir(world.outside.path().join("remote")).unwrap();
        world.project.sources.write(&world.ws.root);
        let sources = world.project.sources.nodes.iter().filter(|(_, node)| **node != files::Node::Folder);
        let sources = Vec::from_iter(sources.map(|(path, node)| format!("{path}: {node:?}")));
        world.diary.push(format!("# shared: {:?}; sources: {}", world.sharing, sources.join(", ")));
        world
    }

    pub fn count(&mut self, what: impl Into<String>, times: usize) {
        *self.tally.entry(what.into()).or_default() += times;
    }

    pub fn cache(&self) -> PathBuf {
        match self.sharing {
            Sharing::CacheFolder => self.outside.path().join("cache"),
            _ => self.ws.path(".oxymake/cache"),
        }
    }

    pub fn disk(&self) -> Files {
        Files::read(&self.ws.root)
    }

    /// Brings the workflow files up to date with the model, and gives what a build from nothing would.
    pub fn publish(&mut self) -> Build {
        let build = Build::new(&self.project);
        for (path, text) in self.project.workflows(&build.goals()) {
            let old = std::fs::read_to_string(self.ws.path(path)).unwrap_or_default();
            if old != text {
                let news = text.split("\n\n").filter(|table| !old.contains(table));
                self.diary.push(format!("# new in {path}:\n{}", Vec::from_iter(news).join("\n\n")));
                self.ws.write(path, text);
            }
        }
        build
    }

    /// Sets the variables that job.sh needs.
    pub fn equip<'c>(&self, command: &'c mut Command) -> &'c mut Command {
        command
            .env("JOB_STEPS", repository("tests/proof/model/job.sh"))
            .env("JOB_LOG", self.outside.path().join("log"));
        command.env("FAILING", "none").env("PAUSED", "none").env("FLAVOR", self.project.variable).env("LC_ALL", "C")
    }

    /// Runs `ox`. The jobs of the rule `failing` fail.
    pub fn ox(&mut self, args: &str, failing: Option<&str>) -> Outcome {
        self.start(args, failing.map(|rule| ("FAILING", rule))).wait()
    }

    /// Starts `ox`, perhaps with another value for one variable of job.sh.
    pub fn start(&mut self, args: &str, variable: Option<(&str, &str)>) -> Running {
        self.diary
            .push(format!("{}ox {args}", variable.map(|(name, value)| format!("{name}={value} ")).unwrap_or_default()));
        self.ws.start_with(args, |command| {
            match self.sharing {
                Sharing::Nothing => &mut *command,
                Sharing::CacheFolder => command.env("OX_CACHE_DIR", self.cache()),
                Sharing::Remote => command.env("OX_CACHE_REMOTE", self.outside.path().join("remote")),
            };
            self.equip(command).envs(variable)
        })
    }

    /// Adds what `ox` printed to the diary.
    pub fn note(&mut self, outcome: &Outcome) {
        self.diary.extend(outcome.stdout.lines().chain(outcome.stderr.lines()).map(|line| format!("    {line}")));
    }

    /// Takes note of the jobs that a run started.
    pub fn remember(&mut self, log: &[Logged]) {
        for Logged { id, has_failed, seen } in log {
            self.last_run.remove(id);
            if !has_failed {
                self.last_run.insert(id.clone(), seen.clone());
                self.ever_run.insert((id.clone(), seen.clone()));
            }
        }
    }

    /// What the jobs have logged since this was last asked.
    pub fn take_log(&self) -> Vec<Logged> {
        let path = self.outside.path().join("log");
        let text = std::fs::read_to_string(&path).unwrap_or_default();
        files::remove(&path);
        let parse = |line: &str| {
            let (id, rest) = line.split_once(' ').unwrap();
            let (verdict, seen) = rest.split_at(rest.find(' ').unwrap());
            Logged { id: id.into(), has_failed: verdict == "failed", seen: seen.into() }
        };
        text.lines().map(parse).collect()
    }
}

/// A job's own word that it ran.
pub struct Logged {
    pub id: String,
    pub has_failed: bool,
    pub seen: String,
}
