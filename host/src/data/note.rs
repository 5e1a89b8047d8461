//! What `ox` remembers of each tracked path in this workspace: the version that it last recorded or placed there.
//!
//! That tells a version which git has moved the pointer away from, from an edit. Without a note, both count as edits.

use super::pointer::Version;
use crate::error::Result;
use crate::key::Digest;
use crate::store::decode_row;
use crate::workspace::{Workspace, path};
use bstr::BString;
use serde::{Deserialize, Serialize};

const FOLDER: &[u8] = b".oxymake/data/notes";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Note {
    pub path: BString,
    pub version: Version,
    /// The versions whose files may still lie there, because replacing them was cut short.
    pub earlier: Vec<Version>,
    /// Not all of the folder has been placed. A member that is missing is then absent, and not deleted.
    pub is_partial: bool,
    /// A version that the remote probably has.
    pub shared: Option<Version>,
}

fn file(data: &[u8]) -> BString {
    path::join(FOLDER, Digest::of(data).to_string().as_bytes())
}

impl Note {
    pub fn read(workspace: &Workspace, data: &[u8]) -> Option<Self> {
        decode_row(&workspace.read(&file(data)).ok()?)
    }

    pub fn all(workspace: &Workspace) -> Result<Vec<Self>> {
        let names = workspace.list(FOLDER)?.into_iter().filter(|(name, _)| Digest::from_hex(name).is_some());
        let read = |(name, _): (BString, _)| decode_row(&workspace.read(&path::join(FOLDER, &name)).ok()?);
        let mut all: Vec<Self> = names.filter_map(read).collect();
        all.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(all)
    }

    pub fn write(&self, workspace: &Workspace) -> Result<()> {
        let file = file(&self.path);
        workspace.place(&file)?.write(&postcard::to_stdvec(self).unwrap_or_default())?;
        // If this were lost in a power cut, part of a folder would pass for the whole.
        if self.is_partial { workspace.make_durable(&file) } else { Ok(()) }
    }

    pub fn remove(workspace: &Workspace, data: &[u8]) -> Result<()> {
        if workspace.exists(&file(data)) { workspace.place(&file(data))?.remove() } else { Ok(()) }
    }

    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        std::iter::once(&self.version).chain(&self.earlier)
    }

    /// Whether `ox` has put nothing but this version at the path.
    pub fn is_at(&self, version: &Version) -> bool {
        self.version == *version && self.earlier.is_empty()
    }
}
