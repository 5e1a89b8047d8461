//! The blob store: file contents, named by their digest.
//!
//! A blob is written under a temporary name and then renamed, so a reader sees all of it or none of it. Two writers
//! may race: their bytes are equal. A blob is read-only, and executable if its first writer's file was; its mode
//! never changes, since links share it.

use super::disk::{self, found};
use crate::error::{self, Error};
use crate::key::Digest;
use crate::sys;
use crate::workspace::{Kind, LARGE_FILE, Place, Stat, hash_open, path, umask};
use bstr::ByteSlice;
use rustix::io::Errno;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;

/// The name of a temporary file is this, a process id, a dash and a number.
const TEMPORARY: &str = "ox-blob-";

/// The most room that a blob's name takes in the directory of its shard.
const ENTRY_SIZE: u64 = 160;

pub struct Blobs {
    pub dir: PathBuf,
    /// The cache folder's mode, if its group may write there. Everything inside then gets it, whatever the umask.
    pub shared_mode: Option<u32>,
    /// Whether the folder did not exist when this process began.
    pub is_new: bool,
    /// The room on the disk that this process has filled, and that nobody has counted yet.
    pub added: AtomicU64,
    /// Whether its owner will wait for new blobs to reach the disk. A large one then sets out while it is written.
    pub is_durable: bool,
}

/// Gives a blob's bytes, piece by piece, to the function that it is handed.
pub type Fill<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()>;

/// A file that was hashed on its way into the store.
pub struct Stored {
    pub digest: Digest,
    /// Why the blob could not be stored, if it could not. The digest is valid all the same.
    pub failure: Option<io::Error>,
}

/// The blob that the text of a link names, if it names one.
pub fn blob_behind(link_text: &[u8]) -> Option<Digest> {
    let (folder, name) = path::split(link_text);
    let shard = path::split(folder).1;
    Digest::from_hex(name).filter(|_| shard.len() == 2 && name.starts_with(shard))
}

/// Whether `ox` gives a temporary file such a name.
pub fn is_temporary(name: &OsStr) -> bool {
    name.to_str().and_then(|name| name.strip_prefix(TEMPORARY)).is_some_and(disk::is_number_pair)
}

/// Whether an open blob holds other bytes than its name says. Fails if it cannot be read.
pub fn is_damaged(blob: &File, digest: &Digest) -> io::Result<bool> {
    let metadata = blob.metadata()?;
    match metadata.is_file().then(|| hash_open(blob, metadata.len(), None)) {
        // A bad sector is damage too.
        Some(Err(error)) if Errno::from_io_error(&error) == Some(Errno::IO) => Ok(true),
        Some(hashed) => Ok(hashed? != *digest),
        None => Ok(true),
    }
}

