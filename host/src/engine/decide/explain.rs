//! Why a job's last result does not stand.

use crate::action::Job;
use crate::engine::event::Reason;
use crate::engine::keying::name_by_path;
use crate::engine::round::Round;
use crate::error::Result;
use crate::key::{Change, Parts, Tag, names};
use crate::remote::Trust;
use crate::store::{Aspect, JobRow};

/// Whether this run may rely on the result in `row`.
pub fn is_trusted(round: &Round, job: Job, row: &JobRow) -> bool {
    row.key.is_some() && round.store(job).trust.accepts(&row.scope) && !is_unwanted_increment(round, row)
}

fn is_unwanted_increment(round: &Round, row: &JobRow) -> bool {
    round.run.options.builds_clean && row.first_read(Aspect::Earlier).is_some()
}

/// The parts of the job's last key.
pub fn last_parts(round: &Round, job: Job) -> Result<Option<Parts>> {
    let key = || round.results.row(job).key.filter(|_| job.def.is_loose());
    Ok(round.results.state.parts(&job.identity())?.or_else(|| Some(round.store(job).cache.record(&key()?)?.parts)))
}

/// The first difference between `parts` and those of the job's last key, or else what is wrong with its outputs.
/// There are no `parts` if the key is the same.
pub fn explain(round: &Round, job: Job, parts: Option<&Parts>, mismatch: Option<Reason>) -> Result<Reason> {
    let last = round.results.get(job).map(|last| last.row);
    let unchanged =
        || last.as_ref().and_then(|row| why_distrusted(round, job, row)).or(mismatch).unwrap_or(Reason::NotKept);
    let Some(parts) = parts else { return Ok(unchanged()) };
    let Some(old) = last.as_ref().map(|_| last_parts(round, job)).transpose()?.flatten() else {
        return Ok(if job.def.is_loose() && last.is_some() { Reason::NotKept } else { Reason::NeverBuilt });
    };
    // After a failure the reads are those of the failed attempt, so a read that has come or gone is no cause.
    let is_cause = |change: &Change| {
        !matches!(change.tag, Tag::Discovered | Tag::Listing) || (change.old.is_some() && change.new.is_some())
    };
    // A new tracer is named first, since it describes the same files in another way.
    let is_upgrade = |change: &Change| {
        change.name == names::TRACER.with("") && change.new.is_some() && old.iter().any(|part| part.name == "trace")
    };
    let first = parts.changes_since(&old).into_iter().filter(is_cause).min_by_key(|change| !is_upgrade(change));
    let Some(mut change) = first else { return Ok(unchanged()) };
    name_by_path(job, &mut change);
    let is_file = matches!(change.tag, Tag::Input | Tag::Discovered);
    let is_upstream = change.tag == Tag::Needs || (is_file && job.graph.output_above(&change.name).is_some());
    Ok(Reason::Changed { change, is_upstream })
}

/// Why a result that may be sound is not relied on.
fn why_distrusted(round: &Round, job: Job, row: &JobRow) -> Option<Reason> {
    let scope = Trust::scope_of(&row.scope);
    match row.key {
        _ if row.is_forgotten() => Some(Reason::Invalidated),
        None => None,
        Some(_) if is_trusted(round, job, row) => None,
        Some(_) if is_unwanted_increment(round, row) => Some(Reason::Incremental),
        Some(_) => {
            Some(Reason::Untrusted { scope: scope.into(), lacks_signature: round.store(job).trust.accepts(scope) })
        }
    }
}
