//! The blob store: file contents, named by their digest.
//!
//! A blob is written under a temporary name and then renamed, so a reader sees all of it or none of it. Two writers
//! may race: their bytes are equal. A blob is read-only, and executable if its first writer's file was; its mode
//! never changes, since links share it.

use crate::key::Digest;
use crate::workspace::{Kind, LARGE_FILE, Place, Stat, hash_file, hash_open, path, tree, umask};
use bstr::ByteSlice;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub struct Blobs {
    pub dir: PathBuf,
    /// The cache folder's mode, if its group may write there. Everything inside then gets it, whatever the umask.
    pub shared_mode: Option<u32>,
}

/// Gives a blob's bytes, piece by piece, to the function that it is handed.
pub type Fill<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()>;

/// A file that was hashed on its way into the store.
pub struct Stored {
    pub digest: Digest,
    /// Why it is not in the store after all.
    pub failure: Option<io::Error>,
}

/// The blob that the text of a link names, if it names one.
pub fn blob_behind(link_text: &[u8]) -> Option<Digest> {
    let (folder, name) = path::split(link_text);
    let shard = path::split(folder).1;
    Digest::from_hex(name).filter(|_| shard.len() == 2 && name.starts_with(shard))
}

impl Blobs {
    pub fn new(dir: PathBuf) -> Self {
        let mode = fs::metadata(&dir).map(|folder| folder.permissions().mode() & 0o7777);
        Self { dir, shared_mode: mode.ok().filter(|mode| mode & 0o020 != 0) }
    }

    pub fn path(&self, digest: &Digest) -> PathBuf {
        let name = digest.to_string();
        self.dir.join(&name[..2]).join(name)
    }

    pub fn temporaries(&self) -> PathBuf {
        self.dir.join("tmp")
    }

    /// Reads `source` once, to hash it and to store it. It fails only if `source` cannot be read.
    pub fn put(&self, mut source: &File, stat: &Stat) -> io::Result<Stored> {
        if stat.stamp.size < LARGE_FILE {
            let mut bytes = Vec::with_capacity(stat.stamp.size as usize + 1);
            Read::by_ref(&mut source).take(u64::MAX).read_to_end(&mut bytes)?;
            let digest = Digest::of(&bytes);
            let store = || {
                let mut temporary = self.temporary(stat.is_executable())?;
                temporary.file.write_all(&bytes)?;
                self.publish(temporary, &digest)
            };
            return Ok(Stored { digest, failure: if self.path(&digest).is_file() { None } else { store().err() } });
        }
        let store = || {
            let temporary = self.temporary(stat.is_executable())?;
            let digest = match rustix::fs::ioctl_ficlone(&temporary.file, source) {
                Ok(()) => hash_open(source, stat.stamp.size, None)?,
                Err(_) => hash_open(source, stat.stamp.size, Some(&temporary.file))?,
            };
            Ok(Stored { digest, failure: self.publish(temporary, &digest).err() })
        };
        store().or_else(|cause| Ok(Stored { digest: hash_open(source, stat.stamp.size, None)?, failure: Some(cause) }))
    }

    /// Stores what `fill` writes, if that has the digest. Says whether it has.
    pub fn receive(&self, digest: &Digest, is_executable: bool, fill: Fill) -> io::Result<bool> {
        let (mut temporary, mut hasher) = (self.temporary(is_executable)?, blake3::Hasher::new());
        fill(&mut |bytes| temporary.file.write_all(bytes).map(|()| _ = hasher.update(bytes)))?;
        let is_intact = Digest::from(hasher.finalize()) == *digest;
        if is_intact { self.publish(temporary, digest).map(|()| true) } else { Ok(false) }
    }

