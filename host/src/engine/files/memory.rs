//! Outputs that pass from job to job without touching the disk.
//!
//! Such an output is a file in memory that `ox` holds open, and its path is a link to that. So it is hashed and read
//! like any other, and however `ox` ends, the bytes go with it.

use crate::error::Result;
use crate::sync::{Unpoisoned, lock};
use crate::sys::{MemoryFile, open_file_limit};
use crate::workspace::Place;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use std::sync::Mutex;

#[derive(Default)]
pub struct Memory(Mutex<HashMap<BString, (Place, MemoryFile)>>);

impl Memory {
    /// Where the system cannot give a file in memory, the place is left empty, and the job writes a plain file.
    pub(super) fn hold(&self, place: &Place) -> Result<()> {
        let mut held = lock(&self.0);
        let has_room = (held.len() as u64) < open_file_limit() / 4;
        if let Some(file) = has_room.then(MemoryFile::create).flatten() {
            place.symlink(&file.link_text())?;
            held.insert(place.path.clone(), (place.clone(), file));
        }
        Ok(())
    }

    /// Frees the bytes of a path whose link is gone.
    pub(super) fn release(&self, file: &[u8]) {
        lock(&self.0).remove(file.as_bstr());
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        for (place, file) in self.0.get_mut().unpoisoned().values() {
            if place.workspace.link_text(&place.path).is_ok_and(|text| text == file.link_text()) {
                let _ = place.remove();
            }
        }
    }
}
