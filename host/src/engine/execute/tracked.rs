//! Putting absent tracked data in place for a job: before it starts, and after it has looked for some in vain.

use crate::action::Job;
use crate::engine::decide::Miss;
use crate::engine::round::Round;
use crate::engine::traced::Accesses;
use crate::error::Result;
use crate::process::trace::Usage;
use crate::store::{Aspect, Read};
use crate::workspace::Need;
use bstr::BString;

fn need_of(read: &Read) -> Option<(&[u8], Need)> {
    match read.aspect {
        Aspect::Content => Some((&read.path, Need::Content)),
        Aspect::Entry => Some((&read.path, Need::Entry)),
        Aspect::Listing => Some((&read.path, Need::Listing)),
        _ => None,
    }
}

/// Places what the job declares, and what it read last time. Says whether any of that has been absent in this run.
pub fn place_inputs(round: &Round, job: Job, miss: &Miss) -> Result<bool> {
    let earlier = std::cell::OnceCell::new();
    let concerned = round.materializer().place_tracked(|| {
        let tools = miss.basis.iter().flat_map(|(inputs, _)| &inputs.toolchain.files).map(|file| &file[..]);
        let declared = job.inputs().chain(tools).map(|file| (file, Need::Content));
        declared.chain(earlier.get_or_init(|| round.results.row(job).reads).iter().filter_map(need_of)).collect()
    })?;
    Ok(!concerned.is_empty())
}

/// Places the data that a job was found to read, and gives some that it has thus done without. That attempt counts for
/// nothing: it would be keyed on what it has not seen.
pub fn place_missed(round: &Round, accesses: Option<&Accesses>, reads: &[Read]) -> Result<Option<BString>> {
    let (materializer, traced) = (round.materializer(), || accesses.iter().map(|accesses| &accesses.trace));
    let strays = materializer.place_tracked(|| {
        let was_missed = |(file, usage): &(&BString, &Usage)| {
            // Another job may have had it placed since.
            let was_absent = !usage.before.is_there() && !usage.was_written;
            round.files.stat(file).is_ok_and(|now| now.is_virtual || (was_absent && now.is_there()))
        };
        traced().flat_map(|trace| &trace.paths).filter(was_missed).map(|(file, _)| (&file[..], Need::Stray)).collect()
    })?;
    let others = materializer.place_tracked(|| {
        let listed = traced().flat_map(|trace| trace.listings.keys()).map(|folder| (&folder[..], Need::Listing));
        listed.chain(reads.iter().filter_map(need_of)).collect()
    })?;
    Ok(strays
        .into_iter()
        .chain(others.into_iter().filter(|(_, has_changed)| *has_changed))
        .next()
        .map(|(data, _)| data))
}