    fn temporary(&self, is_executable: bool) -> io::Result<Temporary> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let mode = self.shared_mode.unwrap_or(!umask()) & if is_executable { 0o555 } else { 0o444 };
        loop {
            // Process ids repeat across containers and machines.
            let path = self.temporaries().join(format!("{}-{}", std::process::id(), COUNT.fetch_add(1, Relaxed)));
            match self.in_folder(&path, || File::options().write(true).create_new(true).mode(mode).open(&path)) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(error),
                Ok(file) => {
                    if self.shared_mode.is_some() {
                        file.set_permissions(fs::Permissions::from_mode(mode))?;
                    }
                    return Ok(Temporary { file, path: Some(path), is_executable });
                }
            }
        }
    }

    /// A blob that is there already stays: links may lead to it.
    fn publish(&self, mut temporary: Temporary, digest: &Digest) -> io::Result<()> {
        let (target, is_executable) = (self.path(digest), temporary.is_executable);
        if let Some(path) = temporary.path.as_ref().filter(|_| !target.is_file()) {
            // A link to the blob may be run at once; see `close_for_exec`.
            let is_locked = is_executable && temporary.file.lock().is_ok();
            let rename = || fs::rename(path, &target);
            self.in_folder(&target, rename)
                .or_else(|error| fs::remove_dir_all(&target).or(Err(error)).and_then(|()| rename()))?;
            temporary.path = None;
            drop(temporary);
            if is_locked {
                File::open(&target)?.lock_shared()?;
            }
        }
        Ok(())
    }

    /// Tries `act`, and once more after making the folder of `path`.
    fn in_folder<T>(&self, path: &Path, act: impl Fn() -> io::Result<T>) -> io::Result<T> {
        match (act(), path.parent()) {
            (Err(error), Some(folder)) if error.kind() == ErrorKind::NotFound => {
                fs::create_dir_all(folder)?;
                if let Some(mode) = self.shared_mode {
                    let _ = fs::set_permissions(folder, fs::Permissions::from_mode(mode));
                }
                act()
            }
            (other, _) => other,
        }
    }

    /// Says whether anything had the blob's name.
    pub fn remove(&self, digest: &Digest) -> bool {
        fs::remove_file(self.path(digest)).or_else(|_| fs::remove_dir_all(self.path(digest))).is_ok()
    }

    /// The shards that exist. Other names in the cache folder are not `ox`'s to touch.
    pub fn shards(&self) -> Vec<PathBuf> {
        (0..=255).map(|shard| self.dir.join(format!("{shard:02x}"))).filter(|shard| shard.is_dir()).collect()
    }

    pub fn is_intact(&self, digest: &Digest) -> bool {
        File::open(self.path(digest))
            .and_then(|file| hash_open(&file, file.metadata()?.len(), None))
            .is_ok_and(|found| found == *digest)
    }

    /// The blobs whose digests start with `prefix`, which has at least two digits.
    pub fn find(&self, prefix: &str) -> Vec<Digest> {
        let shard = fs::read_dir(self.dir.join(prefix.get(..2).unwrap_or(prefix))).into_iter().flatten().flatten();
        let names = shard.map(|entry| entry.file_name()).filter(|name| path::bytes(name).starts_with_str(prefix));
        names.filter_map(|name| Digest::from_hex(path::bytes(&name))).collect()
    }
}

/// Replaces a link into a cache by a copy of what it leads to. Anything else stays.
pub fn detach(place: &Place) -> crate::error::Result<()> {
    let stat = Stat::of(&place.path)?;
    let text = if stat.is_link && stat.kind == Kind::File { Stat::link_text(&place.path)? } else { Vec::new() };
    let Some(digest) = blob_behind(&text) else { return Ok(()) };
    place.replace_with(|stage| {
        stage.copy_file(&place.path, if stat.is_executable() { 0o777 } else { 0o666 })?;
        // If it was edited through the link, this is about to be the only copy.
        let is_edited = hash_file(&stage.path, &Stat::of(&stage.path)?)?.0 != digest;
        if is_edited { tree::make_durable(&stage.path) } else { Ok(()) }
    })
}

struct Temporary {
    file: File,
    path: Option<PathBuf>,
    is_executable: bool,
}

impl Drop for Temporary {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            let _ = fs::remove_file(path);
        }
    }
}
