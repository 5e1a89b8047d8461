//! Transfers of blobs in the first format. Each is cut into chunks that are compressed one by one, so that any store can
//! hold any file, a transfer needs little memory, and no chunk can expand beyond the size that its record implies.

use super::packing::{pack, unpack};
use super::{format::object, link::Link};
use crate::key::Digest;
use crate::store::Cache;
use crate::sync::{Gate, in_parallel, lock};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

const CHUNK: u64 = 4 << 20;

/// Below this size, sending a chunk costs no more than asking whether it is there.
const WORTH_ASKING: usize = 128 << 10;

/// Only a few transfers above this size run at once, which bounds the memory that they take.
const LARGE: usize = 512 << 10;

/// So many chunks of one blob are moved side by side.
const AHEAD: usize = 4;

/// Large downloads are limited by the blob, and large uploads by the chunk.
pub static LARGE_DOWNLOADS: Gate = Gate::new(2);
static LARGE_UPLOADS: Gate = Gate::new(4);

/// The name and the plain size of each chunk.
fn chunks(scope: &str, digest: &Digest, size: u64) -> impl Iterator<Item = (String, usize)> + use<> {
    let name = object(scope, "blobs", digest);
    (0..size.div_ceil(CHUNK)).map(move |index| (format!("{name}.{index}"), (size - index * CHUNK).min(CHUNK) as usize))
}

pub struct Blobs {
    link: Arc<Link>,
    /// The scope that this run writes to.
    scope: String,
    /// Blobs that arrived damaged. They are uploaded again, although they seem to be there.
    damaged: Mutex<foldhash::HashSet<Digest>>,
}

impl Blobs {
    pub fn new(link: Arc<Link>, scope: String) -> Self {
        Self { link, scope, damaged: Mutex::default() }
    }

    fn get_chunk(&self, (name, size): &(String, usize)) -> Option<Vec<u8>> {
        self.link.get(name, zstd::compress_bound(*size)).ok()?
    }

    /// Downloads a blob from `scope` into `cache`. Says whether it arrived intact, or nothing if it cannot be stored.
    pub fn fetch(&self, scope: &str, (digest, size): (Digest, u64), is_program: bool, cache: &Cache) -> Option<bool> {
        if !self.link.is_up() || lock(&self.damaged).contains(&digest) {
            return Some(false);
        }
        let _turn = (size > LARGE as u64).then(|| LARGE_DOWNLOADS.enter());
        let (mut chunks, mut plain) = (chunks(scope, &digest, size), Vec::new());
        let arrived = cache.receive(&digest, is_program, &mut |write| {
            loop {
                let batch: Vec<_> = chunks.by_ref().take(AHEAD).collect();
                let Some((first, others)) = batch.split_first() else { return Ok(()) };
                let packed: Vec<_> = std::thread::scope(|scope| {
                    let others: Vec<_> = others.iter().map(|chunk| scope.spawn(|| self.get_chunk(chunk))).collect();
                    std::iter::once(self.get_chunk(first))
                        .chain(others.into_iter().map(|other| other.join().ok()?))
                        .collect()
                });
                for ((_, size), packed) in batch.iter().zip(packed) {
                    plain.resize(*size, 0);
                    // A missing chunk ends the blob early, so that its digest does not match.
                    let Some(()) = packed.and_then(|packed| unpack(&packed, &mut plain)) else { return Ok(()) };
                    write(&plain)?;
                }
            }
        });
        if arrived == Some(false) && self.link.is_up() {
            lock(&self.damaged).insert(digest);
        }
        arrived
    }

    /// Whether this run's scope has all chunks of a blob.
    pub fn holds(&self, (digest, size): (Digest, u64)) -> bool {
        chunks(&self.scope, &digest, size).all(|(name, _)| self.link.has(&name) == Some(true))
    }

    /// Uploads what the remote lacks of a blob, unless the local copy is damaged.
    pub fn send(&self, (digest, size): (Digest, u64), cache: &Cache) -> bool {
        let Some(file) = cache.open_blob(&digest) else { return false };
        let is_suspect = lock(&self.damaged).contains(&digest);
        let send = |index: u64, name: &str, size: usize| {
            if size >= WORTH_ASKING && !is_suspect && self.link.has(name)? {
                return Some(());
            }
            let (_turn, mut plain) = ((size > LARGE).then(|| LARGE_UPLOADS.enter()), vec![0; size]);
            file.read_exact_at(&mut plain, index * CHUNK).ok()?;
            let packed = pack(&plain)?;
            drop(plain);
            self.link.put(name, packed)
        };
        let chunks: Vec<_> = (0..).zip(chunks(&self.scope, &digest, size)).collect();
        cache.is_intact(&digest)
            && in_parallel(&chunks, AHEAD, |(index, (name, size))| send(*index, name, *size).is_some())
    }
}
