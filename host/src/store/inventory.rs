//! What a cache's folder holds beside the index, and the room that it takes as `du` counts it.
//!
//! The user may have chosen a folder that has other files too. Only the names that `ox` gives are listed here, so
//! only those are ever counted or deleted.

use super::blobs::{Blobs, is_temporary};
use super::disk::{self, found};
use crate::error::{Context, Result};
use crate::key::Digest;
use crate::workspace::{Workspace, path};
use foldhash::HashMap;
use rayon::prelude::*;
use std::fs::{DirEntry, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub struct Item {
    pub length: u64,
    /// The room that it takes on the disk.
    pub disk: u64,
    pub modified: Duration,
}

#[derive(Default)]
pub struct Inventory {
    pub blobs: HashMap<Digest, Item>,
    pub temporaries: Vec<(PathBuf, Item)>,
    /// By the first byte of its blobs' digests: the room that a shard itself takes.
    pub shards: HashMap<u8, u64>,
    /// The room that the cache's folder and its `tmp` take themselves.
    pub folders: u64,
    /// One of the entries that `ox` did not make, if there are any.
    pub foreign: Option<PathBuf>,
}

impl Item {
    fn new(metadata: &Metadata) -> Self {
        Self { length: metadata.len(), disk: disk::allocated(metadata), modified: disk::modified(metadata) }
    }
}

impl Inventory {
    pub fn of(workspace: &Workspace, blobs: &Blobs) -> Result<Self> {
        let identify = |entry: &DirEntry| match entry.file_name().to_str()? {
            "index" | "tmp" => Some(None),
            name => shard_number(name).map(Some),
        };
        let Some(top) = list(workspace, &blobs.dir, identify)? else { return Ok(Self::default()) };
        let mut inventory = Self { folders: top.disk, foreign: top.foreign, ..Self::default() };
        let list_shard = |first: u8| {
            let identify = |entry: &DirEntry| {
                let name = entry.file_name();
                let is_lower_case = !path::bytes(&name).iter().any(u8::is_ascii_uppercase);
                Digest::from_hex(path::bytes(&name)).filter(|digest| is_lower_case && digest.0[0] == first)
            };
            Ok(list(workspace, &blobs.shard(first), identify)?.map(|shard| (first, shard)))
        };
        let shards = top.own.par_iter().filter_map(|(first, _)| list_shard((*first)?).transpose());
        for (first, shard) in shards.collect::<Result<Vec<_>>>()? {
            inventory.shards.insert(first, shard.disk);
            inventory.blobs.extend(shard.own);
            inventory.foreign = inventory.foreign.or(shard.foreign);
        }
        let identify = |entry: &DirEntry| is_temporary(&entry.file_name()).then(|| entry.path());
        if let Some(tmp) = list(workspace, &blobs.temporaries(), identify)? {
            (inventory.temporaries, inventory.folders) = (tmp.own, inventory.folders + tmp.disk);
            inventory.foreign = inventory.foreign.or(tmp.foreign);
        }
        Ok(inventory)
    }

    /// The sum of the blobs' lengths.
    pub fn size(&self) -> u64 {
        self.blobs.values().map(|blob| blob.length).sum()
    }

    pub fn disk_size(&self) -> u64 {
        let files = self.blobs.values().chain(self.temporaries.iter().map(|(_, item)| item));
        files.map(|item| item.disk).chain(self.shards.values().copied()).sum::<u64>() + self.folders
    }
}

/// A folder's own size, the members that `identify` knows by their names, and one that it does not.
struct Listing<K> {
    disk: u64,
    own: Vec<(K, Item)>,
    foreign: Option<PathBuf>,
}

fn list<K>(
    workspace: &Workspace,
    folder: &Path,
    identify: impl Fn(&DirEntry) -> Option<K>,
) -> Result<Option<Listing<K>>> {
    let read = || -> io::Result<_> {
        let Some(metadata) = found(folder.metadata())?.filter(Metadata::is_dir) else { return Ok(None) };
        let mut listing = Listing { disk: disk::allocated(&metadata), own: Vec::new(), foreign: None };
        for entry in disk::entries(folder)? {
            match identify(&entry) {
                Some(key) => listing.own.extend(found(entry.metadata())?.map(|file| (key, Item::new(&file)))),
                None => listing.foreign = Some(entry.path()),
            }
        }
        Ok(Some(listing))
    };
    read().context(|| format!("cannot list `{}`", workspace.shown(folder).display()))
}

/// The first byte of the digests in the shard of this name.
fn shard_number(name: &str) -> Option<u8> {
    u8::from_str_radix(name, 16).ok().filter(|first| format!("{first:02x}") == name)
}
