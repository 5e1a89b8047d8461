//! The files of a checkout as a value.

use bstr::BString;
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

/// The names that are neither sources nor results, at any depth. Most are what tools keep only to be faster.
pub const ASIDE: [&str; 7] =
    [".git", ".oxymake", ".pytest_cache", ".rustc_info.json", "__pycache__", "incremental", "node_modules"];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    File { bytes: BString, is_executable: bool },
    Link(String),
}

impl Node {
    pub fn text(text: impl Into<BString>) -> Self {
        Self::File { bytes: text.into(), is_executable: false }
    }

    /// Puts a source in place. A file keeps its inode.
    pub fn write(&self, path: &Path) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match self {
            Self::File { bytes, .. } => fs::write(path, bytes).unwrap(),
            Self::Link(text) => {
                if path.is_symlink() {
                    fs::remove_file(path).unwrap();
                }
                symlink(text, path).unwrap();
            }
        }
    }
}

/// Files and links by their paths. Folders count only through what they hold.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Files(pub BTreeMap<String, Node>);

impl Files {
    pub fn read(root: &Path, is_wanted: impl Fn(&str) -> bool) -> Self {
        let (mut files, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
        while let Some(folder) = folders.pop() {
            let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
            for entry in entries.filter(|entry| !ASIDE.iter().any(|name| entry.file_name() == *name)) {
                let (path, found) = (entry.path(), entry.metadata().unwrap());
                let name = path.strip_prefix(root).unwrap().to_str().unwrap().to_owned();
                if found.is_dir() {
                    folders.push(path);
                } else if is_wanted(&name) && found.is_symlink() {
                    files.insert(name, Node::Link(fs::read_link(&path).unwrap().to_str().unwrap().into()));
                } else if is_wanted(&name) {
                    let is_executable = found.permissions().mode() & 0o100 != 0;
                    files.insert(name, Node::File { bytes: fs::read(&path).unwrap().into(), is_executable });
                }
            }
        }
        Self(files)
    }

    /// Turns the sources in `root` from `old` into these, and touches only those that differ.
    pub fn replace(&self, old: &Self, root: &Path) {
        for path in old.0.keys().filter(|path| !self.0.contains_key(*path)) {
            fs::remove_file(root.join(path)).unwrap();
        }
        for (path, node) in self.0.iter().filter(|(path, node)| old.0.get(*path) != Some(node)) {
            node.write(&root.join(path));
        }
    }
}
