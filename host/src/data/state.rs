//! How what is at a tracked path compares with its pointer.

use super::listing::{Listing, Member};
use super::note::Note;
use super::pointer::Version;
use super::scan::scan;
use super::store::Store;
use crate::error::Result;
use crate::key::Content;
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

/// Numbers of files, and one of those files.
#[derive(Clone, Default)]
pub struct Changes {
    pub added: usize,
    pub changed: usize,
    pub removed: usize,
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
            match (old.get(&member.path), new.get(&member.path)) {
                (None, _) => this.added += 1,
                (_, None) => this.removed += 1,
                _ => this.changed += 1,
            }
            if this.example.is_empty() {
                this.example = member.path.clone();
            }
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
    let wanted = is_folder.then(|| store.local_listing(version)).transpose()?.flatten();
    Ok(match wanted.map(|wanted| Changes::between(&wanted, &present)) {
        Some(changes) if note.is_some_and(|note| note.is_partial) => match changes.added + changes.changed {
            0 => State::Partial(changes.removed),
            _ => State::Edited(Some(Changes { removed: 0, ..changes })),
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
