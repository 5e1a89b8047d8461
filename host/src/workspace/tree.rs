//! Folders as trees: walking them, and their digests.

pub use super::staging::STAGED;

use super::overlay::Entries;
use super::path;
use super::root::Workspace;
use super::stat::{Kind, Stat, Time};
use crate::error::{Context, Error, Result};
use crate::key::{Content, Digest, Frame, Purpose};
use crate::sys;
use bstr::{BString, ByteSlice};
use rustix::fs::{AtFlags, Dir, FileType, OFlags, statat};
use std::io::ErrorKind;

/// Python writes this beside whatever it imports. It is kept with an output, but is never a change.
const BYTECODE: &[u8] = b"__pycache__";

/// Whether globs, listings and input folders pass over this name.
pub fn is_ignored(name: &[u8]) -> bool {
    matches!(name, BYTECODE | b".git" | b".oxymake") || name.starts_with(STAGED.as_bytes())
}

pub fn is_bytecode(member: &[u8]) -> bool {
    member.split_str("/").any(|name| name == BYTECODE)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum View {
    /// As a job that reads it sees it: through links, and without ignored names.
    Input,
    /// The same for a glob, which gives a file once for each way to it. Only a way that leads in a circle ends.
    Glob,
    /// As its job left it: links are only their text, and the overlay plays no part.
    Output,
}

impl Workspace {
    /// A folder's names, sorted, each with its own type. A folder that is not there has none.
    pub fn list(&self, folder: &[u8]) -> Result<Entries> {
        let read = || -> std::io::Result<Vec<_>> {
            let (mut dir, mut entries) = (Dir::new(self.open_with(folder, OFlags::DIRECTORY)?)?, Vec::new());
            while let Some(entry) = dir.read().transpose()? {
                let name = entry.file_name().to_bytes();
                let kind = match entry.file_type() {
                    _ if matches!(name, b"." | b"..") => continue,
                    // Some file systems leave the type out of a listing.
                    FileType::Unknown => {
                        FileType::from_raw_mode(statat(dir.fd()?, name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode)
                    }
                    kind => kind,
                };
                entries.push((BString::from(name), kind));
            }
            Ok(entries)
        };
        let mut entries = match read() {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Vec::new(),
            other => other.context(|| format!("cannot list `{}`", folder.as_bstr()))?,
        };
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        self.overlay().map_or(Ok(()), |overlay| overlay.amend(folder, &mut entries)).map(|()| entries)
    }

    /// The names in a folder that start with `prefix`, sorted. A large folder is listed again only if it has changed.
    pub(super) fn names(&self, folder: &[u8], prefix: &[u8]) -> Result<Vec<BString>> {
        let trusted_stamp = || {
            let (now, stamp) = (Time::now(), self.stat(folder)?.stamp);
            Ok((sys::stamps_track_names(&self.os_path(folder)) && now.is_past(&stamp)).then_some(stamp))
        };
        let list = || Ok(self.list(folder)?.into_iter().map(|(name, _)| name).collect());
        self.shared.listings.names(folder, prefix, trusted_stamp, list)
    }

    /// The digest of what a listing tells: the names in a folder, less those to `skip`, and the kind of each.
    pub fn listing(&self, folder: &[u8], skip: &dyn Fn(&[u8]) -> bool) -> Result<Digest> {
        let mut frame = Frame::new(Purpose::Listing);
        // A clone, a worktree and an export of one commit have different things as their own `.git`.
        let counts = |name: &[u8]| !skip(name) && (!is_ignored(name) || (name == b".git" && folder != b"."));
        for (name, kind) in self.list(folder)?.into_iter().filter(|(name, _)| counts(name)) {
            let kinds = [
                kind.is_file(),
                kind.is_dir(),
                kind.is_symlink(),
                kind.is_fifo(),
                kind.is_socket(),
                kind.is_char_device(),
            ];
            frame.field(name).field(kinds.map(u8::from));
        }
        Ok(frame.finish())
    }

    /// Examines a path that a listing gave. The system would call it absent if it is too long.
    pub(super) fn examine(&self, member: &[u8]) -> Result<Stat> {
        if member.len() >= sys::PATH_MAX {
            let error = Error::new(format!("a path below `{}` is too long for the system", member[..100].as_bstr()));
            return Err(error.hint("shorten its names, or nest it less deeply"));
        }
        self.stat(member)
    }

    /// Everything below `root`, each folder before its members. `skip` prunes paths.
    pub fn walk(&self, root: &[u8], view: View, skip: &dyn Fn(&[u8]) -> bool) -> Result<Vec<(BString, Stat)>> {
        struct Walk<'a> {
            workspace: &'a Workspace,
            view: View,
            skip: &'a dyn Fn(&[u8]) -> bool,
            /// The real paths of the folders entered so far through links, so that a loop ends.
            entered: foldhash::HashSet<std::path::PathBuf>,
            /// For a glob: the real paths of the folders on the way to the present one, and whether a link led to each.
            above: Vec<(BString, bool)>,
            /// The folders whose links have been found to lead to each other. The ways through those are too many to try.
            tangled: foldhash::HashSet<BString>,
            found: Vec<(BString, Stat)>,
        }

        impl Walk<'_> {
            fn visit(&mut self, folder: &[u8]) -> Result<()> {
                for (name, _) in self.workspace.list(folder)? {
                    let member = path::join(folder, &name);
                    if (self.view != View::Output && is_ignored(&name)) || (self.skip)(&member) {
                        continue;
                    }
                    let stat = self.workspace.examine(&member)?;
                    self.found.push((member.clone(), stat));
                    crate::limits::ENTRIES
                        .check(self.found.len())
                        .map_err(|error| error.within(format!("at `{member}`")))?;
                    if stat.kind != Kind::Folder {
                        continue;
                    }
                    if self.view == View::Glob {
                        self.follow(&member, stat.is_link)?;
                    } else if !stat.is_link || (self.view == View::Input && self.enter(&member)) {
                        self.visit(&member)?;
                    }
                }
                Ok(())
            }

            fn follow(&mut self, folder: &[u8], is_link: bool) -> Result<()> {
                let real = match self.above.last().filter(|_| !is_link) {
                    Some((parent, _)) => Some(path::join(parent, path::split(folder).1)),
                    None => self.workspace.real_path(folder).ok(),
                };
                let Some(real) = real else { return Ok(()) };
                let has_link = |way: &[(BString, bool)]| way.iter().any(|(_, is_link)| *is_link);
                if let Some(start) = self.above.iter().position(|(known, _)| *known == real) {
                    let circle = self.above[start..].iter().filter(|_| has_link(&self.above[start + 1..]));
                    self.tangled.extend(circle.map(|(folder, _)| folder.clone()));
                    return Ok(());
                }
                if is_link && has_link(&self.above) && self.tangled.contains(&real) {
                    return Ok(());
                }
                self.above.push((real, is_link));
                self.visit(folder)?;
                self.above.pop();
                Ok(())
            }

            fn enter(&mut self, link: &[u8]) -> bool {
                let Ok(real) = self.workspace.real_path(link).map(|real| path::os(&real).to_owned()) else {
                    return false;
                };
                let is_new = !real.ancestors().any(|folder| self.entered.contains(folder));
                self.entered.extend(is_new.then_some(real));
                is_new
            }
        }

        let (entered, above, tangled, found) = Default::default();
        let bare = (view == View::Output).then(|| self.bare());
        let mut walk = Walk { workspace: bare.as_ref().unwrap_or(self), view, skip, entered, above, tangled, found };
        walk.enter(root);
        walk.above.extend((view == View::Glob).then(|| self.real_path(root).ok()).flatten().map(|real| (real, false)));
        walk.visit(root)?;
        Ok(walk.found)
    }

    /// Waits until a file, or a folder with all in it, is on the disk, and so are the names that lead to it.
    pub fn make_durable(&self, root: &[u8]) -> Result<()> {
        let members = self.walk(root, View::Output, &|_| false)?.into_iter().chain([(root.into(), self.stat(root)?)]);
        let members = members.filter(|(_, stat)| !stat.is_link).map(|(member, _)| member);
        members.chain(path::ancestors(root).map(Into::into)).try_for_each(|file: BString| {
            self.open_file(&file).and_then(|open| open.sync_all()).context(|| format!("cannot write `{file}`"))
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
