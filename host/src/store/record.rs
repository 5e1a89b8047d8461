//! Action records: what a job with a given key wrote. These types are the cache's format.

use crate::key::{Content, Digest, Part, Parts, Tag, Value, names};
use crate::workspace::{Stat, path, tree, umask};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub job: String,
    pub parts: Parts,
    /// These are in the order of the job's outputs. A restore writes to the job's paths, whatever the paths here say.
    pub outputs: Vec<Output>,
    /// What a traced task wrote, sorted by path.
    pub written: Vec<Written>,
    /// The digest and the size of the blob that holds what a task printed.
    pub replay: Option<(Digest, u64)>,
    pub duration_ms: u64,
    pub max_rss: Option<u64>,
    /// When the record was made, in seconds since 1970.
    pub created: u64,
    /// The key of the result that this one replaced, in the workspace that made it.
    pub parent: Option<Digest>,
    /// The job did not run: the user vouched for its outputs. Such a record is never uploaded.
    pub is_committed: bool,
    /// The trust scope of the run that made it. A downloaded record has a label here, which `remote::Trust` reads.
    pub scope: String,
    /// This is set if a program called a function, and no job ran. The one output is then the function's value.
    #[serde(default)]
    pub call: Option<Call>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Call {
    /// When it ended, in microseconds since 1970.
    pub time: u64,
    /// The function's source text. It is only shown: the parts say what counts.
    pub source: String,
    /// What the caller wants to know on a hit without loading the value. Only the caller reads it.
    pub notes: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Output {
    pub path: BString,
    /// The output itself, as `.`; then, for a folder, its members, each folder before its own.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub path: BString,
    pub node: Node,
    /// The permission bits that the job withheld although its umask allowed them.
    pub withheld: u16,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Node {
    File {
        digest: Digest,
        size: u64,
        executable: bool,
    },
    Folder,
    Link(BString),
    /// A pipe, a socket or a device. A job that leaves one is not cached.
    Special,
}

impl Record {
    /// Whether its parts give `key`, and all of it could be restored.
    pub fn is_sound_for(&self, key: &Digest) -> bool {
        self.parts.key() == *key && self.outputs.iter().all(Output::is_sound) && Written::are_sound(&self.written)
    }

    /// The key of its declared parts, under which its read set is kept.
    pub fn declared_key(&self) -> Digest {
        self.parts.clone().without(&[Tag::Discovered, Tag::Listing]).key()
    }

    /// The parts for the result of the same job that had these outputs, and that another run has replaced. No look-up
    /// for a job gives their key.
    pub fn superseded_parts(&self, outputs: impl Iterator<Item = Content>) -> Parts {
        let mut outputs = Vec::from_iter(outputs);
        outputs.sort_by_key(|content| (content.digest(), content.kind()));
        let all = tree::digest(outputs.into_iter().map(|content| (&b""[..], content)));
        self.parts.with([Part::new(Tag::Discovered, names::SUPERSEDED.with(""), Value::Digest(all))])
    }

    /// The same for its own outputs.
    pub fn as_superseded(&self) -> Parts {
        self.superseded_parts(self.outputs.iter().map(Output::content))
    }

    pub fn blobs(&self) -> impl Iterator<Item = (Digest, u64)> {
        self.all_outputs().flat_map(Output::blobs).chain(self.replay)
    }

    /// The blobs of its executable files.
    pub fn programs(&self) -> foldhash::HashSet<Digest> {
        let program = |entry: &Entry| match entry.node {
            Node::File { digest, executable: true, .. } => Some(digest),
            _ => None,
        };
        self.all_outputs().flat_map(|output| &output.entries).filter_map(program).collect()
    }

    /// The declared outputs, then those that tracing found.
    pub fn all_outputs(&self) -> impl Iterator<Item = &Output> {
        self.outputs.iter().chain(self.written.iter().map(|written| &written.output))
    }
}

impl Node {
    fn full_mode(&self) -> u32 {
        if matches!(self, Self::File { executable: false, .. }) { 0o666 } else { 0o777 }
    }

    pub fn content(&self) -> Content {
        match *self {
            Self::File { digest, executable, .. } => Content::File { digest, executable },
            Self::Folder => tree::FOLDER,
            Self::Link(ref text) => Content::Link(Digest::of(text)),
            Self::Special => Content::Special,
        }
    }
}

impl Entry {
    pub fn new(path: &[u8], node: Node, stat: &Stat) -> Self {
        let withheld = if stat.is_link { 0 } else { (node.full_mode() & !umask()) as u16 & !stat.mode };
        Self { path: path.into(), node, withheld }
    }

    /// The mode that a restored copy gets.
    pub fn mode(&self) -> u32 {
        self.node.full_mode() & !umask() & !u32::from(self.withheld)
    }
}

impl Output {
    pub fn content(&self) -> Content {
        match &self.entries[..] {
            [Entry { node: Node::Folder, .. }, members @ ..] => {
                Content::Tree(tree::digest(members.iter().map(|entry| (&entry.path[..], entry.node.content()))))
            }
            [only] => only.node.content(),
            _ => Content::Absent,
        }
    }

    /// Whether a job that reads it would see just that content: it has no links, and no names that inputs ignore.
    pub fn is_plain(&self) -> bool {
        self.entries.iter().all(|entry| {
            let is_hidden = tree::is_ignored(path::split(&entry.path).1) && !tree::is_bytecode(&entry.path);
            !is_hidden && matches!(entry.node, Node::File { .. } | Node::Folder)
        })
    }

    pub fn blobs(&self) -> impl Iterator<Item = (Digest, u64)> {
        self.entries.iter().filter_map(|entry| match entry.node {
            Node::File { digest, size, .. } => Some((digest, size)),
            _ => None,
        })
    }

    /// The path of a pipe, a socket or a device in it.
    pub fn special(&self) -> Option<BString> {
        let entry = self.entries.iter().find(|entry| matches!(entry.node, Node::Special))?;
        Some(path::join(&self.path, &entry.path))
    }

    /// Whether it can be restored: each member is a plain name in a folder that comes before it, and comes once. A
    /// name that came twice could be a link first, and then a folder to write into.
    pub fn is_sound(&self) -> bool {
        let [mut folders, mut seen] = [(); 2].map(|()| foldhash::HashSet::<&[u8]>::default());
        let is_sound = self.entries.iter().enumerate().all(|(index, entry)| {
            let is_placed = match index {
                0 => entry.path == ".",
                _ => {
                    entry.path.split_str("/").all(|name| !matches!(name, b"" | b"." | b".."))
                        && folders.contains(path::split(&entry.path).0)
                }
            };
            folders.extend(matches!(entry.node, Node::Folder).then_some(&entry.path[..]));
            is_placed && seen.insert(&entry.path) && !matches!(entry.node, Node::Special)
        });
        is_sound && !self.entries.is_empty()
    }
}

/// One file, link or folder that a task wrote without declaring it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Written {
    /// The output has one entry, or none if the task removed the path. A folder's members are listed on their own.
    pub output: Output,
    /// The task looked at the path before it wrote there.
    pub was_seen: bool,
    /// The task made this folder, so that it held nothing else.
    pub was_created: bool,
}

impl Written {
    pub fn content(&self) -> Content {
        self.output.entries.first().map_or(Content::Absent, |entry| entry.node.content())
    }

    pub fn summary(&self) -> (BString, Content) {
        (self.output.path.clone(), self.content())
    }

    /// Whether all lie in the workspace, outside `.git` and `.oxymake`, and none is reached through another.
    fn are_sound(all: &[Self]) -> bool {
        let is_sound = |written: &Self| {
            let Output { path: file, entries } = &written.output;
            let is_plain = |name: &[u8]| {
                let is_reserved = [".git", ".oxymake"].iter().any(|own| name.eq_ignore_ascii_case(own.as_bytes()));
                !matches!(name, b"" | b"." | b"..") && !is_reserved && !name.starts_with(tree::STAGED.as_bytes())
            };
            let may_hold = |above: &[u8]| {
                let found = all.binary_search_by(|other| other.output.path[..].cmp(above));
                found.ok().is_none_or(|at| all[at].content() == tree::FOLDER || entries.is_empty())
            };
            file.split_str("/").all(is_plain)
                && (entries.is_empty() || (entries.len() == 1 && written.output.is_sound()))
                && path::ancestors(file).all(may_hold)
        };
        all.is_sorted_by(|a, b| a.output.path < b.output.path) && all.iter().all(is_sound)
    }
}

/// Adds to the sets of reads that are kept for one job, newest first.
pub fn put_first(sets: &mut Vec<Vec<Read>>, reads: Vec<Read>) {
    const MOST_SETS: usize = 16;
    sets.retain(|set| *set != reads);
    sets.truncate(MOST_SETS - 1);
    sets.insert(0, reads);
}

/// Something that a job looked at without declaring it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Read {
    pub path: BString,
    pub aspect: Aspect,
}

