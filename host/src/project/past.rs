//! Past results by the names that people give them: a key's start, an output or a job, and `~N` for an earlier one.
//!
//! This only shows what the local caches hold. Nothing here puts a result to use, so no trust rule applies.

use super::open::Project;
use crate::action::{Job, JobId};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::store::{Calls, Entry, JobRow, Made, Record};
use crate::workspace::path;
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::cmp::Reverse;

#[derive(Clone)]
pub struct Stored {
    pub key: Digest,
    pub record: Record,
}

/// A result that the user named.
pub struct Named {
    pub result: Stored,
    file: Option<Within>,
}

/// Where a path that the user gave lies in a job's results.
enum Within {
    /// The output's position, and the rest of the path.
    Output(usize, BString),
    /// A traced task wrote it.
    Written(BString),
}

impl Named {
    /// What the name picks out of the result: itself, as `.`, and then its members. None if it could mean several.
    pub fn entries(&self) -> Option<Vec<Entry>> {
        let record = &self.result.record;
        let rebased = |root: &[u8], file: &[u8], entry: &Entry| {
            Some(Entry { path: path::below(root, file)?.into(), ..entry.clone() })
        };
        Some(match &self.file {
            Some(Within::Output(index, inside)) => {
                let entries = record.outputs.get(*index).into_iter().flat_map(|made| &made.entries);
                entries.filter_map(|entry| rebased(inside, &entry.path, entry)).collect()
            }
            Some(Within::Written(file)) => {
                record.all_outputs().filter_map(|made| rebased(file, &made.path, made.entries.first()?)).collect()
            }
            None => record.all_outputs().next().filter(|_| record.all_outputs().count() == 1)?.entries.clone(),
        })
    }
}

/// A job in this workspace, or a function that was called here, as far as its past goes.
pub struct Subject {
    /// What `ox run` takes for it.
    name: String,
    identity: BString,
    /// Whether it has ever had a result here, and the key of the present one.
    has_run: bool,
    current: Option<Digest>,
    file: Option<Within>,
}

impl Subject {
    fn of_job(name: String, identity: BString, row: Option<JobRow>, file: Option<Within>) -> Self {
        Self { name, identity, has_run: row.is_some(), current: row.and_then(|row| row.key), file }
    }

    pub fn current(&self) -> Option<Digest> {
        self.current
    }
}

/// The name in lower case, if it can be the start of a digest.
pub fn hex_prefix(name: &[u8]) -> Option<String> {
    let is_hex = (4..=64).contains(&name.len()) && name.iter().all(u8::is_ascii_hexdigit);
    is_hex.then(|| name.to_str_lossy().to_ascii_lowercase())
}

/// The one candidate, if there is any. Each comes with a few words that tell it from the others.
pub fn only(prefix: &str, mut candidates: Vec<(Digest, String)>) -> Result<Option<Digest>> {
    candidates.sort();
    candidates.dedup_by_key(|(digest, _)| *digest);
    if candidates.len() < 2 {
        return Ok(candidates.first().map(|(digest, _)| *digest));
    }
    let error = Error::new(format!("several digests start with `{prefix}`")).hint("give more of its digits");
    Err(list(error, &candidates))
}

fn list(error: Error, candidates: &[(Digest, String)]) -> Error {
    candidates.iter().take(10).fold(error, |error, (digest, what)| error.note(format!("{}  {what}", digest.short())))
}

impl Project {
    pub fn stored(&self, key: Digest) -> Option<Stored> {
        self.stores.caches.iter().find_map(|cache| cache.record(&key)).map(|record| Stored { key, record })
    }

    /// The keys that start with `prefix`, each with its job.
    pub fn keys(&self, prefix: &str) -> Vec<(Digest, String)> {
        let keys = self.stores.caches.iter().flat_map(|cache| cache.find_keys(prefix)).take(20);
        keys.filter_map(|key| Some((key, format!("a result of {}", self.stored(key)?.record.job)))).collect()
    }

    pub fn result(&self, name: &[u8]) -> Result<Named> {
        let steps =
            name.rsplit_once_str("~").and_then(|(base, count)| Some((base, count.to_str().ok()?.parse().ok()?)));
        let is_file = self.workspace.exists(&self.location.resolve(path::os(name)));
        let (base, steps): (_, usize) = steps.filter(|_| !is_file).unwrap_or((name, 0));
        let (subject, result) = self.subject(base)?;
        let mut result = match (result, subject.current()) {
            (Some(result), _) => result,
            (None, Some(key)) => self.kept(key, &subject.name)?,
            (None, None) => {
                let error = Error::new(format!("`{}` has no result in the cache", subject.name));
                return Err(match subject.has_run {
                    true => error.hint("its last result was not kept; `ox status` says why"),
                    false => error.hint(format!("`{} {}` makes one", self.location.build_command(), subject.name)),
                });
            }
        };
        for _ in 0..steps {
            result = self.parent(&result)?;
        }
        Ok(Named { result, file: subject.file })
    }

