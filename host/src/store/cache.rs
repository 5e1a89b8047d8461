//! A cache folder: blobs, and the index of action records. It stands alone, so it can be copied, shared or deleted.
//!
//! Blobs are written before the record that names them. A cache that cannot be used costs one warning.

use super::blobs::{Blobs, is_damaged};
use super::db::{Access, Batch, Db, Format, Rows};
use super::disk::{is_absent, now};
use super::inventory::Inventory;
use super::lock::{Hold, LockFile};
use super::{Read, Record, Rescue, put_first};
use crate::error::{Context, Error, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::sync::lock;
use crate::workspace::{Stat, path};
use bstr::BString;
use foldhash::HashSet;
use rayon::prelude::*;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

/// The folder of a workspace's own cache, from its root.
pub const DEFAULT_CACHE: &str = ".oxymake/cache";

/// By key: a `Record`.
pub(super) const RECORDS: u8 = b'r';
/// By key: when the record was last written or restored, in microseconds since 1970.
pub(super) const USES: u8 = b'u';
/// By the key of a job's declared parts: the sets of reads that its records add, newest first.
pub(super) const READ_SETS: u8 = b's';
/// By a blob's digest and a path: a symbolic link there may lead to the blob. A relative path starts at the cache.
pub(super) const PINS: u8 = b'l';
/// Under the empty key: the room that the blobs took when they were last counted, plus all that runs have stored since.
pub(super) const SIZE: u8 = b'z';
/// The key of an empty row of `SIZE`. Without it, the sum may leave out blobs, or be of lengths and not of blocks.
pub(super) const IS_COUNTED: &[u8] = b"counted";
/// By key: a `Gone`, for the results that were evicted last.
pub(super) const EVICTED: u8 = b'e';
/// By a digest of a function's name, alone or with arguments: the key of the call that was last made or used.
pub(super) const LATEST: u8 = b'n';
/// By its time, big-endian: a `FailedCall`.
pub(super) const FAILED: u8 = b'x';

/// The byte of the index's journal that runs lock to show that they are at work. `db` locks the one before it.
/// All users of the cache can open that file.
pub(super) const PRESENCE: i64 = 1;

pub struct Cache {
    pub(super) blobs: Blobs,
    pub(super) index: Db,
    pub(super) invocation: Arc<Invocation>,
    is_writable: AtomicBool,
    /// Whether this process has written to the index.
    pub(super) has_grown: AtomicBool,
    /// Why the index could not be used, the first time that it could not.
    failure: OnceLock<Error>,
    has_warned_of_blob: AtomicBool,
    pub(super) uses: Mutex<Batch>,
    device: OnceLock<u64>,
    /// The lock that a run holds, shared, once it has stored or linked to a blob. `gc` then spares the blobs whose
    /// records are still to come, and the pins whose links are. The inner `None` is a lock that could not be taken.
    pub(super) presence: Mutex<Option<Option<LockFile>>>,
}

/// The figures of `ox stats`.
pub struct Measure {
    pub files: usize,
    /// The sum of the blobs' lengths.
    pub size: u64,
    /// What `du` reports, index included.
    pub disk_size: u64,
}

impl Cache {
    /// The cache is opened on first use. With `Access::Read`, nothing is ever written.
    pub fn new(invocation: Arc<Invocation>, dir: &[u8], access: Access) -> Result<Self> {
        let blobs = Blobs::new(invocation.workspace.os_path(dir));
        let index = Db::new(invocation.clone(), blobs.dir.join("index"), Format("ox-cache", 1), access)
            .among_users_files(blobs.shared_mode);
        index.check_format()?;
        Ok(Self {
            blobs,
            index,
            invocation,
            is_writable: AtomicBool::new(access == Access::Write),
            has_grown: AtomicBool::new(false),
            failure: OnceLock::new(),
            has_warned_of_blob: AtomicBool::new(false),
            uses: Mutex::default(),
            device: OnceLock::new(),
            presence: Mutex::default(),
        })
    }

    /// The absolute path of its folder.
    pub fn dir(&self) -> &Path {
        &self.blobs.dir
    }

    /// Its folder, as messages name it.
    pub fn name(&self) -> String {
        self.shown(self.dir())
    }

    pub(super) fn shown(&self, file: &Path) -> String {
        self.invocation.workspace.shown(file).display().to_string()
    }

    pub fn device(&self) -> u64 {
        *self.device.get_or_init(|| self.dir().metadata().map_or(0, |folder| folder.dev()))
    }

    fn stop_writing(&self, cause: &Error) {
        let was_writable = self.is_writable.swap(false, Relaxed);
        if self.failure.set(cause.clone()).is_ok() {
            let what =
                if was_writable { "nothing more is added to the cache" } else { "results are missing from the cache" };
            self.invocation.warn(&cause.clone().within(format!("{what} `{}`", self.name())));
        }
    }

    /// Fails if an earlier answer was a miss only because the index could not be used.
    pub fn check_index(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn read<T: Default>(&self, act: impl Fn(Rows) -> Result<T, rocksdb::Error>) -> T {
        self.index.with(Access::Read, act).inspect_err(|error| self.stop_writing(error)).unwrap_or_default()
    }

    /// Writes rows, and says whether that worked. The same step adds the newly stored blobs to the cache's size.
    pub(super) fn write(&self, fill: impl FnOnce(&Rows, &mut Batch) -> Result<(), rocksdb::Error>) -> bool {
        let write = |rows: Rows| {
            let mut batch = Batch::default();
            fill(&rows, &mut batch)?;
            let added = self.blobs.added.swap(0, Relaxed);
            if added > 0 {
                batch.put(SIZE, b"", &added.saturating_add(rows.get(SIZE, b"")?.unwrap_or(0)));
            }
            if !self.has_grown.swap(true, Relaxed) && self.blobs.is_new {
                batch.put(SIZE, IS_COUNTED, &());
            }
            rows.write(&batch);
            Ok(true)
        };
        self.is_writable.load(Relaxed)
            && self.index.with(Access::Write, write).inspect_err(|error| self.stop_writing(error)).unwrap_or(false)
    }

    /// Looks up a record. One whose parts do not give its key, or that could not be restored, counts as absent.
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

    /// Writes the times of last use. They only decide the order of evictions, so they can wait for one late write.
    pub fn save_uses(&self) {
        let uses = std::mem::take(&mut *lock(&self.uses));
        if !uses.is_empty() {
            self.write(|_, batch| {
                *batch = uses;
                Ok(())
            });
        }
    }

    /// Deletes a record. `check_index` and `record` tell whether this worked.
    pub fn forget(&self, key: &Digest) {
        self.write(|_, batch| {
            [RECORDS, USES].into_iter().for_each(|table| batch.delete(table, &key.0));
            Ok(())
        });
    }

    fn be_present(&self) {
        // If the lock cannot be taken, the index cannot be used either, and that gives the warning.
        let enter = || self.index.lock_file().ok().filter(|file| file.wait(PRESENCE, Hold::Shared).is_ok());
        lock(&self.presence).get_or_insert_with(enter);
    }

    /// Stores a blob that comes from elsewhere. Says whether it had its digest, or nothing if it cannot be stored.
    pub fn receive(&self, digest: &Digest, is_executable: bool, fill: super::blobs::Fill) -> Option<bool> {
        self.blobs_to_fill().receive(digest, is_executable, fill).inspect_err(|cause| self.warn_unstored(cause)).ok()
    }

    pub fn blobs(&self) -> &Blobs {
        &self.blobs
    }

    /// Its blobs, for somebody who is about to add to them.
    pub fn blobs_to_fill(&self) -> &Blobs {
        self.invocation.workspace.claim();
        self.be_present();
        &self.blobs
    }

    /// Hashes a file and stores it.
    pub fn put(&self, source: &File, stat: &Stat) -> std::io::Result<Digest> {
        self.be_present();
        let stored = self.blobs.put(source, stat)?;
        stored.failure.iter().for_each(|cause| self.warn_unstored(cause));
        Ok(stored.digest)
    }

    /// The same for bytes in memory.
    pub fn put_bytes(&self, bytes: &[u8]) -> Digest {
        self.be_present();
        let stored = self.blobs.put_bytes(bytes, false);
        stored.failure.iter().for_each(|cause| self.warn_unstored(cause));
        stored.digest
    }

    pub fn warn_unstored(&self, cause: &std::io::Error) {
        self.invocation.warn(&Error::new(format!("cannot add to the cache `{}`: {cause}", self.name())));
    }

    pub fn blob(&self, digest: &Digest) -> PathBuf {
        self.blobs.path(digest)
    }

    pub fn has_blob(&self, digest: &Digest) -> bool {
        self.blob(digest).exists()
    }

    /// Whether the blob is there, or that cannot be told.
    pub fn may_have_blob(&self, digest: &Digest) -> bool {
        !is_absent(&self.blob(digest))
    }

    /// A blob that cannot be read counts as a miss, with one warning for all such blobs.
    fn or_miss<T: Default>(&self, answer: Result<T>) -> T {
        if let Err(error) = &answer
            && !self.has_warned_of_blob.swap(true, Relaxed)
        {
            self.invocation.warn(error);
        }
        answer.unwrap_or_default()
    }

    fn cannot_read(&self, digest: &Digest) -> String {
        format!("cannot read the cached file `{}`", self.shown(&self.blob(digest)))
    }

    /// Opens a blob, unless it is gone or cannot be read.
    pub fn open_blob(&self, digest: &Digest) -> Option<File> {
        self.or_miss(self.blobs.open(digest).context(|| self.cannot_read(digest)))
    }

    /// Whether a blob that was opened is still in the cache.
    pub fn still_holds(&self, blob: &File, digest: &Digest) -> bool {
        self.or_miss(self.blobs.is_in_place(blob, digest).context(|| self.cannot_read(digest)))
    }

    /// The open blob, and whether it is damaged. None if it is gone.
    fn examine(&self, digest: &Digest) -> Result<Option<(File, bool)>> {
        let judge = |blob: File| is_damaged(&blob, digest).map(|is_damaged| (blob, is_damaged));
        self.blobs.open(digest).and_then(|blob| blob.map(judge).transpose()).context(|| self.cannot_read(digest))
    }

    pub fn is_intact(&self, digest: &Digest) -> bool {
        self.or_miss(self.examine(digest)).is_some_and(|(_, is_damaged)| !is_damaged)
    }

    pub fn find_blobs(&self, prefix: &str) -> Vec<Digest> {
        self.or_miss(self.blobs.find(prefix).context(|| format!("cannot list the cache `{}`", self.name())))
    }

    /// Notes that a link to a blob is about to be made at `link`, and gives its text. `gc` spares such blobs.
    ///
    /// While the link and the cache both lie in the workspace, both texts are relative, so that it can be moved.
    pub fn pin(&self, digest: &Digest, link: &[u8], link_folder: &[u8]) -> std::io::Result<BString> {
        self.be_present();
        let cache = BString::from(path::bytes(&self.dir().canonicalize()?));
        let (link, folder) = (self.invocation.workspace.absolute(link), link_folder);
        let blob = path::bytes(&self.blob(digest).canonicalize()?).to_vec();
        let is_local =
            [&cache[..], folder].iter().all(|path| path::below(&self.invocation.workspace.root, path).is_some());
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

    /// Removes the blob if it does not hold what its name says. One that is healthy, gone or unreadable is left alone.
    pub fn discard(&self, digest: &Digest) -> Result<()> {
        match self.or_miss(self.examine(digest)) {
            Some((blob, true)) => self.drop_damaged(&blob, digest),
            _ => Ok(()),
        }
    }

    /// Removes this very file: another process may have put a healthy blob in its place. If a link may lead to it,
    /// it holds somebody's edit, and is rescued first.
    fn drop_damaged(&self, blob: &File, digest: &Digest) -> Result<()> {
        let is_being_dropped = matches!(blob.try_lock(), Err(std::fs::TryLockError::WouldBlock));
        if is_being_dropped || !self.still_holds(blob, digest) {
            return Ok(());
        }
        let is_unlinked = self.read(|rows| {
            let mut is_unlinked = !rows.is_partial;
            rows.scan(PINS, &digest.0, |_, _| is_unlinked = false)?;
            Ok(is_unlinked)
        });
        let file = self.blob(digest);
        if !is_unlinked {
            Rescue::new(&self.invocation).keep_edited_blob(path::bytes(self.invocation.workspace.shown(&file)))?;
        }
        self.invocation.warn(&Error::damaged(match self.blobs.remove(digest) {
            Ok(()) => format!("the cached file {} was damaged, and has been dropped", digest.short()),
            Err(cause) => format!("the cached file `{}` is damaged, and cannot be removed: {cause}", self.shown(&file)),
        }));
        Ok(())
    }

    /// Hashes every blob and discards those that are damaged. Gives the number of all, and the damaged ones. A file that
    /// does not fit its name, and that no record names, may be another program's: it stays.
    pub fn verify(&self) -> Result<(usize, Vec<Digest>)> {
        let all: Vec<_> = self.inventory()?.blobs.into_keys().collect();
        let check =
            |digest: &Digest| Ok(self.examine(digest)?.and_then(|(_, is_damaged)| is_damaged.then_some(*digest)));
        let mut damaged = all.par_iter().filter_map(|digest| check(digest).transpose()).collect::<Result<Vec<_>>>()?;
        if !damaged.is_empty() {
            let blobs = |_: &[u8], record: Record| Some(Vec::from_iter(record.blobs().map(|(digest, _)| digest)));
            let named: HashSet<_> = self.read(|rows| rows.pick(RECORDS, blobs)).into_iter().flatten().collect();
            damaged.retain(|digest| named.contains(digest));
        }
        damaged.sort();
        damaged.iter().try_for_each(|blob| self.discard(blob))?;
        Ok((all.len(), damaged))
    }

    pub(super) fn inventory(&self) -> Result<Inventory> {
        Inventory::of(&self.invocation.workspace, &self.blobs)
    }

    pub fn measure(&self) -> Result<Measure> {
        let inventory = self.inventory()?;
        let disk_size = inventory.disk_size() + self.index.disk_size()?;
        Ok(Measure { files: inventory.blobs.len(), size: inventory.size(), disk_size })
    }

    pub fn is_empty(&self) -> bool {
        is_absent(&self.dir().join("index"))
    }

    /// Whether closing the cache will take a while.
    pub fn is_untidy(&self) -> bool {
        self.index.is_untidy()
    }

    pub fn close(&self) {
        self.index.close();
    }
}
