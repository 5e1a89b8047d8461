//! Reading all that a job's result depends on, as it is now: what the job declares, and what it was found to read.

use super::assemble::toolchain;
use super::programs::traced_program;
use super::variables::variable;
use crate::action::{Input, Job};
use crate::engine::files::{Probe, Strictness, any_checkout_mode};
use crate::engine::round::Round;
use crate::engine::toolchain::Toolchain;
use crate::engine::treatment::is_traced;
use crate::error::Result;
use crate::key::{Content, Digest, Frame, Purpose};
use crate::store::{Aspect, JobRow, Read};
use crate::sync::Unpoisoned;
use crate::workspace::{path, tree};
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
    let contents = job.node.inputs.iter().map(|input| match job.def.is_loose() {
        true => hinted_input(round, job, input, &mut probe),
        false => round.files.input(job.path(input.path), &job.node.extra().later, &mut probe),
    });
    let contents = contents.collect::<Result<_>>()?;
    // The probe also gets the stats of the toolchain's files, to tell later whether they changed while the job ran.
    for file in toolchain.files.iter().filter(|_| strictness != Strictness::Quick) {
        round.files.input(file, &[], &mut probe)?;
    }
    let tasks = job.needed_tasks().map(|task| round.results.get(task)?.row.key).collect();
    Ok(Inputs { toolchain, contents, tasks, is_traced: is_traced(round.run, job), probe })
}

/// A folder that a loose job names counts by its names alone. The trace tells which members the job reads.
fn hinted_input(round: &Round, job: Job, input: &Input, probe: &mut Probe) -> Result<Content> {
    match round.files.shallow_input(job.path(input.path), probe)? {
        tree::FOLDER if job.slot(input).is_some_and(|slot| slot.is_optional) => Ok(Content::Absent),
        tree::FOLDER => round.files.disk.listing(job.path(input.path), &|_| false),
        content => Ok(content),
    }
}

/// What each of a row's bundles gives now.
pub fn bundle_sums(round: &Round, job: Job, row: &JobRow, probe: &mut Probe) -> Result<Vec<Digest>> {
    let version = round.files.version();
    let mut sum = |id: &Digest| {
        let known = round.bundle_sums.read().unpoisoned().get(id).copied();
        if let Some((_, sum)) = known.filter(|(taken, _)| *taken == version) {
            return Ok(sum);
        }
        let reads = round.results.bundle(id);
        let counted: Vec<_> = reads.iter().filter(|read| read.aspect != Aspect::Variable).cloned().collect();
        let sum = sum_of(&found(round, job, &counted, probe)?);
        round.bundle_sums.write().unpoisoned().insert(*id, (version, sum));
        Ok(sum)
    };
    row.bundles.iter().map(&mut sum).collect()
}

pub fn sum_of(bundle: &[(&Read, Content)]) -> Digest {
    let mut frame = Frame::new(Purpose::Check);
    let counted = bundle.iter().filter(|(read, _)| read.aspect != Aspect::Variable);
    counted.for_each(|(_, content)| _ = frame.content(content));
    frame.finish()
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
        Aspect::Content if job.def.is_loose() => files.shallow_input(file, probe),
        Aspect::Variable => Ok(variable(&round.run.invocation.variables, file)),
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
