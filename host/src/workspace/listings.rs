//! The names in large folders, kept while a folder's stamp stays the same.
//!
//! A run searches each job's globs again before the job's turn. Without this, a glob for each of many jobs over one
//! folder would list that folder as many times.

use super::{Stamp, Stat, Time, tree};
use crate::error::Result;
use crate::sync::lock;
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// Listing a smaller folder costs little more than examining it.
const LARGE_FOLDER: usize = 64;

/// The file systems on which a folder's stamp is known to move with its names: ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs.
const TRUSTED: [u32; 6] = [0xEF53, 0x5846_5342, 0x9123_683E, 0x2FC1_2FC1, 0x0102_1994, 0x794C_7630];

/// A folder's sorted names, and the stamp that stands for them if one does.
type Listing = (Arc<[BString]>, Option<Stamp>);

static LARGE_FOLDERS: Mutex<BTreeMap<BString, Listing>> = Mutex::new(BTreeMap::new());

/// The names in a folder that start with `prefix`, sorted.
pub fn names(folder: &[u8], prefix: &[u8]) -> Result<Vec<BString>> {
    let known = lock(&LARGE_FOLDERS).get(folder.as_bstr()).cloned();
    // A folder's size is not known before its first listing, so that one is taken without a stamp.
    let stamp = if known.is_some() { trusted_stamp(folder)? } else { None };
    let all = match known {
        Some((all, then)) if stamp.is_some() && then == stamp => all,
        _ => {
            let all: Arc<[_]> = tree::list(folder)?.into_iter().map(|(name, _)| name).collect();
            if all.len() >= LARGE_FOLDER {
                lock(&LARGE_FOLDERS).insert(folder.into(), (all.clone(), stamp));
            }
            all
        }
    };
    let near = all[all.partition_point(|name| *name < prefix)..].iter();
    Ok(near.take_while(|name| name.starts_with(prefix)).cloned().collect())
}

/// The folder's stamp, if any change to its names from now on must move it.
fn trusted_stamp(folder: &[u8]) -> Result<Option<Stamp>> {
    let (now, stamp) = (Time::now(), Stat::of(folder)?.stamp);
    let is_trusted = rustix::fs::statfs(folder).is_ok_and(|system| TRUSTED.contains(&(system.f_type as u32)));
    Ok((is_trusted && now.is_past(&stamp)).then_some(stamp))
}
