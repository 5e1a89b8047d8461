//! Moving the small blobs of a set. A pack holds their bytes, and the set's layout says which pack has which.
//!
//! A pack ends after a blob whose digest says so. Equal stretches of two sets thus give equal packs, and so does an
//! upload that is begun again. A new version of a set also keeps the packs of an earlier one.

use super::objects::{Area, Fault, IN_MEMORY, LARGEST, LAYOUTS, Moved, PACKS};
use super::set::{Blob, Set, name_of};
use crate::key::Digest;
use crate::store::Blobs;
use crate::sync::lock;
use bstr::BStr;
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use std::io::Read;
use std::sync::Mutex;

const AVERAGE: u64 = 1 << 20;

/// A pack ends once it is this full, which leaves room for any one blob.
const FULL: u64 = (LARGEST - (512 << 10)) as u64;

/// At most what a blob takes in a pack beside its bytes.
const OVERHEAD: u64 = 8;

pub type Wanted<'a> = &'a (dyn Fn(&Digest) -> bool + Sync);

#[derive(Default, Serialize, Deserialize)]
struct Layout {
    /// Each pack's name, and the sum of the sizes of its blobs.
    packs: Vec<Blob>,
    /// For each packed blob of the set: an index into `packs`, unless it was not uploaded.
    places: Vec<Option<u32>>,
}

impl Layout {
    fn read(area: &Area, set: &Set) -> Moved<Option<Self>> {
        if set.packed.is_empty() {
            return Ok(Some(Self::default()));
        }
        let bytes = area.get(LAYOUTS, &name_of(&set.packed), 48 * set.packed.len())?;
        Ok(bytes.and_then(|bytes| postcard::from_bytes(&bytes).ok()).filter(|this: &Self| {
            this.places.len() == set.packed.len()
                && this.places.iter().flatten().all(|place| (*place as usize) < this.packs.len())
        }))
    }

    /// Each pack that holds a wanted blob, with those blobs. It fails with one that is in no pack.
    fn groups(&self, set: &Set, wanted: Wanted) -> Moved<Vec<(Digest, Vec<Blob>)>> {
        let mut groups: Vec<_> = self.packs.iter().map(|(name, _)| (*name, Vec::new())).collect();
        for (blob, place) in set.packed.iter().zip(&self.places).filter(|((digest, _), _)| wanted(digest)) {
            groups[place.ok_or(Fault::Lost)? as usize].1.push(*blob);
        }
        groups.retain(|(_, blobs)| !blobs.is_empty());
        Ok(groups)
    }
}

fn groups(area: &Area, set: &Set, wanted: Wanted) -> Moved<Vec<(Digest, Vec<Blob>)>> {
    if !set.packed.iter().any(|(digest, _)| wanted(digest)) {
        return Ok(Vec::new());
    }
    Layout::read(area, set)?.ok_or(Fault::Lost)?.groups(set, wanted)
}

fn size_of_all<'a>(blobs: impl IntoIterator<Item = &'a Blob>) -> u64 {
    blobs.into_iter().map(|(_, size)| size).sum()
}

pub fn names(area: &Area, set: &Set) -> Moved<Vec<String>> {
    let packs = Layout::read(area, set)?.unwrap_or_default().packs.into_iter().map(|(name, _)| area.name(PACKS, &name));
    Ok(packs.chain((!set.packed.is_empty()).then(|| area.name(LAYOUTS, &name_of(&set.packed)))).collect())
}

pub fn holds(area: &Area, set: &Set, wanted: Wanted) -> Moved<bool> {
    match groups(area, set, wanted) {
        Err(Fault::Lost) => Ok(false),
        groups => area.has_all(PACKS, groups?.into_iter().map(|(name, _)| name)),
    }
}

/// Downloads the packs with wanted blobs, and hands each blob in them to `take`.
pub fn fetch(area: &Area, set: &Set, wanted: Wanted, take: impl Fn(Digest, &[u8]) -> Moved + Sync) -> Moved {
    area.each(groups(area, set, wanted)?.into_iter(), |(name, blobs)| {
        let (_turn, bytes) = (IN_MEMORY.enter(), area.get(PACKS, &name, LARGEST)?.unwrap_or_default());
        let mut missing: HashSet<_> = blobs.iter().map(|(digest, _)| *digest).collect();
        for member in postcard::from_bytes::<Vec<&[u8]>>(&bytes).unwrap_or_default() {
            let digest = Digest::of(member);
            missing.remove(&digest);
            take(digest, member)?;
        }
        area.advance(size_of_all(&blobs));
        missing.is_empty().then_some(()).ok_or(Fault::Lost)
    })
}

