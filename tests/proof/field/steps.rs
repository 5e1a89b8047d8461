//! What the people of a team do to their checkouts.

use super::files::{Files, Node};
use super::oracle::{build_by_hand, empty_checkout, git};
use super::projects::Project;
use super::team::{Past, Team};
use crate::proof::dice::Dice;
use bstr::ByteSlice;
use std::fs::{self, File};
use std::time::{Duration, SystemTime};

pub struct Step {
    name: &'static str,
    pub weight: usize,
    /// It says what it did, or nothing if there is nothing to tell.
    act: fn(&mut Team, &mut Dice) -> Option<String>,
}

impl Step {
    pub fn take(&self, team: &mut Team, dice: &mut Dice) {
        if let Some(said) = (self.act)(team, dice) {
            team.diary.push(format!("# {} {said}", self.name));
            team.count(format!("steps: {}", self.name));
        }
    }
}

pub const RUN: Step = Step { name: "run", weight: 0, act: |team, _| run(team, false) };
pub const RETURN: Step = Step { name: "go back to an earlier state", weight: 2, act: go_back };

const DELETE_ALL: Step = Step { name: "delete all outputs", weight: 3, act: delete_all };
const WIPE: Step = Step { name: "delete all outputs and .oxymake", weight: 1, act: wipe };
const CLONE: Step = Step { name: "clone", weight: 2, act: clone };
/// The steps after which there are no outputs.
pub const CLEAN_SLATES: &[Step] = &[DELETE_ALL, WIPE, CLONE];

pub const STEPS: &[Step] = &[
    Step { name: "edit", weight: 6, act: |team, dice| edit(team, dice, |_| SystemTime::now()) },
    Step { name: "edit, with an old date", weight: 3, act: |team, dice| edit(team, dice, |_| long_ago()) },
    Step { name: "edit, and keep the date", weight: 2, act: |team, dice| edit(team, dice, |before| before) },
    Step { name: "give all sources an old date", weight: 1, act: backdate },
    Step { name: "add or delete", weight: 3, act: add_or_delete },
    Step { name: "rename", weight: 2, act: rename },
    Step { name: "repoint vendor to", weight: 2, act: repoint },
    Step { name: "break or mend", weight: 2, act: break_or_mend },
    Step { name: "set FLAVOR to", weight: 4, act: change_flavor },
    Step { name: "delete the output", weight: 4, act: delete_one },
    Step { name: "switch to the branch", weight: 3, act: switch },
    Step { name: "commit, as the branch", weight: 1, act: |team, _| Some(team.commit()) },
    Step { name: "add a worktree", weight: 2, act: add_worktree },
    Step { name: "go to the checkout", weight: 2, act: change_checkout },
    Step { name: "build without ox", weight: 1, act: build_without_ox },
    Step { name: "delete .oxymake", weight: 1, act: forget },
    Step { name: "push", weight: 2, act: push },
    Step { name: "run --no-incremental", weight: 3, act: |team, _| run(team, true) },
    RETURN,
    DELETE_ALL,
    WIPE,
    CLONE,
];

/// No language of the projects takes this line.
const NONSENSE: &str = "broken )(\n";

pub fn is_broken(project: &Project, sources: &Files) -> bool {
    matches!(&sources.0[project.main], Node::File { bytes, .. } if bytes.ends_with_str(NONSENSE))
}

/// The diary has the run already.
fn run(team: &mut Team, forbids_incremental: bool) -> Option<String> {
    super::run::run(team, forbids_incremental);
    None
}

fn long_ago() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000)
}

fn set_date(team: &Team, path: &str, date: SystemTime) {
    File::open(team.ws().path(path)).unwrap().set_modified(date).unwrap();
}

/// Swaps a word for another of the same length. `date` gives the file's new date from its old one.
fn edit(team: &mut Team, dice: &mut Dice, date: fn(SystemTime) -> SystemTime) -> Option<String> {
    let words = regex::bytes::Regex::new(r"\b(red|sky)\b").unwrap();
    let (path, bytes) = dice.pick_any(team.sources().0.into_iter().filter_map(|(path, node)| match node {
        Node::File { bytes, .. } if words.is_match(&bytes) => Some((path, bytes)),
        _ => None,
    }))?;
    let word = if words.find(&bytes)?.as_bytes() == b"red" { "sky" } else { "red" };
    let before = team.ws().path(&path).metadata().unwrap().modified().unwrap();
    team.ws().write(&path, words.replace(&bytes, word.as_bytes()));
    set_date(team, &path, date(before));
    Some(format!("{path}: {word}"))
}

fn backdate(team: &mut Team, _: &mut Dice) -> Option<String> {
    team.sources().0.keys().for_each(|path| set_date(team, path, long_ago()));
    Some(String::new())
}

fn add_or_delete(team: &mut Team, _: &mut Dice) -> Option<String> {
    let (ws, names) = (team.ws(), team.project.optional);
    if let Some(name) = names.into_iter().find(|name| ws.exists(name)) {
        ws.remove(name);
        return Some(format!("{name}: gone"));
    }
    team.project.sources().0[names[0]].write(&ws.path(names[0]));
    Some(format!("{}: back", names[0]))
}

