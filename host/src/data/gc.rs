//! Freeing the room that old versions of tracked data take, here or on the remote, and checking the stored blobs.

use super::note::Note;
use super::pointer::Version;
use super::store::{FOLDER, Store};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::key::Digest;
use crate::remote::{Blob, Set};
use crate::workspace::tree::View;
use crate::workspace::{Kind, path};
use bstr::BString;
use foldhash::HashSet;
use rayon::prelude::*;
use std::time::Duration;

#[derive(Default)]
pub struct Collected {
    /// The versions that went, and those that stay because no other copy of them is sure to last.
    pub removed: Vec<(BString, Version)>,
    pub only_copies: Vec<(BString, Version)>,
    pub files: usize,
    pub size: u64,
}

/// The blobs of a version, as far as the store can tell.
fn blobs(store: &Store, version: &Version) -> Result<Vec<Blob>> {
    let listing = store.local_listing(version)?;
    Ok(listing.iter().flat_map(|listing| listing.blobs()).chain(version.listing).collect())
}

/// Removes the versions that are not `kept`, are not in the workspace, and that the remote is sure to have. For that,
/// all that is to go is downloaded and checked. A dry run only asks.
pub fn collect(store: &Store, kept: &[(BString, Version)], is_dry_run: bool) -> Result<Collected> {
    let (mut done, _turn) = (Collected::default(), store.enter_alone()?);
    let notes = Note::all(&store.workspace)?;
    let kept: HashSet<_> = kept.iter().map(|(_, it)| it).chain(notes.iter().flat_map(Note::versions)).collect();
    let mut needed = HashSet::default();
    kept.iter().try_for_each(|version| blobs(store, version).map(|blobs| needed.extend(blobs)))?;
    let kept: HashSet<_> = kept.iter().map(|version| version.digest()).collect();
    let (remote, mut spare) = (store.remote().ok().filter(|remote| !remote.may_evict()), HashSet::default());
    for (data, version) in store.versions("")?.into_iter().filter(|(_, version)| !kept.contains(&version.digest())) {
        let (listing, mut own) = (store.local_listing(&version)?, blobs(store, &version)?);
        own.retain(|blob| !needed.contains(blob) && store.blobs.has(&blob.0));
        let digests: HashSet<_> = own.iter().map(|(digest, _)| *digest).collect();
        let mut is_elsewhere = remote.is_some() || own.is_empty();
        for set in [listing.map(|listing| listing.set()).unwrap_or_default(), Set::new(version.listing)] {
            if let Some(remote) = remote.filter(|_| is_elsewhere && !own.is_empty()) {
                is_elsewhere =
                    remote.holds(&set)? && (is_dry_run || remote.is_intact(&set, &|it| digests.contains(it))?);
            }
        }
        if is_elsewhere {
            spare.extend(own);
            done.removed.push((data, version));
        } else {
            done.only_copies.push((data, version));
        }
    }
    // A version that stays is to stay whole.
    for (_, version) in &done.only_copies {
        blobs(store, version)?.iter().for_each(|blob| _ = spare.remove(blob));
    }
    (done.files, done.size) = (spare.len(), spare.iter().map(|(_, size)| size).sum());
    if is_dry_run {
        return Ok(done);
    }
    remote.filter(|_| !spare.is_empty()).map(|remote| remote.flush()).transpose()?;
    // The listings go last, so that a second try can still tell which blobs are whose.
    let listings: HashSet<_> = done.removed.iter().filter_map(|(_, version)| version.listing).collect();
    let (listings, files): (Vec<_>, Vec<_>) = spare.into_iter().partition(|blob| listings.contains(blob));
    let failed = || format!("cannot remove from `{FOLDER}`");
    files.iter().chain(&listings).try_for_each(|(digest, _)| store.blobs.remove(digest)).context(failed)?;
    done.removed.iter().try_for_each(|(_, version)| store.forget(version))?;
    store.workspace.place(path::bytes(store.workspace.shown(&store.blobs.temporaries())))?.remove()?;
    Ok(done)
}

/// Removes from the remote all tracked data that is not `kept`, and is older than `grace`. The `neighbours` stay too, if
/// this remote is theirs.
pub fn collect_remote(
    store: &Store,
    [kept, neighbours]: [&[(BString, Version)]; 2],
    grace: Duration,
    is_dry_run: bool,
) -> Result<Collected> {
    let (remote, mut names, mut seen) = (store.remote()?, HashSet::default(), HashSet::default());
    for (index, (data, version)) in kept.iter().chain(neighbours).enumerate().filter(|(_, it)| seen.insert(it.1)) {
        let listing = match store.listing(data, version, None) {
            Err(error) if error.kind() == ErrorKind::NotFound && index >= kept.len() => continue,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(Error::new(format!("cannot tell which files a kept version of `{data}` has"))
                    .note(error.message.clone())
                    .hint("have it pushed, or leave out the commits that name it; nothing was removed"));
            }
            listing => listing?,
        };
        for set in [listing.set(), Set::new(version.listing)] {
            names.extend(remote.objects_of(&set)?);
        }
    }
    let (files, size) = remote.sweep(&names, grace, is_dry_run)?;
    Ok(Collected { files, size, ..Collected::default() })
}

/// Hashes every stored blob, and sets aside those that are damaged. Gives the number of all, and the damaged ones.
pub fn verify(store: &Store) -> Result<(usize, Vec<Digest>)> {
    let all = store.workspace.walk(format!("{FOLDER}/blobs").as_bytes(), View::Output, &|_| false)?;
    let files = all.iter().filter(|(_, stat)| stat.kind == Kind::File);
    let all: Vec<_> = files.filter_map(|(file, _)| Digest::from_hex(path::split(file).1)).collect();
    let check = |digest: &Digest| store.open_intact(digest).map(|blob| blob.is_none().then_some(*digest)).transpose();
    Ok((all.len(), all.par_iter().filter_map(check).collect::<Result<_>>()?))
}