    pub fn parent(&self, result: &Stored) -> Result<Stored> {
        let job = &result.record.job;
        let first = || {
            let error = Error::new(format!("result {} of `{job}` has none before it", result.key.short()));
            error.hint(format!("`ox history {job}` lists its results"))
        };
        let key = result.record.parent.filter(|parent| *parent != result.key).ok_or_else(first)?;
        self.kept(key, job)
    }

    /// How a result differs from its parent.
    pub fn why(&self, result: &Stored) -> String {
        let why = match result.record.parent.map(|key| self.stored(key)) {
            None => "its first result".into(),
            Some(None) => "its parent was evicted".into(),
            Some(Some(parent)) => result.record.parts.summary_since(&parent.record.parts),
        };
        if result.record.is_committed { format!("committed: {why}") } else { why }
    }

    fn evicted(&self, what: &str, job: &str) -> Error {
        let (error, command) =
            (Error::new(format!("{what}, from `{job}`, was evicted from the cache")), self.location.build_command());
        error.hint(format!(
            "to make it again, go back to the inputs of that time, remove its outputs, and `{command} {job}`"
        ))
    }

    /// A result that the job once had, or why it cannot be shown.
    fn kept(&self, key: Digest, job: &str) -> Result<Stored> {
        self.stored(key)
            .ok_or_else(|| self.stores.check_indexes().err().unwrap_or_else(|| self.evicted(&key.short(), job)))
    }

    /// The job that a name stands for, and the result too if the name is a key's.
    pub fn subject(&self, name: &[u8]) -> Result<(Subject, Option<Stored>)> {
        // Most files are their job's first output, and then the state knows them without a plan.
        let file = self.location.resolve(path::os(name));
        let made = self.state.made(&file)?;
        let is_current =
            |row: &JobRow| row.outputs.first().is_some_and(|(first, _)| made == Some(Made::Content(*first)));
        if let Some(row) = self.state.job(&file)?.filter(is_current) {
            let (name, within) = (name.to_str_lossy().into_owned(), Within::Output(0, ".".into()));
            return Ok((Subject::of_job(name, file, Some(row), Some(within)), None));
        }
        if let Some(Made::Traced { by, .. } | Made::Accrued { by, .. }) = made
            && let Some(task) = self.snapshot()?.identities().find(|identity| Digest::of(identity) == by)
        {
            let (name, row) = (task.trim_start_with(|c| c == '\0').to_str_lossy().into_owned(), self.state.job(task)?);
            return Ok((Subject::of_job(name, task.into(), row, Some(Within::Written(file))), None));
        }
        let prefix = hex_prefix(name);
        let key = prefix.as_ref().map(|prefix| only(prefix, self.keys(prefix))).transpose()?.flatten();
        if let Some(result) = key.and_then(|key| self.stored(key)) {
            let (job, identity) = (&result.record.job, identity(&result.record));
            let subject = match result.record.call {
                Some(_) => self.function(job),
                None => Subject::of_job(job.clone(), identity.clone(), self.state.job(&identity)?, None),
            };
            return Ok((subject, Some(result)));
        }
        let mut subjects = self.subjects(name).or_else(|error| match self.called(&name.to_str_lossy()) {
            Ok(function) => Ok(vec![function]),
            Err(_) if let Some(prefix) = &prefix => Err(self.unknown(prefix)),
            Err(unknown) => Err(if self.location.has_workflow() { error } else { unknown }),
        })?;
        if subjects.len() != 1 {
            let error = Error::new(format!("`{}` stands for {} jobs", name.as_bstr(), subjects.len()));
            return Err(subjects.iter().take(10).fold(error.hint("name one"), |error, job| error.note(&job.name)));
        }
        Ok((subjects.remove(0), None))
    }

    fn function(&self, name: &str) -> Subject {
        let current = self.stores.caches.iter().find_map(|cache| Calls(cache).latest(name));
        Subject { name: name.into(), identity: identity_of_function(name), has_run: true, current, file: None }
    }

    /// The function of this name, if a cache has results of it.
    fn called(&self, name: &str) -> Result<Subject> {
        let mut function = self.function(name);
        if function.current.is_none() {
            let results = self.results(std::slice::from_ref(&function));
            function.current = results.iter().flatten().next().map(|result| result.key);
        }
        if function.current.is_some() {
            return Ok(function);
        }
        let name_of = |_, record: Record| record.call.and(Some(record.job));
        let known = HashSet::from_iter(self.stores.caches.iter().flat_map(|cache| cache.pick_records(name_of)));
        let error = Error::new(format!("the cache holds no result of a function `{name}`"));
        Err(error.suggest(name, known).or_hint("`ox history` lists what has been called here"))
    }

