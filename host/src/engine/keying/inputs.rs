//! Reading all that a job's result depends on, as it is now: what the job declares, and what it was found to read.

use super::assemble::toolchain;
use super::programs::traced_program;
use crate::action::Job;
use crate::engine::files::{Probe, Strictness, any_checkout_mode};
use crate::engine::round::Round;
use crate::engine::toolchain::Toolchain;
use crate::engine::treatment::is_traced;
use crate::error::Result;
use crate::key::{Content, Digest};
use crate::store::{Aspect, Read};
use crate::workspace::path;
use foldhash::HashSet;
use std::sync::Arc;

/// All that a job declares.
pub struct Inputs {
    pub toolchain: Arc<Toolchain>,
    /// The content of each of the job's inputs.
    pub contents: Vec<Content>,
    /// The keys of the tasks that it needs. A task that always runs has none.
    pub tasks: Vec<Option<Digest>>,
    pub is_traced: bool,
    pub probe: Probe,
}

/// Discovered inputs, with what they hold.
pub type Found<'a> = Vec<(&'a Read, Content)>;

pub fn inputs(round: &Round, job: Job, strictness: Strictness) -> Result<Inputs> {
    let (toolchain, mut probe) = (toolchain(round, job, strictness)?, Probe::new(strictness));
    let contents = job.inputs().map(|input| round.files.input(input, &job.node.extra().later, &mut probe));
    let contents = contents.collect::<Result<_>>()?;
    // The probe also gets the stats of the toolchain's files, to tell later whether they changed while the job ran.
    for file in toolchain.files.iter().filter(|_| strictness != Strictness::Quick) {
        round.files.input(file, &[], &mut probe)?;
    }
    let tasks = job.needed_tasks().map(|task| round.results.get(task)?.row.key).collect();
    Ok(Inputs { toolchain, contents, tasks, is_traced: is_traced(round.run, job), probe })
}

pub fn found<'r>(round: &Round, job: Job, reads: &'r [Read], probe: &mut Probe) -> Result<Found<'r>> {
    let (files, disk) = (&round.files, round.files.disk);
    let unlisted: HashSet<_> =
        reads.iter().filter(|read| read.aspect == Aspect::Unlisted).map(|read| &read.path).collect();
    let mut content = |read @ Read { path: file, aspect }: &Read| match aspect {
        // The folder itself is a read of its own, unless it is an output. So one that is absent counts as empty here.
        Aspect::Listing if !unlisted.is_empty() => disk
            .listing(file, &|name| unlisted.contains(&path::join(file, name)))
            .or_else(|error| disk.unreadable(file, error)),
        Aspect::Program => traced_program(files, file, probe),
        Aspect::Location => Ok(location(round)),
        Aspect::Linked => {
            let will_link = any_checkout_mode(round.run.request, job, |mode| mode.makes_symlinks)?;
            Ok(if will_link || disk.is_stand_in(file) { Content::Link(Digest::default()) } else { Content::Absent })
        }
        _ => files.read(read, probe),
    };
    reads.iter().map(|read| Ok((read, content(read)?))).collect()
}

/// What stands for the workspace's absolute path in a key.
pub fn location(round: &Round) -> Content {
    Content::Link(Digest::of(round.files.disk.root()))
}
