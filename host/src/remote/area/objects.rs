//! The objects of an area: their names, and moving one. Each is a zstd frame that states its size.

use crate::key::Digest;
use crate::remote::backend::Trouble;
use crate::remote::link::Link;
use crate::remote::packing::{pack, unpack_up_to};
use crate::sync::{Gate, lock};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

pub(super) const CHUNKS: &str = "chunks";
pub(super) const LISTS: &str = "lists";
pub(super) const PACKS: &str = "packs";
pub(super) const LAYOUTS: &str = "layouts";

/// The folders of an area that hold blobs, or say where they are.
pub const KINDS: [&str; 4] = [CHUNKS, LISTS, PACKS, LAYOUTS];

/// The largest chunk, and the largest pack.
pub(super) const LARGEST: usize = 4 << 20;

/// So many chunks and packs are in memory at once, in all transfers together.
pub(super) const AT_ONCE: usize = 8;
pub(super) static IN_MEMORY: Gate = Gate::new(AT_ONCE);

/// Why a transfer failed.
pub enum Fault {
    Remote(Trouble),
    /// The remote lacks a blob, or has it damaged.
    Lost,
    /// This machine lacks this blob, or has it damaged.
    NotHere(Digest),
    Disk(std::io::Error),
}

impl From<Trouble> for Fault {
    fn from(trouble: Trouble) -> Self {
        Self::Remote(trouble)
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Self::Disk(error)
    }
}

pub(super) type Moved<T = ()> = Result<T, Fault>;

/// Turns a search that ended at a lost blob into a no.
pub(super) fn unless_lost(searched: Moved) -> Moved<bool> {
    match searched {
        Err(Fault::Lost) => Ok(false),
        searched => searched.map(|()| true),
    }
}

pub struct Area {
    pub(in crate::remote) link: Arc<Link>,
    pub(in crate::remote) folder: String,
}

impl Area {
    pub fn name(&self, kind: &str, digest: &Digest) -> String {
        crate::remote::format::object_in(&self.folder, kind, digest)
    }

    /// An object's plain bytes. None if it is missing, cannot be unpacked, or has more than `limit` of them.
    pub(super) fn get(&self, kind: &str, digest: &Digest, limit: usize) -> Moved<Option<Vec<u8>>> {
        match self.link.try_get(&self.name(kind, digest), zstd::compress_bound(limit)) {
            Err(Trouble::TooLarge) => Ok(None),
            found => Ok(found?.and_then(|packed| unpack_up_to(&packed, limit))),
        }
    }

    pub(super) fn has(&self, kind: &str, digest: &Digest) -> Moved<bool> {
        Ok(self.link.try_has(&self.name(kind, digest))?)
    }

    /// Whether the area has an object of this kind for each digest.
    pub(super) fn has_all(&self, kind: &str, digests: impl Iterator<Item = Digest> + Send) -> Moved<bool> {
        unless_lost(self.each(digests, |digest| self.has(kind, &digest)?.then_some(()).ok_or(Fault::Lost)))
    }

    pub(super) fn put(&self, kind: &str, digest: &Digest, plain: &[u8]) -> Moved {
        let packed = pack(plain).ok_or(std::io::Error::from(std::io::ErrorKind::OutOfMemory))?;
        Ok(self.link.try_put(&self.name(kind, digest), packed)?)
    }

    pub(super) fn put_value(&self, kind: &str, digest: &Digest, value: &impl serde::Serialize) -> Moved {
        self.put(kind, digest, &postcard::to_stdvec(value).map_err(std::io::Error::other)?)
    }

    /// Counts bytes of blobs that a transfer has set out to move.
    pub(super) fn expect(&self, bytes: u64) {
        self.link.invocation().traffic.expected.fetch_add(bytes, Relaxed);
    }

    /// Counts those that it has moved, or has found no need to.
    pub(super) fn advance(&self, bytes: u64) {
        self.link.invocation().traffic.settled.fetch_add(bytes, Relaxed);
    }

    /// Acts on the items side by side, and stops at the first fault.
    pub(super) fn each<T>(&self, items: impl Iterator<Item = T> + Send, act: impl Fn(T) -> Moved + Sync) -> Moved {
        let width = items.size_hint().1.unwrap_or(AT_ONCE).min(2 * AT_ONCE);
        let (items, fault) = (Mutex::new(items), Mutex::new(None));
        let next = || Some(()).filter(|()| lock(&fault).is_none()).and_then(|()| lock(&items).next());
        let work = || {
            while let Some(item) = next() {
                if let Err(met) = if self.link.is_up() { act(item) } else { Err(Trouble::Silent.into()) } {
                    lock(&fault).get_or_insert(met);
                }
            }
        };
        std::thread::scope(|scope| {
            (1..width).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
            work();
        });
        lock(&fault).take().map_or(Ok(()), Err)
    }
}
