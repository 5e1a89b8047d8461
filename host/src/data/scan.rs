//! Reading what is at a tracked path now. A file is hashed only if its stamp is not the one that was kept for it.

use super::listing::{Listing, Member, order};
use super::store::{FOLDER, Store};
use crate::error::{Context, Error, Result};
use crate::key::Digest;
use crate::store::{BOOT, Node, decode_row, doubted_from};
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, Stamp, Stat, Time, path};
use bstr::{BString, ByteSlice};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Default)]
pub struct Scan {
    pub listing: Listing,
    /// For each member: its stamp, and whether that stands for its content from now on.
    pub stamps: Vec<(Stamp, bool)>,
}

/// The files of one tracked path, in the order of a walk, each with the digest that it has while it has that stamp.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Stamps {
    boot: Vec<u8>,
    files: Vec<(BString, Stamp, Digest)>,
}

fn stamps_file(data: &[u8]) -> BString {
    format!("{FOLDER}/stamps/{}", Digest::of(data)).into()
}

impl Stamps {
    fn read(store: &Store, data: &[u8]) -> Self {
        let bytes = store.workspace.read(&stamps_file(data)).unwrap_or_default();
        let mut this: Self = decode_row(&bytes).unwrap_or_default();
        if this.boot != *BOOT {
            let doubted = doubted_from(this.files.iter().map(|(_, stamp, _)| stamp.ctime));
            this.files.retain(|(_, stamp, _)| stamp.ctime < doubted);
        }
        this
    }

    fn get(&self, member: &[u8], stamp: &Stamp) -> Option<Digest> {
        let (_, known, digest) = &self.files[self.files.binary_search_by(|(file, ..)| order(file, member)).ok()?];
        (known == stamp).then_some(*digest)
    }
}

/// Keeps the stamps of these members. They only save time, so a failure does not matter.
pub fn keep_stamps<'a>(store: &Store, data: &[u8], members: impl Iterator<Item = (&'a Member, Stamp)>) {
    let files = members.filter_map(|(member, stamp)| Some((member.path.as_bstr(), stamp, member.blob()?.0)));
    let bytes = postcard::to_stdvec(&(&*BOOT, Vec::from_iter(files))).unwrap_or_default();
    store.workspace.claim();
    drop(store.workspace.place(&stamps_file(data)).and_then(|place| place.write(&bytes)));
}

pub fn drop_stamps(store: &Store, data: &[u8]) {
    drop(std::fs::remove_file(store.workspace.os_path(&stamps_file(data))));
}

/// Reads one file, given its member's path and its stat, and the digest that its stamp stands for if any. Gives its
/// digest, and whether the stamp stands for that.
type Reader<'a> = &'a (dyn Fn(&[u8], &Stat, Option<Digest>) -> Result<(Digest, bool)> + Sync);

pub fn scan(store: &Store, data: &[u8]) -> Result<Scan> {
    scan_with(store, data, &|member, stat, known| match known {
        Some(digest) => Ok((digest, true)),
        None => store.workspace.hash_file(&path::join(data, member), stat),
    })
}

pub fn scan_with(store: &Store, data: &[u8], read: Reader) -> Result<Scan> {
    let (workspace, root) = (&store.workspace, store.workspace.stat(data)?);
    if !root.is_there() {
        return Ok(Scan::default());
    }
    // A repository in the folder is no part of the data, but neither may it go unnoticed.
    let skip = |file: &[u8]| Some(path::split(file).1).is_some_and(|name| name != b".git" && tree::is_ignored(name));
    let walk = || if root.is_real_folder() { workspace.walk(data, View::Output, &skip) } else { Ok(Vec::new()) };
    let (known, found) = rayon::join(|| Stamps::read(store, data), walk);
    let describe = |(file, stat): (BString, Stat)| -> Result<_> {
        let member = BString::from(path::below(data, &file).unwrap_or(&file));
        let (node, is_proven, is_known) = match stat.kind {
            _ if stat.is_link => (Node::Link(workspace.link_text(&file)?.into()), false, false),
            Kind::Folder => (Node::Folder, false, false),
            Kind::File => {
                let known = known.get(&member, &stat.stamp);
                let (digest, is_proven) = read(&member, &stat, known)?;
                let node = Node::File { digest, size: stat.stamp.size, executable: stat.is_executable() };
                (node, is_proven, known == Some(digest))
            }
            Kind::Absent | Kind::Special => (Node::Special, false, false),
        };
        Ok((Member { path: member, node }, ((stat.stamp, is_proven), is_proven && !is_known)))
    };
    let mut found = found?;
    found.insert(0, (data.into(), root));
    // The files that were written a moment ago would otherwise have to be read again next time.
    found.iter().map(|(_, stat)| &stat.stamp).max_by_key(|stamp| stamp.ctime).map(Time::after);
    let (members, (stamps, are_new)): (Vec<_>, (Vec<_>, Vec<bool>)) =
        found.into_par_iter().map(describe).collect::<Result<_>>()?;
    let scan = Scan { listing: Listing(members), stamps };
    if are_new.contains(&true) {
        keep_stamps(store, data, scan.proven());
    }
    Ok(scan)
}

impl Scan {
    pub fn proven(&self) -> impl Iterator<Item = (&Member, Stamp)> {
        let all = self.listing.0.iter().zip(&self.stamps);
        all.filter_map(|(member, (stamp, is_proven))| is_proven.then_some((member, *stamp)))
    }
}

/// Stores a file of the workspace. Gives its digest, and whether the stamp in `stat` stands for that.
pub fn store_file(store: &Store, file: &[u8], stat: &Stat) -> Result<(Digest, bool)> {
    let (workspace, start) = (&store.workspace, Time::now());
    let put = || -> Result<_> {
        let mut failure = None;
        let (digest, is_proven) = workspace.hash_file_with(file, stat, |source| {
            let stored = store.blobs.put(source, stat)?;
            failure = stored.failure;
            Ok(stored.digest)
        })?;
        failure.map_or(Ok(()), Err).context(|| format!("cannot store `{}` in `{FOLDER}`", file.as_bstr()))?;
        if !is_proven && workspace.stat(file)? != *stat {
            let error = Error::new(format!("`{}` changed while it was being read", file.as_bstr()));
            return Err(error.hint("try again once nothing writes to it"));
        }
        Ok((digest, is_proven))
    };
    let stored @ (digest, _) = put()?;
    // A blob that was there before may have been damaged since, as by a power cut.
    let is_new = workspace.stat(path::bytes(&store.blobs.path(&digest))).is_ok_and(|blob| start.is_before(&blob.stamp));
    if is_new || store.open_intact(&digest)?.is_some() { Ok(stored) } else { put() }
}
