//! Uploading a version of tracked data.

use super::note::Note;
use super::pointer::Version;
use super::store::Store;
use crate::error::{Error, ErrorKind, Result};
use crate::remote::{Sending, Set};

/// Uploads what the remote lacks of a version, and says whether it lacked anything. If it `verifies`, all that the
/// remote has is downloaded, and damage counts as lack.
pub fn push(store: &Store, data: &[u8], version: &Version, verifies: bool) -> Result<bool> {
    let (remote, _turn) = (store.remote()?, store.enter(Some(data))?);
    let listing = store.listing(data, version, None).map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::new("it is neither on this machine nor on the remote")
            .hint("push from where it was tracked; if the workspace has it, `ox track` stores it"),
        _ => error,
    })?;
    let note = Note::read(&store.workspace, data);
    let earlier = note.as_ref().and_then(|note| store.local_listing(&note.shared?).ok()?);
    let mut was_lacking = false;
    // The listing goes last, so that nobody begins to download a version whose files are still on their way.
    for (set, earlier) in [(listing.set(), earlier), (Set::new(version.listing), None)] {
        let is_there = remote.holds(&set)?;
        let rewrites = is_there && verifies && !remote.is_intact(&set, &|_| true)?;
        if !is_there || rewrites {
            let earlier = &earlier.map(|listing| listing.set()).unwrap_or_default();
            remote.send(&set, Sending { from: &store.blobs, wanted: &|_| true, earlier, rewrites })?;
            was_lacking = true;
        }
        // What was sent may have joined something damaged.
        if !is_there && verifies && !remote.is_intact(&set, &|_| true)? {
            let earlier = &Set::default();
            remote.send(&set, Sending { from: &store.blobs, wanted: &|_| true, earlier, rewrites: true })?;
        }
    }
    if let Some(note) = note.filter(|note| note.version == *version && note.shared != Some(*version)) {
        Note { shared: Some(*version), ..note }.write(&store.workspace)?;
    }
    store.mark_pushed(version).map(|()| was_lacking)
}
