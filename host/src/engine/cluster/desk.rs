//! Talking to one scheduler in batches. Whichever waiting job finds that it is time submits, cancels and polls for all.

use super::journal::Entry;
use crate::engine::Event;
use crate::engine::run::Run;
use crate::error::{Error, Result};
use crate::plugin::{Plugin, Progress, Submission};
use crate::workspace::Workspace;
use foldhash::HashMap;
use std::mem::discriminant;
use std::time::{Duration, Instant};

/// Jobs are submitted once no other has come for the first of these, or the oldest has waited for the second.
const GATHER: (Duration, Duration) = (Duration::from_millis(150), Duration::from_secs(2));
/// Polls start this far apart after a change, and slow down to the second.
const POLLS: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(5));
/// How long a scheduler may fail to answer, as it does while it restarts.
const OUTAGE: Duration = Duration::from_secs(600);
const LARGEST_BATCH: usize = 500;

/// The scheduler's last word on a job, and since when it has said so.
pub type Word = (Progress, Instant);

#[derive(Default)]
pub struct Desk {
    unsent: Vec<(Entry, Submission, Instant)>,
    /// Tokens and tickets.
    unwanted: Vec<(String, String)>,
    /// By token. A job has no word before its first poll.
    tickets: HashMap<String, String>,
    words: HashMap<String, Result<Word>>,
    /// When the scheduler was last asked, and how long to wait from then.
    polled: Option<(Instant, Duration)>,
    silent_since: Option<Instant>,
}

/// What the submissions of one batch have in common.
fn request(submission: &Submission) -> (&str, Vec<&str>) {
    (&submission.rule, submission.resources.iter().chain(&submission.settings).map(|value| &*value.json).collect())
}

impl Desk {
    pub fn submit(&mut self, entry: &Entry, submission: Submission) {
        self.unsent.push((entry.clone(), submission, Instant::now()));
    }

    /// Follows a job that was submitted before.
    pub fn watch(&mut self, workspace: &Workspace, entry: &Entry) {
        match entry.ticket(workspace) {
            Some(ticket) => self.follow(&entry.token, ticket),
            None => _ = self.words.entry(entry.token.clone()).or_insert(Ok((Progress::Unknown, Instant::now()))),
        }
    }

    pub fn cancel(&mut self, workspace: &Workspace, entry: &Entry) {
        self.unsent.retain(|(unsent, ..)| unsent.token != entry.token);
        self.words.retain(|token, word| *token != entry.token || word.is_ok());
        self.watch(workspace, entry);
        self.unwanted.extend(self.tickets.get(&entry.token).map(|ticket| (entry.token.clone(), ticket.clone())));
    }

    pub fn forget(&mut self, entry: &Entry) {
        self.tickets.remove(&entry.token);
        self.words.remove(&entry.token);
    }

    /// Does what is due, and gives what is known of this job.
    pub fn ask(&mut self, run: &Run, scheduler: &Plugin, entry: &Entry) -> Result<Option<Word>> {
        self.send_cancellations(scheduler);
        self.send_submissions(run, scheduler);
        // A failed call to cancel is reported without waiting for a poll to fail too.
        if !matches!(self.words.get(&entry.token), Some(Err(_))) {
            self.poll(run, scheduler);
        }
        self.words.get(&entry.token).cloned().transpose()
    }

    fn follow(&mut self, token: &str, ticket: String) {
        self.tickets.insert(token.into(), ticket);
        self.polled = Some((self.polled.map_or_else(Instant::now, |(time, _)| time), POLLS.0));
    }

    fn fail(&mut self, tokens: impl IntoIterator<Item = String>, error: &Error) {
        for token in tokens {
            self.tickets.remove(&token);
            self.words.insert(token, Err(error.clone()));
        }
    }

    fn send_cancellations(&mut self, scheduler: &Plugin) {
        let (tokens, tickets): (Vec<_>, Vec<_>) = self.unwanted.drain(..).unzip();
        if !tickets.is_empty()
            && let Err(error) = scheduler.cancel(&tickets)
        {
            self.fail(tokens, &error);
        }
    }

    fn send_submissions(&mut self, run: &Run, scheduler: &Plugin) {
        let (Some((.., oldest)), Some((.., newest))) = (self.unsent.first(), self.unsent.last()) else { return };
        if run.project.invocation.cancel.is_cancelled() || (newest.elapsed() < GATHER.0 && oldest.elapsed() < GATHER.1)
        {
            return;
        }
        let mut unsent = std::mem::take(&mut self.unsent);
        unsent.sort_by(|a, b| request(&a.1).cmp(&request(&b.1)));
        let alike = unsent.chunk_by(|a, b| request(&a.1) == request(&b.1));
        for batch in alike.flat_map(|alike| alike.chunks(LARGEST_BATCH)) {
            match scheduler.submit(batch.iter().map(|(_, submission, _)| submission.clone()).collect()) {
                Err(error) => self.fail(batch.iter().map(|(entry, ..)| entry.token.clone()), &error),
                Ok(tickets) => {
                    for ((entry, ..), ticket) in batch.iter().zip(tickets) {
                        log::debug!("{} was submitted as {ticket}", entry.job);
                        if let Err(error) = entry.set_ticket(&run.project.workspace, &ticket) {
                            (run.observe)(Event::Warning(&error));
                        }
                        self.follow(&entry.token, ticket);
                    }
                }
            }
        }
    }

    fn poll(&mut self, run: &Run, scheduler: &Plugin) {
        let is_due = |(time, pause): &(Instant, Duration)| time.elapsed() >= *pause && !self.tickets.is_empty();
        let Some((_, pause)) = self.polled.filter(is_due) else { return };
        let (tokens, tickets): (Vec<_>, Vec<_>) = self.tickets.clone().into_iter().unzip();
        match scheduler.poll(&tickets) {
            Ok(Ok(answers)) => {
                self.silent_since = None;
                for (token, progress) in tokens.into_iter().zip(answers) {
                    if !matches!(self.words.get(&token), Some(Ok((known, _))) if discriminant(known) == discriminant(&progress))
                    {
                        self.words.insert(token, Ok((progress, Instant::now())));
                    }
                }
            }
            Ok(Err(error)) if self.silent_since.is_none_or(|since| since.elapsed() < OUTAGE) => {
                if self.silent_since.is_none() && !run.project.invocation.cancel.is_cancelled() {
                    let note = format!("its jobs are waited for, for up to {} minutes", OUTAGE.as_secs() / 60);
                    (run.observe)(Event::Warning(&error.note(note)));
                }
                self.silent_since.get_or_insert_with(Instant::now);
            }
            Ok(Err(error)) | Err(error) => self.fail(tokens, &error),
        }
        self.polled = Some((Instant::now(), pause.mul_f32(1.3).min(POLLS.1)));
    }
}
