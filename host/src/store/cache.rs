//! A cache folder: blobs, and the index of action records. It stands alone, so it can be copied, shared or deleted.
//!
//! Blobs are written before the record that names them. A cache that cannot be used costs one warning.

use super::blobs::Blobs;
use super::db::{Access, Batch, Db, Format, Rows};
use super::lock::{Hold, LockFile};
use super::{Read, Record, Rescue, put_first};
use crate::error::Result;
use crate::key::Digest;
use crate::sync::lock;
use crate::workspace::{Stat, Workspace, path};
use bstr::BString;
use rayon::prelude::*;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::SystemTime;

/// By key: a `Record`.
pub(super) const RECORDS: u8 = b'r';
/// By key: when the record was last written or restored, in microseconds since 1970.
pub(super) const USES: u8 = b'u';
/// By the key of a job's declared parts: the sets of reads that its records add, newest first.
pub(super) const READ_SETS: u8 = b's';
/// By a blob's digest and a path: a symbolic link there may lead to the blob. A relative path starts at the cache.
pub(super) const PINS: u8 = b'l';
/// Under the empty key: the size of the blobs when they were last counted, plus all that runs have stored since.
pub(super) const SIZE: u8 = b'z';
/// By key: a `Gone`, for the results that were evicted last.
pub(super) const EVICTED: u8 = b'e';

/// The byte of the presence file; `db` uses the one before it.
pub(super) const PRESENCE: i64 = 1;

pub struct Cache {
    pub(super) blobs: Blobs,
    pub(super) index: Db,
    pub(super) workspace: Arc<Workspace>,
    is_writable: AtomicBool,
    /// The bytes that this process has stored, and `SIZE` does not count yet.
    added: AtomicU64,
    uses: Mutex<Batch>,
    device: OnceLock<u64>,
    /// Held shared by each run that has stored something, so that `gc` spares blobs whose record is still to come.
    presence: OnceLock<Option<LockFile>>,
}

