//! Changes to the sources, as values: each can be tried on the model, made on the disk, and undone.

use super::files::{self, Files, Node, file};
use super::oracle::Build;
use super::project::{ALIAS, ALIAS_TEXTS, LIBRARY, LINK, OPTIONAL, Project, WORDS};
use crate::proof::dice::Dice;
use std::fs;
use std::path::Path;

#[derive(Debug)]
pub enum Change {
    /// Writes a path, or removes it.
    Set(String, Option<Node>),
    /// Writes a file, and gives it the date that it had.
    SetQuietly(String, Node),
    /// Moves a file or a folder. It replaces a file that is in the way.
    Rename(&'static str, &'static str),
    /// Two files or folders trade names.
    Swap(&'static str, &'static str),
}

/// It gives nothing if the project has nothing to act on.
pub type Choose = fn(&Project, &mut Dice) -> Option<Change>;

/// The name that one of a swapped pair has for a moment.
const SPARE: &str = "src/spare";

impl Change {
    /// Changes the model, and gives the changes that undo that.
    pub fn apply(&self, sources: &mut Files) -> Vec<Change> {
        match self {
            Self::Set(path, Some(node)) => {
                vec![Self::Set(path.clone(), sources.nodes.insert(path.clone(), node.clone()))]
            }
            Self::Set(path, None) => vec![Self::Set(path.clone(), sources.nodes.remove(path))],
            Self::SetQuietly(path, node) => Vec::from_iter(
                sources.nodes.insert(path.clone(), node.clone()).map(|old| Self::SetQuietly(path.clone(), old)),
            ),
            &Self::Rename(from, to) => {
                let replaced = sources.nodes.remove(to).map(|old| Self::Set(to.into(), Some(old)));
                sources.rename(from, to);
                [Self::Rename(to, from)].into_iter().chain(replaced).collect()
            }
            &Self::Swap(a, b) => {
                [(a, SPARE), (b, a), (SPARE, b)].into_iter().for_each(|(from, to)| sources.rename(from, to));
                vec![Self::Swap(a, b)]
            }
        }
    }

    /// Changes the disk.
    pub fn make(&self, root: &Path) {
        let rename = |(from, to): (&str, &str)| fs::rename(root.join(from), root.join(to)).unwrap();
        match self {
            Self::Set(path, Some(node)) => files::put(&root.join(path), node),
            Self::Set(path, None) => files::remove(&root.join(path)),
            Self::SetQuietly(path, node) => {
                let date = root.join(path).metadata().unwrap().modified().unwrap();
                files::put(&root.join(path), node);
                fs::File::open(root.join(path)).unwrap().set_modified(date).unwrap();
            }
            &Self::Rename(from, to) => rename((from, to)),
            &Self::Swap(a, b) => [(a, SPARE), (b, a), (SPARE, b)].into_iter().for_each(rename),
        }
    }
}

/// A file that some job reads, with its line and whether it is executable.
pub fn some_source(project: &Project, dice: &mut Dice) -> Option<(String, String, bool)> {
    let jobs = Build::new(project).jobs;
    dice.pick_any(project.sources.nodes.iter().filter_map(|(path, node)| match node {
        Node::File(line, is_executable) if jobs.iter().any(|job| job.opened.contains(path)) => {
            Some((path.clone(), line.clone(), *is_executable))
        }
        _ => None,
    }))
}

fn other_word(project: &Project, dice: &mut Dice) -> Option<(String, Node)> {
    let (path, old, is_executable) = some_source(project, dice)?;
    let word = dice.pick_any(WORDS.iter().filter(|word| **word != old))?;
    Some((path, Node::File(word.to_string(), is_executable)))
}

pub fn edit(project: &Project, dice: &mut Dice) -> Option<Change> {
    other_word(project, dice).map(|(path, node)| Change::Set(path, Some(node)))
}

pub fn edit_quietly(project: &Project, dice: &mut Dice) -> Option<Change> {
    other_word(project, dice).map(|(path, node)| Change::SetQuietly(path, node))
}

pub fn chmod(project: &Project, dice: &mut Dice) -> Option<Change> {
    let (path, line, is_executable) = some_source(project, dice)?;
    Some(Change::Set(path, Some(Node::File(line, !is_executable))))
}

fn has_folder(project: &Project, path: &str) -> bool {
    path.rsplit_once('/').is_some_and(|(folder, _)| project.sources.nodes.contains_key(folder))
}

pub fn add_or_delete(project: &Project, dice: &mut Dice) -> Option<Change> {
    let path = dice.pick_any(OPTIONAL.into_iter().filter(|path| has_folder(project, path)))?;
    Some(Change::Set(path.into(), (!project.sources.nodes.contains_key(path)).then(|| file(dice.pick(&WORDS)))))
}

/// Names that a file or a folder may go between. A folder that moves leaves the stamps of its files as they were.
const RENAMES: [(&str, &str); 5] = [
    ("src/dir/x.txt", "src/dir/y.txt"),
    ("src/dir/y.txt", "src/dir/y.old"),
    ("src/dir/y.txt", "src/dir/sub/z.txt"),
    ("src/dir/sub", "src/dir/sup"),
    ("src/units/b.txt", "src/units/c.txt"),
];

pub fn rename(project: &Project, dice: &mut Dice) -> Option<Change> {
    let pairs = RENAMES.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]);
    let pairs = pairs.filter(|(from, to)| project.sources.nodes.contains_key(*from) && has_folder(project, to));
    dice.pick_any(pairs).map(|(from, to)| Change::Rename(from, to))
}

pub fn swap(project: &Project, dice: &mut Dice) -> Option<Change> {
    let pairs = RENAMES.into_iter().chain([("src/a", "src/b"), ("src/v1", "src/v2")]);
    let pairs = pairs.filter(|(a, b)| [a, b].iter().all(|path| project.sources.nodes.contains_key(**path)));
    dice.pick_any(pairs).map(|(a, b)| Change::Swap(a, b))
}

pub fn redirect(project: &Project, dice: &mut Dice) -> Option<Change> {
    Some(Change::Set(LINK.into(), Some(project.new_link(dice))))
}

pub fn redirect_folder(project: &Project, _: &mut Dice) -> Option<Change> {
    let text = if project.sources.follow(LIBRARY) == "src/v1" { "v2" } else { "v1" };
    Some(Change::Set(LIBRARY.into(), Some(Node::Link(text.into()))))
}

/// Half of the time the link leads where it did, and only its text is new.
pub fn redirect_member(project: &Project, dice: &mut Dice) -> Option<Change> {
    if let Some(Node::Link(text)) = project.sources.nodes.get(ALIAS).filter(|_| dice.one_in(2)) {
        return Some(Change::Set(ALIAS.into(), Some(Node::Link(format!("./{text}")))));
    }
    let links = ALIAS_TEXTS.map(|text| Some(Node::Link(text.into()))).into_iter().chain([None]);
    let link = dice.pick_any(links.filter(|link| link.as_ref() != project.sources.nodes.get(ALIAS)))?;
    Some(Change::Set(ALIAS.into(), link))
}
