//! Talking to one scheduler in batches: one call submits, cancels or polls for many jobs.

use super::attempt::Attempt;
use super::pace::Pace;
use super::{GROUP, POLL_INTERVAL, group};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::plugin::{Plugin, Progress, Submission, ValueView};
use bstr::{BString, ByteSlice};
use foldhash::{HashMap, HashSet};
use std::collections::VecDeque;
use std::mem::discriminant;
use std::time::{Duration, Instant};

/// Jobs are submitted once no other has come for `BATCH_IDLE`, or the oldest has waited for `BATCH_DELAY`.
const BATCH_IDLE: Duration = Duration::from_millis(150);
const BATCH_DELAY: Duration = Duration::from_secs(2);
const LARGEST_BATCH: usize = 500;
/// How long a scheduler may fail to answer, as it does while it restarts.
const OUTAGE: Duration = Duration::from_secs(600);
/// So often, the files of so many jobs are looked at. They tell of a start or an end without a poll.
const GLANCE: (Duration, usize) = (Duration::from_millis(200), 64);
/// A reason to wait is shown once it has held for so long.
const SHORT_WAIT: Duration = Duration::from_secs(5);

/// What the scheduler last said of a job, and since when it has said so.
pub type Report = (Progress, Instant);

/// The submissions of one call, each with the attempts that it stands for.
struct Batch {
    submissions: Vec<(Submission, Vec<Attempt>)>,
}

/// The state of the calls to one scheduler. Each map is keyed by an attempt's token, unless it says otherwise.
#[derive(Default)]
pub struct Batcher {
    unsent: HashMap<String, (Attempt, Submission, Instant)>,
    /// When the oldest and the newest of `unsent` came.
    arrivals: Option<(Instant, Instant)>,
    /// The calls to make, and the attempts in them that are still wanted. After an outage the first is made anew.
    batches: VecDeque<Batch>,
    batched: HashSet<String>,
    /// The script of each attempt's group, which stays if the group never starts.
    group_scripts: HashMap<String, BString>,
    /// The tickets to cancel, and all attempts that have been cancelled.
    unwanted: HashMap<String, String>,
    cancelled: HashSet<String>,
    tickets: HashMap<String, String>,
    /// A job has no report before its first poll.
    reports: HashMap<String, Result<Report>>,
    /// The attempts whose files have not yet shown an end, in the order in which they are looked at.
    unended: VecDeque<Attempt>,
    glanced: Option<Instant>,
    started: HashMap<String, Instant>,
    /// By their texts: since when the scheduler has given these reasons to wait.
    waits: HashMap<String, Instant>,
    pace: Pace,
    silent_since: Option<Instant>,
}

/// What the submissions of one batch have in common.
fn request(submission: &Submission) -> (&str, Vec<&str>) {
    (&submission.rule, submission.resources.iter().chain(&submission.settings).map(|value| &*value.json).collect())
}

fn number(submission: &Submission, setting: &str) -> Option<f64> {
    submission.settings.iter().find(|value| value.name == setting)?.text.to_str().ok()?.parse().ok()
}

fn set(submission: &mut Submission, name: &str, text: String) {
    submission.settings.retain(|value| value.name != name);
    submission.settings.push(ValueView { name: name.into(), text: text.as_bytes().into(), json: text });
}

impl Batcher {
    pub fn submit(&mut self, attempt: &Attempt, submission: Submission) {
        let (now, pause) = (Instant::now(), number(&submission, POLL_INTERVAL));
        pause.and_then(|pause| Duration::try_from_secs_f64(pause).ok()).inspect(|pause| self.pace.set_shortest(*pause));
        self.unsent.insert(attempt.token.clone(), (attempt.clone(), submission, now));
        self.arrivals = Some((self.arrivals.map_or(now, |(oldest, _)| oldest), now));
    }

    /// Follows an attempt that was submitted before.
    pub fn follow(&mut self, attempt: &Attempt) {
        match attempt.ticket() {
            Some(ticket) if self.tickets.contains_key(&attempt.token) => self.add_ticket(&attempt.token, ticket),
            Some(ticket) => {
                self.add_ticket(&attempt.token, ticket);
                self.unended.push_back(attempt.clone());
                self.pace.hurry();
            }
            None => _ = self.reports.entry(attempt.token.clone()).or_insert(Ok((Progress::Unknown, Instant::now()))),
        }
    }

    pub fn cancel(&mut self, attempt: &Attempt) {
        self.unsent.remove(&attempt.token);
        self.batched.remove(&attempt.token);
        if self.report(attempt).is_err() {
            self.reports.remove(&attempt.token);
        }
        self.follow(attempt);
        self.cancelled.insert(attempt.token.clone());
        self.unwanted.extend(self.tickets.get(&attempt.token).map(|ticket| (attempt.token.clone(), ticket.clone())));
        self.pace.hurry();
    }

    pub fn forget(&mut self, invocation: &Invocation, attempt: &Attempt) {
        let token = &attempt.token;
        let _ = (
            self.tickets.remove(token),
            self.reports.remove(token),
            self.started.remove(token),
            self.cancelled.remove(token),
        );
        let script =
            self.group_scripts.remove(token).filter(|script| self.group_scripts.values().all(|other| other != script));
        let _ = script.map(|script| invocation.workspace.place(&script)?.remove());
    }

