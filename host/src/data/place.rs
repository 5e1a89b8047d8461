//! Putting a version of tracked data in the workspace.
//!
//! Nothing there is touched before all that is wanted has arrived. A file goes only once the store is known to have a
//! sound copy of it, or once it has been rescued.

use super::listing::{Listing, Member, order};
use super::note::Note;
use super::pointer::Version;
use super::scan::{Scan, drop_stamps, keep_stamps, scan, store_file};
use super::stage::Staged;
use super::state::Recorded;
use super::store::Store;
use crate::error::{Error, Result};
use crate::store::Rescue;
use crate::workspace::{Stamp, Time, path};
use bstr::BString;
use rayon::prelude::*;

/// What is replaced, if a file is not as recorded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    Nothing,
    /// What `ox` itself put there.
    Own,
    /// An edited file too, which is rescued first.
    Anything,
}

/// A path in tracked data, and whether all below it is meant too.
pub type Choice = (BString, bool);

pub struct Placed {
    pub has_changed: bool,
    /// The version that was there before, if it was another.
    pub replaced: Option<Version>,
}

/// The chosen members and the folders above them, in the order of a walk.
fn choose<'l>(listing: &'l Listing, choices: &[Choice]) -> Vec<&'l Member> {
    let mut chosen = Vec::new();
    for (member, is_deep) in choices {
        let below = listing.below(member);
        chosen.extend(below.iter().take(if *is_deep { usize::MAX } else { 1 }));
        let above = path::ancestors(member).chain([&b"."[..]]).filter(|_| !below.is_empty());
        chosen.extend(above.filter_map(|folder| listing.get(folder)));
    }
    chosen.sort_by(|a, b| order(&a.path, &b.path));
    chosen.dedup_by(|a, b| a.path == b.path);
    chosen
}

/// Makes sure that these files, which are in the workspace, are in the store too. With `checks`, a stored copy is read.
fn secure<'m>(store: &Store, data: &[u8], members: impl Iterator<Item = &'m Member>, checks: bool) -> Result<()> {
    let save = |member: &Member| {
        let (Some((digest, _)), file) = (member.blob(), path::join(data, &member.path)) else { return Ok(None) };
        if if checks { store.open_intact(&digest)?.is_some() } else { store.blobs.has(&digest) } {
            return Ok(None);
        }
        store_file(store, &file, &store.workspace.stat(&file)?).map(|(digest, _)| Some(store.blobs.path(&digest)))
    };
    let members = Vec::from_iter(members).into_par_iter();
    store.make_durable(&members.filter_map(|member| save(member).transpose()).collect::<Result<Vec<_>>>()?)
}

fn refusal(data: &[u8], edits: &[&Member]) -> Option<Error> {
    let what = match (path::join(data, &edits.first()?.path), edits.len()) {
        (first, _) if first == data => "it was edited".into(),
        (first, 1) => format!("`{first}` is new or was edited"),
        (first, count) => format!("`{first}` and {} more are new or were edited", count - 1),
    };
    Some(Error::new(what).hint("`ox track` records that, and `--force` replaces it and keeps a copy"))
}

/// Takes the edits out of `stale` that concern no difference between the two versions, with the folders above them.
fn spare_edits<'m>(
    stale: &mut Vec<(&'m Member, Stamp)>,
    (old, new): (Option<&Listing>, &Listing),
    recorded: &Recorded,
) -> Vec<&'m Member> {
    let is_aside = |member: &&Member| {
        let mut above = path::ancestors(&member.path).chain([&b"."[..]]).filter(|_| member.path != ".");
        old.and_then(|old| old.get(&member.path)) == new.get(&member.path)
            && above.all(|folder| new.get(folder).is_none_or(Member::is_folder))
    };
    let edits: Vec<_> =
        stale.iter().map(|(member, _)| *member).filter(|it| !recorded.has(it)).filter(is_aside).collect();
    let spared: foldhash::HashSet<_> = edits.iter().flat_map(|member| path::with_ancestors(&member.path)).collect();
    stale.retain(|(member, _)| !spared.contains(&member.path[..]));
    edits
}

