//! Talking to one scheduler in batches: one call submits, cancels or polls for many jobs.

use super::attempt::Attempt;
use super::glances::Glances;
use super::outbox::Outbox;
use super::pace::Pace;
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::plugin::{Plugin, Progress};
use foldhash::{HashMap, HashSet};
use std::mem::discriminant;
use std::time::{Duration, Instant};

/// How long a scheduler may fail to answer, as it does while it restarts.
const OUTAGE: Duration = Duration::from_secs(600);
/// A reason to wait is shown once it has held for so long.
const SHORT_WAIT: Duration = Duration::from_secs(5);

/// What the scheduler last said of a job, and since when it has said so.
pub type Report = (Progress, Instant);

/// The state of the calls to one scheduler. Each map is keyed by an attempt's token, unless it says otherwise.
#[derive(Default)]
pub struct Batcher {
    pub outbox: Outbox,
    pub pace: Pace,
    glances: Glances,
    /// The tickets to cancel, and all attempts that have been cancelled.
    unwanted: HashMap<String, String>,
    cancelled: HashSet<String>,
    tickets: HashMap<String, String>,
    /// A job has no report before its first poll.
    reports: HashMap<String, Result<Report>>,
    /// By their texts: since when the scheduler has given these reasons to wait.
    waits: HashMap<String, Instant>,
    silent_since: Option<Instant>,
}

impl Batcher {
    /// Follows an attempt that was submitted before.
    pub fn follow(&mut self, attempt: &Attempt) {
        match attempt.ticket() {
            Some(_) if self.tickets.contains_key(&attempt.token) => {}
            Some(ticket) => {
                self.add_ticket(&attempt.token, ticket);
                self.glances.watch(attempt);
                self.pace.hurry();
            }
            None => _ = self.reports.entry(attempt.token.clone()).or_insert(Ok((Progress::Unknown, Instant::now()))),
        }
    }

    pub fn cancel(&mut self, attempt: &Attempt) {
        self.outbox.withdraw(attempt);
        if self.report(attempt).is_err() {
            self.reports.remove(&attempt.token);
        }
        self.follow(attempt);
        self.cancelled.insert(attempt.token.clone());
        self.unwanted.extend(self.tickets.get(&attempt.token).map(|ticket| (attempt.token.clone(), ticket.clone())));
        self.pace.hurry();
    }

    pub fn forget(&mut self, invocation: &Invocation, attempt: &Attempt) {
        self.tickets.remove(&attempt.token);
        self.reports.remove(&attempt.token);
        self.cancelled.remove(&attempt.token);
        self.glances.forget(attempt);
        self.outbox.forget(invocation, attempt);
    }

    /// A job counts as running only from its own start, which in a group is later than that of the submission.
    pub fn report(&self, attempt: &Attempt) -> Result<Option<Report>> {
        Ok(match (self.reports.get(&attempt.token).cloned().transpose()?, self.glances.started(attempt)) {
            (Some((Progress::Running, since)), None) => Some((Progress::Waiting, since)),
            (Some((Progress::Running, since)), Some(started)) => Some((Progress::Running, since.max(started))),
            (report, _) => report,
        })
    }

    /// Makes the calls that are due.
    pub fn flush(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        if !self.unwanted.is_empty() {
            // The jobs of a group share a ticket, which stays as long as one of them is wanted.
            let wanted = self.tickets.iter().filter(|(token, _)| !self.cancelled.contains(*token));
            let wanted: HashSet<_> = wanted.map(|(_, ticket)| ticket).collect();
            let (tokens, tickets): (Vec<_>, HashSet<_>) =
                self.unwanted.drain().filter(|(_, it)| !wanted.contains(it)).unzip();
            if !tickets.is_empty()
                && let Err(error) = scheduler.cancel(&Vec::from_iter(tickets))
            {
                // The failure is reported without waiting for a poll to fail too.
                return self.fail(tokens, &error);
            }
        }
        if !invocation.cancel.is_cancelled() {
            self.outbox.gather(invocation).into_iter().for_each(|(token, error)| self.fail([token], &error));
            self.send_batches(invocation, scheduler);
        }
        if self.glances.find_news() && self.silent_since.is_none() {
            self.pace.quicken();
        }
        self.poll(invocation, scheduler);
    }

