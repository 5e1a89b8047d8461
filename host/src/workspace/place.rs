//! Writing to the workspace, always through a handle on the target's folder.

use super::path;
use super::root::Workspace;
use super::staging::{LEDGERS, STAGED, is_token};
use super::stat::Kind;
use crate::error::{Context, Result};
use bstr::{BString, ByteSlice};
use cap_std::fs::{Dir, OpenOptions, OpenOptionsExt, Permissions, PermissionsExt};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::sync::Arc;

impl Workspace {
    /// The place of a normal path. The folders above it are made if need be.
    pub fn place(&self, path: &[u8]) -> Result<Place> {
        let (folder, name) = path::split(path);
        let dir = self.folder(folder).context(|| format!("cannot make the folder `{}`", folder.as_bstr()))?;
        Ok(Place { workspace: self.bare(), dir, name: name.into(), path: path.into() })
    }

    /// A place below `.oxymake/`.
    pub fn own_place(&self, path: impl AsRef<[u8]>) -> Result<Place> {
        self.claim();
        self.place(&[b".oxymake/", path.as_ref()].concat())
    }

    /// Makes `.oxymake/`, which ignores itself in git. If that fails, so will the write that follows.
    pub fn claim(&self) {
        self.shared.claimed.call_once(|| {
            if let Ok(place) = self.place(b".oxymake/.gitignore")
                && place.create_new(0o666).is_ok_and(|mut file| file.write_all(b"*\n").is_err())
            {
                let _ = place.remove();
            }
        });
    }

    /// Does what dropping the last clone does, for a process that ends without that. Nothing may be staged any more.
    pub fn finish_staging(&self) {
        self.shared.ledger.finish();
    }

    /// Removes what processes that are gone have left. A ledger stays until all of its litter has gone.
    pub fn sweep_staging(&self) {
        for (token, _) in self.list(LEDGERS).unwrap_or_default() {
            if is_token(&token)
                && let Err(error) = self.bare().sweep_after(&token)
            {
                log::debug!("{error}");
            }
        }
    }

    fn sweep_after(&self, token: &[u8]) -> Result<()> {
        let (ledger, mut folders) = (path::join(LEDGERS, token), Vec::new());
        let failed = || format!("cannot read `{ledger}`");
        let mut file = self.open_file(&ledger).context(failed)?;
        if file.try_lock().is_err() {
            return Ok(());
        }
        file.read_to_end(&mut folders).context(failed)?;
        let start = [STAGED.as_bytes(), token, b"-"].concat();
        for folder in folders.split_str("\0").filter(|folder| !folder.is_empty()) {
            for (name, _) in self.list(folder)?.iter().filter(|(name, _)| name.starts_with(&start)) {
                self.place(&path::join(folder, name))?.remove()?;
            }
        }
        self.place(&ledger)?.remove()
    }

    fn folder(&self, folder: &[u8]) -> io::Result<Arc<Dir>> {
        if folder == b"." {
            return Ok(self.dir.clone());
        }
        // The folder may lie outside the workspace, if the user has linked it there or allowed its absolute path.
        match self.open_folder(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let (parent, name) = path::split(folder);
                match self.folder(parent)?.create_dir(path::os(name)) {
                    Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
                    _ => self.open_folder(folder),
                }
            }
            other => other,
        }
        .map(Arc::new)
    }
}

/// A name in an open folder. Nothing done through it follows a link out of that folder.
#[derive(Clone)]
pub struct Place {
    pub workspace: Workspace,
    pub dir: Arc<Dir>,
    pub name: BString,
    /// From the workspace's root, for reading and for messages.
    pub path: BString,
}

impl Place {
    pub fn name(&self) -> &Path {
        path::os(&self.name)
    }

    /// Something inside the folder at this place.
    pub fn member(&self, member: &[u8]) -> Self {
        self.sibling(path::join(&self.name, member), path::join(&self.path, member))
    }

    /// Where this place's next content is put together. The name is this `Workspace`'s own.
    pub fn stage(&self) -> Self {
        let name = self.workspace.shared.ledger.name(path::split(&self.path).0, &self.name);
        self.sibling(name.clone(), path::join(path::split(&self.path).0, &name))
    }

    /// Another name below the same open folder.
    fn sibling(&self, name: BString, path: BString) -> Self {
        Self { workspace: self.workspace.clone(), dir: self.dir.clone(), name, path }
    }

    fn failed(&self, verb: &str) -> String {
        format!("cannot {verb} `{}`", self.path)
    }

    fn open(&self, options: &OpenOptions) -> Result<File> {
        self.dir.open_with(self.name(), options).map(cap_std::fs::File::into_std).context(|| self.failed("write"))
    }

