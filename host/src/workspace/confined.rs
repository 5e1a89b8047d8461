//! Reading a path that must not lead out of a folder.
//!
//! The kernel resolves the path below an open handle on that folder, in the same call that opens it. So a link that is
//! changed after a check cannot lead outside either.

use super::overlay::Need;
use super::path;
use super::root::Workspace;
use bstr::BString;
use cap_std::fs::{Dir, Metadata, OpenOptions, OpenOptionsExt};
use rustix::fs::OFlags;
use rustix::io::Errno;
use std::fs::File;
use std::io::{self, ErrorKind};

/// A normal path, and the folder above it that it is confined to. With none, it may lead anywhere.
#[derive(Clone, Copy)]
pub struct Confined<'a> {
    workspace: &'a Workspace,
    path: &'a [u8],
    folder: Option<&'a BString>,
}

impl<'a> Confined<'a> {
    pub fn new(workspace: &'a Workspace, path: &'a [u8], folder: Option<&'a BString>) -> Self {
        Self { workspace, path, folder }
    }

    fn resolve<T>(
        &self,
        below: impl FnOnce(&Dir, &std::path::Path) -> io::Result<T>,
        anywhere: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let rest = self.folder.map(|folder| path::below(folder, self.path).ok_or(ErrorKind::PermissionDenied));
        let rest = rest.transpose()?;
        // The kernel knows nothing of the overlay.
        if let Some(overlay) = self.workspace.overlay()
            && self.workspace.stat(self.path).is_ok_and(|stat| stat.is_virtual)
        {
            overlay.place(&[(self.path, Need::Entry)]).map_err(io::Error::other)?;
        }
        let Some((folder, rest)) = self.folder.zip(rest) else { return anywhere() };
        below(&self.workspace.open_folder(folder)?, path::os(rest))
    }

    /// None if nothing is there. A path that leaves its folder gives `PermissionDenied`.
    pub fn metadata(&self) -> io::Result<Option<Metadata>> {
        let anywhere = || self.workspace.os_path(self.path).metadata().map(Metadata::from_just_metadata);
        match self.resolve(|dir, rest| dir.metadata(rest), anywhere) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            // A link to itself leads nowhere.
            Err(error) if Errno::from_io_error(&error) == Some(Errno::LOOP) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Opens it for reading, with these further flags of `open(2)`.
    pub fn open(&self, flags: OFlags) -> io::Result<File> {
        self.resolve(
            |dir, rest| {
                dir.open_with(rest, OpenOptions::new().read(true).custom_flags(flags.bits() as i32))
                    .map(|file| file.into_std())
            },
            || self.workspace.open_with(self.path, flags),
        )
    }

    /// The names in it, sorted.
    pub fn names(&self) -> io::Result<Vec<BString>> {
        let entries = Dir::from_std_file(self.open(OFlags::DIRECTORY)?).entries()?;
        let mut names =
            entries.map(|entry| Ok(path::bytes(&entry?.file_name()).into())).collect::<io::Result<Vec<_>>>()?;
        names.sort();
        Ok(names)
    }
}