/// The packs of an earlier set that are worth keeping for this one, by the blobs in them. A pack is, if half of it is
/// still of use, or if it has a blob that this machine lacks.
fn reusable(area: &Area, set: &Set, earlier: &Set, from: &Blobs) -> Moved<HashMap<Digest, Blob>> {
    let Some(layout) = Layout::read(area, earlier)? else { return Ok(HashMap::default()) };
    let (now, found): (HashSet<_>, _) = (set.packed.iter().collect(), Mutex::new(HashMap::default()));
    let mut groups = vec![Vec::new(); layout.packs.len()];
    for (blob, place) in earlier.packed.iter().zip(&layout.places).filter(|(blob, _)| now.contains(blob)) {
        place.iter().for_each(|place| groups[*place as usize].push(*blob));
    }
    area.each(layout.packs.iter().zip(groups), |(pack, blobs)| {
        let is_useful = 2 * size_of_all(&blobs) >= pack.1 || blobs.iter().any(|(digest, _)| !from.has(digest));
        if is_useful && area.has(PACKS, &pack.0)? {
            lock(&found).extend(blobs.iter().map(|(digest, _)| (*digest, *pack)));
        }
        Ok(())
    })?;
    Ok(std::mem::take(&mut *lock(&found)))
}

fn into_packs(blobs: impl Iterator<Item = Blob>) -> Vec<Vec<Blob>> {
    let (mut packs, mut open, mut filled) = (Vec::new(), Vec::new(), 0);
    for blob @ (digest, size) in blobs {
        open.push(blob);
        filled += size + OVERHEAD;
        let dice = digest.0.first_chunk().map_or(0, |start| u64::from_le_bytes(*start)) % AVERAGE;
        if filled >= FULL || dice < size + OVERHEAD {
            packs.push(std::mem::take(&mut open));
            filled = 0;
        }
    }
    packs.extend((!open.is_empty()).then_some(open));
    packs
}

fn read_blob(from: &Blobs, &(digest, size): &Blob) -> Moved<Vec<u8>> {
    let mut bytes = vec![0; size as usize];
    let is_read = from.open(&digest)?.is_some_and(|mut file| file.read_exact(&mut bytes).is_ok());
    (is_read && Digest::of(&bytes) == digest).then_some(bytes).ok_or(Fault::NotHere(digest))
}

/// Uploads the packs that the area lacks, or with `rewrites` all, and last the layout.
pub fn send(area: &Area, set: &Set, wanted: Wanted, (from, earlier): (&Blobs, &Set), rewrites: bool) -> Moved {
    let blobs = || set.packed.iter().copied().filter(|(digest, _)| wanted(digest));
    if blobs().next().is_none() || (!rewrites && holds(area, set, wanted)?) {
        area.advance(blobs().map(|(_, size)| size).sum());
        return Ok(());
    }
    let mut places = if rewrites { HashMap::default() } else { reusable(area, set, earlier, from)? };
    area.advance(blobs().filter(|(digest, _)| places.contains_key(digest)).map(|(_, size)| size).sum());
    let new = into_packs(blobs().filter(|(digest, _)| !places.contains_key(digest)));
    area.each(new.iter(), |blobs| {
        let name = name_of(blobs);
        if rewrites || !area.has(PACKS, &name)? {
            let _turn = IN_MEMORY.enter();
            let members = blobs.iter().map(|blob| read_blob(from, blob)).collect::<Moved<Vec<_>>>()?;
            area.put_value(PACKS, &name, &Vec::from_iter(members.iter().map(BStr::new)))?;
        }
        area.advance(size_of_all(blobs));
        Ok(())
    })?;
    for blobs in &new {
        let pack = (name_of(blobs), size_of_all(blobs));
        places.extend(blobs.iter().map(|(digest, _)| (*digest, pack)));
    }
    let (mut layout, mut numbers) = (Layout::default(), HashMap::default());
    for (digest, _) in &set.packed {
        let number = |pack: &Blob| {
            *numbers.entry(*pack).or_insert_with(|| {
                layout.packs.push(*pack);
                layout.packs.len() as u32 - 1
            })
        };
        let place = places.get(digest).map(number);
        layout.places.push(place);
    }
    area.put_value(LAYOUTS, &name_of(&set.packed), &layout)
}
