//! Recording a version of some data, and ceasing to track it.
//!
//! The blobs are on the disk before the pointer is written, and the pointer before the note. So a kill or a power cut
//! leaves the old pointer or the new one, and each with all its data.

use super::find::tracked_above;
use super::ignore;
use super::listing::{Listing, Member, order};
use super::note::Note;
use super::pointer::{self, Version};
use super::scan::{drop_stamps, scan_with, store_file};
use super::state::{Changes, State, is_partial, state};
use super::store::{FOLDER, Store};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::store::Node;
use crate::sync::lock;
use crate::workspace::{path, tree};
use bstr::{BString, ByteSlice};
use std::sync::Mutex;

pub struct Tracked {
    pub version: Version,
    /// What its pointer named before, and how this version differs from that if that can be told.
    pub old: Option<Version>,
    pub changes: Option<Changes>,
    /// How many files of a folder that is only partly here were taken over without being here.
    pub absent: usize,
}

/// Fails unless `ox` can keep what is at this path, and put it back.
fn check_path(store: &Store, data: &[u8]) -> Result<()> {
    let (workspace, name) = (&store.workspace, data.as_bstr());
    let refuse = |why: String, hint: &str| Err(Error::invalid(why).hint(hint));
    if path::is_outside(data) || path::is_reserved(data) || data.split_str("/").any(tree::is_ignored) {
        return refuse("it is no part of the workspace".into(), "name a file or a folder inside the workspace");
    }
    if data.find_byteset("\n\r").is_some() {
        return refuse("git cannot ignore a name with a line break".into(), "rename it, or track the folder above it");
    }
    if let Some(link) = path::with_ancestors(data).find(|above| workspace.stat(above).is_ok_and(|stat| stat.is_link)) {
        return refuse(format!("`{}` is a link", link.as_bstr()), "track what it leads to, inside the workspace");
    }
    if let Some((above, _)) = tracked_above(workspace, path::split(data).0)? {
        return refuse(format!("it lies in `{above}`, which is tracked"), &format!("`ox track {above}` records it"));
    }
    if !workspace.stat(data)?.is_there() {
        let hint = if workspace.exists(&pointer::path_of(data)) { "`ox pull` fetches it" } else { "check the path" };
        return Err(Error::new(format!("`{name}` does not exist")).hint(hint).of_kind(ErrorKind::NotFound));
    }
    Ok(())
}

fn check_member(store: &Store, data: &[u8], member: &Member) -> Result<()> {
    let file = path::join(data, &member.path);
    let (why, hint) = match &member.node {
        Node::Link(_) => ("is a link", "put the file itself there, or move the link out"),
        Node::Special => ("is a pipe, a socket or a device", "move it out"),
        _ if tree::is_ignored(&path::split(&file).1.to_ascii_lowercase()) => {
            ("has a name that is git's or ox's own", "move it out, or track the folders beside it")
        }
        _ if pointer::data_of(&file)
            .is_some_and(|inner| Version::read(&store.workspace, inner).is_ok_and(|it| it.is_some())) =>
        {
            ("is a pointer", "`ox untrack` its data first")
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("`{file}` {why}")).hint(hint))
}

/// Adds the members of the old version that have never been placed. Gives the number of files among them.
fn add_absent(listing: &mut Listing, old: &Listing) -> usize {
    let is_absent = |member: &&Member| {
        let is_in_folder = path::ancestors(&member.path).all(|above| listing.get(above).is_none_or(Member::is_folder));
        listing.get(&member.path).is_none() && listing.0[0].is_folder() && is_in_folder
    };
    let absent: Vec<_> = old.0.iter().filter(is_absent).cloned().collect();
    let files = absent.iter().filter(|member| !member.is_folder()).count();
    listing.0.extend(absent);
    listing.0.sort_by(|a, b| order(&a.path, &b.path));
    files
}

