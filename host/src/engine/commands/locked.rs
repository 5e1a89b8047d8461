//! Making a lock file from the workspace, and comparing the two.

use super::by_hand::by_content;
use super::foresee::look_ahead;
use super::lock_file::Table;
pub use super::lock_file::{Locked, LockedJob};
use crate::engine::files::{Look, Rigor};
use crate::engine::round::Round;
use crate::engine::run::Run;
use crate::engine::{Options, Outlook, Project};
use crate::error::Result;
use crate::graph::Facts;
use crate::key::{Content, Parts, Tag, Value};
use crate::limits::LOCK_FILE;
use bstr::ByteSlice;
use serde::Serialize;
use std::collections::BTreeSet;

/// One way in which the workspace differs from a lock file.
#[derive(Serialize)]
pub struct Drift {
    pub job_id: String,
    pub what: String,
}

/// A plain file is its digest alone, as `b3sum` prints it.
pub fn spell(content: Content) -> String {
    match content {
        Content::File { digest, executable: false } => digest.to_string(),
        other => other.digest().map_or(other.kind().into(), |digest| format!("{} {digest}", other.kind())),
    }
}

impl Locked {
    /// The jobs behind the targets as they are now, each with its result if it has one.
    pub fn generate(project: &Project, options: Options) -> Result<Self> {
        let describe_all = |round: &Round, outlooks: &[Outlook]| {
            let jobs = round.graph.ids().map(|job| round.facts(job)).zip(outlooks);
            let mut size = 0;
            let describe = |(job, outlook): (Facts, &Outlook)| {
                let mut locked = round.describe(job)?;
                if let Some(row) = round.last(job).map(|last| last.row).filter(|_| !outlook.may_run()) {
                    locked.key = row.key.map(|key| key.to_string());
                    locked.read = round.contents(row.files_read().map(|file| &file[..]))?;
                    let outputs = job.job.outputs.iter().zip(&row.outputs);
                    locked.output = outputs.map(|(&file, (content, _))| entry(job.path(file), *content)).collect();
                }
                size += locked.least_size();
                LOCK_FILE.check(size).map(|()| (job.id(), locked))
            };
            jobs.filter(|(job, _)| !job.rule.is_task()).map(describe).collect()
        };
        let locked = Self { job: look_ahead(project, &by_content(project, options)?, &describe_all)?.2 };
        LOCK_FILE.check(locked.to_string().len()).map(|()| locked)
    }

    /// An output that is only absent has not drifted, so a fresh clone can be checked before anything is built.
    pub fn drift(&self, project: &Project, options: Options) -> Result<Vec<Drift>> {
        let options = by_content(project, options)?;
        let (run, graph) = Run::with_plan(project, &options, &|_| (), Default::default())?;
        let snapshot = project.snapshot()?;
        let round = Round::new(&run, &graph, graph.stats.clone(), &snapshot)?;
        let (mut drift, mut unseen) = (Vec::new(), BTreeSet::from_iter(self.job.keys()));
        for job in graph.ids().map(|job| round.facts(job)).filter(|job| !job.rule.is_task()) {
            let job_id = job.id();
            unseen.remove(&job_id);
            let differences = match self.job.get(&job_id) {
                Some(locked) => round.compare(job, locked)?,
                None => vec!["it is not in the lock file".into()],
            };
            drift.extend(differences.into_iter().map(|what| Drift { job_id: job_id.clone(), what }));
        }
        let gone = unseen.into_iter().filter(|_| options.targets.is_empty());
        drift.extend(gone.map(|id| Drift { job_id: id.clone(), what: "it is no longer in the workflow".into() }));
        Ok(drift)
    }
}

fn entry(file: &[u8], content: Content) -> (String, String) {
    (file.to_str_lossy().into_owned(), spell(content))
}

impl Round<'_> {
    /// All but the job's result.
    fn describe(&self, job: Facts) -> Result<LockedJob> {
        let evidence = self.evidence(job, Rigor::Sure)?;
        let parts = self.parts(job, &evidence)?;
        let digest = |counts: fn(Tag) -> bool| {
            Parts::new(parts.iter().filter(|part| counts(part.tag)).cloned().collect()).key().to_string()
        };
        let params = parts.iter().filter(|part| part.tag == Tag::Param).map(|part| match &part.value {
            Value::Text(text) => (part.name.to_string(), text.to_string()),
            other => (part.name.to_string(), other.digest().unwrap_or_default().to_string()),
        });
        let inputs = job.job.inputs.iter().map(|input| job.path(input.path)).zip(&evidence.inputs);
        let counted = inputs.filter(|(file, _)| evidence.recipe.uncounted.iter().all(|other| other != file));
        Ok(LockedJob {
            code: digest(|tag| matches!(tag, Tag::Code | Tag::Definition)),
            setup: digest(|tag| !matches!(tag, Tag::Code | Tag::Definition | Tag::Param | Tag::Input | Tag::Needs)),
            param: params.collect(),
            input: counted.map(|(file, content)| entry(file, *content)).collect(),
            ..LockedJob::default()
        })
    }

    fn contents<'f>(&self, files: impl Iterator<Item = &'f [u8]>) -> Result<Table> {
        files.map(|file| Ok(entry(file, self.files.input(file, &[], &mut Look::new(Rigor::Sure))?))).collect()
    }

    fn compare(&self, job: Facts, locked: &LockedJob) -> Result<Vec<String>> {
        let mut now = self.describe(job)?;
        now.read = self.contents(locked.read.keys().map(String::as_bytes))?;
        for file in job.job.outputs.iter().map(|&output| job.path(output)).filter(|_| locked.key.is_some()) {
            now.output.extend([entry(file, self.files.output(file, Rigor::Sure)?)]);
        }
        let mut found = Vec::new();
        found.extend((now.code != locked.code).then(|| "its code changed".to_owned()));
        found.extend((now.setup != locked.setup).then(|| "its tools, variables, options or paths changed".to_owned()));
        let is_unmade =
            |name: &str, now: &str| now == Content::Absent.kind() && self.graph.output_above(name.as_bytes()).is_some();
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
}
