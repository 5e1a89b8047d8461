//! Whether a result may rest on a trace.

use super::accesses::{Accesses, is_in_git_folder};
use crate::action::Job;
use crate::engine::files::{Disk, Strictness::Normal};
use crate::engine::round::Round;
use crate::error::{Error, Result};
use crate::key::Content;
use crate::store::{Aspect, Read};
use crate::workspace::{Kind, Stat, path, tree};
use bstr::BString;

/// Something that the job read, and that is no longer as it was then.
pub fn changed_in_trace(
    disk: Disk,
    accesses: &Accesses,
    stat: impl Fn(&[u8]) -> Result<Stat>,
) -> Result<Option<BString>> {
    let Accesses { trace, reads, declared, .. } = accesses;
    for Read { path: file, aspect } in reads {
        let has_moved = match (aspect, trace.paths.get(file), trace.listings.get(file)) {
            (Aspect::Entry, Some(usage), _) => usage.has_moved || !usage.is_same(&stat(file)?, || disk.link_text(file)),
            (Aspect::Listing, _, Some(listing)) => {
                let is_foreign = |name: &&BString| {
                    let member = path::join(file, name);
                    let is_written = trace.paths.get(&member).is_some_and(|usage| usage.was_written);
                    let is_apart = trace.excluded.contains(&member) || declared.contains(&member);
                    !(is_written || is_apart || tree::is_ignored(name))
                };
                !listing.names.iter().filter(is_foreign).eq(disk.names(file)?.iter().filter(is_foreign))
                    || listing.unsteady.iter().any(|name| is_foreign(&name))
            }
            _ => false,
        };
        if has_moved {
            return Ok(Some(file.clone()));
        }
    }
    Ok(None)
}

/// Whether the trace shows all that the result depends on, and all that the job did. If not, this warns of the cause.
pub fn is_cacheable(round: &Round, job: Job, accesses: &Accesses) -> bool {
    let Some((why, hint)) = why_uncacheable(round, job, accesses) else { return true };
    match hint {
        Some(hint) => round.run.warn(Error::new(format!("job `{}` is not cached: {why}", job.id())).hint(hint)),
        None => log::debug!("{} is not cached: {why}", job.id()),
    }
    false
}

/// The cause, and what to do about it if it is worth a warning.
pub fn why_uncacheable(round: &Round, job: Job, accesses: &Accesses) -> Option<(String, Option<&'static str>)> {
    let Accesses { trace, writes, consumed, .. } = accesses;
    let is_special = |file: &&BString| round.files.stat(file).is_ok_and(|stat| stat.kind == Kind::Special);
    let opened = trace
        .paths
        .iter()
        .filter(|(_, usage)| usage.was_read && (usage.was_written || usage.before.kind != Kind::File))
        .map(|(file, _)| file);
    let is_left = |file: &&BString| round.files.at(file, Normal).ok() != Some(Content::Absent);
    let exclude = "if that is only a tool's scratch, name it in `trace = { exclude = [...] }`";
    let (why, hint) = if let Some(gap) = &trace.gap {
        (gap.clone(), "with `trace = false` it runs untraced, and is cached on the inputs that it declares")
    } else if let Some(peer) = trace.peer.as_ref().filter(|_| job.def.policy.tracing.is_chosen.is_none()) {
        (format!("it connected to {peer}"), "if its result does not depend on that, set `trace = true`")
    } else if let Some(file) = &trace.contested {
        (format!("another job wrote `{file}` at the same time"), "give each its own file, or order them with `needs`")
    } else if let Some(file) = consumed.iter().find(is_left) {
        let follows_step = job.node.extra().tasks.iter().any(|&task| job.other(task).def.step_of.is_some());
        let whole = "if an earlier step writes that too, put the command in parentheses to keep it whole";
        (format!("it changed `{file}`, which it also read"), if follows_step { whole } else { exclude })
    } else if let Some(file) = writes.iter().chain(consumed).find(|file| is_in_git_folder(file)) {
        (format!("it wrote `{file}`"), "for a task that is to run every time, set `cache = false`")
    } else if let Some(file) = opened.chain(writes).find(is_special) {
        (format!("`{file}` is a pipe, a socket or a device"), exclude)
    } else {
        // Removing what others made is the whole purpose of some tasks, and no cause for a warning.
        return consumed.first().or(trace.taken.as_ref()).map(|file| (format!("it removed `{file}`"), None));
    };
    Some((why, Some(hint)))
}
