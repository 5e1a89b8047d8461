//! What a build leaves, and what the tool alone leaves when it starts from nothing.

use super::files::{Files, Node};
use super::projects::{Project, isolate};
use crate::support::Workspace;
use bstr::ByteSlice;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};

/// All that a clean build depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct State {
    pub sources: Files,
    pub flavor: &'static str,
    /// The subject of the last commit, if the project reads it.
    pub subject: Option<String>,
}

/// The name of every checkout's folder. With it, all their paths have one length, so a binary that holds its own path
/// differs from another checkout's in those bytes alone.
const CHECKOUT: &str = "field-checkout";

pub fn empty_checkout() -> Workspace {
    Workspace::empty_in(&std::env::temp_dir(), CHECKOUT)
}

/// The end of a build, with the checkout's own path taken out of it.
#[derive(Clone, PartialEq)]
pub struct Built {
    pub has_passed: bool,
    /// The lines that start with `says:`.
    said: Vec<String>,
    /// For each output, its digest and its kind. Of a volatile one, only the fact that it is there.
    outputs: BTreeMap<String, String>,
    /// The outputs that hold the path of another checkout.
    pub misplaced: Vec<String>,
}

impl Built {
    pub fn read(project: &Project, root: &Path, has_passed: bool, printed: &str) -> Self {
        let own = root.to_str().unwrap();
        let said = printed.lines().filter(|line| line.starts_with("says:")).map(|line| line.replace(own, "ROOT"));
        let mut built = Self { has_passed, said: said.collect(), outputs: BTreeMap::new(), misplaced: Vec::new() };
        for (path, node) in Files::read(root, |path| project.is_output(path)).0 {
            let (kind, bytes) = match node {
                Node::File { bytes, is_executable } => (if is_executable { "program" } else { "file" }, bytes),
                Node::Link(text) => ("link", text.into()),
            };
            let bytes = bytes.replace(own, "ROOT");
            built.misplaced.extend(bytes.contains_str(CHECKOUT).then(|| path.clone()));
            let is_volatile = project.volatile.iter().any(|part| path.contains(part));
            let content =
                if is_volatile { "there".into() } else { format!("{kind} {:.8}", blake3::hash(&bytes).to_hex()) };
            built.outputs.insert(path, content);
        }
        built
    }

    /// How this falls short of a clean build, if it does. What a failed build leaves is no result.
    pub fn flaw(&self, clean: &Self, allows_leftovers: bool) -> Option<String> {
        if self.has_passed != clean.has_passed {
            return Some(format!("it {}, unlike a clean build", if self.has_passed { "passes" } else { "fails" }));
        }
        if !clean.has_passed {
            return None;
        }
        if self.said != clean.said {
            return Some(format!("it prints {:?}, not {:?}", self.said, clean.said));
        }
        let mut paths = clean.outputs.keys().chain(self.outputs.keys().filter(|_| !allows_leftovers));
        let path = paths.find(|path| self.outputs.get(*path) != clean.outputs.get(*path))?;
        let [found, expected] = [self, clean].map(|built| built.outputs.get(path).map_or("absent", String::as_str));
        Some(format!("{path} is {found}, not {expected}"))
    }
}

type Answer = Arc<OnceLock<Built>>;

/// It builds each state of a project once, for all histories.
#[derive(Default)]
pub struct Oracle(Mutex<HashMap<(&'static str, State), Answer>>);

impl Oracle {
    pub fn clean_build(&self, project: &Project, state: &State) -> Built {
        let answer = self.0.lock().unwrap().entry((project.name, state.clone())).or_default().clone();
        let build = || {
            let ws = empty_checkout();
            state.sources.replace(&Files::default(), &ws.root);
            project.install(&ws.root);
            if let Some(subject) = &state.subject {
                git(&ws, "init");
                git(&ws, &format!("commit --allow-empty -m {subject}"));
            }
            build_by_hand(project, &ws, state.flavor)
        };
        answer.get_or_init(build).clone()
    }
}

/// Runs the project's command without `ox`.
pub fn build_by_hand(project: &Project, ws: &Workspace, flavor: &str) -> Built {
    let output = isolate(&mut ws.command("bash"), flavor).args(["-c", project.command]).output().unwrap();
    Built::read(project, &ws.root, output.status.success(), &String::from_utf8_lossy(&output.stdout))
}

/// Runs git with these arguments, split at spaces, and gives what it prints.
pub fn git(ws: &Workspace, args: &str) -> String {
    let output = isolate(&mut ws.command("git"), "").args(args.split(' ')).output().unwrap();
    assert!(output.status.success(), "git: `git {args}` failed: {}", output.stderr.as_bstr());
    String::from_utf8_lossy(output.stdout.trim_ascii()).into_owned()
}