fn rename(team: &mut Team, _: &mut Dice) -> Option<String> {
    let (ws, [first, second]) = (team.ws(), team.project.optional);
    let (from, to) = [(first, second), (second, first)].into_iter().find(|(from, _)| ws.exists(from))?;
    fs::rename(ws.path(from), ws.path(to)).unwrap();
    Some(format!("{from} to {to}"))
}

fn repoint(team: &mut Team, _: &mut Dice) -> Option<String> {
    let folder = if team.sources().0["vendor"] == Node::Link("v1".into()) { "v2" } else { "v1" };
    Node::Link(folder.into()).write(&team.ws().path("vendor"));
    Some(folder.into())
}

fn break_or_mend(team: &mut Team, _: &mut Dice) -> Option<String> {
    let main = team.project.main;
    if is_broken(team.project, &team.sources()) {
        team.ws().replace(main, NONSENSE, "");
        return Some(format!("{main}: mended"));
    }
    team.ws().append(main, NONSENSE);
    Some(format!("{main}: broken"))
}

fn change_flavor(team: &mut Team, _: &mut Dice) -> Option<String> {
    team.flavor = if team.flavor == "mild" { "sour" } else { "mild" };
    Some(team.flavor.into())
}

/// It deletes one file, or the folder that the file is in.
fn delete_one(team: &mut Team, dice: &mut Dice) -> Option<String> {
    let file = dice.pick_any(team.outputs())?;
    let path = file.rsplit_once('/').filter(|_| dice.one_in(3)).map_or(&*file, |(folder, _)| folder);
    team.ws().remove(path);
    Some(path.into())
}

fn delete_all(team: &mut Team, _: &mut Dice) -> Option<String> {
    git(team.ws(), "add --all");
    git(team.ws(), "clean -dxf --exclude=.oxymake --exclude=node_modules");
    Some(String::new())
}

fn forget(team: &mut Team, _: &mut Dice) -> Option<String> {
    team.ws().exists(".oxymake").then(|| team.ws().remove(".oxymake"))?;
    (team.here().past, team.here().has_run) = (Past::Unknown, false);
    Some(String::new())
}

/// This is what a CI runner does: it starts afresh, but at the same path.
fn wipe(team: &mut Team, dice: &mut Dice) -> Option<String> {
    forget(team, dice);
    delete_all(team, dice)
}

fn build_without_ox(team: &mut Team, _: &mut Dice) -> Option<String> {
    build_by_hand(team.project, team.ws(), team.flavor);
    team.here().past = Past::Unknown;
    Some(String::new())
}

fn push(team: &mut Team, _: &mut Dice) -> Option<String> {
    let outcome = (team.sharing == "OX_CACHE_REMOTE").then(|| team.ox("push"))?;
    assert!(outcome.code == Some(0), "ox failed: push\n{outcome}");
    Some(String::new())
}

/// Commits what there is, and gives the name of any branch, fetched.
fn some_branch(team: &mut Team, dice: &mut Dice) -> String {
    let own = team.commit();
    team.diary.push(format!("# commit, as the branch {own}"));
    git(team.ws(), "fetch origin");
    format!("b{}", dice.below(team.branches))
}

fn switch(team: &mut Team, dice: &mut Dice) -> Option<String> {
    let branch = some_branch(team, dice);
    git(team.ws(), &format!("switch --no-track --create topic{} origin/{branch}", team.branches));
    Some(branch)
}

fn add_worktree(team: &mut Team, dice: &mut Dice) -> Option<String> {
    let (branch, ws) = (some_branch(team, dice), empty_checkout());
    git(team.ws(), &format!("worktree add --no-track -b topic{} {} origin/{branch}", team.branches, ws.root.display()));
    team.enter(ws);
    Some(format!("of the branch {branch}, as checkout {}", team.current))
}

fn clone(team: &mut Team, _: &mut Dice) -> Option<String> {
    let (branch, ws) = (team.commit(), empty_checkout());
    git(&ws, &format!("clone --branch {branch} {} .", team.origin()));
    team.enter(ws);
    Some(format!("these sources, by way of the branch {branch}, as checkout {}", team.current))
}

fn change_checkout(team: &mut Team, dice: &mut Dice) -> Option<String> {
    team.current = dice.pick_any((0..team.checkouts.len()).filter(|other| *other != team.current))?;
    Some(team.current.to_string())
}

/// It prefers the states in which a tool left what a clean build would not, since `ox` may have stored that.
fn go_back(team: &mut Team, dice: &mut Dice) -> Option<String> {
    let suspects = team.visited.iter().enumerate().filter(|(_, (_, _, is_suspect))| *is_suspect);
    let (index, _) = dice.pick_any(suspects).or_else(|| dice.pick_any(team.visited.iter().enumerate()))?;
    let (state, checkout, _) = team.visited[index].clone();
    (team.current, team.flavor) = (checkout, state.flavor);
    state.sources.replace(&team.sources(), &team.ws().root);
    Some(format!("in checkout {checkout}: the sources and FLAVOR of passing run {}", index + 1))
}