    /// The jobs that an output, a job's id or a rule's name stands for.
    pub fn subjects(&self, name: &[u8]) -> Result<Vec<Subject>> {
        let ((graph, jobs), file) = (self.plan_and_find(name)?, self.location.resolve(path::os(name)));
        let subject = |job: JobId| {
            let job = Job::new(&graph, job);
            let inside = |(index, &output)| Some(Within::Output(index, path::below(job.path(output), &file)?.into()));
            let file = job.node.outputs.iter().enumerate().find_map(inside);
            let identity = BString::from(&job.identity()[..]);
            let row = self.state.job(&identity)?;
            Ok(Subject::of_job(job.id(), identity, row, file))
        };
        jobs.into_iter().map(subject).collect()
    }

    /// Why nothing starts with `prefix`: it was evicted, or else it is unknown, and then these come close.
    pub fn unknown(&self, prefix: &str) -> Error {
        for (key, gone) in self.stores.caches.iter().flat_map(|cache| cache.gone()) {
            let mut digests = gone.outputs.iter().filter_map(|(_, digest)| *digest).chain([key]);
            if digests.any(|digest| digest.starts_with(prefix)) {
                return self.evicted(prefix, &gone.job);
            }
        }
        if let Err(unreadable) = self.stores.check_indexes() {
            return unreadable;
        }
        let error = Error::new(format!("nothing cached or rescued has a digest that starts with `{prefix}`"));
        let near =
            (0..prefix.len().min(16)).rev().map(|digits| self.keys(&prefix[..digits])).find(|near| !near.is_empty());
        let error = near.iter().fold(error, |error, near| list(error.note("the nearest keys are:"), near));
        error.hint("`ox history PATH` lists the results behind a file")
    }

    /// For each subject: all its results that are still cached, the latest first.
    pub fn results(&self, subjects: &[Subject]) -> Vec<Vec<Stored>> {
        let places: HashMap<_, _> = subjects.iter().enumerate().map(|(index, job)| (&job.identity, index)).collect();
        let mut found = vec![HashMap::default(); subjects.len()];
        for cache in &self.stores.caches {
            let pick = |key, record: Record| Some((*places.get(&identity(&record))?, Stored { key, record }));
            for (index, result) in cache.pick_records(pick) {
                found[index].insert(result.key, result);
            }
        }
        // A result that was made under another path is found only through its key.
        for (subject, found) in subjects.iter().zip(&mut found) {
            let shared = subject.current().filter(|key| !found.contains_key(key)).and_then(|key| self.stored(key));
            found.extend(shared.map(|result| (result.key, result)));
        }
        found.iter().map(latest_first).collect()
    }

    /// Brings all of a result's files into the local cache, from the remote that it came from.
    pub fn download(&self, record: &Record) -> Result<bool> {
        if record.call.is_some() {
            return Ok(self.stores.all.iter().any(|store| store.fetch(record, record.blobs())));
        }
        let graph = self.plan(&[record.job[..].into()])?;
        let jobs = self.find(&graph, record.job.as_bytes())?;
        Ok(jobs.iter().any(|&job| self.stores.of(Job::new(&graph, job)).fetch(record, record.blobs())))
    }
}

/// Within one second, a result comes after its ancestors.
fn latest_first(results: &HashMap<Digest, Stored>) -> Vec<Stored> {
    let ancestors = |result: &Stored| {
        let mut seen = HashSet::default();
        let parent = |child: &&Stored| results.get(&child.record.parent?);
        let line = std::iter::successors(Some(result), parent);
        line.take_while(|other| other.record.created == result.record.created && seen.insert(other.key)).count()
    };
    let mut sorted = Vec::from_iter(results.values().cloned());
    let place =
        |result: &Stored| result.record.call.as_ref().map_or_else(|| ancestors(result) as u64, |call| call.time);
    sorted.sort_by_cached_key(|result| Reverse((result.record.created, place(result), result.key)));
    sorted
}

/// As `Job::identity` would give it for the record's job.
fn identity(record: &Record) -> BString {
    if record.call.is_some() {
        return identity_of_function(&record.job);
    }
    record.outputs.first().map_or_else(|| format!("\0{}", record.job).into(), |output| output.path.clone())
}

/// No job has such an identity.
fn identity_of_function(name: &str) -> BString {
    format!("\0\0{name}").into()
}
