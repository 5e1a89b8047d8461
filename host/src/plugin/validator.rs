//! The adapter for validators.

use super::guest::{Guest, Scope, fault};
use super::sandbox::{Exports, Plugin, lend, wrong_kind};
use super::wit::{files, validator};
use crate::workspace::Stamp;
use wasmtime::Result;
use wasmtime::component::Resource;

pub struct Batch {
    changes: Vec<files::Change>,
    /// Each ended by a NUL. Few validators ask for them.
    paths: Vec<u8>,
}

pub struct Times([Vec<files::Stamp>; 2]);

fn lent(stamp: &Stamp) -> files::Stamp {
    files::Stamp { size: stamp.size, mtime: stamp.mtime, ctime: stamp.ctime, inode: stamp.inode }
}

impl Plugin {
    /// For each path, with its old and its new stamp: may its old digest be trusted?
    pub fn trusts<'a>(
        &self,
        files: impl IntoIterator<Item = (&'a [u8], Stamp, Stamp)>,
    ) -> crate::error::Result<Vec<bool>> {
        let mut batch = Batch { changes: Vec::new(), paths: Vec::new() };
        for (path, old, new) in files {
            batch.changes.push(files::Change { old: lent(&old), new: lent(&new) });
            batch.paths.extend_from_slice(path);
            batch.paths.push(0);
        }
        let count = batch.changes.len();
        if count == 0 {
            return Ok(Vec::new());
        }
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Validator(plugin) = exports else { return Err(wrong_kind()) };
            match lend(store, batch, |store, batch| plugin.call_check(store, batch))?.0 {
                Ok(verdicts) if verdicts.len() != count => {
                    Err(fault(format!("it gave {} verdicts for {count} files", verdicts.len())).into())
                }
                answer => Ok(answer),
            }
        });
        Ok(reply.value?.into_iter().map(|verdict| verdict == validator::Verdict::Trust).collect())
    }

    pub fn is_fresh(&self, inputs: &[Stamp], outputs: &[Stamp]) -> crate::error::Result<bool> {
        let times = Times([inputs, outputs].map(|stamps| stamps.iter().map(lent).collect()));
        let reply = self.call(Scope::default(), |store, exports| {
            let Exports::Validator(plugin) = exports else { return Err(wrong_kind()) };
            Ok(lend(store, times, |store, times| plugin.call_is_fresh(store, times))?.0)
        });
        reply.value
    }
}

impl files::Host for Guest {}

impl files::HostBatch for Guest {
    fn changes(&mut self, this: Resource<Batch>) -> Result<Vec<files::Change>> {
        Ok(self.table.get(&this)?.changes.clone())
    }
    fn paths(&mut self, this: Resource<Batch>) -> Result<Vec<Vec<u8>>> {
        let batch = self.table.get(&this)?;
        Ok(batch.paths.split(|&byte| byte == 0).take(batch.changes.len()).map(<[u8]>::to_vec).collect())
    }
    fn drop(&mut self, this: Resource<Batch>) -> Result<()> {
        self.discard(this)
    }
}

impl files::HostTimes for Guest {
    fn inputs(&mut self, this: Resource<Times>) -> Result<Vec<files::Stamp>> {
        Ok(self.table.get(&this)?.0[0].clone())
    }
    fn outputs(&mut self, this: Resource<Times>) -> Result<Vec<files::Stamp>> {
        Ok(self.table.get(&this)?.0[1].clone())
    }
    fn drop(&mut self, this: Resource<Times>) -> Result<()> {
        self.discard(this)
    }
}