/// Readies members for their removal: the edits among them are rescued or refused, and the others are in the store.
fn give_up(store: &Store, data: &[u8], members: &[(&Member, Stamp)], recorded: &Recorded, force: bool) -> Result<()> {
    let (own, edits): (Vec<_>, Vec<_>) = members.iter().map(|(member, _)| *member).partition(|it| recorded.has(it));
    refusal(data, &edits).filter(|_| !force).map_or(Ok(()), Err)?;
    let edits: Vec<_> = edits.iter().map(|member| (path::join(data, &member.path), member.node.content())).collect();
    let edits: Vec<_> = edits.iter().map(|(file, content)| (&file[..], *content)).collect();
    Rescue::new(&store.invocation).keep_copies("held data that was not recorded", &edits)?;
    secure(store, data, own.into_iter(), true)
}

/// Removes members that are still as they were scanned, each before its folder.
fn remove(store: &Store, data: &[u8], members: &[(&Member, Stamp)]) -> Result<()> {
    for (member, stamp) in members.iter().rev() {
        let (workspace, file) = (&store.workspace, path::join(data, &member.path));
        let is_unchanged = match member.is_folder() {
            true => workspace.list(&file)?.iter().all(|(name, _)| name == "__pycache__"),
            false => workspace.stat(&file)?.stamp == *stamp,
        };
        if !is_unchanged {
            return Err(Error::new(format!("`{file}` has changed meanwhile")).hint("try again"));
        }
        workspace.place(&file)?.remove()?;
    }
    Ok(())
}

fn with_stamps(present: &Scan) -> impl Iterator<Item = (&Member, Stamp)> {
    present.listing.0.iter().zip(present.stamps.iter().map(|(stamp, _)| *stamp))
}

