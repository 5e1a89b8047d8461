//! Putting absent tracked data in place for a job: before it starts, and after it has looked for some in vain.

use super::launch::toolchain_of;
use crate::action::Job;
use crate::engine::decide::Miss;
use crate::engine::round::Round;
use crate::engine::traced::Accesses;
use crate::error::Result;
use crate::process::trace::Usage;
use crate::store::{Aspect, Read};
use crate::workspace::tree::View;
use crate::workspace::{Kind, Need, POINTER_SUFFIX, Time};
use bstr::BString;
use std::collections::BTreeMap;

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
    let (earlier, toolchain) = (std::cell::OnceCell::new(), toolchain_of(round, job, miss)?);
    let concerned = round.materializer().place_tracked(|| {
        let tools = toolchain.files.iter().map(|file| &file[..]);
        // A link in an input folder may lead to absent data.
        let stats = miss.basis.iter().flat_map(|(inputs, _)| &inputs.probe.stats);
        let linked = stats.filter(|(_, stat)| stat.is_virtual).map(|(file, _)| &file[..]);
        let declared = job.inputs().chain(tools).chain(linked).map(|file| (file, Need::Content));
        declared.chain(earlier.get_or_init(|| round.results.row(job).reads).iter().filter_map(need_of)).collect()
    })?;
    if concerned.iter().any(|(_, has_changed)| *has_changed) && (job.def.depfile.is_some() || toolchain.may_discover())
    {
        // A file that the job turns out to read would otherwise seem to have changed while it ran.
        Time::next_tick();
    }
    Ok(!concerned.is_empty())
}

/// Looks at what the job has read, as keying it would. The overlay knows only of the data that has been looked for.
fn discover(round: &Round, accesses: Option<&Accesses>, reads: &[Read]) -> Result<()> {
    let (files, trace) = (&round.files, accesses.map(|accesses| &accesses.trace));
    for (folder, listing) in trace.iter().flat_map(|trace| &trace.listings) {
        if listing.names.iter().any(|name| name.ends_with(POINTER_SUFFIX.as_bytes())) {
            files.disk.names(folder).ok();
        }
    }
    for Read { path: file, aspect } in reads.iter().filter(|read| need_of(read).is_some()) {
        match (aspect, files.stat(file).is_ok_and(|stat| stat.kind == Kind::Folder)) {
            (Aspect::Listing, true) => drop(files.disk.names(file)),
            (Aspect::Content, true) => drop(files.disk.walk(file, View::Input, &|_| false)),
            _ => {}
        }
    }
    // A folder comes before what is in it.
    let absent = trace.iter().flat_map(|trace| &trace.paths).filter(|(_, usage)| !usage.before.is_there());
    for (file, usage) in BTreeMap::from_iter(absent) {
        // A job that adds to absent data, or makes it for want of it, leaves something else in its place.
        if usage.was_written
            && (usage.was_read || usage.was_examined || files.stat(file).is_ok_and(|now| now.is_real_folder()))
        {
            round.materializer().give_way_to_tracked(file)?;
        }
        files.stat(file).ok();
    }
    Ok(())
}

/// Places the data that a job was found to read, and gives some that it has thus done without. That attempt counts for
/// nothing: it would be keyed on what it has not seen.
pub fn place_missed(round: &Round, accesses: Option<&Accesses>, reads: &[Read]) -> Result<Option<BString>> {
    discover(round, accesses, reads)?;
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
    let missed = strays.into_iter().chain(others.into_iter().filter(|(_, has_changed)| *has_changed)).next();
    Ok(missed.inspect(|_| _ = Time::next_tick()).map(|(data, _)| data))
}