impl Blobs {
    pub fn new(dir: PathBuf) -> Self {
        let mode = fs::metadata(&dir).map(|folder| folder.permissions().mode() & 0o7777);
        let is_new = mode.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound);
        let shared_mode = mode.ok().filter(|mode| mode & 0o020 != 0);
        Self { dir, shared_mode, is_new, added: AtomicU64::new(0), is_durable: false }
    }

    pub fn path(&self, digest: &Digest) -> PathBuf {
        let name = digest.to_string();
        self.dir.join(&name[..2]).join(name)
    }

    pub fn has(&self, digest: &Digest) -> bool {
        self.path(digest).is_file()
    }

    pub fn temporaries(&self) -> PathBuf {
        self.dir.join("tmp")
    }

    /// Makes the folder of temporary files, and shows that it can be written to.
    pub fn make_temporaries(&self) -> io::Result<PathBuf> {
        self.temporary(false).map(|_| self.temporaries())
    }

    /// Reads `source` once, to hash it and to store it. It fails only if `source` cannot be read.
    pub fn put(&self, mut source: &File, stat: &Stat) -> io::Result<Stored> {
        if stat.stamp.size < LARGE_FILE {
            let mut bytes = Vec::with_capacity(stat.stamp.size as usize + 1);
            Read::by_ref(&mut source).take(u64::MAX).read_to_end(&mut bytes)?;
            return Ok(self.put_bytes(&bytes, stat.is_executable()));
        }
        let store = || {
            let temporary = self.temporary(stat.is_executable())?;
            let digest = match sys::clone_file(&temporary.file, source) {
                // The source may change while it is read, and the clone cannot.
                Ok(()) => hash_open(&temporary.file, stat.stamp.size, None)?,
                Err(_) => {
                    let copy = || hash_open(source, stat.stamp.size, Some(&temporary.file));
                    let is_worth_it = self.is_durable && stat.stamp.size >= 64 * LARGE_FILE;
                    if is_worth_it { writing_out(&temporary.file, copy) } else { copy() }?
                }
            };
            Ok(Stored { digest, failure: self.publish(temporary, &digest).err() })
        };
        store().or_else(|cause| Ok(Stored { digest: hash_open(source, stat.stamp.size, None)?, failure: Some(cause) }))
    }

    pub fn put_bytes(&self, bytes: &[u8], is_executable: bool) -> Stored {
        let digest = Digest::of(bytes);
        let store = || {
            let mut temporary = self.temporary(is_executable)?;
            temporary.file.write_all(bytes)?;
            self.publish(temporary, &digest)
        };
        Stored { digest, failure: if self.has(&digest) { None } else { store().err() } }
    }

    /// Stores what `fill` writes, if that has the digest. Says whether it has.
    pub fn receive(&self, digest: &Digest, is_executable: bool, fill: Fill) -> io::Result<bool> {
        let (mut temporary, mut hasher) = (self.temporary(is_executable)?, blake3::Hasher::new());
        fill(&mut |bytes| temporary.file.write_all(bytes).map(|()| _ = hasher.update(bytes)))?;
        let is_intact = Digest::from(hasher.finalize()) == *digest;
        if is_intact { self.publish(temporary, digest).map(|()| true) } else { Ok(false) }
    }

    /// Opens the file in which a large blob is put together. It outlasts a failure or a kill, for the next try to go on
    /// from. While another process has it, this gives a new one.
    pub fn resume(&self, digest: &Digest, is_executable: bool) -> io::Result<Temporary> {
        let number = digest.0.first_chunk().map_or(0, |start| u64::from_be_bytes(*start));
        let path = self.temporaries().join(format!("{TEMPORARY}0-{number}"));
        let open = || File::options().read(true).write(true).create(true).truncate(false).open(&path);
        // That process may have made a blob of the file since it was opened here.
        let is_own = |file: &File| file.try_lock().is_ok() && is_named(file, &path).unwrap_or(false);
        match self.in_folder(&path, open).ok().filter(is_own) {
            Some(file) => Ok(Temporary { file, path: Some(path), is_executable, outlasts_failure: true }),
            None => self.temporary(is_executable),
        }
    }

    /// Makes a blob of what `resume` gave. The caller has checked its digest.
    pub fn finish(&self, mut temporary: Temporary, digest: &Digest) -> io::Result<()> {
        temporary.outlasts_failure = false;
        temporary.file.set_permissions(fs::Permissions::from_mode(self.mode(temporary.is_executable)))?;
        self.publish(temporary, digest)
    }

    fn mode(&self, is_executable: bool) -> u32 {
        self.shared_mode.unwrap_or(!umask()) & if is_executable { 0o555 } else { 0o444 }
    }

    fn temporary(&self, is_executable: bool) -> io::Result<Temporary> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let mode = self.mode(is_executable);
        loop {
            // Process ids repeat across containers and machines.
            let path =
                self.temporaries().join(format!("{TEMPORARY}{}-{}", std::process::id(), COUNT.fetch_add(1, Relaxed)));
            let create = || File::options().read(true).write(true).create_new(true).mode(mode).open(&path);
            match self.in_folder(&path, create) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
                Ok(file) => {
                    if self.shared_mode.is_some() {
                        file.set_permissions(fs::Permissions::from_mode(mode))?;
                    }
                    return Ok(Temporary { file, path: Some(path), is_executable, outlasts_failure: false });
                }
            }
        }
    }

    /// Renames a temporary file to its blob's name. A blob that exists already stays, since links may lead to it.
    fn publish(&self, mut temporary: Temporary, digest: &Digest) -> io::Result<()> {
        let (target, is_executable) = (self.path(digest), temporary.is_executable);
        let Some(path) = temporary.path.as_ref().filter(|_| !target.is_file()) else { return Ok(()) };
        // A link to the blob may be run at once; see `close_for_exec`.
        let is_locked = is_executable && temporary.file.lock().is_ok();
        if !self.in_folder(&target, || rename_unless_stored(path, &target))? {
            return Ok(());
        }
        temporary.path = None;
        self.added.fetch_add(disk::allocated(&temporary.file.metadata()?) + ENTRY_SIZE, Relaxed);
        drop(temporary);
        // `gc` may have removed the blob already.
        if is_locked && let Some(blob) = self.open(digest)? {
            blob.lock_shared()?;
        }
        Ok(())
    }

    /// Tries `act`, and makes the folder of `path` if that is missing. `gc` removes empty shards at any time.
    fn in_folder<T>(&self, path: &Path, act: impl Fn() -> io::Result<T>) -> io::Result<T> {
        const TRIES: usize = 8;
        for _ in 1..TRIES {
            let folder = match (act(), path.parent()) {
                (Err(error), Some(folder)) if error.kind() == ErrorKind::NotFound => folder,
                (other, _) => return other,
            };
            fs::create_dir_all(folder)?;
            if let Some(mode) = self.shared_mode {
                // If this fails, another user has made the folder, and sets its mode.
                let _ = fs::set_permissions(folder, fs::Permissions::from_mode(mode));
            }
            self.added.fetch_add(found(folder.metadata())?.as_ref().map_or(0, disk::allocated), Relaxed);
        }
        act()
    }

    /// Opens a blob, if it exists. An open blob can be read to its end, even if `gc` removes it.
    pub fn open(&self, digest: &Digest) -> io::Result<Option<File>> {
        found(sys::open_without_waiting(&self.path(digest)))
    }

    /// Whether the name of a blob still leads to the file that was opened.
    pub fn is_in_place(&self, blob: &File, digest: &Digest) -> io::Result<bool> {
        is_named(blob, &self.path(digest))
    }

    /// Removes whatever has the blob's name, if anything does.
    pub fn remove(&self, digest: &Digest) -> io::Result<()> {
        remove_any(&self.path(digest))
    }

    /// The folder of the blobs whose digests start with this byte.
    pub fn shard(&self, first: u8) -> PathBuf {
        self.dir.join(format!("{first:02x}"))
    }

    /// The blobs whose digests start with `prefix`, which has at least two digits.
    pub fn find(&self, prefix: &str) -> io::Result<Vec<Digest>> {
        let shard = disk::entries(&self.dir.join(prefix.get(..2).unwrap_or(prefix)))?;
        let names =
            shard.iter().map(|entry| entry.file_name()).filter(|name| path::bytes(name).starts_with_str(prefix));
        Ok(names.filter_map(|name| Digest::from_hex(path::bytes(&name))).collect())
    }
}