/// Places the chosen parts of a version. What is there of another version goes, chosen or not. An edit that is
/// in nobody's way stays, and is an error only once the rest has been placed.
pub fn place(
    store: &Store,
    data: &[u8],
    version: &Version,
    choices: &[Choice],
    overwrite: Overwrite,
) -> Result<Placed> {
    let (workspace, _turn) = (&store.workspace, store.enter(Some(data))?);
    let note = Note::read(workspace, data);
    let (old, is_same) = (note.as_ref().map(|note| note.version), note.as_ref().is_some_and(|it| it.is_at(version)));
    let only_adds = overwrite == Overwrite::Nothing;
    if only_adds && !is_same && note.is_some() && workspace.stat(data)?.is_there() {
        return Ok(Placed { has_changed: false, replaced: None });
    }
    let present = if only_adds { Scan::default() } else { scan(store, data)? };
    if present.listing.content() == version.content {
        // It may have come by another way, and the store is to have all that a pointer names.
        present.listing.version().1.map(|listing| store.blobs.put_bytes(&listing, false));
    }
    let listing = store.listing(data, version, old.as_ref())?;
    let chosen = choose(&listing, choices);
    if let Some((member, _)) = choices.iter().find(|(member, _)| listing.get(member).is_none()) {
        return Err(Error::new(format!("it holds no `{member}`")).hint("check the path"));
    }
    let is_chosen = |member: &Member| choices.iter().any(|(chosen, _)| path::below(chosen, &member.path).is_some());
    let (kept, stale): (Vec<_>, Vec<_>) = with_stamps(&present).partition(|(it, _)| listing.get(&it.path) == Some(it));
    // An edit beside the chosen parts of the same version is in nobody's way.
    let mut stale: Vec<_> = stale.into_iter().filter(|(member, _)| !is_same || is_chosen(member)).collect();
    let (recorded, force) = (Recorded::at(store, note.as_ref(), &present.listing)?, overwrite == Overwrite::Anything);
    let before = old.filter(|_| !stale.is_empty()).map(|old| store.local_listing(&old)).transpose()?.flatten();
    let edits = if force { Vec::new() } else { spare_edits(&mut stale, (before.as_deref(), &listing), &recorded) };
    let edited: foldhash::HashSet<_> = edits.iter().flat_map(|member| path::with_ancestors(&member.path)).collect();
    let is_edited = |member: &Member| !member.is_folder() && edited.contains(&member.path[..]);
    let mut wanted = Vec::new();
    for member in chosen.iter().copied().filter(|member| !is_edited(member)) {
        let is_in_place = match only_adds {
            true => workspace.stat(&path::join(data, &member.path))?.is_there(),
            false => present.listing.get(&member.path) == Some(member),
        };
        wanted.extend((!is_in_place).then_some(member));
    }

    give_up(store, data, &stale, &recorded, force)?;
    store.log(data, version)?;
    secure(store, data, kept.iter().map(|(member, _)| *member), false)?;
    let obtain = |members: &[&Member]| store.obtain((data, version), members.iter().copied(), old.as_ref());
    obtain(&wanted)?;

    let was_whole = is_same && workspace.stat(data)?.is_there() && note.as_ref().is_some_and(|note| !note.is_partial);
    let is_partial = chosen.len() < listing.0.len() && !was_whole;
    let shared = note.as_ref().filter(|_| is_same).map_or(Some(*version), |note| note.shared);
    let done = Note { path: data.into(), version: *version, earlier: Vec::new(), is_partial, shared };
    let mut staged = Staged::new(store, data, &wanted, obtain)?;
    let now = if only_adds { Time::now() } else { Time::next_tick() };
    let has_changed = !(stale.is_empty() && wanted.is_empty());
    if has_changed {
        let earlier = note.iter().flat_map(Note::versions).filter(|it| *it != version && !stale.is_empty()).copied();
        let begun =
            Note { earlier: earlier.collect(), is_partial: version.listing.is_some() && !was_whole, ..done.clone() };
        note.as_ref().is_none_or(|note| *note != begun).then(|| begun.write(workspace)).transpose()?;
    }
    remove(store, data, &stale)?;
    staged.commit()?;
    Note::read(workspace, data).is_none_or(|note| note != done).then(|| done.write(workspace)).transpose()?;

    if !only_adds && !wanted.is_empty() {
        // A rename changes the ctime, but a write since the copy would have changed the mtime too.
        let arrived = wanted.par_iter().zip(&staged.stamps).filter_map(|(member, staged)| {
            let stamp = workspace.stat(&path::join(data, &member.path)).ok()?.stamp;
            (now.is_past(staged) && Stamp { ctime: staged.ctime, ..stamp } == *staged).then_some((*member, stamp))
        });
        let mut known: Vec<_> = arrived.collect();
        known.extend(present.proven().filter(|(member, _)| listing.get(&member.path) == Some(member)));
        known.sort_by(|a, b| order(&a.0.path, &b.0.path));
        keep_stamps(store, data, known.into_iter());
    }
    if let Some(error) = refusal(data, &edits) {
        return Err(if has_changed {
            error.note("that was left as it is, and all else has been placed")
        } else {
            error
        });
    }
    Ok(Placed { has_changed, replaced: old.filter(|old| old != version && !stale.is_empty()) })
}

/// Removes data whose pointer has gone, and gives the version that it was. `spares` tells the paths in it that are no
/// longer its own.
pub fn remove_orphan(
    store: &Store,
    data: &[u8],
    force: bool,
    spares: impl Fn(&[u8]) -> bool,
) -> Result<Option<Version>> {
    let (workspace, _turn) = (&store.workspace, store.enter(Some(data))?);
    let Some(note) = Note::read(workspace, data) else { return Ok(None) };
    let present = scan(store, data)?;
    let stale: Vec<_> = with_stamps(&present).filter(|(member, _)| !spares(&path::join(data, &member.path))).collect();
    give_up(store, data, &stale, &Recorded::at(store, Some(&note), &present.listing)?, force)
        .map_err(|error| error.within("its pointer has gone").hint("`ox track` or `ox untrack` keeps it"))?;
    remove(store, data, &stale)?;
    drop_stamps(store, data);
    Note::remove(workspace, data).map(|()| (!stale.is_empty()).then_some(note.version))
}
