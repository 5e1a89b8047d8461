//! An open workspace, and reading single paths in it.
//!
//! Every path here is from the workspace's root, or absolute. `tree` adds the methods for whole folders, and `place`
//! those for writing.

use super::hash::hash_open;
use super::listings::Listings;
use super::overlay::Overlay;
use super::path;
use super::staging::Ledger;
use super::stat::{Kind, Stat, Time};
use crate::error::{Context, Error, Result};
use crate::key::{Content, Digest};
use crate::limits::Limit;
use crate::sync::Unpoisoned;
use crate::sys;
use bstr::{BString, ByteSlice};
use cap_std::fs::Dir;
use rustix::fs::{Access, AtFlags, FileType, Mode, OFlags};
use rustix::io::Errno;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Once, RwLock, Weak};

/// A clone is cheap, and is the same workspace.
#[derive(Clone)]
pub struct Workspace {
    /// Absolute, with no links in it.
    pub root: Arc<[u8]>,
    pub(super) dir: Arc<Dir>,
    pub(super) shared: Arc<Shared>,
    /// Whether it does without the overlay.
    is_bare: bool,
}

pub(super) struct Shared {
    /// Whether `.oxymake/` has been made.
    pub claimed: Once,
    pub ledger: Ledger,
    pub listings: Listings,
    overlay: RwLock<Option<Weak<dyn Overlay>>>,
    /// What the overlay has said to `hides_any`.
    is_any_hidden: AtomicBool,
}

/// The root folder.
impl AsFd for Workspace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.dir.as_fd()
    }
}

impl Workspace {
    pub fn open(root: &Path) -> Result<Self> {
        let open = || -> io::Result<Self> {
            // The dot makes this fail for a folder that may not be searched.
            let dir = Arc::new(Dir::open_ambient_dir(root.join("."), cap_std::ambient_authority())?);
            let (ledger, (listings, overlay, is_any_hidden)) = (Ledger::new(dir.clone()), Default::default());
            let shared = Arc::new(Shared { claimed: Once::new(), ledger, listings, overlay, is_any_hidden });
            Ok(Self { root: path::bytes(&root.canonicalize()?).into(), dir, shared, is_bare: false })
        };
        open().context(|| format!("cannot enter `{}`", root.display()))
    }

    /// From now on, and for as long as the caller keeps it, this overlay counts in all clones that are not bare.
    pub fn set_overlay(&self, overlay: &Arc<dyn Overlay>) {
        *self.shared.overlay.write().unpoisoned() = Some(Arc::downgrade(overlay));
        self.shared.is_any_hidden.store(overlay.hides_any(), Relaxed);
    }

    pub fn overlay(&self) -> Option<Arc<dyn Overlay>> {
        if self.is_bare { None } else { self.shared.overlay.read().unpoisoned().as_ref()?.upgrade() }
    }

    /// The same workspace, with only what is on the disk.
    pub fn bare(&self) -> Self {
        Self { is_bare: true, ..self.clone() }
    }

    /// The overlay, if it may have a say about a path of which this is known.
    fn overlay_for(&self, exists: bool) -> Option<Arc<dyn Overlay>> {
        (!exists || self.shared.is_any_hidden.load(Relaxed)).then(|| self.overlay())?
    }

    /// Fails if the root's path no longer leads to the open folder. The stores and the jobs' variables go by that path.
    pub fn check_root(&self) -> Result<()> {
        let [held, named] = [&b"."[..], &self.root].map(|path| self.stat(path).map(|stat| stat.stamp.inode));
        let moved = || Error::new(format!("the workspace has been moved away from `{}`", self.root.as_bstr()));
        (held? == named?).then_some(()).ok_or_else(|| moved().hint("run ox again in its new place"))
    }

    /// Opens a folder wherever its path leads, as a root for cap-std.
    pub(super) fn open_folder(&self, folder: &[u8]) -> io::Result<Dir> {
        sys::open_for_lookup(self.as_fd(), folder).map(Dir::from)
    }