    /// A job counts as running only from its own start, which in a group is later than that of the submission.
    pub fn report(&self, attempt: &Attempt) -> Result<Option<Report>> {
        Ok(match (self.reports.get(&attempt.token).cloned().transpose()?, self.started.get(&attempt.token)) {
            (Some((Progress::Running, since)), None) => Some((Progress::Waiting, since)),
            (Some((Progress::Running, since)), Some(started)) => Some((Progress::Running, since.max(*started))),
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
            self.form_batches(invocation);
            self.send_batches(invocation, scheduler);
        }
        self.glance();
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

    fn form_batches(&mut self, invocation: &Invocation) {
        let is_due = |(oldest, newest): &mut (Instant, Instant)| {
            newest.elapsed() >= BATCH_IDLE || oldest.elapsed() >= BATCH_DELAY
        };
        if self.arrivals.take_if(is_due).is_none() {
            return;
        }
        let mut unsent: Vec<_> = std::mem::take(&mut self.unsent).into_values().collect();
        unsent.sort_by(|a, b| (request(&a.1), a.2).cmp(&(request(&b.1), b.2)));
        let unsent: Vec<_> = unsent.into_iter().map(|(attempt, submission, _)| (attempt, submission)).collect();
        for alike in unsent.chunk_by(|a, b| request(&a.1) == request(&b.1)) {
            let size = (number(&alike[0].1, GROUP).unwrap_or(1.0) as usize).clamp(1, alike.len());
            let submissions: Vec<_> =
                alike.chunks(size).filter_map(|members| self.as_one(invocation, members, size)).collect();
            self.batches.extend(submissions.chunks(LARGEST_BATCH).map(|part| Batch { submissions: part.into() }));
        }
    }

    /// One submission for these jobs. `size` is the number in the largest group of their batch.
    fn as_one(
        &mut self,
        invocation: &Invocation,
        members: &[(Attempt, Submission)],
        size: usize,
    ) -> Option<(Submission, Vec<Attempt>)> {
        let (mut submission, tokens) =
            (members[0].1.clone(), || members.iter().map(|(attempt, _)| attempt.token.clone()));
        submission.settings.retain(|value| value.name != GROUP && value.name != POLL_INTERVAL);
        if size > 1 {
            let (group, file) =
                group::submission(invocation, members).map_err(|error| self.fail(tokens(), &error)).ok()?;
            (submission.job, submission.script) = (group.job, group.script);
            set(&mut submission, GROUP, size.to_string());
            self.group_scripts.extend(tokens().map(|token| (token, file.clone())));
        }
        self.batched.extend(tokens());
        Some((submission, members.iter().map(|(attempt, _)| attempt.clone()).collect()))
    }

    fn send_batches(&mut self, invocation: &Invocation, scheduler: &Plugin) {
        if self.silent_since.is_some() && !self.pace.is_due() {
            return;
        }
        while let Some(mut batch) = self.batches.pop_front() {
            let attempts = batch.submissions.iter().flat_map(|(_, attempts)| attempts);
            let wanted: Vec<_> = attempts.map(|it| it.token.clone()).filter(|it| self.batched.contains(it)).collect();
            if wanted.is_empty() {
                continue;
            }
            match scheduler.submit(batch.submissions.iter().map(|(submission, _)| submission.clone()).collect()) {
                Ok(Err(error)) if self.bears_outage(invocation, &error) => {
                    // The scheduler may have taken them even so, and will look before it submits again.
                    batch.submissions.iter_mut().for_each(|(it, _)| set(it, "ox.is_repeated", "true".into()));
                    self.batches.push_front(batch);
                    return self.pace.note_poll();
                }
                Ok(Err(error)) | Err(error) => self.fail(wanted.clone(), &error),
                Ok(Ok(tickets)) => {
                    self.silent_since = None;
                    let all = batch
                        .submissions
                        .iter()
                        .zip(&tickets)
                        .flat_map(|((_, all), it)| all.iter().zip(std::iter::repeat(it)));
                    for (attempt, ticket) in
                        Vec::from_iter(all.filter(|(attempt, _)| self.batched.contains(&attempt.token)))
                    {
                        log::debug!("{} was submitted as {ticket}", attempt.job);
                        attempt.set_ticket(ticket).unwrap_or_else(|error| invocation.warn(&error));
                        self.add_ticket(&attempt.token, ticket.clone());
                        self.unended.push_back(attempt.clone());
                    }
                }
            }
            wanted.iter().for_each(|token| _ = self.batched.remove(token));
        }
    }

    fn glance(&mut self) {
        if self.glanced.is_some_and(|time| time.elapsed() < GLANCE.0) {
            return;
        }
        self.glanced = Some(Instant::now());
        self.unended.retain(|attempt| self.tickets.contains_key(&attempt.token));
        for _ in 0..self.unended.len().min(GLANCE.1) {
            let Some(attempt) = self.unended.pop_front() else { break };
            let is_new = !self.started.contains_key(&attempt.token) && attempt.has_started();
            self.started.extend(is_new.then(|| (attempt.token.clone(), Instant::now())));
            let has_ended = self.started.contains_key(&attempt.token) && attempt.status().is_some();
            if (is_new || has_ended) && self.silent_since.is_none() {
                self.pace.quicken();
            }
            self.unended.extend((!has_ended).then_some(attempt));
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
