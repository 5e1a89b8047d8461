//! Making a lock file from the workspace, and comparing the two.

use super::dry_run::{Prediction, look_ahead};
use super::each_job::by_content;
use super::lock_file::{Locked, LockedJob, Table, spell};
use super::results::current;
use crate::action::{Feedback, Job};
use crate::engine::files::{Probe, Strictness::Strict};
use crate::engine::keying::{declared_parts, inputs};
use crate::engine::request::Request;
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::error::Result;
use crate::key::{Content, Parts, Tag, Value};
use crate::limits::LOCK_FILE;
use crate::store::JobRow;
use bstr::ByteSlice;
use serde::Serialize;
use std::collections::BTreeSet;

/// One way in which the workspace differs from a lock file.
#[derive(Serialize)]
pub struct Drift {
    pub job_id: String,
    pub what: String,
}

/// The lock file for the jobs as they are now, each with its result if it has one.
pub fn lock(request: Request) -> Result<Locked> {
    let describe_all = |round: &Round, predictions: &[Prediction]| {
        let mut size = 0;
        let describe = |(job, is_current): (Job, bool)| {
            let mut locked = describe(round, job)?;
            if let Some(row) = round.results.get(job).map(|last| last.row).filter(|row| is_current && row.key.is_some())
            {
                locked.key = row.key.map(|key| key.to_string());
                locked.read = contents(round, row.files_read().map(|file| &file[..]))?;
                locked.output =
                    job.outputs().zip(&row.outputs).map(|(file, (content, _))| entry(file, *content)).collect();
            }
            size += locked.least_size();
            LOCK_FILE.check(size).map(|()| (job.id(), locked))
        };
        Job::all(round.graph)
            .zip(current(round, predictions))
            .filter(|(job, _)| !job.def.is_task())
            .map(describe)
            .collect()
    };
    let locked = Locked { job: look_ahead(&by_content(request)?, &describe_all)?.2 };
    LOCK_FILE.check(locked.to_string().len()).map(|()| locked)
}

/// An output that is only absent has not drifted, so a fresh clone can be checked before anything is built.
/// If the request `is_whole`, a job that only the lock file has is reported too.
pub fn drift(request: Request, locked: &Locked, is_whole: bool) -> Result<Vec<Drift>> {
    let request = by_content(request)?;
    let ((run, graph), snapshot) = (Run::with_plan(&request, None, Feedback::default())?, request.runtime.snapshot()?);
    let round = Round::new(&run, &graph, graph.stats.clone(), &snapshot)?;
    let (mut drift, mut unseen) = (Vec::new(), BTreeSet::from_iter(locked.job.keys()));
    for job in Job::all(&graph).filter(|job| !job.def.is_task()) {
        let job_id = job.id();
        unseen.remove(&job_id);
        let differences = match locked.job.get(&job_id) {
            Some(locked) => compare(&round, job, locked)?,
            None => vec!["it is not in the lock file".into()],
        };
        drift.extend(differences.into_iter().map(|what| Drift { job_id: job_id.clone(), what }));
    }
    let gone = unseen.into_iter().filter(|_| is_whole);
    drift.extend(gone.map(|id| Drift { job_id: id.clone(), what: "it is no longer in the workflow".into() }));
    Ok(drift)
}

/// Whether the job's result in `row` is the one that is locked.
pub fn is_pinned(locked: &LockedJob, job: Job, row: &JobRow) -> bool {
    let outputs = job.outputs().zip(&row.outputs).map(|(file, (content, _))| entry(file, *content));
    locked.key == row.key.map(|key| key.to_string()) && locked.output == outputs.collect()
}

fn entry(file: &[u8], content: Content) -> (String, String) {
    (file.to_str_lossy().into_owned(), spell(content))
}

/// All that the lock file says of a job, but for its result.
fn describe(round: &Round, job: Job) -> Result<LockedJob> {
    let inputs = inputs(round, job, Strict)?;
    let parts = declared_parts(job, &inputs)?;
    let digest = |counts: fn(Tag) -> bool| {
        Parts::new(parts.iter().filter(|part| counts(part.tag)).cloned().collect()).key().to_string()
    };
    let params = parts.iter().filter(|part| part.tag == Tag::Param).map(|part| match &part.value {
        Value::Text(text) => (part.name.to_string(), text.to_string()),
        other => (part.name.to_string(), other.digest().unwrap_or_default().to_string()),
    });
    let uncounted = || inputs.toolchain.uncounted.iter().map(|file| &file[..]).chain(job.files_of_values());
    let is_counted = |(file, _): &(&[u8], _)| uncounted().all(|other| other != *file);
    Ok(LockedJob {
        code: digest(|tag| matches!(tag, Tag::Code | Tag::Definition)),
        setup: digest(|tag| !matches!(tag, Tag::Code | Tag::Definition | Tag::Param | Tag::Input | Tag::Needs)),
        param: params.collect(),
        input: job
            .inputs()
            .zip(&inputs.contents)
            .filter(is_counted)
            .map(|(file, content)| entry(file, *content))
            .collect(),
        ..LockedJob::default()
    })
}

fn contents<'f>(round: &Round, files: impl Iterator<Item = &'f [u8]>) -> Result<Table> {
    files.map(|file| Ok(entry(file, round.files.input(file, &[], &mut Probe::new(Strict))?))).collect()
}

fn compare(round: &Round, job: Job, locked: &LockedJob) -> Result<Vec<String>> {
    let mut now = describe(round, job)?;
    now.read = contents(round, locked.read.keys().map(String::as_bytes))?;
    for file in job.outputs().filter(|_| locked.key.is_some()) {
        now.output.extend([entry(file, round.files.output(file, Strict)?)]);
    }
    let mut found = Vec::new();
    found.extend((now.code != locked.code).then(|| "its code changed".to_owned()));
    found.extend((now.setup != locked.setup).then(|| "its tools, variables, options or paths changed".to_owned()));
    let is_unmade =
        |name: &str, now: &str| now == Content::Absent.kind() && job.graph.output_above(name.as_bytes()).is_some();
    for ((kind, old), (_, new)) in locked.tables().into_iter().zip(now.tables()) {
        for name in BTreeSet::from_iter(old.keys().chain(new.keys())) {
            found.push(match (old.get(name), new.get(name)) {
                (old, new) if old == new => continue,
                (Some(old), Some(new)) if kind == "param" => format!("param {name} changed: {old} → {new}"),
                (Some(_), Some(new)) if is_unmade(name, new) => continue,
                (Some(_), Some(_)) => format!("{name} changed"),
                (None, _) => format!("{kind} {name} is new"),
                (_, None) => format!("{kind} {name} is gone"),
            });
        }
    }
    Ok(found)
}
