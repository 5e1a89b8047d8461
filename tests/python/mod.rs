//! Python rules: what counts as a change, how values pass, and how workers behave.

mod bad_input;
mod container;
mod differential;
mod environments;
mod example;
mod losses;
mod package;
mod paths;
mod reach;
mod unseen;
mod values;
mod workers;

use crate::support::{Outcome, Running, Workspace, have, skip};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The rule that most tests need.
const JOB: &str = "[rule.job]\noutput = 'out.json'\ncall = 'steps:job'\n";

/// The real interpreter: a version manager's stand-in takes longer to start than a test to run.
static PYTHON: LazyLock<PathBuf> = LazyLock::new(|| {
    let output = Command::new("python3").args(["-c", "import sys; print(sys.executable, end='')"]).output().unwrap();
    String::from_utf8(output.stdout).unwrap().into()
});

/// A workspace, and the variables that its `ox` gets.
struct Project {
    ws: Workspace,
    variables: Vec<(&'static str, OsString)>,
}

impl Project {
    fn new(workflow: &str, files: &[(&str, &str)]) -> Option<Self> {
        have("python3").then(|| Self::around(Workspace::new(workflow), files))
    }

    fn around(ws: Workspace, files: &[(&str, &str)]) -> Self {
        files.iter().for_each(|(path, text)| ws.write(path, text));
        let mut project = Self { ws, variables: Vec::new() };
        project.prefer(PYTHON.parent().unwrap());
        project
    }

    /// With pandas and the rest, from the virtual environment that `scripts/test` makes.
    fn with_science(mut self) -> Option<Self> {
        let programs = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("science/bin");
        if !programs.exists() {
            skip("pandas and scikit-learn are missing: run scripts/test once");
            return None;
        }
        self.prefer(&programs);
        Some(self)
    }

    /// Makes an empty virtual environment, `.venv`, and activates it. Gives its folder of packages.
    fn activate_venv(&mut self) -> PathBuf {
        self.sh(&format!("'{}' -m venv --without-pip .venv", PYTHON.display()));
        self.prefer(&self.path(".venv/bin"));
        self.path(self.sh("echo .venv/lib/*/site-packages").trim())
    }

    /// Puts a folder first on `PATH`.
    fn prefer(&mut self, folder: &Path) {
        let rest = std::env::var_os("PATH").unwrap();
        self.set(
            "PATH",
            std::env::join_paths([folder.into()].into_iter().chain(std::env::split_paths(&rest))).unwrap(),
        );
    }

    fn set(&mut self, name: &'static str, value: impl Into<OsString>) {
        self.variables.push((name, value.into()));
    }

    fn start(&self, args: &str) -> Running {
        self.ws.start_with(args, |ox| ox.envs(self.variables.iter().cloned()))
    }

    fn ox(&self, args: &str) -> Outcome {
        self.start(args).wait()
    }

    /// A JSON file, on one line.
    #[track_caller]
    fn json(&self, path: &str) -> String {
        serde_json::from_str::<serde_json::Value>(&self.read(path)).unwrap().to_string()
    }

    /// The rule `job` runs, and gives this.
    #[track_caller]
    fn assert_gives(&self, expected: &str) -> Outcome {
        let outcome = self.ox("run").assert_ran(["job"]);
        assert_eq!(self.json("out.json"), expected, "{outcome}");
        outcome
    }
}

impl std::ops::Deref for Project {
    type Target = Workspace;

    fn deref(&self) -> &Workspace {
        &self.ws
    }
}

/// Leaves a one-file package in `site` as pip would, in place of any other version.
fn install(site: &Path, name: &str, version: &str, requires: &str, code: &str) {
    for entry in std::fs::read_dir(site).unwrap().map(Result::unwrap) {
        if entry.file_name().to_string_lossy().starts_with(&format!("{name}-")) {
            std::fs::remove_dir_all(entry.path()).unwrap();
        }
    }
    let _ = std::fs::remove_dir_all(site.join("__pycache__"));
    let info = site.join(format!("{name}-{version}.dist-info"));
    std::fs::create_dir(&info).unwrap();
    let requires: String = requires.split_whitespace().map(|other| format!("Requires-Dist: {other}\n")).collect();
    std::fs::write(info.join("METADATA"), format!("Name: {name}\nVersion: {version}\n{requires}")).unwrap();
    std::fs::write(info.join("RECORD"), format!("{name}.py,,\n")).unwrap();
    std::fs::write(site.join(format!("{name}.py")), code).unwrap();
}
