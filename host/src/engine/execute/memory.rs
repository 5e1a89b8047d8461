//! `never` outputs that pass between `call` jobs without touching the disk.
//!
//! Such an output is a file in memory that `ox` holds open, and its path is a link to that. So it is hashed and read
//! like any other, and however `ox` ends, the bytes go with it.

use crate::engine::round::Round;
use crate::error::Result;
use crate::graph::Facts;
use crate::sync::{Unpoisoned, lock};
use crate::sys::{MemoryFile, open_file_limit};
use crate::workflow::Materialize;
use crate::workspace::Place;
use bstr::{BString, ByteSlice};
use foldhash::HashMap;
use std::sync::Mutex;

/// By path.
#[derive(Default)]
pub struct Memory(Mutex<HashMap<BString, (Place, MemoryFile)>>);

impl Memory {
    /// Where memory or descriptors run short, or `/proc` is hidden, the output is left to be a file.
    fn hold(&self, place: &Place) -> Result<()> {
        let mut held = lock(&self.0);
        let has_room = (held.len() as u64) < open_file_limit() / 4;
        if let Some(file) = has_room.then(MemoryFile::create).flatten() {
            place.symlink(&file.link_text())?;
            held.insert(place.path.clone(), (place.clone(), file));
        }
        Ok(())
    }

    /// For a path whose link is gone.
    pub fn release(&self, file: &[u8]) {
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

impl Round<'_> {
    /// Prepares the place of an output, if that can do without the disk.
    pub fn hold_in_memory(&self, job: Facts, index: usize, place: &Place) -> Result<()> {
        let wanted_on_disk = || {
            let others = self.graph.ids().map(|job| self.facts(job)).filter(|job| !self.shares_memory(*job));
            others.flat_map(|job| job.job.inputs.iter().map(|input| input.path)).collect()
        };
        if self.policy(job, index) == Materialize::Never
            && self.is_on_demand(job, index)
            && self.shares_memory(job)
            && !self.wanted_on_disk.get_or_init(wanted_on_disk).contains(&job.job.outputs[index])
        {
            self.run.memory.hold(place)?;
        }
        Ok(())
    }

    /// Whether it is a `call` that is sure to run on this machine and outside any container.
    fn shares_memory(&self, job: Facts) -> bool {
        let (rule, plugins) = (job.rule, &self.run.project.plugins);
        let named = rule.executor_key.as_ref().map(|(name, _)| name).filter(|name| *name != "local");
        let mut steps =
            named.or(rule.executor.as_ref()).into_iter().chain(rule.environment.iter().map(|(name, _)| name));
        job.rule.is_call()
            && self.run.is_local(job.rule)
            && steps.all(|name| plugins.abilities(name).is_ok_and(|plugin| plugin.shares_memory))
    }
}
