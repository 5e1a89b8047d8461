//! Content that `ox` had to replace but did not make. Each piece lies in `.oxymake/rescued/<digest>/`, by its name.

use super::blobs::detach;
use super::disk::{self, now};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::{Content, Digest};
use crate::workspace::tree::{self, View};
use crate::workspace::{Kind, Place, Stat, Workspace, path};
use bstr::{BString, ByteSlice};

const FOLDER: &str = ".oxymake/rescued";

/// `gc` leaves rescued content alone for this long.
const DAYS_KEPT: u64 = 30;

pub struct Rescue<'a> {
    invocation: &'a Invocation,
    workspace: Workspace,
}

impl<'a> Rescue<'a> {
    pub fn new(invocation: &'a Invocation) -> Self {
        Self { invocation, workspace: invocation.workspace.bare() }
    }

    /// Moves what is at `place` aside, and says how to get it back.
    pub fn keep(&self, place: &Place, digest: &Digest) -> Result<()> {
        self.set_aside(place, digest, "held content that ox did not make")
    }

    /// Moves aside a file that a job made, and that the cache may not have.
    pub fn keep_earlier_output(&self, place: &Place, digest: &Digest) -> Result<()> {
        self.set_aside(place, digest, "held what a job has gathered, and the cache does not have")
    }

    fn set_aside(&self, place: &Place, digest: &Digest, why: &str) -> Result<()> {
        let stat = self.workspace.stat(&place.path)?;
        let is_folder = stat.is_real_folder();
        let members = if is_folder { self.workspace.walk(&place.path, View::Output, &|_| false)? } else { Vec::new() };
        // The cache may go away, so links into it become copies.
        detach(place)?;
        for (link, _) in members.iter().filter(|(_, stat)| stat.is_link) {
            detach(&self.workspace.place(link)?)?;
        }
        // A file with another hard link could still be written through that, so it is copied and not moved.
        let has_twin = |stat: &Stat| stat.kind == Kind::File && !stat.is_link && stat.links != 1;
        let is_shared = has_twin(&stat) || members.iter().any(|(_, stat)| has_twin(stat));
        let target = self.room(digest, &place.name)?;
        let is_moved = !is_shared && place.rename_to(&target).is_ok();
        if !is_moved {
            copy(&target, |stage| stage.copy_from(&place.path)).map_err(|error| {
                error.within(format!("`{}` holds content that ox did not make, and cannot set aside", place.path))
            })?;
        }
        announce(self.invocation, &format!("`{}` {why}", place.path), digest, &target);
        if is_moved { Ok(()) } else { place.remove() }
    }

    /// Keeps copies of edited files that may be about to be written over. Several go into one folder, by their paths.
    pub fn keep_copies(&self, why: &str, files: &[(&[u8], Content)]) -> Result<()> {
        let [(first, content), others @ ..] = files else { return Ok(()) };
        let (digest, name, more) = match others.len() {
            0 => (content.digest().unwrap_or_default(), path::split(first).1, String::new()),
            more => (tree::digest(files.iter().copied()), &b"edited"[..], format!(" and {more} more")),
        };
        let target = self.room(&digest, name)?;
        let copy_member = |stage: &Place, file: &[u8]| self.workspace.place(&stage.member(file).path)?.copy_from(file);
        copy(&target, |stage| match others {
            [] => stage.copy_from(first),
            _ => files.iter().try_for_each(|(file, _)| copy_member(stage, file)),
        })?;
        let what = format!("`{}`{more} {why}", first.as_bstr());
        announce(self.invocation, &what, &digest, &target);
        Ok(())
    }

    /// Keeps a copy of a blob that was written through a link.
    pub fn keep_edited_blob(&self, blob: &[u8]) -> Result<()> {
        let stat = self.workspace.stat(blob)?;
        if stat.kind == Kind::File {
            let (digest, _) = self.workspace.hash_file(blob, &stat)?;
            let target = self.room(&digest, b"edited")?;
            copy(&target, |stage| stage.copy_file(blob, 0o666))?;
            announce(self.invocation, "a cached file was edited through a link", &digest, &target);
        }
        Ok(())
    }

    /// Finds a free name. Earlier content with this digest stays where it is: it may differ in what digests ignore.
    fn room(&self, digest: &Digest, name: &[u8]) -> Result<Place> {
        let mut path = [format!("rescued/{digest}/").as_bytes(), name].concat();
        loop {
            let place = self.workspace.own_place(&path)?;
            if !self.workspace.stat(&place.path)?.is_there() {
                return Ok(place);
            }
            path.push(b'~');
        }
    }

    /// Each digest, with the folder that holds its content.
    fn folders(&self) -> Result<Vec<(Digest, BString)>> {
        let entry = |(name, _): (BString, _)| Some((Digest::from_hex(&name)?, path::join(FOLDER.as_bytes(), &name)));
        Ok(self.workspace.list(FOLDER.as_bytes())?.into_iter().filter_map(entry).collect())
    }

    /// The content whose digests start with `prefix`.
    pub fn find(&self, prefix: &str) -> Result<Vec<(Digest, BString)>> {
        let mut found = Vec::new();
        for (digest, folder) in self.folders()?.into_iter().filter(|(digest, _)| digest.starts_with(prefix)) {
            let whole =
                self.workspace.list(&folder)?.into_iter().rfind(|(name, _)| !name.starts_with_str(tree::STAGED));
            found.extend(whole.map(|(name, _)| (digest, path::join(&folder, &name))));
        }
        Ok(found)
    }

    pub fn size(&self) -> Result<u64> {
        let members = self.workspace.walk(FOLDER.as_bytes(), View::Output, &|_| false)?;
        let files = members.iter().filter(|(_, stat)| stat.kind == Kind::File && !stat.is_link);
        Ok(files.map(|(_, stat)| stat.stamp.size).sum())
    }

    /// Removes the content that is older than `DAYS_KEPT`, and says how many pieces that was.
    pub fn remove_expired(&self) -> Result<usize> {
        let is_expired = |kept| now().saturating_sub(disk::modified(&kept)).as_secs() > DAYS_KEPT * 24 * 3600;
        let mut folders = self.folders()?;
        folders.retain(|(_, folder)| self.workspace.os_path(folder).metadata().is_ok_and(is_expired));
        folders.iter().try_for_each(|(_, folder)| self.workspace.place(folder)?.remove())?;
        Ok(folders.len())
    }

    pub fn remove_all(&self) -> Result<()> {
        self.folders()?.iter().try_for_each(|(_, folder)| self.workspace.place(folder)?.remove())
    }
}

/// The copy gets its name once it is whole, and is on the disk before the original may go.
fn copy(target: &Place, fill: impl FnOnce(&Place) -> Result<()>) -> Result<()> {
    target.replace_with(fill)?;
    target.workspace.make_durable(&target.path)
}

fn announce(invocation: &Invocation, what: &str, digest: &Digest, target: &Place) {
    let (folder, digest) = (path::split(&target.path).0.as_bstr(), digest.short());
    let is_file = target.workspace.os_path(&target.path).symlink_metadata().is_ok_and(|kept| kept.is_file());
    let to = if is_file { "" } else { " -o PATH" };
    let hint = format!("`ox get {digest}{to}` gives it back, for at least {DAYS_KEPT} days");
    invocation.warn(&Error::new(format!("{what}; it is kept in {folder}")).hint(hint));
}