/// Rows store the position of a variant, so new ones come last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Aspect {
    /// What is there, or that nothing is.
    Content,
    /// The names in a folder, and the kind of each.
    Listing,
    /// What is at the path itself: a file's content, a link's text, or only that it is a folder.
    Entry,
    /// The content of the program that `PATH` gives for this name.
    Program,
    /// The job's own doing, which is left out of the listing of its folder.
    Unlisted,
    /// The workspace's absolute path, which this output holds.
    Location,
    /// Whether this input is a link into the cache.
    Linked,
    /// An earlier run of the job left this, and the job looked at it. The result is incremental.
    Earlier,
    /// The job left this where nothing is stored, and has no other output.
    SideEffect,
    /// When the file was last written. This stands in where a job's other reads or its effects are not known.
    Time,
    /// The value of the variable with this name, or of nearly all for `*`. It counts for a restore, and not for the check.
    Variable,
    /// The job looked for this output of its own, and found none. With one in place it might do something else.
    Sought,
    /// The job may have done what no restore repeats. In place of a path, this has the reason.
    Opaque,
}

impl Aspect {
    /// Whether it is about what a path held for the job, and not about the result.
    pub fn is_input(self) -> bool {
        self <= Self::Unlisted
    }

    /// Whether it binds a result to the state of its workspace. Such a result is only ever the job's last.
    pub fn is_binding(self) -> bool {
        matches!(self, Self::Earlier | Self::SideEffect | Self::Opaque)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_cannot_name_a_path_that_is_not_its_to_write() {
        let are_sound = |all: &[(&str, Node)]| {
            let written = |(path, node): &(&str, Node)| {
                let entries = vec![Entry { path: ".".into(), node: node.clone(), withheld: 0 }];
                Written { output: Output { path: (*path).into(), entries }, was_seen: false, was_created: false }
            };
            Written::are_sound(&all.iter().map(written).collect::<Vec<_>>())
        };
        let link = || Node::Link("/".into());
        assert!(are_sound(&[("a", Node::Folder), ("a/b", link())]));
        assert!(!are_sound(&[("a", link()), ("a/b", Node::Folder)]));
        assert!(!are_sound(&[("a/b", Node::Folder), ("a", link())]));
        for path in ["", ".", "/etc", "../a", "a/../../b", ".git/hooks", "a/.GIT", ".oxymake/state"] {
            assert!(!are_sound(&[(path, Node::Folder)]), "{path}");
        }
    }

    #[test]
    fn a_tree_cannot_name_a_path_outside_itself() {
        let output = |members: &[(&str, Node)]| {
            let root = [(".", Node::Folder)];
            let entry = |(path, node): &(&str, Node)| Entry { path: (*path).into(), node: node.clone(), withheld: 0 };
            Output { path: "dist".into(), entries: root.iter().chain(members).map(entry).collect() }
        };
        assert!(output(&[("a", Node::Folder), ("a/b", Node::Link("/".into()))]).is_sound());
        assert!(!output(&[("a", Node::Link("/".into())), ("a/b", Node::Folder)]).is_sound());
        assert!(!output(&[("a", Node::Link("/".into())), ("a", Node::Folder)]).is_sound());
        assert!(!output(&[("..", Node::Folder)]).is_sound());
        assert!(!output(&[("/etc", Node::Folder)]).is_sound());
        assert!(!output(&[("pipe", Node::Special)]).is_sound());
    }
}
