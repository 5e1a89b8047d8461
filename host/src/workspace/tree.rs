//! Folders as trees: walking them, and their digests.

use super::{Kind, Place, Stat, path};
use crate::error::{Context, Error, Result};
use crate::key::{Content, Digest, Frame, Purpose};
use bstr::{BString, ByteSlice};
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;

/// Python writes this beside whatever it imports. It is kept with an output, but is never a change.
const BYTECODE: &[u8] = b"__pycache__";

/// A restore stages its files under names that start with this.
pub const STAGED: &str = ".ox-stage-";

/// Whether globs, listings and input folders pass over this name.
pub fn is_ignored(name: &[u8]) -> bool {
    matches!(name, BYTECODE | b".git" | b".oxymake") || name.starts_with(STAGED.as_bytes())
}

pub fn is_bytecode(member: &[u8]) -> bool {
    member.split_str("/").any(|name| name == BYTECODE)
}

/// A folder's names, sorted, each with its own type. A folder that is not there has none.
pub fn list(folder: &[u8]) -> Result<Vec<(BString, std::fs::FileType)>> {
    let read = || -> std::io::Result<Vec<_>> {
        let entry = |entry: std::fs::DirEntry| Ok((BString::from(path::bytes(&entry.file_name())), entry.file_type()?));
        std::fs::read_dir(path::os(folder))?.map(|found| found.and_then(entry)).collect()
    };
    let mut entries = match read() {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Vec::new(),
        other => other.context(|| format!("cannot list `{}`", folder.as_bstr()))?,
    };
    entries.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(entries)
}

/// The digest of what a listing tells: the names in a folder, less those to `skip`, and the kind of each.
pub fn listing(folder: &[u8], skip: &dyn Fn(&[u8]) -> bool) -> Result<Digest> {
    let mut frame = Frame::new(Purpose::Listing);
    // A clone, a worktree and an export of one commit have different things as their own `.git`.
    let counts = |name: &[u8]| !skip(name) && (!is_ignored(name) || (name == b".git" && folder != b"."));
    for (name, kind) in list(folder)?.into_iter().filter(|(name, _)| counts(name)) {
        let kinds =
            [kind.is_file(), kind.is_dir(), kind.is_symlink(), kind.is_fifo(), kind.is_socket(), kind.is_char_device()];
        frame.field(name).field(kinds.map(u8::from));
    }
    Ok(frame.finish())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    /// As a job that reads it sees it: through links, and without ignored names.
    Input,
    /// As its job left it: links are only their text.
    Output,
}

/// Examines a path that a listing gave. The system would call it absent if it is too long.
pub(super) fn examine(member: &[u8]) -> Result<Stat> {
    if member.len() >= libc::PATH_MAX as usize {
        let error = Error::new(format!("a path below `{}` is too long for the system", member[..100].as_bstr()));
        return Err(error.hint("shorten its names, or nest it less deeply"));
    }
    Stat::of(member)
}

/// Everything below `root`, each folder before its members. `skip` prunes paths.
pub fn walk(root: &[u8], view: View, skip: &dyn Fn(&[u8]) -> bool) -> Result<Vec<(BString, Stat)>> {
    struct Walk<'a> {
        view: View,
        skip: &'a dyn Fn(&[u8]) -> bool,
        /// The real paths of the folders entered so far through links, so that a loop ends.
        entered: foldhash::HashSet<std::path::PathBuf>,
        found: Vec<(BString, Stat)>,
    }

    impl Walk<'_> {
        fn visit(&mut self, folder: &[u8]) -> Result<()> {
            for (name, _) in list(folder)? {
                let member = path::join(folder, &name);
                if (self.view != View::Output && is_ignored(&name)) || (self.skip)(&member) {
                    continue;
                }
                let stat = examine(&member)?;
                self.found.push((member.clone(), stat));
                crate::limits::ENTRIES
                    .check(self.found.len())
                    .map_err(|error| error.within(format!("at `{member}`")))?;
                if stat.kind == Kind::Folder && (!stat.is_link || (self.view == View::Input && self.enter(&member))) {
                    self.visit(&member)?;
                }
            }
            Ok(())
        }

        fn enter(&mut self, link: &[u8]) -> bool {
            let Ok(real) = path::os(link).canonicalize() else { return false };
            let is_new = !real.ancestors().any(|folder| self.entered.contains(folder));
            self.entered.extend(is_new.then_some(real));
            is_new
        }
    }

    let mut walk = Walk { view, skip, entered: Default::default(), found: Vec::new() };
    walk.enter(root);
    walk.visit(root)?;
    Ok(walk.found)
}

/// Waits until a file, or a folder with all in it, is on the disk, and so are the names that lead to it.
pub fn make_durable(root: &[u8]) -> Result<()> {
    let members = walk(root, View::Output, &|_| false)?.into_iter().chain([(root.into(), Stat::of(root)?)]);
    let members = members.filter(|(_, stat)| !stat.is_link).map(|(member, _)| member);
    members.chain(path::ancestors(root).map(Into::into)).try_for_each(|file: BString| {
        File::open(path::os(&file)).and_then(|open| open.sync_all()).context(|| format!("cannot write `{file}`"))
    })
}

impl Place {
    /// Opens a file that only `ox` has a use for, even if a folder has taken its name.
    pub fn open_own(&self, open: fn(&Self) -> Result<File>) -> Result<File> {
        open(self).or_else(|error| match self.dir.remove_dir_all(self.name()) {
            Ok(()) => open(self),
            Err(_) => Err(error),
        })
    }
}

/// What stands for a folder inside a tree; its members follow as entries of their own.
pub const FOLDER: Content = Content::Tree(Digest([0; 32]));

/// The digest of a tree, from its entries in the order of `walk`, with paths relative to its root.
pub fn digest<'a>(entries: impl IntoIterator<Item = (&'a [u8], Content)>) -> Digest {
    let entries: Vec<_> = entries.into_iter().filter(|(path, _)| !is_bytecode(path)).collect();
    let mut frame = Frame::new(Purpose::Tree);
    frame.number(entries.len() as u64);
    entries.iter().fold(&mut frame, |frame, (path, content)| frame.field(path).content(content)).finish()
}
