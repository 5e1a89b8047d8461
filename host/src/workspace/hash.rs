//! Hashing files. None is ever held whole in memory, and large ones use all cores.

use super::{Stat, Time, path};
use crate::error::{Context, Result};
use crate::key::Digest;
use crate::sync::Gate;
use bstr::ByteSlice;
use std::fs::File;
use std::io::{self, Read};

/// From this size on, a file is worth several threads, and worth a wait that spares reading it twice.
pub const LARGE_FILE: u64 = 1 << 20;

const CHUNK: u64 = 4 << 20;

/// Each holds a chunk, and keeps all cores busy.
static LARGE_READS: Gate = Gate::new(4);

/// Hashes all that `reader` gives, and passes it to `each` on the way. `size` is a guess.
pub fn hash_reader(
    mut reader: impl Read,
    size: u64,
    mut each: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<Digest> {
    let _turn = (size >= LARGE_FILE).then(|| LARGE_READS.enter());
    let mut hasher = blake3::Hasher::new();
    let mut chunk = Vec::with_capacity((size + 1).min(CHUNK) as usize);
    loop {
        chunk.clear();
        let length = reader.by_ref().take(CHUNK).read_to_end(&mut chunk)? as u64;
        if length >= LARGE_FILE {
            hasher.update_rayon(&chunk);
        } else {
            hasher.update(&chunk);
        }
        each(&chunk)?;
        if length < CHUNK {
            return Ok(hasher.finalize().into());
        }
    }
}

/// A file's digest, and whether the stamp in `stat`, taken before, stands for that content from now on.
pub fn hash_file(path: &[u8], stat: &Stat) -> Result<(Digest, bool)> {
    hash_file_with(path, stat, |file| hash_reader(file, stat.stamp.size, |_| Ok(())))
}

/// The same, where `hash` reads the open file to its end and may do more with the bytes.
pub fn hash_file_with(
    path: &[u8],
    stat: &Stat,
    hash: impl FnOnce(&File) -> io::Result<Digest>,
) -> Result<(Digest, bool)> {
    log::debug!("hashed {}", path.as_bstr());
    let time = Time::before_reading(&stat.stamp);
    let read = || -> io::Result<_> {
        let file = File::open(path::os(path))?;
        let digest = hash(&file)?;
        Ok((digest, time.is_past(&stat.stamp) && Stat::of_file(&file)?.stamp == stat.stamp))
    };
    read().context(|| format!("cannot read `{}`", path.as_bstr()))
}
