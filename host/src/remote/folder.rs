//! A remote that is a folder, as on a network file system.

use super::backend::{Answer, Backend, Listed, SMALL, Trouble};
use crate::sys;
use crate::workspace::tree::View;
use crate::workspace::{Kind, Workspace, path};
use bstr::BString;
use opendal::Buffer;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

/// An object's name has this suffix while the object is being written.
pub const PART: &str = ".part";

pub struct Folder {
    workspace: Workspace,
    /// The path from the workspace's root, and the absolute one.
    name: BString,
    root: PathBuf,
    /// The folder's mode, if its group may write there. Everything inside then gets it, whatever the umask.
    shared_mode: Option<u32>,
    is_local: bool,
}

fn trouble(error: io::Error) -> Trouble {
    match error.kind() {
        ErrorKind::PermissionDenied => Trouble::Forbidden(String::new()),
        _ => Trouble::Lasting(error.to_string()),
    }
}

fn found<T>(result: io::Result<T>) -> Answer<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some).map_err(trouble),
    }
}

impl Folder {
    pub fn new(workspace: &Workspace, root: &[u8]) -> Answer<Self> {
        let mode = found(fs::metadata(workspace.os_path(root)))?.map(|folder| folder.permissions().mode() & 0o7777);
        let nearest = &workspace.os_path(if mode.is_some() { root } else { path::split(root).0 });
        // A missing parent suggests a share that is not mounted, and no folder may be made in its place.
        if !nearest.exists() {
            return Err(Trouble::Lasting("neither it nor the folder above it exists".into()));
        }
        let is_local = sys::is_on_local_disk(nearest);
        Ok(Self {
            workspace: workspace.clone(),
            name: path::join(b".", root),
            root: workspace.os_path(root),
            shared_mode: mode.filter(|mode| mode & 0o020 != 0),
            is_local,
        })
    }

    fn make_folder(&self, folder: &Path) -> io::Result<()> {
        if !folder.as_os_str().is_empty() && !folder.exists() {
            folder.parent().map_or(Ok(()), |parent| self.make_folder(parent))?;
            match fs::create_dir(folder) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => made.and_then(|()| {
                    self.shared_mode.map_or(Ok(()), |mode| fs::set_permissions(folder, Permissions::from_mode(mode)))
                })?,
            }
        }
        Ok(())
    }
}

impl Backend for Folder {
    fn get(&self, name: &str, limit: usize) -> Answer<Option<Vec<u8>>> {
        // Somebody may have put a pipe there.
        let open = sys::open_without_waiting(&self.root.join(name));
        let Some(file) = found(open)? else { return Ok(None) };
        let size = file.metadata().map_err(trouble)?.len();
        if size > limit as u64 {
            return Err(Trouble::TooLarge);
        }
        let mut bytes = Vec::with_capacity(size as usize);
        file.take(size).read_to_end(&mut bytes).map_err(trouble)?;
        Ok(Some(bytes))
    }

    fn has(&self, name: &str) -> Answer<bool> {
        // No object is empty, but a power cut can leave a file so.
        Ok(found(fs::metadata(self.root.join(name)))?.is_some_and(|file| file.len() > 0))
    }

    fn put(&self, name: &str, bytes: &Buffer) -> Answer<()> {
        let target = self.root.join(name);
        let temporary = self.root.join(format!("{name}.{}{PART}", crate::sys::random_token()));
        let write = || {
            let mut file = match (File::create_new(&temporary), target.parent()) {
                (Err(error), Some(folder)) if error.kind() == ErrorKind::NotFound => {
                    self.make_folder(folder).and_then(|()| File::create_new(&temporary))?
                }
                (file, _) => file?,
            };
            self.shared_mode.map_or(Ok(()), |mode| file.set_permissions(Permissions::from_mode(mode & 0o666)))?;
            file.write_all(&bytes.to_bytes())?;
            // A network file system tells only now that it is full, and closing the file would hide that.
            if !self.is_local {
                file.sync_data()?;
            } else if bytes.len() > SMALL {
                sys::begin_writing_out(&file);
            }
            fs::rename(&temporary, &target)
        };
        write().inspect_err(|_| _ = fs::remove_file(&temporary)).map_err(trouble)
    }

    fn delete(&self, name: &str) -> Answer<()> {
        found(fs::remove_file(self.root.join(name))).map(drop)
    }

    fn list(&self, folder: &str) -> Answer<Vec<Listed>> {
        let root = &self.name;
        let members = self.workspace.walk(&path::join(root, folder.as_bytes()), View::Output, &|_| false);
        let listed = |(file, stat): (BString, crate::workspace::Stat)| {
            let name =
                String::from_utf8(path::below(root, &file).filter(|_| stat.kind == Kind::File)?.to_vec()).ok()?;
            let modified = u64::try_from(stat.stamp.mtime).ok().map(|time| UNIX_EPOCH + Duration::from_nanos(time));
            Some(Listed { name, size: stat.stamp.size, modified })
        };
        Ok(members.map_err(|error| Trouble::Lasting(error.to_string()))?.into_iter().filter_map(listed).collect())
    }

    fn flush(&self) -> Answer<()> {
        let root = found(File::open(&self.root))?.filter(|_| self.is_local);
        root.map_or(Ok(()), |root| sys::sync_file_system(&root).map_err(trouble))
    }

    fn is_local(&self) -> bool {
        self.is_local
    }
}
