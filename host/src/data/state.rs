//! How what is at a tracked path compares with its pointer.

use super::listing::{Listing, Member};
use super::note::Note;
use super::pointer::Version;
use super::scan::scan;
use super::store::Store;
use crate::error::Result;
use crate::key::Content;
use crate::workspace::Kind;
use crate::workspace::tree::{self, View};
use bstr::BString;
use std::sync::Arc;

pub enum State {
    Current,
    Absent,
    /// So many of the folder's files have yet to be placed. The others are as they should be.
    Partial(usize),
    /// It is a version that `ox` has stored, and git has moved the pointer since.
    Outdated,
    /// It holds something that is recorded nowhere. For a folder, this may say what.
    Edited(Option<Changes>),
    /// Both have happened.
    Diverged,
}

#[derive(Clone, Default)]
pub struct Changes {
    pub added: Files,
    pub changed: Files,
    pub removed: Files,
}

#[derive(Clone, Default)]
pub struct Files {
    pub count: usize,
    pub example: BString,
}

impl Changes {
    pub fn between(old: &Listing, new: &Listing) -> Self {
        let mut this = Self::default();
        let differs = |member: &&Member| old.get(&member.path) != Some(member);
        let is_gone = |member: &&Member| new.get(&member.path).is_none();
        for member in new.0.iter().filter(differs).chain(old.0.iter().filter(is_gone)) {
            // A folder counts through its files, unless it has none.
            if member.is_folder() && [old, new].iter().any(|side| side.below(&member.path).len() > 1) {
                continue;
            }
            let files = match (old.get(&member.path), new.get(&member.path)) {
                (None, _) => &mut this.added,
                (_, None) => &mut this.removed,
                _ => &mut this.changed,
            };
            if files.count == 0 {
                files.example = member.path.clone();
            }
            files.count += 1;
        }
        this
    }
}

/// The listings of what `ox` has put at a path.
pub(super) struct Recorded(Vec<Arc<Listing>>);

impl Recorded {
    /// Without a note, only a whole version that the store has logged counts.
    pub fn at(store: &Store, note: Option<&Note>, present: &Listing) -> Result<Self> {
        let versions = match (note, present.content().digest()) {
            (Some(note), _) => note.versions().copied().collect(),
            (None, Some(digest)) => store.versions(&digest.to_string())?.into_iter().map(|(_, it)| it).collect(),
            (None, None) => Vec::new(),
        };
        let listings = versions.iter().filter_map(|version| store.local_listing(version).transpose());
        listings.collect::<Result<_>>().map(Self)
    }

    /// Whether nothing would be lost with this member. A folder holds nothing by itself.
    pub fn has(&self, member: &Member) -> bool {
        let is_same = |listing: &Arc<Listing>| listing.get(&member.path).and_then(Member::blob) == member.blob();
        member.is_folder() || (member.blob().is_some() && self.0.iter().any(is_same))
    }
}

/// Whether nothing of the data is in the workspace. An empty folder that `ox` has never filled counts as nothing.
pub(super) fn is_absent(store: &Store, data: &[u8], version: &Version, note: Option<&Note>) -> Result<bool> {
    let (stat, has_files) = (store.workspace.stat(data)?, version.listing.is_some() && version.files > 0);
    Ok(!stat.is_there()
        || (note.is_none() && has_files && stat.is_real_folder() && store.workspace.list(data)?.is_empty()))
}

/// Whether files that a folder lacks count as not fetched. Without a note, as after a rename, they do so unless the folder
/// has as many files and bytes as its pointer says, or has files of some other version.
pub(super) fn is_partial(store: &Store, data: &[u8], version: &Version, note: Option<&Note>) -> Result<bool> {
    if note.is_some() || version.listing.is_none() || !store.workspace.stat(data)?.is_real_folder() {
        return Ok(note.is_some_and(|note| note.is_partial));
    }
    let all = store.workspace.walk(data, View::Output, &tree::is_bytecode)?;
    let sizes = || all.iter().filter(|(_, stat)| stat.kind != Kind::Folder).map(|(_, stat)| stat.stamp.size);
    if (sizes().count() as u64, sizes().sum()) == (version.files, version.size) {
        return Ok(false);
    }
    let Ok(whole) = store.listing(data, version, None) else { return Ok(true) };
    Ok(Changes::between(&whole, &scan(store, data)?.listing).changed.count == 0)
}

pub fn state(store: &Store, data: &[u8], version: &Version) -> Result<State> {
    let note = Note::read(&store.workspace, data);
    if is_absent(store, data, version, note.as_ref())? {
        return Ok(State::Absent);
    }
    let present = scan(store, data)?.listing;
    if present.content() == version.content {
        return Ok(State::Current);
    }
    if let Some(note) = note.as_ref().filter(|note| !note.is_at(version)) {
        let recorded = Recorded::at(store, Some(note), &present)?;
        return Ok(if present.0.iter().all(|member| recorded.has(member)) { State::Outdated } else { State::Diverged });
    }
    let is_folder = version.listing.is_some() && matches!(present.content(), Content::Tree(_));
    let is_partial = is_partial(store, data, version, note.as_ref())?;
    let wanted = match is_folder {
        true if is_partial => store.listing(data, version, None).ok(),
        true => store.local_listing(version)?,
        false => None,
    };
    Ok(match wanted.map(|wanted| Changes::between(&wanted, &present)) {
        Some(changes) if is_partial => match changes.added.count + changes.changed.count {
            0 => State::Partial(changes.removed.count),
            _ => State::Edited(Some(Changes { removed: Files::default(), ..changes })),
        },
        changes => State::Edited(changes),
    })
}

/// The paths at which `ox` has put data that is still there, and whose pointers have gone, as with another branch.
pub fn orphans(store: &Store) -> Result<Vec<BString>> {
    let (workspace, mut orphans) = (&store.workspace, Vec::new());
    for Note { path, .. } in Note::all(workspace)? {
        // The folder above it may be tracked now.
        if matches!(super::find::tracked_above(workspace, &path), Ok(None)) && workspace.stat(&path)?.is_there() {
            orphans.push(path);
        }
    }
    Ok(orphans)
}
