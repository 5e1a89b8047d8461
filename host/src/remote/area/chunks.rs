//! Moving one blob that is in no pack. It is a single chunk, or else a list names its chunks.

use super::cutter::{Cutter, SMALLEST};
use super::objects::{Area, CHUNKS, Fault, IN_MEMORY, LARGEST, LISTS, Moved};
use super::set::{Blob, CUT};
use crate::key::Digest;
use crate::store::Blobs;
use crate::sync::{Gate, lock};
use foldhash::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;

/// A blob that is cut takes threads and a window of its own, so only a few are moved at once.
static LARGE: Gate = Gate::new(2);

/// The chunks of a blob. None if its list is missing or does not add up.
fn chunks_of(area: &Area, (digest, size): Blob) -> Moved<Option<Vec<Blob>>> {
    if size <= CUT {
        return Ok(Some(vec![(digest, size)]));
    }
    let limit = (size / SMALLEST as u64 + 2).saturating_mul(40).min(crate::limits::RECORD.most as u64);
    let list: Option<Vec<Blob>> =
        area.get(LISTS, &digest, limit as usize)?.and_then(|bytes| postcard::from_bytes(&bytes).ok());
    let is_sound = |list: &Vec<Blob>| {
        list.iter().all(|(_, length)| *length <= LARGEST as u64)
            && list.iter().map(|chunk| chunk.1).sum::<u64>() == size
    };
    Ok(list.filter(is_sound))
}

pub fn names(area: &Area, blob: Blob) -> Moved<Vec<String>> {
    let chunks = chunks_of(area, blob)?.into_iter().flatten().map(|(digest, _)| area.name(CHUNKS, &digest));
    Ok(chunks.chain((blob.1 > CUT).then(|| area.name(LISTS, &blob.0))).collect())
}

pub fn holds(area: &Area, blob: Blob) -> Moved<bool> {
    chunks_of(area, blob)?.map_or(Ok(false), |chunks| area.has_all(CHUNKS, chunks.iter().map(|(digest, _)| *digest)))
}

fn read(file: &File, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    file.read_exact_at(&mut bytes, offset).map(|()| bytes)
}

/// Hashes on this thread alone. The thread pool may be waiting for the very transfer that asks.
fn hash(file: &File, size: u64) -> io::Result<Digest> {
    let (mut hasher, mut piece) = (blake3::Hasher::new(), vec![0; 128 << 10]);
    while hasher.count() < size {
        let length = piece.len().min((size - hasher.count()) as usize);
        file.read_exact_at(&mut piece[..length], hasher.count())?;
        hasher.update(&piece[..length]);
    }
    Ok(hasher.finalize().into())
}

/// Uploads the chunks that the area lacks, or with `rewrites` all, and last their list.
pub fn send(area: &Area, blob @ (digest, size): Blob, from: &Blobs, rewrites: bool) -> Moved {
    if !rewrites && holds(area, blob)? {
        area.advance(size);
        return Ok(());
    }
    let file = from.open(&digest)?.filter(|file| file.metadata().is_ok_and(|found| found.len() == size));
    let file = file.ok_or(Fault::NotHere(digest))?;
    if size <= CUT {
        let (_turn, bytes) = (IN_MEMORY.enter(), read(&file, 0, size as usize)?);
        (Digest::of(&bytes) == digest).then_some(()).ok_or(Fault::NotHere(digest))?;
        return area.put(CHUNKS, &digest, &bytes).map(|()| area.advance(size));
    }
    let (_turn, list) = (LARGE.enter(), Mutex::new(Vec::new()));
    area.each(Cutter::new(&file, size), |cut| {
        let ((offset, length), _turn) = (cut?, IN_MEMORY.enter());
        let bytes = read(&file, offset, length)?;
        let chunk = Digest::of(&bytes);
        if rewrites || !area.has(CHUNKS, &chunk)? {
            area.put(CHUNKS, &chunk, &bytes)?;
        }
        lock(&list).push((offset, (chunk, length as u64)));
        area.advance(length as u64);
        Ok(())
    })?;
    (hash(&file, size)? == digest).then_some(()).ok_or(Fault::NotHere(digest))?;
    let mut list = std::mem::take(&mut *lock(&list));
    list.sort_unstable();
    area.put_value(LISTS, &digest, &Vec::from_iter(list.into_iter().map(|(_, chunk)| chunk)))
}

