//! Talking to one scheduler in batches: one call submits, cancels or polls for many jobs.

use super::attempt::Attempt;
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::plugin::{Plugin, Progress, Submission};
use foldhash::HashMap;
use std::mem::discriminant;
use std::time::{Duration, Instant};

/// Jobs are submitted once no other has come for `BATCH_IDLE`, or the oldest has waited for `BATCH_DELAY`.
const BATCH_IDLE: Duration = Duration::from_millis(150);
const BATCH_DELAY: Duration = Duration::from_secs(2);
/// The pause between polls is the shortest after a change, and then grows.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long a scheduler may fail to answer, as it does while it restarts.
const OUTAGE: Duration = Duration::from_secs(600);
const LARGEST_BATCH: usize = 500;

/// What the scheduler last said of a job, and since when it has said so.
pub type Report = (Progress, Instant);

/// The state of the calls to one scheduler. Each map is keyed by an attempt's token.
#[derive(Default)]
pub struct Batcher {
    unsent: HashMap<String, (Attempt, Submission, Instant)>,
    /// When the oldest and the newest of `unsent` came.
    arrivals: Option<(Instant, Instant)>,
    /// The tickets to cancel.
    unwanted: HashMap<String, String>,
    tickets: HashMap<String, String>,
    /// A job has no report before its first poll.
    reports: HashMap<String, Result<Report>>,
    /// When the scheduler was last polled, and how long to wait from then.
    polled: Option<(Instant, Duration)>,
    silent_since: Option<Instant>,
}

/// What the submissions of one batch have in common.
fn request(submission: &Submission) -> (&str, Vec<&str>) {
    (&submission.rule, submission.resources.iter().chain(&submission.settings).map(|value| &*value.json).collect())
}

impl Batcher {
    pub fn submit(&mut self, attempt: &Attempt, submission: Submission) {
        let now = Instant::now();
        self.unsent.insert(attempt.token.clone(), (attempt.clone(), submission, now));
        self.arrivals = Some((self.arrivals.map_or(now, |(oldest, _)| oldest), now));
    }

    /// Follows an attempt that was submitted before.
    pub fn follow(&mut self, attempt: &Attempt) {
        match attempt.ticket() {
            Some(ticket) => self.add_ticket(&attempt.token, ticket),
            None => _ = self.reports.entry(attempt.token.clone()).or_insert(Ok((Progress::Unknown, Instant::now()))),
        }
    }

    pub fn cancel(&mut self, attempt: &Attempt) {
        self.unsent.remove(&attempt.token);
        if self.report(attempt).is_err() {
            self.reports.remove(&attempt.token);
        }
        self.follow(attempt);
        self.unwanted.extend(self.tickets.get(&attempt.token).map(|ticket| (attempt.token.clone(), ticket.clone())));
    }

    pub fn forget(&mut self, attempt: &Attempt) {
        self.tickets.remove(&attempt.token);
        self.reports.remove(&attempt.token);
    }

    pub fn report(&self, attempt: &Attempt) -> Result<Option<Report>> {
        self.reports.get(&attempt.token).cloned().transpose()
    }

    /// Makes the calls that are due.
    pub fn flush(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        let (tokens, tickets): (Vec<_>, Vec<_>) = self.unwanted.drain().unzip();
        if !tickets.is_empty()
            && let Err(error) = scheduler.cancel(&tickets)
        {
            // The failure is reported without waiting for a poll to fail too.
            return self.fail(tokens, &error);
        }
        self.send_submissions(invocation, scheduler);
        self.poll(invocation, scheduler);
    }

    fn add_ticket(&mut self, token: &str, ticket: String) {
        // An attempt that had no ticket was reported as unknown. That says nothing of the job behind the ticket.
        if self.tickets.insert(token.into(), ticket).is_none() {
            self.reports.remove(token);
        }
        self.polled = Some((self.polled.map_or_else(Instant::now, |(time, _)| time), SHORTEST_PAUSE));
    }

    fn fail(&mut self, tokens: impl IntoIterator<Item = String>, error: &Error) {
        for token in tokens {
            self.tickets.remove(&token);
            self.reports.insert(token, Err(error.clone()));
        }
    }

    fn send_submissions(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        let is_due = |(oldest, newest): &mut (Instant, Instant)| {
            newest.elapsed() >= BATCH_IDLE || oldest.elapsed() >= BATCH_DELAY
        };
        if invocation.cancel.is_cancelled() || self.arrivals.take_if(is_due).is_none() {
            return;
        }
        let mut unsent: Vec<_> = std::mem::take(&mut self.unsent).into_values().collect();
        unsent.sort_by(|a, b| (request(&a.1), a.2).cmp(&(request(&b.1), b.2)));
        let alike = unsent.chunk_by(|a, b| request(&a.1) == request(&b.1));
        for batch in alike.flat_map(|alike| alike.chunks(LARGEST_BATCH)) {
            match scheduler.submit(batch.iter().map(|(_, submission, _)| submission.clone()).collect()) {
                Err(error) => self.fail(batch.iter().map(|(attempt, ..)| attempt.token.clone()), &error),
                Ok(tickets) => {
                    for ((attempt, ..), ticket) in batch.iter().zip(tickets) {
                        log::debug!("{} was submitted as {ticket}", attempt.job);
                        attempt.set_ticket(&ticket).unwrap_or_else(|error| invocation.warn(&error));
                        self.add_ticket(&attempt.token, ticket);
                    }
                }
            }
        }
    }

    fn poll(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        let is_due = |(time, pause): &(Instant, Duration)| time.elapsed() >= *pause && !self.tickets.is_empty();
        let Some((_, pause)) = self.polled.filter(is_due) else { return };
        let (tokens, tickets): (Vec<_>, Vec<_>) = self.tickets.clone().into_iter().unzip();
        match scheduler.poll(&tickets) {
            Ok(Ok(answers)) => {
                self.silent_since = None;
                for (token, progress) in tokens.into_iter().zip(answers) {
                    let known = self.reports.get(&token).and_then(|report| report.as_ref().ok());
                    if known.is_none_or(|(known, _)| discriminant(known) != discriminant(&progress)) {
                        self.reports.insert(token, Ok((progress, Instant::now())));
                    }
                }
            }
            Ok(Err(error)) if self.silent_since.is_none_or(|since| since.elapsed() < OUTAGE) => {
                if self.silent_since.is_none() && !invocation.cancel.is_cancelled() {
                    let minutes = OUTAGE.as_secs() / 60;
                    invocation.warn(&error.note(format!("its jobs are waited for, for up to {minutes} minutes")));
                }
                self.silent_since.get_or_insert_with(Instant::now);
            }
            Ok(Err(error)) | Err(error) => self.fail(tokens, &error),
        }
        self.polled = Some((Instant::now(), pause.mul_f32(1.3).min(LONGEST_PAUSE)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_is_no_longer_unknown_once_it_has_a_ticket() {
        let mut batcher = Batcher::default();
        batcher.reports.insert("token".into(), Ok((Progress::Unknown, Instant::now())));
        batcher.add_ticket("token", "7".into());
        assert!(batcher.reports.is_empty());
    }
}