    /// The umask applies to `mode`.
    pub fn create_new(&self, mode: u32) -> Result<File> {
        self.open(OpenOptions::new().read(true).write(true).create_new(true).mode(mode))
    }

    pub fn create(&self) -> Result<File> {
        self.open(OpenOptions::new().read(true).write(true).create(true).truncate(true))
    }

    pub fn append(&self) -> Result<File> {
        self.open(OpenOptions::new().append(true).create(true))
    }

    /// Opens a file that only `ox` has a use for, even if a folder has taken its name.
    pub fn open_own(&self, open: fn(&Self) -> Result<File>) -> Result<File> {
        open(self).or_else(|error| match self.dir.remove_dir_all(self.name()) {
            Ok(()) => open(self),
            Err(_) => Err(error),
        })
    }

    /// Replaces what is here, in one step, by what `fill` puts at the place that it is given.
    pub fn replace_with(&self, fill: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        // A restore that is rescuing this file has its own version under the usual name.
        let stage = self.stage().stage();
        fill(&stage).and_then(|()| stage.rename_to(self)).inspect_err(|_| drop(stage.remove()))
    }

    pub fn write(&self, content: &[u8]) -> Result<()> {
        self.replace_with(|stage| stage.create()?.write_all(content).context(|| self.failed("write")))
    }

    pub fn create_folder(&self) -> Result<()> {
        self.dir.create_dir_all(self.name()).context(|| self.failed("make the folder"))
    }

    pub fn symlink(&self, text: &[u8]) -> Result<()> {
        self.dir.symlink_contents(path::os(text), self.name()).context(|| self.failed("make the link"))
    }

    pub fn set_mode(&self, mode: u32) -> Result<()> {
        self.dir.set_permissions(self.name(), Permissions::from_mode(mode)).context(|| self.failed("set the mode of"))
    }

    pub fn touch(&self) -> Result<()> {
        let now = rustix::fs::Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_NOW };
        let times = rustix::fs::Timestamps { last_access: now, last_modification: now };
        rustix::fs::utimensat(&*self.dir, self.name(), &times, rustix::fs::AtFlags::empty())
            .context(|| self.failed("touch"))
    }

    pub fn rename_to(&self, target: &Self) -> Result<()> {
        self.dir.rename(self.name(), &target.dir, target.name()).context(|| target.failed("replace"))
    }

    /// Removes whatever is here, if anything. Links are removed, not followed.
    pub fn remove(&self) -> Result<()> {
        match self.dir.remove_file(self.name()) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(()),
            Err(error) if error.kind() == ErrorKind::IsADirectory => {
                self.dir.remove_dir_all(self.name()).or_else(|_| {
                    self.unlock_folders();
                    self.dir.remove_dir_all(self.name())
                })
            }
            other => other,
        }
        .context(|| self.failed("remove"))
    }

    /// A read-only folder cannot be emptied.
    fn unlock_folders(&self) {
        if self.set_mode(0o700).is_ok() {
            let members = self.workspace.list(&self.path).unwrap_or_default();
            members.iter().filter(|(_, kind)| kind.is_dir()).for_each(|(name, _)| self.member(name).unlock_folders());
        }
    }

    /// Copies a file, a link or a tree to this place, which is empty. Pipes and devices are left out.
    pub fn copy_from(&self, source: &[u8]) -> Result<()> {
        let stat = self.workspace.stat(source)?;
        match stat.kind {
            _ if stat.is_link => self.symlink(&self.workspace.link_text(source)?),
            Kind::File => self.copy_file(source, stat.mode.into()),
            Kind::Folder => {
                self.create_folder()?;
                self.workspace
                    .list(source)?
                    .iter()
                    .try_for_each(|(name, _)| self.member(name).copy_from(&path::join(source, name)))
            }
            Kind::Absent | Kind::Special => Ok(()),
        }
    }

    /// Copies the file that `source` leads to.
    pub fn copy_file(&self, source: &[u8], mode: u32) -> Result<()> {
        let mut target = self.create_new(mode)?;
        let copied = self.workspace.open_file(source).and_then(|mut source| io::copy(&mut source, &mut target));
        copied.map(drop).context(|| format!("cannot copy `{}` to `{}`", source.as_bstr(), self.path))
    }
}

/// Closes a file that was written, so that it can be run at once.
///
/// A process that another thread is spawning holds a copy of every descriptor until its `exec`, and the kernel
/// refuses to run a file that is open for writing. The lock travels with those copies, so waiting for it waits
/// for them.
pub fn close_for_exec(file: File, place: &Place) {
    if file.lock().is_ok() {
        drop(file);
        let _ = place.dir.open(place.name()).and_then(|again| again.into_std().lock_shared());
    }
}