fn get_chunk(area: &Area, (digest, length): Blob) -> Moved<Option<Vec<u8>>> {
    Ok(area.get(CHUNKS, &digest, length as usize)?.filter(|bytes| Digest::of(bytes) == digest))
}

/// Downloads the blob, and fails if it is not as its digest says.
pub fn check(area: &Area, blob: Blob) -> Moved {
    let mut hasher = blake3::Hasher::new();
    for batch in chunks_of(area, blob)?.ok_or(Fault::Lost)?.chunks(4) {
        let arrived = Mutex::new(vec![Vec::new(); batch.len()]);
        area.each(batch.iter().enumerate(), |(index, (digest, length))| {
            let bytes = area.get(CHUNKS, digest, *length as usize)?.ok_or(Fault::Lost)?;
            lock(&arrived)[index] = bytes;
            area.advance(*length);
            Ok(())
        })?;
        lock(&arrived).iter().for_each(|bytes| _ = hasher.update(bytes));
    }
    (Digest::from(hasher.finalize()) == blob.0).then_some(()).ok_or(Fault::Lost)
}

/// Downloads the chunks that neither an earlier try has left, nor the file that `seed` gives has.
pub fn fetch(area: &Area, blob: Blob, (into, is_executable): (&Blobs, bool), seed: impl Fn() -> Option<File>) -> Moved {
    let (digest, size) = blob;
    if size <= CUT {
        let (_turn, bytes) = (IN_MEMORY.enter(), get_chunk(area, blob)?.ok_or(Fault::Lost)?);
        area.advance(size);
        return into.put_bytes(&bytes, is_executable).failure.map_or(Ok(()), |cause| Err(cause.into()));
    }
    let (_turn, chunks) = (LARGE.enter(), chunks_of(area, blob)?.ok_or(Fault::Lost)?);
    let partial = into.resume(&digest, is_executable)?;
    let (target, mut end) = (&partial.file, 0);
    // By chunk: the offsets at which it is still missing. A file may hold one chunk many times.
    let mut missing = HashMap::<Blob, Vec<u64>>::default();
    let begun = target.metadata()?.len();
    for chunk @ (digest, length) in chunks.iter().copied() {
        let offset = end;
        end += length;
        match end <= begun && Digest::of(&read(target, offset, length as usize)?) == digest {
            true => area.advance(length),
            false => missing.entry(chunk).or_default().push(offset),
        }
    }
    let missing = Mutex::new(missing);
    let fill = |chunk: &Blob, bytes: &[u8]| -> Moved {
        let offsets = lock(&missing).remove(chunk);
        for offset in offsets.into_iter().flatten() {
            target.write_all_at(bytes, offset)?;
            area.advance(chunk.1);
        }
        Ok(())
    };
    if let Some((seed, size)) = seed().and_then(|seed| seed.metadata().ok().map(|found| (seed, found.len()))) {
        // A seed only saves time, so one that cannot be read is passed over.
        area.each(Cutter::new(&seed, size).map_while(Result::ok), |(offset, length)| {
            let _turn = IN_MEMORY.enter();
            read(&seed, offset, length).map_or(Ok(()), |bytes| fill(&(Digest::of(&bytes), length as u64), &bytes))
        })?;
    }
    let mut wanted: Vec<_> = lock(&missing).iter().map(|(chunk, offsets)| (offsets[0], *chunk)).collect();
    wanted.sort_unstable();
    area.each(wanted.into_iter(), |(_, chunk)| {
        let _turn = IN_MEMORY.enter();
        fill(&chunk, &area.get(CHUNKS, &chunk.0, chunk.1 as usize)?.ok_or(Fault::Lost)?)
    })?;
    target.set_len(size)?;
    // This covers the chunks and their list alike. After a mismatch, the next try keeps the chunks that are sound.
    (hash(target, size)? == digest).then_some(()).ok_or(Fault::Lost)?;
    Ok(into.finish(partial, &digest)?)
}
