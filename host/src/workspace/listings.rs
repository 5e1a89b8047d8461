//! The names in large folders, kept while a folder's stamp stays the same.
//!
//! A run searches each job's globs again before the job's turn. Without this, a glob for each of many jobs over one
//! folder would list that folder as many times.

use crate::error::Result;
use crate::sync::lock;
use crate::sys::Stamp;
use bstr::{BString, ByteSlice};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

/// Listing a smaller folder costs little more than examining it.
const LARGE_FOLDER: usize = 64;

/// A folder's sorted names, and the stamp that stands for them if one does.
type Listing = (Arc<[BString]>, Option<Stamp>);

#[derive(Default)]
pub struct Listings(Mutex<BTreeMap<BString, Listing>>);

impl Listings {
    /// The names in a folder that start with `prefix`, sorted. `trusted_stamp` gives the folder's stamp, if any change
    /// to its names from now on must move that.
    pub fn names(
        &self,
        folder: &[u8],
        prefix: &[u8],
        trusted_stamp: impl FnOnce() -> Result<Option<Stamp>>,
        list: impl FnOnce() -> Result<Arc<[BString]>>,
    ) -> Result<Vec<BString>> {
        let known = lock(&self.0).get(folder.as_bstr()).cloned();
        // A folder's size is not known before its first listing, so that one is taken without a stamp.
        let stamp = if known.is_some() { trusted_stamp()? } else { None };
        let all = match known {
            Some((all, then)) if stamp.is_some() && then == stamp => all,
            _ => {
                let all = list()?;
                if all.len() >= LARGE_FOLDER {
                    lock(&self.0).insert(folder.into(), (all.clone(), stamp));
                }
                all
            }
        };
        let near = all[all.partition_point(|name| *name < prefix)..].iter();
        Ok(near.take_while(|name| name.starts_with(prefix)).cloned().collect())
    }
}