    fn add_ticket(&mut self, token: &str, ticket: String) {
        if self.tickets.is_empty() {
            self.pace.restart();
        }
        // An attempt that had no ticket was reported as unknown. That says nothing of the job behind the ticket.
        if self.tickets.insert(token.into(), ticket).is_none() {
            self.reports.remove(token);
        }
        self.pace.quicken();
    }

    fn fail(&mut self, tokens: impl IntoIterator<Item = String>, error: &Error) {
        for token in tokens {
            self.tickets.remove(&token);
            self.reports.insert(token, Err(error.clone()));
        }
    }

    /// Notes that the scheduler does not answer, and says whether it is still waited for.
    fn bears_outage(&mut self, invocation: &Invocation, error: &Error) -> bool {
        if self.silent_since.is_none() && !invocation.cancel.is_cancelled() {
            let minutes = OUTAGE.as_secs() / 60;
            invocation.warn(&error.clone().note(format!("its jobs are waited for, for up to {minutes} minutes")));
        }
        self.silent_since.get_or_insert_with(Instant::now).elapsed() < OUTAGE
    }

    fn send_batches(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        if self.silent_since.is_some() && !self.pace.is_due() {
            return;
        }
        while let Some(batch) = self.outbox.take() {
            let tickets = match scheduler.submit(batch.iter().map(|(submission, _)| submission.clone()).collect()) {
                Ok(Err(error)) if self.bears_outage(invocation, &error) => {
                    self.outbox.put_back(batch);
                    return self.pace.note_poll();
                }
                Ok(tickets) => tickets.inspect(|_| self.silent_since = None),
                Err(error) => Err(error),
            };
            for (index, attempt) in
                batch.iter().enumerate().flat_map(|(index, (_, all))| all.iter().map(move |it| (index, it)))
            {
                match tickets.as_ref().map(|tickets| &tickets[index]) {
                    _ if !self.outbox.withdraw(attempt) => {}
                    Err(error) => self.fail([attempt.token.clone()], error),
                    Ok(ticket) => {
                        log::debug!("{} was submitted as {ticket}", attempt.job);
                        attempt.set_ticket(ticket).unwrap_or_else(|error| invocation.warn(&error));
                        self.add_ticket(&attempt.token, ticket.clone());
                        self.glances.watch(attempt);
                    }
                }
            }
        }
    }

    fn poll(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        if self.tickets.is_empty() || !self.pace.is_due() {
            return;
        }
        let (tokens, tickets): (Vec<_>, Vec<_>) = self.tickets.clone().into_iter().unzip();
        match scheduler.poll(&tickets) {
            Ok(Ok((answers, reasons))) => {
                self.silent_since = None;
                for (token, progress) in tokens.into_iter().zip(answers) {
                    let known = self.reports.get(&token).and_then(|report| report.as_ref().ok());
                    if known.is_none_or(|(known, _)| discriminant(known) != discriminant(&progress)) {
                        self.reports.insert(token, Ok((progress, Instant::now())));
                    }
                }
                self.waits.retain(|reason, _| reasons.contains(reason));
                for reason in reasons {
                    if self.waits.entry(reason.clone()).or_insert_with(Instant::now).elapsed() >= SHORT_WAIT {
                        invocation.warn(&Error::new(reason).hint("ox waits for them"));
                    }
                }
            }
            Ok(Err(error)) if self.bears_outage(invocation, &error) => {}
            Ok(Err(error)) | Err(error) => self.fail(tokens, &error),
        }
        self.pace.note_poll();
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
