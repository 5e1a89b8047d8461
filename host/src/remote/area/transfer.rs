//! Moving a whole set between a folder of blobs and an area, and asking an area about one.

use super::objects::{Area, Fault, Moved, unless_lost};
use super::packs::Wanted;
use super::set::{Blob, Set};
use super::{chunks, packs};
use crate::key::Digest;
use crate::store::Blobs;
use crate::sync::lock;
use foldhash::HashSet;
use std::fs::File;
use std::sync::Mutex;

pub struct Sending<'a> {
    pub from: &'a Blobs,
    /// The blobs of the set that are to go.
    pub wanted: Wanted<'a>,
    /// An earlier version of the set, which the area may have.
    pub earlier: &'a Set,
    /// The area has something damaged, so all is sent although it seems to be there.
    pub rewrites: bool,
}

pub struct Download<'a> {
    pub into: &'a Blobs,
    pub wanted: &'a HashSet<Digest>,
    pub is_executable: &'a (dyn Fn(&Digest) -> bool + Sync),
    /// A file that probably shares chunks with a blob, such as its earlier version.
    pub seed: &'a (dyn Fn(&Digest) -> Option<File> + Sync),
}

fn apart<'a>(set: &'a Set, wanted: Wanted<'a>) -> impl Iterator<Item = Blob> + Send {
    set.apart.iter().copied().filter(|(digest, _)| wanted(digest))
}

fn expect(area: &Area, set: &Set, wanted: Wanted) {
    area.expect(set.packed.iter().chain(&set.apart).filter(|(digest, _)| wanted(digest)).map(|(_, size)| size).sum());
}

pub fn send(area: &Area, set: &Set, Sending { from, wanted, earlier, rewrites }: Sending) -> Moved {
    expect(area, set, wanted);
    area.each(apart(set, wanted), |blob| chunks::send(area, blob, from, rewrites))?;
    packs::send(area, set, wanted, (from, earlier), rewrites)
}

/// The other blobs of the set that come in the same packs are kept too, so that no pack is downloaded twice.
pub fn fetch(area: &Area, set: &Set, Download { into, wanted, is_executable, seed }: Download) -> Moved {
    let is_wanted = &|digest: &Digest| wanted.contains(digest);
    let keep = |digest: Digest, bytes: &[u8]| {
        into.put_bytes(bytes, is_executable(&digest)).failure.map_or(Ok(()), |cause| Err(Fault::Disk(cause)))
    };
    expect(area, set, is_wanted);
    if set.has_empty {
        keep(Digest::of(b""), b"")?;
    }
    let members: HashSet<_> = set.packed.iter().map(|(digest, _)| digest).collect();
    packs::fetch(area, set, is_wanted, |digest, bytes| match members.contains(&digest) {
        true => keep(digest, bytes),
        false => Ok(()),
    })?;
    area.each(apart(set, is_wanted), |blob| chunks::fetch(area, blob, (into, is_executable(&blob.0)), || seed(&blob.0)))
}

/// Whether the area has objects for all the wanted blobs. It does not look into them.
pub fn holds(area: &Area, set: &Set, wanted: Wanted) -> Moved<bool> {
    let find = |blob: Blob| chunks::holds(area, blob)?.then_some(()).ok_or(Fault::Lost);
    Ok(packs::holds(area, set, wanted)? && unless_lost(area.each(apart(set, wanted), find))?)
}

/// Whether the wanted blobs arrive whole. None of them is kept.
pub fn is_intact(area: &Area, set: &Set, wanted: Wanted) -> Moved<bool> {
    expect(area, set, wanted);
    let in_packs = packs::fetch(area, set, wanted, |_, _| Ok(()));
    unless_lost(in_packs.and_then(|()| apart(set, wanted).try_for_each(|blob| chunks::check(area, blob))))
}

/// The names of the objects behind a set, as far as the area has its layout and its lists.
pub fn objects_of(area: &Area, set: &Set) -> Moved<Vec<String>> {
    let names = Mutex::new(packs::names(area, set)?);
    area.each(set.apart.iter(), |blob| chunks::names(area, *blob).map(|more| lock(&names).extend(more)))?;
    Ok(std::mem::take(&mut *lock(&names)))
}
