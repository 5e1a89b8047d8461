//! Shrinking this run's own scope of a remote. A remote does not learn of hits, so the oldest results go first.
//!
//! Objects whose names `ox` does not give are neither counted nor deleted.

use super::Remote;
use super::area::{self, Area, Fault, KINDS, Set};
use super::backend::{Listed, Trouble};
use super::format::{self, object_in};
use super::seal::{self, Sealed};
use super::sweep::{each, is_younger, parse_name};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::store::{Collection, Evicted, Excess, Limits, Record};
use foldhash::HashMap;
use std::time::Duration;

/// An object this young may belong to a record that is still on its way.
const GRACE: Duration = Duration::from_secs(3600);

/// The objects of one blob in the first format, or one object of an area.
#[derive(Default)]
struct Chunks {
    names: Vec<String>,
    size: u64,
    is_young: bool,
    holders: usize,
}

fn is_young(object: &Listed) -> bool {
    is_younger(object, GRACE)
}

impl Remote {
    /// Evicts down to the limits. Sizes are those after compression, and records and read sets count too.
    pub fn collect(&self, limits: &Limits) -> Result<Collection> {
        self.link.insist(format::check)?;
        let first = format::folder(&self.trust.scope);
        let area = self.bulk.ask_for_area(&self.trust.scope).map_err(|trouble| self.link.describe(&trouble))?;
        // A file that is being written must not go with an evicted result, nor an abandoned one stay with a kept result.
        let (mut doomed, mut disk_before, mut disk) = (Vec::new(), 0, 0);
        let mut list = |folder: &str, kind| -> Result<Vec<(Digest, Listed)>> {
            let mut whole = Vec::new();
            for object in self.link.insist(|backend| backend.list(&format!("{folder}/{kind}/")))? {
                let Some((digest, is_part)) = parse_name(folder, kind, &object.name) else { continue };
                disk_before += object.size;
                match is_part {
                    false => whole.push((digest, object)),
                    true if is_young(&object) => disk += object.size,
                    true => doomed.push(object.name),
                }
            }
            Ok(whole)
        };
        let (mut blobs, mut pieces) = (HashMap::<String, Chunks>::default(), Vec::new());
        let in_area = area.iter().flat_map(|area| KINDS.map(|kind| (&area.folder, kind)));
        for (folder, kind) in in_area.chain([(&first, "blobs")]) {
            let named = |(digest, object)| (object_in(folder, kind, &digest), object);
            pieces.extend(list(folder, kind)?.into_iter().map(named));
        }
        // Read sets are uploaded after their records, so each that is listed here has its record listed after it.
        let (read_sets, mut sealed) = (list(&first, "reads")?, list(&first, "records")?);
        sealed.extend(area.as_ref().map(|area| list(&area.folder, "records")).transpose()?.unwrap_or_default());
        for (stem, object) in pieces {
            let chunks = blobs.entry(stem).or_default();
            (chunks.size, chunks.is_young) = (chunks.size + object.size, chunks.is_young || is_young(&object));
            chunks.names.push(object.name);
        }
        let size_before = blobs.values().map(|chunks| chunks.size).sum();

        // By the key of declared parts: how many records have it.
        let (mut records, mut users) = (Vec::new(), HashMap::<Digest, usize>::default());
        let peek = |name: &str| self.peek(name, area.as_ref().filter(|area| name.starts_with(&area.folder)));
        for ((key, object), record) in each(&sealed, |listed| Ok((listed, peek(&listed.1.name)?)))? {
            match record {
                Some((record, held)) => {
                    let declared = record.declared_key();
                    *users.entry(declared).or_default() += 1;
                    records.push((key, object, record, declared, held));
                }
                None if is_young(object) => {}
                None => {
                    doomed.push(object.name.clone());
                    continue;
                }
            }
            disk += object.size;
        }
        for stem in records.iter().flat_map(|(.., held)| held) {
            if let Some(chunks) = blobs.get_mut(stem) {
                (chunks.holders, chunks.is_young) = (chunks.holders + 1, false);
            }
        }
        let is_dead = |chunks: &Chunks| chunks.holders == 0 && !chunks.is_young;
        let mut size: u64 = blobs.values().filter(|chunks| !is_dead(chunks)).map(|chunks| chunks.size).sum();
        let read_sets: HashMap<_, _> = read_sets.into_iter().collect();
        disk += read_sets.iter().filter(|(key, _)| users.contains_key(key)).map(|(_, set)| set.size).sum::<u64>();

        records.sort_by_cached_key(|(key, _, record, ..)| (limits.current.contains(*key), record.created, **key));
        let mut evicted = Vec::new();
        for (key, object, record, declared, held) in records {
            let age = crate::store::now().saturating_sub(Duration::from_secs(record.created));
            let is_old = limits.max_age.is_some_and(|most| age > most) && !limits.current.contains(key);
            let fits = limits.max_size.is_none_or(|most| size + disk <= most && most > 0);
            if limits.kept.contains(key) || (!is_old && fits) {
                continue;
            }
            let mut freed = 0;
            for stem in held {
                blobs.entry(stem).and_modify(|chunks| {
                    chunks.holders -= 1;
                    freed += if chunks.holders == 0 { chunks.size } else { 0 };
                });
            }
            let left = users.entry(declared).or_insert(1);
            *left -= 1;
            let read_set = read_sets.get(&declared).filter(|_| *left == 0);
            (size, disk) = (size - freed, disk - object.size - read_set.map_or(0, |set| set.size));
            doomed.push(object.name.clone());
            evicted.push(Evicted {
                files: record.outputs.into_iter().map(|output| output.path).collect(),
                job: record.job,
                size: freed,
            });
        }
        let unused = read_sets.into_iter().filter(|(key, _)| users.get(key).is_none_or(|count| *count == 0));
        doomed.extend(unused.map(|(_, set)| set.name));

        let dead: Vec<_> = blobs.into_values().filter(is_dead).collect();
        if !limits.dry_run {
            // Records are deleted first, so that none is ever left without its blobs.
            for names in [doomed, dead.iter().flat_map(|chunks| chunks.names.clone()).collect()] {
                each(&names, |name| self.link.insist(|backend| backend.delete(name)))?;
            }
        }
        let disk_after = size + disk;
        let excess = limits.max_size.filter(|most| disk_after > *most).map(|max_size| Excess {
            cache: self.address().to_string(),
            max_size,
            in_use: if limits.kept.is_empty() { disk_after } else { 0 },
            kept: if limits.kept.is_empty() { 0 } else { disk_after },
            ..Excess::default()
        });
        Ok(Collection {
            size_before,
            size_after: size,
            disk_before,
            disk_after,
            removed_blobs: dead.len(),
            evicted,
            excesses: Vec::from_iter(excess),
            foreign: Vec::new(),
        })
    }

    /// Reads a record without checking its signature, with the names behind its blobs. It is None if the record is gone
    /// or damaged. `area` is the one that it lies in, if any.
    fn peek(&self, name: &str, area: Option<&Area>) -> Result<Option<(Record, Vec<String>)>> {
        let bytes = self.link.insist(|backend| match backend.get(name, seal::LARGEST) {
            Err(Trouble::TooLarge) => Ok(None),
            answer => answer,
        })?;
        let Some(record): Option<Record> = bytes.and_then(|bytes| Sealed::decode(&bytes, name)?.peek()) else {
            return Ok(None);
        };
        let held = match area.map(|area| area::objects_of(area, &Set::new(record.blobs()))) {
            None => record.blobs().map(|(digest, _)| format::object(&self.trust.scope, "blobs", &digest)).collect(),
            Some(Ok(names)) => names,
            Some(Err(Fault::Remote(trouble))) => return Err(self.link.describe(&trouble)),
            Some(Err(_)) => return Err(Error::damaged(format!("cannot tell which files `{name}` needs"))),
        };
        Ok(Some((record, held)))
    }
}