/// Stores what is at a path. Gives that, and adds the files that have yet to be flushed.
fn record(store: &Store, data: &[u8], force: bool, written: &Mutex<Vec<std::path::PathBuf>>) -> Result<Tracked> {
    check_path(store, data)?;
    let (workspace, note) = (&store.workspace, Note::read(&store.workspace, data));
    let old = match Version::read(workspace, data) {
        Ok(None) if workspace.stat(&pointer::path_of(data))?.is_there() => {
            let error = Error::invalid(format!("`{}` exists, and is no pointer", pointer::path_of(data)));
            return Err(error.hint("rename one of the two"));
        }
        Err(error) if error.kind() == ErrorKind::Invalid => None,
        old => old?,
    };
    if note.as_ref().is_some_and(|note| !note.earlier.is_empty()) {
        return Err(Error::new("it was left between two versions").hint("`ox checkout` completes it"));
    }
    let is_partial = old.map_or(Ok(false), |old| is_partial(store, data, &old, note.as_ref()))?;
    let known = note.as_ref().map(|note| store.local_listing(&note.version)).transpose()?.flatten();
    let mut listing = scan_with(store, data, &|member, stat, digest| {
        let is_stored = |digest: &_| {
            known.as_ref().and_then(|known| known.get(member)?.blob()) == Some((*digest, stat.stamp.size))
                && store.blobs.path(digest).metadata().is_ok_and(|blob| blob.len() == stat.stamp.size)
        };
        match digest.filter(is_stored) {
            Some(digest) => Ok((digest, true)),
            None => store_file(store, &path::join(data, member), stat)
                .inspect(|(digest, _)| lock(written).push(store.blobs.path(digest))),
        }
    })?
    .listing;
    listing.0.iter().try_for_each(|member| check_member(store, data, member))?;
    let base = note.as_ref().map(|note| note.version).or(old);
    let absent = match base.filter(|_| is_partial && !force) {
        Some(base) => {
            let whole = store.listing(data, &base, None).map_err(|error| {
                let hint = "`ox track --force` records the folder as it is, without those";
                error.within("cannot tell which of its files have yet to be fetched").hint(hint)
            })?;
            add_absent(&mut listing, &whole)
        }
        None => 0,
    };
    let (version, bytes) = listing.version();
    if old.is_some_and(|old| Some(old) != base && old != version) && !force {
        let hint = "`ox checkout` places the pointer's version; `ox track --force` records what is here instead";
        return Err(Error::new("git has changed its pointer, and this would undo that change").hint(hint));
    }
    if old.is_some_and(|old| old.listing.is_some() && old != version) && note.is_none() && !force {
        let error = Error::new("it was not placed here, so its edits cannot be told from an older version");
        return Err(error.hint("`ox pull` it first, which keeps new files; `ox track --force` records it as it is"));
    }
    if let (Some(bytes), Some((digest, _))) = (bytes, version.listing) {
        crate::limits::LISTING.check(bytes.len())?;
        store.open_intact(&digest)?;
        store
            .blobs
            .put_bytes(&bytes, false)
            .failure
            .map_or(Ok(()), Err)
            .context(|| format!("cannot write `{FOLDER}`"))?;
        lock(written).push(store.blobs.path(&digest));
    }
    if old != Some(version) {
        store.mark_unpushed(&version)?;
    }
    let logged = store.log(data, &version)?;
    lock(written).push(logged);
    let before = old.filter(|old| old.listing.is_some() && *old != version);
    let changes = before.and_then(|old| store.local_listing(&old).ok()?).map(|old| Changes::between(&old, &listing));
    Ok(Tracked { version, old, changes, absent })
}

/// Records these paths. Each succeeds or fails by itself, but for a failure to write what all of them need. With
/// `force`, a path is recorded just as it is, even if it is outdated or partial.
pub fn track(store: &Store, paths: &[BString], force: bool) -> Result<Vec<Result<Tracked>>> {
    let (workspace, written, _turn) = (&store.workspace, Mutex::default(), store.enter(None)?);
    let nested = |data: &BString| {
        let above = path::ancestors(data).find(|above| paths.binary_search_by(|other| other[..].cmp(above)).is_ok())?;
        Some(Error::invalid(format!("it lies in `{}`, which is named too", above.as_bstr())).hint("leave it out"))
    };
    let record = |data| {
        nested(data).map_or_else(|| store.enter(Some(data)).and_then(|_turn| record(store, data, force, &written)), Err)
    };
    let all: Vec<_> = paths.iter().map(record).collect();
    store.make_durable(&std::mem::take(&mut *lock(&written)))?;

    let done = || paths.iter().zip(&all).filter_map(|(data, tracked)| Some((data, tracked.as_ref().ok()?)));
    ignore::add(workspace, done().map(|(data, _)| &data[..]))?;
    let mut pointers = Vec::new();
    for (data, tracked) in done().filter(|(_, tracked)| tracked.old != Some(tracked.version)) {
        let place = workspace.place(&pointer::path_of(data))?;
        place.write(tracked.version.to_string().as_bytes())?;
        pointers.push(workspace.os_path(&place.path));
    }
    store.make_durable(&pointers)?;
    for (data, Tracked { version, old, absent, .. }) in done() {
        let shared = Note::read(workspace, data).and_then(|note| note.shared).or(*old);
        Note { path: data.clone(), version: *version, earlier: Vec::new(), is_partial: *absent > 0, shared }
            .write(workspace)?;
    }
    Ok(all)
}

/// Removes the pointer and its line in `.gitignore`. The data stays where it is, and so do its stored versions.
pub fn untrack(store: &Store, data: &[u8]) -> Result<()> {
    let (workspace, _turn) = (&store.workspace, store.enter(Some(data))?);
    let note = Note::read(workspace, data);
    match Version::read(workspace, data) {
        Ok(None) if note.is_none() => return Err(Error::invalid("it is not tracked").hint("`ox status` lists what is")),
        Ok(None) => {}
        // The pointer may be all that leads to the data.
        Ok(Some(version))
            if !workspace.stat(data)?.is_there()
                || matches!(state(store, data, &version)?, State::Partial(_))
                || note.is_some_and(|note| note.is_partial) =>
        {
            let hint = "`ox pull` it first; to do without the data, remove its pointer yourself";
            return Err(Error::new("it is not all here").hint(hint));
        }
        Err(error) if error.kind() != ErrorKind::Invalid => return Err(error),
        _ => {}
    }
    // Without its note, data that has lost its pointer is the user's own.
    Note::remove(workspace, data)?;
    drop_stamps(store, data);
    if !matches!(Version::read(workspace, data), Ok(None)) {
        workspace.place(&pointer::path_of(data))?.remove()?;
    }
    ignore::remove(workspace, data)
}
