//! Hashing files. None is ever held whole in memory, and large ones use all cores.

use crate::key::Digest;
use blake3::hazmat::{self, ChainingValue, HasherExt, Mode};
use rayon::prelude::*;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;

/// From this size on, a file is worth several threads, and worth a wait that spares reading it twice.
pub const LARGE_FILE: u64 = 1 << 20;

/// What one thread takes at a time. As a power of two, it is a whole branch of BLAKE3's tree.
const PIECE: u64 = LARGE_FILE / 2;

/// What is read at once. It is still in the core's cache when it is hashed.
const CHUNK: u64 = 128 << 10;

/// Hashes a file, and writes the very bytes that it hashed to `copy`, which is empty. `size` is a guess.
pub fn hash_open(file: &File, size: u64, copy: Option<&File>) -> io::Result<Digest> {
    let size = if size < LARGE_FILE { size } else { file.metadata()?.len() };
    if size >= LARGE_FILE {
        match hash_in_pieces(file, size, copy) {
            // It has shrunk meanwhile.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => copy.map_or(Ok(()), |copy| copy.set_len(0))?,
            other => return other,
        }
    }
    let (mut hasher, mut chunk) = (blake3::Hasher::new(), vec![0; (size + 1).clamp(4096, CHUNK) as usize]);
    loop {
        let length = match file.read_at(&mut chunk, hasher.count()) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            other => other?,
        };
        copy.map_or(Ok(()), |copy| copy.write_all_at(&chunk[..length], hasher.count()))?;
        hasher.update(&chunk[..length]);
        if length == 0 || (length < chunk.len() && hasher.count() == size) {
            return Ok(hasher.finalize().into());
        }
    }
}

/// Each thread reads for itself. The pieces are handed out in order, so the disk sees one reader.
fn hash_in_pieces(file: &File, size: u64, copy: Option<&File>) -> io::Result<Digest> {
    let mut pieces = vec![ChainingValue::default(); size.div_ceil(PIECE) as usize];
    let hash = |buffer: &mut Vec<u8>, (index, piece): (usize, &mut ChainingValue)| -> io::Result<()> {
        let (start, mut hasher) = (index as u64 * PIECE, blake3::Hasher::new());
        hasher.set_input_offset(start);
        for offset in (start..size.min(start + PIECE)).step_by(CHUNK as usize) {
            let chunk = &mut buffer[..CHUNK.min(size - offset) as usize];
            file.read_exact_at(chunk, offset)?;
            hasher.update(chunk);
            copy.map_or(Ok(()), |copy| copy.write_all_at(chunk, offset))?;
        }
        *piece = hasher.finalize_non_root();
        Ok(())
    };
    pieces.iter_mut().enumerate().par_bridge().try_for_each_init(|| vec![0; CHUNK as usize], hash)?;
    let [left, right] = branches(&pieces);
    Ok(hazmat::merge_subtrees_root(&left, &right, Mode::Hash).into())
}

/// The two branches above two or more pieces.
fn branches(pieces: &[ChainingValue]) -> [ChainingValue; 2] {
    let (left, right) = pieces.split_at(pieces.len().next_power_of_two() / 2);
    [left, right].map(|pieces| match pieces {
        [only] => *only,
        _ => {
            let [left, right] = branches(pieces);
            hazmat::merge_subtrees_non_root(&left, &right, Mode::Hash)
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_and_the_copy_are_those_of_the_whole_file_whatever_size_was_guessed() {
        let mut bytes = vec![0; 7 * PIECE as usize + 1];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes);
        let edges = [1, 4096, CHUNK, 2 * PIECE, 3 * PIECE, 4 * PIECE, 5 * PIECE + 1024, 7 * PIECE];
        for size in edges.into_iter().flat_map(|edge| [edge - 1, edge, edge + 1]) {
            let (file, bytes) = (tempfile::tempfile().unwrap(), &bytes[..size as usize]);
            file.write_all_at(bytes, 0).unwrap();
            for guess in [size, size / 2, size + LARGE_FILE] {
                let (mut copy, mut copied) = (tempfile::tempfile().unwrap(), Vec::new());
                assert_eq!(hash_open(&file, guess, Some(&copy)).unwrap(), Digest::of(bytes), "{size}, {guess}");
                io::Read::read_to_end(&mut copy, &mut copied).unwrap();
                assert!(copied == bytes, "{size}, {guess}");
            }
        }
    }
}
