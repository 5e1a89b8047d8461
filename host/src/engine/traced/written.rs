//! Taking note of what a traced job wrote.

use super::accesses::{Accesses, is_in_git_folder};
use crate::action::Job;
use crate::engine::files::{Strictness::Strict, ingest_entry};
use crate::engine::round::Round;
use crate::error::Result;
use crate::key::{Content, Digest};
use crate::process::trace::Usage;
use crate::store::{Made, Output, Written};
use crate::workspace::{Kind, path, tree};
use bstr::BString;

/// Files that a build tool adds to, and can do without.
const TOOL_LOGS: [&[u8]; 2] = [b".ninja_log", b".ninja_deps"];

/// Describes the job's outputs, and stores those that `stores` picks.
pub fn ingest_written(
    round: &Round,
    job: Job,
    accesses: &Accesses,
    stores: impl Fn(&Usage) -> bool,
) -> Result<Vec<Written>> {
    let unused = Usage::default();
    let ingest = |file: &BString| {
        let (stat, usage) = (round.files.stat(file)?, accesses.trace.paths.get(file).unwrap_or(&unused));
        let cache = stores(usage).then_some(&*round.store(job).cache);
        let entry = stat.is_there().then(|| ingest_entry(&round.files, file, file, stat, cache)).transpose()?;
        let output = Output { path: file.clone(), entries: Vec::from_iter(entry) };
        let was_created = usage.was_created && stat.is_real_folder();
        Ok(Written { output, was_seen: usage.was_examined || usage.was_created, was_created })
    };
    accesses.writes.iter().map(ingest).collect()
}

/// Marks what the job wrote outside the workspace as its own. Also marks as accrued the outputs that may hold what no
/// run can make again, so that they are rescued if `ox` ever replaces them.
pub fn mark_unstored(round: &Round, job: Job, accesses: &Accesses) -> Result<()> {
    let (by, trace, results) = (Digest::of(&job.identity()), &accesses.trace, round.results);
    // The job may have moved somebody's file into an output, if it read that file and then removed or overwrote it.
    let mut has_taken = trace.taken.is_some();
    for (file, usage) in trace.paths.iter().filter(|(_, usage)| usage.was_read && usage.was_written) {
        let is_made = |made| match made {
            Made::Traced { content, .. } | Made::Content(content) => usage.old_content.as_deref() == Some(&content),
            Made::Accrued { .. } | Made::Stamps(_) => false,
        };
        let is_overwritten =
            !usage.was_amended && accesses.consumed.binary_search(file).is_ok() && !is_in_git_folder(file);
        let is_gone = usage.before.kind == Kind::File && (is_overwritten || !round.files.stat(file)?.is_there());
        has_taken |= is_gone && !results.state.made(file)?.is_some_and(is_made);
    }
    for file in accesses.writes.iter().chain(&accesses.outside) {
        let Some(usage) = trace.paths.get(file).filter(|usage| usage.was_written) else { continue };
        let has_accrued = has_taken || (usage.was_amended && !TOOL_LOGS.contains(&path::split(file).1));
        if has_accrued || path::is_outside(file) {
            match round.files.at(file, Strict)? {
                content @ Content::File { .. } if has_accrued => {
                    results.pending.add().made(file, Made::Accrued { by, content })
                }
                content if path::is_outside(file) && (content != tree::FOLDER || usage.was_created) => {
                    results.mark_written(job, &[(file.clone(), content)])?;
                }
                _ => {}
            }
        }
    }
    results.pending.save()
}