/// Since 1970.
pub fn now() -> std::time::Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Cache {
    /// Opens nothing yet. With `Access::Read`, nothing is ever written.
    pub fn new(workspace: Arc<Workspace>, dir: &[u8], access: Access) -> Result<Self> {
        let blobs = Blobs::new(path::os(dir).to_owned());
        let index = Db::new(blobs.dir.join("index"), Format("ox-cache", 1), access, blobs.shared_mode);
        index.check_format()?;
        Ok(Self {
            blobs,
            index,
            workspace,
            is_writable: AtomicBool::new(access == Access::Write),
            added: AtomicU64::new(0),
            uses: Mutex::default(),
            device: OnceLock::new(),
            presence: OnceLock::new(),
        })
    }

    pub fn dir(&self) -> &Path {
        &self.blobs.dir
    }

    pub fn device(&self) -> u64 {
        *self.device.get_or_init(|| self.dir().metadata().map_or(0, |folder| folder.dev()))
    }

    fn stop_writing(&self, cause: impl std::fmt::Display) {
        if self.is_writable.swap(false, Relaxed) {
            log::warn!("nothing more is added to the cache `{}`: {cause}", self.dir().display());
        }
    }

    pub(super) fn read<T: Default>(&self, act: impl Fn(Rows) -> Result<T, rocksdb::Error>) -> T {
        self.index.with(Access::Read, act).inspect_err(|error| self.stop_writing(error)).unwrap_or_default()
    }

    fn write(&self, fill: impl FnOnce(&Rows, &mut Batch) -> Result<(), rocksdb::Error>) -> bool {
        let write = |rows: Rows| {
            let mut batch = Batch::default();
            fill(&rows, &mut batch)?;
            rows.write(batch);
            Ok(true)
        };
        self.is_writable.load(Relaxed)
            && self.index.with(Access::Write, write).inspect_err(|error| self.stop_writing(error)).unwrap_or(false)
    }

    /// A record whose parts do not give its key, or that could not be restored, counts as absent.
    pub fn record(&self, key: &Digest) -> Option<Record> {
        let record: Record = self.read(|rows| rows.get(RECORDS, &key.0))?;
        record.is_sound_for(key).then_some(record)
    }

    pub fn read_sets(&self, declared: &Digest) -> Vec<Vec<Read>> {
        self.read(|rows| rows.get(READ_SETS, &declared.0)).unwrap_or_default()
    }

    /// Adds a record. `reads` is what it has beyond the parts that give the key `declared`.
    pub fn add(&self, key: &Digest, record: &Record, declared: &Digest, reads: &[Read]) {
        self.write(|rows, batch| {
            batch.put(RECORDS, &key.0, record);
            batch.put(USES, &key.0, &(now().as_micros() as u64));
            if !reads.is_empty() {
                let mut sets: Vec<Vec<Read>> = rows.get(READ_SETS, &declared.0)?.unwrap_or_default();
                put_first(&mut sets, reads.to_vec());
                batch.put(READ_SETS, &declared.0, &sets);
            }
            Ok(())
        });
    }

    pub fn note_use(&self, key: &Digest) {
        lock(&self.uses).put(USES, &key.0, &(now().as_micros() as u64));
    }

    /// Uses only order evictions, so they are written together, late.
    pub fn save_uses(&self) {
        let uses = std::mem::take(&mut *lock(&self.uses));
        if !uses.is_empty() {
            self.write(|_, batch| {
                *batch = uses;
                Ok(())
            });
        }
    }

    pub fn forget(&self, key: &Digest) {
        self.write(|_, batch| {
            [RECORDS, USES].into_iter().for_each(|table| batch.delete(table, &key.0));
            Ok(())
        });
    }

    fn be_present(&self) {
        self.presence
            .get_or_init(|| self.presence_file().ok().filter(|file| file.wait(PRESENCE, Hold::Shared).is_ok()));
    }

    /// Stores a blob that comes from elsewhere. Says whether it had its digest, or nothing if it cannot be stored.
    pub fn receive(&self, digest: &Digest, size: u64, is_executable: bool, fill: super::blobs::Fill) -> Option<bool> {
        self.workspace.claim();
        self.be_present();
        self.added.fetch_add(size, Relaxed);
        let received = self.blobs.receive(digest, is_executable, fill);
        received.inspect_err(|cause| log::warn!("cannot add to the cache `{}`: {cause}", self.dir().display())).ok()
    }

    /// Hashes a file and stores it.
    pub fn put(&self, source: &File, stat: &Stat) -> std::io::Result<Digest> {
        self.be_present();
        let stored = self.blobs.put(source, stat)?;
        if let Some(cause) = &stored.failure {
            log::warn!("cannot add to the cache `{}`: {cause}", self.dir().display());
        }
        self.added.fetch_add(stat.stamp.size, Relaxed);
        Ok(stored.digest)
    }

    /// Counts in what this process has stored. If that is anything, gives the new estimate of the size.
    pub fn tally(&self) -> Option<u64> {
        let mut size = Some(self.added.swap(0, Relaxed)).filter(|added| *added > 0)?;
        let is_written = self.write(|rows, batch| {
            size = size.saturating_add(rows.get(SIZE, b"")?.unwrap_or(0));
            batch.put(SIZE, b"", &size);
            Ok(())
        });
        is_written.then_some(size)
    }

    /// Uses another byte of the index's journal, which all users of the cache can open.
    pub(super) fn presence_file(&self) -> Result<LockFile> {
        self.index.lock_file()
    }

    pub fn blob(&self, digest: &Digest) -> PathBuf {
        self.blobs.path(digest)
    }

    pub fn has_blob(&self, digest: &Digest) -> bool {
        self.blob(digest).exists()
    }

    pub fn is_intact(&self, digest: &Digest) -> bool {
        self.blobs.is_intact(digest)
    }

    pub fn find_blobs(&self, prefix: &str) -> Vec<Digest> {
        self.blobs.find(prefix)
    }

    /// Notes that a link to a blob is about to be made at `link`, and gives its text. `gc` spares such blobs.
    ///
    /// While the link and the cache both lie in the workspace, both texts are relative, so that it can be moved.
    pub fn pin(&self, digest: &Digest, link: &[u8], link_folder: &[u8]) -> std::io::Result<BString> {
        let cache = BString::from(path::bytes(&self.dir().canonicalize()?));
        let (link, folder) = (self.workspace.absolute(link), link_folder);
        let blob = path::bytes(&self.blob(digest).canonicalize()?).to_vec();
        let is_local = [&cache[..], folder].iter().all(|path| path::below(&self.workspace.root, path).is_some());
        let pinned = if is_local { path::relative(&cache, &link) } else { link };
        let is_noted = self.write(|_, batch| {
            batch.put(PINS, &[&digest.0[..], &pinned].concat(), &(now().as_micros() as u64));
            Ok(())
        });
        if !is_noted {
            return Err(std::io::Error::other("the cache cannot note the link"));
        }
        Ok(if is_local { path::relative(folder, &blob) } else { blob.into() })
    }

    /// Removes a blob that does not hold what its name says. If a link leads to it, that is somebody's edit.
    pub fn discard(&self, digest: &Digest) -> Result<()> {
        let blob = self.blob(digest);
        let is_pinned = self.read(|rows| {
            let mut is_pinned = false;
            rows.scan(PINS, &digest.0, |_, _| is_pinned = true)?;
            Ok(is_pinned)
        });
        if is_pinned {
            Rescue::new(&self.workspace).keep_edited_blob(path::bytes(&blob))?;
        }
        if self.blobs.remove(digest) {
            log::warn!("the cached file {} was damaged, and has been dropped", digest.short());
        }
        Ok(())
    }

    /// Hashes every blob and discards those that are damaged. Gives the number of all, and the damaged ones.
    pub fn verify(&self) -> Result<(usize, Vec<Digest>)> {
        let all: Vec<_> = (0..=255).flat_map(|shard| self.find_blobs(&format!("{shard:02x}"))).collect();
        let damaged: Vec<_> =
            all.par_iter().filter(|blob| !self.is_intact(blob) && self.has_blob(blob)).copied().collect();
        damaged.iter().try_for_each(|blob| self.discard(blob))?;
        Ok((all.len(), damaged))
    }

    pub fn is_empty(&self) -> bool {
        !self.dir().join("index").exists()
    }

    /// Whether closing it will take a while.
    pub fn is_untidy(&self) -> bool {
        self.index.is_untidy()
    }

    pub fn close(&self) {
        self.index.close();
    }
}
