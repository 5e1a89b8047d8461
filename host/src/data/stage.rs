//! Copying stored files into the workspace. Each is put together and checked beside its target before it gets its name.
//!
//! They are reflinks or copies, never links: an edit through a link would alter what may be the only other copy.

use super::listing::Member;
use super::store::Store;
use crate::error::{Context, Error, Result};
use crate::key::Digest;
use crate::store::Node;
use crate::sync::{in_parallel, lock};
use crate::sys;
use crate::workspace::{LARGE_FILE, Place, Stamp, Stat, close_for_exec, hash_open, path};
use bstr::BString;
use std::sync::Mutex;

/// Members that are on their way into the workspace. Dropping this removes what has not arrived.
pub struct Staged<'a> {
    store: &'a Store,
    /// Each staged file or folder, with the path that it is for.
    tops: Vec<(BString, BString)>,
    /// For each member: its stamp in the stage.
    pub stamps: Vec<Stamp>,
}

/// Gives the copy's stamp, or nothing if the blob is gone or damaged.
fn copy(store: &Store, (digest, size, executable): (Digest, u64, bool), stage: &Place) -> Result<Option<Stamp>> {
    let failed = || format!("cannot write `{}`", stage.path);
    let Some(blob) = store.blobs.open(&digest).context(failed)? else { return Ok(None) };
    let file = stage.create_new(if executable { 0o777 } else { 0o666 })?;
    let found = match size >= LARGE_FILE && sys::clone_file(&file, &blob).is_ok() {
        true => hash_open(&file, size, None),
        false => hash_open(&blob, size, Some(&file)),
    };
    if found.context(failed)? != digest {
        stage.remove()?;
        return store.open_intact(&digest).map(|_| None);
    }
    let stamp = Stat::of_file(&file).context(failed)?.stamp;
    if executable {
        close_for_exec(file, stage);
    }
    Ok(Some(stamp))
}

impl<'a> Staged<'a> {
    /// Stages members of the data at `data`, which are in the order of a walk. A folder among them takes in those below
    /// it. `refill` is given the members whose blobs turn out to be damaged, to get those again.
    pub fn new(
        store: &'a Store,
        data: &[u8],
        members: &[&Member],
        refill: impl Fn(&[&Member]) -> Result<()>,
    ) -> Result<Self> {
        let mut this = Self { store, tops: Vec::new(), stamps: vec![Stamp::default(); members.len()] };
        let (mut files, mut top) = (Vec::new(), None::<(&[u8], BString)>);
        for (index, member) in members.iter().enumerate() {
            let inside = top.as_ref().and_then(|(top, stage)| Some(path::join(stage, path::below(top, &member.path)?)));
            let stage = match inside {
                Some(stage) => stage,
                None => {
                    let target = store.workspace.place(&path::join(data, &member.path))?;
                    let stage = target.stage();
                    stage.remove()?;
                    this.tops.push((stage.path.clone(), target.path));
                    top.insert((&member.path, stage.path)).1.clone()
                }
            };
            match member.node {
                Node::File { digest, size, executable } => files.push((index, stage, (digest, size, executable))),
                _ => store.workspace.place(&stage)?.create_folder()?,
            }
        }
        for is_last_try in [false, true] {
            let (stamps, lost, failure) = (Mutex::new(&mut this.stamps), Mutex::new(Vec::new()), Mutex::new(None));
            // Neighbours go to one thread, since the system lets only one at a time add to a folder.
            let batches: Vec<_> = files.chunks(files.len().div_ceil(64).max(1)).collect();
            in_parallel(&batches, rayon::current_num_threads().min(8), |batch| {
                batch.iter().all(|file @ (index, stage, blob)| {
                    match store.workspace.place(stage).and_then(|stage| copy(store, *blob, &stage)) {
                        Ok(Some(stamp)) => lock(&stamps)[*index] = stamp,
                        Ok(None) => lock(&lost).push(file.clone()),
                        Err(error) => *lock(&failure) = Some(error),
                    }
                    lock(&failure).is_none()
                })
            });
            lock(&failure).take().map_or(Ok(()), Err)?;
            files = std::mem::take(&mut *lock(&lost));
            match files.is_empty() {
                true => return Ok(this),
                false if is_last_try => {}
                false => refill(&Vec::from_iter(files.iter().map(|(index, ..)| members[*index])))?,
            }
        }
        Err(Error::damaged("its stored copy keeps being damaged").hint("check the disk"))
    }

    /// Gives everything its name. What somebody has put at one of those since is not replaced.
    pub fn commit(&mut self) -> Result<()> {
        let workspace = &self.store.workspace;
        while let Some((stage, target)) = self.tops.last() {
            sys::rename_without_replacing(&workspace.os_path(stage), &workspace.os_path(target))
                .context(|| format!("cannot put `{target}` in place"))?;
            self.tops.pop();
        }
        Ok(())
    }
}

impl Drop for Staged<'_> {
    fn drop(&mut self) {
        for (stage, _) in &self.tops {
            let _ = self.store.workspace.place(stage).and_then(|stage| stage.remove());
        }
    }
}
