//! The jobs that are yet to be submitted, gathered into batches and groups.

use super::attempt::Attempt;
use super::group;
use crate::error::Error;
use crate::invocation::Invocation;
use crate::plugin::{Submission, ValueView};
use bstr::BString;
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Jobs are submitted once no other has come for `IDLE`, or the oldest has waited for `DELAY`.
const IDLE: Duration = Duration::from_millis(150);
const DELAY: Duration = Duration::from_secs(2);
const LARGEST_BATCH: usize = 500;

/// The submissions of one call, each with the attempts that it stands for.
pub type Batch = Vec<(Submission, Vec<Attempt>)>;

struct Unsent {
    attempt: Attempt,
    submission: Submission,
    group: usize,
    came: Instant,
}

/// Each map is keyed by an attempt's token.
#[derive(Default)]
pub struct Outbox {
    unsent: HashMap<String, Unsent>,
    /// When the oldest and the newest of `unsent` came.
    arrivals: Option<(Instant, Instant)>,
    batches: VecDeque<Batch>,
    /// The attempts in `batches` that are still wanted.
    wanted: HashSet<String>,
    /// The script of each attempt's group, which stays if the group never starts.
    group_scripts: HashMap<String, BString>,
}

/// What the submissions of one batch have in common.
fn request(submission: &Submission) -> (&str, Vec<&str>) {
    (&submission.rule, submission.resources.iter().chain(&submission.settings).map(|value| &*value.json).collect())
}

/// Gives it a setting that only a built-in scheduler knows.
fn tell(submission: &mut Submission, name: &str, json: String) {
    submission.settings.retain(|value| value.name != name);
    submission.settings.push(ValueView { name: name.into(), text: json.as_bytes().into(), json });
}

impl Outbox {
    pub fn add(&mut self, attempt: &Attempt, submission: Submission, group: usize) {
        let came = Instant::now();
        self.unsent.insert(attempt.token.clone(), Unsent { attempt: attempt.clone(), submission, group, came });
        self.arrivals = Some((self.arrivals.map_or(came, |(oldest, _)| oldest), came));
    }

    /// Says whether the attempt was in a batch, and wanted.
    pub fn withdraw(&mut self, attempt: &Attempt) -> bool {
        self.unsent.remove(&attempt.token);
        self.wanted.remove(&attempt.token)
    }

    pub fn forget(&mut self, invocation: &Invocation, attempt: &Attempt) {
        let script = self.group_scripts.remove(&attempt.token);
        let unused = script.filter(|script| self.group_scripts.values().all(|other| other != script));
        let _ = unused.map(|script| invocation.workspace.place(&script)?.remove());
    }

    /// Forms the batches that are due. Gives the attempts that could not be put in one, each with the cause.
    pub fn gather(&mut self, invocation: &Invocation) -> Vec<(String, Error)> {
        let is_due = |(oldest, newest): &mut (Instant, Instant)| newest.elapsed() >= IDLE || oldest.elapsed() >= DELAY;
        let mut failures = Vec::new();
        if self.arrivals.take_if(is_due).is_none() {
            return failures;
        }
        let mut unsent: Vec<_> = std::mem::take(&mut self.unsent).into_values().collect();
        unsent.sort_by(|a, b| (request(&a.submission), a.came).cmp(&(request(&b.submission), b.came)));
        for alike in unsent.chunk_by(|a, b| request(&a.submission) == request(&b.submission)) {
            let (size, mut all) = (alike[0].group.clamp(1, alike.len()), Batch::new());
            for members in alike.chunks(size) {
                let attempts = Vec::from_iter(members.iter().map(|member| member.attempt.clone()));
                let (mut submission, tokens) =
                    (members[0].submission.clone(), attempts.iter().map(|it| it.token.clone()));
                match (size > 1).then(|| group::write_script(invocation, &attempts)).transpose() {
                    Ok(None) => {}
                    Ok(Some(file)) => {
                        (submission.job, submission.script) =
                            (submission.rule.clone(), invocation.workspace.absolute(&file));
                        tell(&mut submission, "ox.group", size.to_string());
                        self.group_scripts.extend(tokens.clone().map(|token| (token, file.clone())));
                    }
                    Err(error) => {
                        failures.extend(tokens.map(|token| (token, error.clone())));
                        continue;
                    }
                }
                self.wanted.extend(tokens);
                all.push((submission, attempts));
            }
            self.batches.extend(all.chunks(LARGEST_BATCH).map(Vec::from));
        }
        failures
    }

    /// The next batch of which some job is still wanted.
    pub fn take(&mut self) -> Option<Batch> {
        let is_wanted = |batch: &Batch| batch.iter().flat_map(|(_, all)| all).any(|it| self.wanted.contains(&it.token));
        std::iter::from_fn(|| self.batches.pop_front()).find(is_wanted)
    }

    /// Takes back a batch whose call got no answer. The scheduler may have it even so, and is told to look first.
    pub fn put_back(&mut self, mut batch: Batch) {
        batch.iter_mut().for_each(|(submission, _)| tell(submission, "ox.is_repeated", "true".into()));
        self.batches.push_front(batch);
    }
}
