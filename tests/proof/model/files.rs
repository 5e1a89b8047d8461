//! A workspace as a value: what the model expects, or what is on the disk.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    /// Its one line, and whether it is executable.
    File(String, bool),
    Folder,
    Link(String),
}

pub fn file(line: impl ToString) -> Node {
    Node::File(line.to_string(), false)
}

/// Whether `path` is `top` or lies in it.
pub fn is_within(top: &str, path: &str) -> bool {
    path.strip_prefix(top).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

#[derive(Clone, Default, PartialEq)]
pub struct Files {
    pub nodes: BTreeMap<String, Node>,
    /// Symlinks into a cache. Each counts as the file that it leads to, if there is one.
    pub borrowed: BTreeSet<String>,
}

impl Files {
    /// All below `root` but `.oxymake`.
    pub fn read(root: &Path) -> Self {
        let (mut files, mut folders) = (Self::default(), vec![root.to_owned()]);
        while let Some(folder) = folders.pop() {
            for entry in
                fs::read_dir(folder).unwrap().map(Result::unwrap).filter(|entry| entry.file_name() != ".oxymake")
            {
                let (path, kind) = (entry.path(), entry.file_type().unwrap());
                let name = path.strip_prefix(root).unwrap().to_str().unwrap().to_owned();
                let link = kind.is_symlink().then(|| fs::read_link(&path).unwrap().to_str().unwrap().to_owned());
                if link.as_ref().is_some_and(|text| text.contains("cache/")) {
                    files.borrowed.insert(name.clone());
                } else if let Some(text) = link {
                    files.nodes.insert(name, Node::Link(text));
                    continue;
                }
                if kind.is_dir() {
                    files.nodes.insert(name, Node::Folder);
                    folders.push(path);
                } else if let Ok(text) = fs::read_to_string(&path) {
                    let line = text.strip_suffix('\n').map_or_else(|| format!("{text} (cut short)"), str::to_owned);
                    files
                        .nodes
                        .insert(name, Node::File(line, path.metadata().unwrap().permissions().mode() & 0o100 != 0));
                }
            }
        }
        files
    }

    pub fn write(&self, root: &Path) {
        self.nodes.iter().for_each(|(path, node)| put(&root.join(path), node));
    }

    /// A path and all that is in it.
    pub fn at(&self, top: &str) -> Vec<(&String, &Node)> {
        self.nodes.iter().filter(|(path, _)| is_within(top, path)).collect()
    }

    pub fn members<'a>(&'a self, folder: &'a str) -> impl Iterator<Item = &'a str> {
        self.nodes
            .keys()
            .filter_map(move |path| path.rsplit_once('/').filter(|(above, _)| *above == folder))
            .map(|it| it.1)
    }

    /// Where a path leads, through all links on the way.
    pub fn follow(&self, path: &str) -> String {
        let (above, name) =
            path.rsplit_once('/').map_or((String::new(), path), |(above, name)| (self.follow(above), name));
        match name {
            "." => return above,
            ".." => return above.rsplit_once('/').map_or("", |(above, _)| above).into(),
            _ => {}
        }
        let within = |name: &str| if above.is_empty() { name.into() } else { format!("{above}/{name}") };
        match self.nodes.get(&within(name)) {
            Some(Node::Link(text)) => self.follow(&within(text)),
            _ => within(name),
        }
    }

    /// Moves a path, with all that is in it.
    pub fn rename(&mut self, from: &str, to: &str) {
        let moved = Vec::from_iter(self.nodes.extract_if(.., |path, _| is_within(from, path)));
        self.nodes.extend(moved.into_iter().map(|(path, node)| (path.replacen(from, to, 1), node)));
    }
}

/// A file is written in place, so it keeps its inode.
pub fn put(path: &Path, node: &Node) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    match node {
        Node::File(line, is_executable) => {
            fs::write(path, format!("{line}\n")).unwrap();
            fs::set_permissions(path, fs::Permissions::from_mode(if *is_executable { 0o755 } else { 0o644 })).unwrap();
        }
        Node::Folder => fs::create_dir_all(path).unwrap(),
        Node::Link(text) => {
            remove(path);
            symlink(text, path).unwrap();
        }
    }
}

/// Whatever is there, if anything.
pub fn remove(path: &Path) {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path).unwrap(),
        Ok(_) => fs::remove_file(path).unwrap(),
        Err(_) => {}
    }
}