/// Keeps the disk busy with what `write` has put in the file so far.
fn writing_out<T>(file: &File, write: impl FnOnce() -> T) -> T {
    let (writing, ended) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            while ended.recv_timeout(Duration::from_millis(30)) == Err(mpsc::RecvTimeoutError::Timeout) {
                sys::begin_writing_out(file);
            }
        });
        let _writing = writing;
        write()
    })
}

fn is_named(file: &File, path: &Path) -> io::Result<bool> {
    let (opened, named) = (file.metadata()?, found(path.metadata())?);
    Ok(named.is_some_and(|named| (named.dev(), named.ino()) == (opened.dev(), opened.ino())))
}

fn remove_any(path: &Path) -> io::Result<()> {
    match found(fs::remove_file(path)) {
        Err(error) if error.kind() == ErrorKind::IsADirectory => found(fs::remove_dir_all(path)).map(drop),
        other => other.map(drop),
    }
}

/// Gives a temporary file the name of its blob. Says false if another writer was first.
fn rename_unless_stored(temporary: &Path, blob: &Path) -> io::Result<bool> {
    loop {
        match sys::rename_without_replacing(temporary, blob) {
            Err(error) if matches!(error.kind(), ErrorKind::AlreadyExists | ErrorKind::IsADirectory) => {}
            renamed => return renamed.map(|()| true),
        }
        match found(blob.symlink_metadata())? {
            Some(other) if other.is_file() => return Ok(false),
            Some(_) => remove_any(blob)?,
            None => {}
        }
    }
}

/// Replaces a link into a cache by a copy of what it leads to. Anything else stays.
pub fn detach(place: &Place) -> error::Result<()> {
    let stat = place.workspace.stat(&place.path)?;
    let text =
        if stat.is_link && stat.kind == Kind::File { place.workspace.link_text(&place.path)? } else { Vec::new() };
    let Some(digest) = blob_behind(&text) else { return Ok(()) };
    place.replace_with(|stage| {
        stage.copy_file(&place.path, if stat.is_executable() { 0o777 } else { 0o666 })?;
        // If it was edited through the link, this is about to be the only copy.
        let is_edited = place.workspace.hash_file(&stage.path, &place.workspace.stat(&stage.path)?)?.0 != digest;
        if is_edited {
            place.workspace.make_durable(&stage.path)?;
        }
        // A run in that workspace may have put a newer output there.
        match place.workspace.link_text(&place.path) {
            Ok(now) if now == text => Ok(()),
            _ => Err(Error::new(format!("`{}` changed while it was being copied", place.path))
                .of_kind(error::ErrorKind::Busy)),
        }
    })
}

pub struct Temporary {
    pub file: File,
    path: Option<PathBuf>,
    is_executable: bool,
    outlasts_failure: bool,
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if let Some(path) = self.path.as_ref().filter(|_| !self.outlasts_failure) {
            let _ = fs::remove_file(path);
        }
    }
}