    /// The one name of a normal path: relative if it lies in the workspace.
    pub fn localize<'a>(&self, path: &'a [u8]) -> &'a [u8] {
        path::below(&self.root, path).unwrap_or(path)
    }

    /// As `path::join`, but a `..` after a link leads where it does for the kernel: to the folder above the link's target.
    pub fn join(&self, base: &[u8], written: &[u8]) -> BString {
        if !written.contains_str("..") {
            return path::join(base, written);
        }
        let mut joined = BString::from(if path::is_absolute(written) { b"/" } else { base });
        for name in written.split_str("/").filter(|name| !name.is_empty()) {
            if name == b".."
                && self.stat(&joined).is_ok_and(|stat| stat.is_link)
                && let Ok(real) = self.real_path(&joined)
            {
                joined = self.localize(&real).into();
            }
            joined = path::join(&joined, name);
        }
        joined
    }

    pub fn absolute(&self, path: &[u8]) -> BString {
        path::join(&self.root, path)
    }

    /// The absolute path, for calls that take no folder's handle. Unlike `absolute`, it leaves `..` to the system.
    pub fn os_path(&self, path: &[u8]) -> PathBuf {
        path::os(&self.root).join(path::os(path))
    }

    /// The reverse of `os_path`, for messages.
    pub fn shown<'a>(&self, path: &'a Path) -> &'a Path {
        let rest = path.strip_prefix(path::os(&self.root)).unwrap_or(path);
        if rest.as_os_str().is_empty() { Path::new(".") } else { rest }
    }

    /// A path for binding or connecting to the socket at `path`, however long the root's own is.
    pub fn socket_path(&self, path: &[u8]) -> PathBuf {
        sys::socket_path(self.as_fd(), path::os(&self.root), path::os(path))
    }

    /// The absolute path with no links in it.
    pub fn real_path(&self, path: &[u8]) -> io::Result<BString> {
        self.os_path(path).canonicalize().map(|real| path::bytes(&real).into()).or_else(|error| {
            let overlay = self.overlay().filter(|_| self.stat(path).is_ok_and(|stat| stat.is_virtual));
            overlay.map(|overlay| self.absolute(&overlay.behind_links(path))).ok_or(error)
        })
    }

    pub fn stat(&self, path: &[u8]) -> Result<Stat> {
        self.stat_in(self.as_fd(), path, path)
    }

    /// Examines `path`, which is `name` in `folder`.
    fn stat_in(&self, folder: BorrowedFd, name: &[u8], path: &[u8]) -> Result<Stat> {
        let found = rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW);
        let is_link = found.as_ref().is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode) == FileType::Symlink);
        let real = match if is_link { rustix::fs::statat(self, path, AtFlags::empty()) } else { found } {
            Ok(stat) => Stat { is_link, ..Stat::from(stat) },
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::NAMETOOLONG) => Stat { is_link, ..Stat::default() },
            Err(errno) => return Err(errno).context(|| format!("cannot examine `{}`", path.as_bstr())),
        };
        self.overlay_for(real.kind != Kind::Absent).map_or(Ok(real), |overlay| overlay.stat(path, real))
    }

    /// Whether the path leads to something on the disk that can be examined.
    pub fn exists(&self, path: &[u8]) -> bool {
        rustix::fs::statat(self, path, AtFlags::empty()).is_ok()
    }

    /// Whether this user lacks the right to read the path.
    pub fn is_forbidden(&self, path: &[u8]) -> bool {
        rustix::fs::accessat(self, path, Access::READ_OK, AtFlags::empty()) == Err(Errno::ACCESS)
    }

    /// The text of the link at `path`.
    pub fn link_text(&self, path: &[u8]) -> Result<Vec<u8>> {
        let text = rustix::fs::readlinkat(self, path, Vec::new());
        Ok(text.context(|| format!("cannot read the link `{}`", path.as_bstr()))?.into_bytes())
    }

    /// Opens a path for reading.
    pub fn open_file(&self, path: &[u8]) -> io::Result<File> {
        let real = self.open_with(path, OFlags::empty());
        self.open_virtual(path, real.is_ok()).map_err(io::Error::other)?.map_or(real, Ok)
    }

    fn open_virtual(&self, path: &[u8], exists: bool) -> Result<Option<File>> {
        let is_virtual = |_: &_| self.stat(path).is_ok_and(|stat| stat.is_virtual && stat.kind == Kind::File);
        self.overlay_for(exists).filter(is_virtual).map_or(Ok(None), |overlay| overlay.open(path))
    }

    /// Opens what is on the disk, with further flags.
    pub fn open_with(&self, path: &[u8], flags: OFlags) -> io::Result<File> {
        Ok(rustix::io::retry_on_intr(|| rustix::fs::openat(self, path, flags | OFlags::CLOEXEC, Mode::empty()))?.into())
    }

    /// Reads one of the files that `ox` keeps.
    pub fn read(&self, path: &[u8]) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_file(path)?.read_to_end(&mut bytes).map(|_| bytes)
    }

    /// Reads a file that the user names, which may turn out to be a pipe, a device, or vast.
    pub fn read_whole(&self, file: &[u8], limit: Limit) -> Result<Vec<u8>> {
        let failed = || format!("cannot read `{}`", file.as_bstr());
        let within =
            |size: u64| limit.check(size.try_into().unwrap_or(usize::MAX)).map_err(|error| error.within(failed()));
        let found = match self.stat(file) {
            Ok(stat) if stat.kind != Kind::Absent => stat,
            Err(error) if error.kind() != crate::error::ErrorKind::Io => return Err(error),
            _ => Stat::from(rustix::fs::statat(self, file, AtFlags::empty()).context(failed)?),
        };
        if found.kind != Kind::File {
            let kind = if found.kind == Kind::Folder { "a folder" } else { "a pipe, a socket or a device" };
            return Err(Error::new(format!("{}: it is {kind}", failed())).hint("a plain file is needed here"));
        }
        within(found.stamp.size)?;
        // It may have become a pipe since, or have grown.
        let real = || self.open_with(file, OFlags::NONBLOCK).context(failed);
        let opened = self.open_virtual(file, !found.is_virtual)?.map_or_else(real, Ok)?;
        let mut bytes = Vec::with_capacity(found.stamp.size as usize);
        opened.take(limit.most as u64 + 1).read_to_end(&mut bytes).context(failed)?;
        within(bytes.len() as u64).map(|()| bytes)
    }

    /// A file's digest, and whether the stamp in `stat`, taken before, stands for that content from now on.
    pub fn hash_file(&self, path: &[u8], stat: &Stat) -> Result<(Digest, bool)> {
        match self.virtual_content(path, stat)? {
            Some(content) => Ok((content.digest().unwrap_or_default(), true)),
            None => self.hash_file_with(path, stat, |file| hash_open(file, stat.stamp.size, None)),
        }
    }

    /// What a path holds, if its stat is virtual and the overlay can tell.
    pub fn virtual_content(&self, path: &[u8], stat: &Stat) -> Result<Option<Content>> {
        stat.is_virtual.then(|| self.overlay()).flatten().map_or(Ok(None), |overlay| overlay.content(path))
    }

    /// The same, where `hash` reads the open file to its end and may do more with the bytes.
    pub fn hash_file_with(
        &self,
        path: &[u8],
        stat: &Stat,
        hash: impl FnOnce(&File) -> io::Result<Digest>,
    ) -> Result<(Digest, bool)> {
        log::debug!("hashed {}", path.as_bstr());
        let time = Time::before_reading(&stat.stamp);
        let read = || -> io::Result<_> {
            let file = self.open_file(path)?;
            let digest = hash(&file)?;
            Ok((digest, time.is_past(&stat.stamp) && Stat::of_file(&file)?.stamp == stat.stamp))
        };
        read().context(|| format!("cannot read `{}`", path.as_bstr()))
    }
}

/// Takes many stats in a row. A folder that comes up again is held open, which spares the kernel the way there.
pub struct Examiner<'a> {
    workspace: &'a Workspace,
    /// The latest comes last.
    folders: Vec<(&'a [u8], Option<OwnedFd>)>,
}

impl<'a> Examiner<'a> {
    const FOLDERS: usize = 4;

    pub fn new(workspace: &'a Workspace) -> Self {
        Self { workspace, folders: Vec::new() }
    }

    pub fn stat(&mut self, path: &'a [u8]) -> Result<Stat> {
        let (folder, name) = path::split(path);
        let Some((_, handle)) = self.folders.iter_mut().find(|(known, _)| *known == folder) else {
            self.folders.drain(..self.folders.len().saturating_sub(Self::FOLDERS - 1));
            self.folders.push((folder, None));
            return self.workspace.stat(path);
        };
        if handle.is_none() && folder != b"." {
            *handle = sys::open_for_lookup(self.workspace.as_fd(), folder).ok();
        }
        match handle {
            Some(handle) if !name.is_empty() && path.len() < sys::PATH_MAX => {
                self.workspace.stat_in(handle.as_fd(), name, path)
            }
            _ => self.workspace.stat(path),
        }
    }
}
