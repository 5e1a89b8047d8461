//! Where a history takes place: the checkouts of one repository, and the cache that they share.

use super::files::{ASIDE, Files, Node};
use super::oracle::{Built, Oracle, State, empty_checkout, git};
use super::projects::{PROJECTS, Project, isolate};
use crate::proof::dice::Dice;
use crate::proof::histories::Tally;
use crate::support::{Outcome, Workspace};

/// The files that only `ox` and git read.
const SETTINGS: [&str; 2] = ["Oxymakefile.toml", ".gitignore"];

/// What a checkout holds beside its sources, which decides how much a run there promises.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Past {
    /// No outputs, or those of runs that were not incremental.
    Sound,
    /// The outputs of a run that was incremental, or that failed.
    Incremental,
    /// Outputs that `ox` does not know for the task's. To `ox` they are the user's files.
    Unknown,
}

pub struct Checkout {
    pub ws: Workspace,
    pub past: Past,
    /// Whether `ox` has run here since the checkout was made or wiped.
    pub has_run: bool,
    /// Each result that the tool itself left here, after the result of a clean build at that time.
    pub left: Vec<(Built, Built)>,
}

pub struct Team<'a> {
    pub project: &'static Project,
    pub oracle: &'a Oracle,
    /// It holds the bare repository and the shared cache.
    server: Workspace,
    /// The variable through which `ox` learns of that cache.
    pub sharing: &'static str,
    pub checkouts: Vec<Checkout>,
    /// The checkout in which the steps happen.
    pub current: usize,
    pub flavor: &'static str,
    /// How many branches there are. They are called `b0`, `b1` and so on.
    pub branches: usize,
    /// The states in which a run passed, each with its checkout and whether the result was unlike a clean build's.
    pub visited: Vec<(State, usize, bool)>,
    pub diary: Vec<String>,
    pub tally: Tally,
}

impl<'a> Team<'a> {
    /// Seeds take the projects in turn, and then the ways of sharing.
    pub fn new(seed: u64, oracle: &'a Oracle) -> Self {
        let (project, lap) = (&PROJECTS[seed as usize % PROJECTS.len()], seed as usize / PROJECTS.len());
        let mut team = Self {
            project,
            oracle,
            server: Workspace::empty_in(&std::env::temp_dir(), "server"),
            sharing: ["OX_CACHE_REMOTE", "OX_CACHE_DIR", "OX_CACHE_REMOTE"][lap % 3],
            checkouts: Vec::new(),
            current: 0,
            flavor: "mild",
            branches: 0,
            visited: Vec::new(),
            diary: Vec::new(),
            tally: Tally::new(),
        };
        // Parentheses keep `ox` from caching the steps of a command one by one.
        let command = if Dice(seed).one_in(2) { format!("({})", project.command) } else { project.command.into() };
        let workflow = format!("[rule.build]\nenvs = [\"FLAVOR\"]\nshell = {command:?}\n");
        let ignored = Vec::from_iter(ASIDE.iter().chain(project.outputs).copied()).join("\n");
        team.diary.push(format!("# The project {}, with a shared {}:\n{workflow}", project.name, team.sharing));

        let mut files = project.sources();
        files.0.extend(SETTINGS.into_iter().map(String::from).zip([workflow, ignored].map(Node::text)));
        git(&team.server, "init --bare origin");
        std::fs::create_dir(team.server.path("cache")).unwrap();
        let ws = empty_checkout();
        files.replace(&Files::default(), &ws.root);
        git(&ws, "init");
        git(&ws, &format!("remote add origin {}", team.origin()));
        team.enter(ws);
        team.commit();
        team
    }

    pub fn origin(&self) -> String {
        self.server.path("origin").display().to_string()
    }

    /// Goes on in a new checkout.
    pub fn enter(&mut self, ws: Workspace) {
        self.project.install(&ws.root);
        self.current = self.checkouts.len();
        self.checkouts.push(Checkout { ws, past: Past::Sound, has_run: false, left: Vec::new() });
    }

    pub fn here(&mut self) -> &mut Checkout {
        &mut self.checkouts[self.current]
    }

    pub fn ws(&self) -> &Workspace {
        &self.checkouts[self.current].ws
    }

    /// Commits all sources to a new branch, pushes it, and gives its name.
    pub fn commit(&mut self) -> String {
        let branch = format!("b{}", self.branches);
        git(self.ws(), "add --all");
        // A few subjects are enough to tell commits apart, and spare the oracle work.
        git(self.ws(), &format!("commit --allow-empty -m work-{}", self.branches % 3));
        git(self.ws(), &format!("push origin HEAD:refs/heads/{branch}"));
        self.branches += 1;
        branch
    }

    pub fn sources(&self) -> Files {
        Files::read(&self.ws().root, |path| !self.project.is_output(path) && !SETTINGS.contains(&path))
    }

    pub fn outputs(&self) -> Vec<String> {
        Files::read(&self.ws().root, |path| self.project.is_output(path)).0.into_keys().collect()
    }

    pub fn state(&self) -> State {
        let subject = self.project.reads_git().then(|| git(self.ws(), "log -1 --format=%s"));
        State { sources: self.sources(), flavor: self.flavor, subject }
    }

    pub fn ox(&mut self, args: &str) -> Outcome {
        let cache = self.server.path("cache");
        let outcome = self.ws().ox_with(args, |command| isolate(command, self.flavor).env(self.sharing, cache));
        self.diary.push(format!("checkout {}$ FLAVOR={} ox {args}", self.current, self.flavor));
        self.diary.extend(outcome.stdout.lines().chain(outcome.stderr.lines()).map(|line| format!("    {line}")));
        outcome
    }

    pub fn count(&mut self, what: impl Into<String>) {
        *self.tally.entry(what.into()).or_default() += 1;
    }
}
