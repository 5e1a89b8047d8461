//! What a run did to each job, gathered from its events for the history and for `--trace-file`.

use super::details::Logs;
use crate::action::Job;
use crate::engine::{Event, Summary};
use crate::store::{Ending, Step};
use crate::sync::lock;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A run keeps no more steps than this. Its counts are still whole.
const MOST_STEPS: usize = 200_000;

pub struct Journal {
    start: Instant,
    pages: Mutex<Pages>,
}

#[derive(Default)]
pub struct Pages {
    pub steps: Vec<Step>,
    pub logs: Logs,
    pub restored: usize,
    pub saved_ms: u64,
    /// By id: when each running job started, and why.
    running: foldhash::HashMap<String, (Duration, String)>,
}

impl Pages {
    /// The counts of a run that did not come to its end, as far as its steps tell.
    pub fn summary(&self) -> Summary {
        let count = |outcome| self.steps.iter().filter(|step| step.outcome == outcome).count();
        let [succeeded, failed, cancelled] = [Ending::Ran, Ending::Failed, Ending::Cancelled].map(count);
        Summary { succeeded, failed, cancelled, skipped: self.restored, ..Summary::default() }
    }
}

impl Journal {
    pub fn new(start: Instant) -> Self {
        Self { start, pages: Mutex::default() }
    }

    /// A job that is up to date costs nothing here, not even the lock.
    pub fn note(&self, event: Event) {
        match event {
            Event::Started(job, reason) => {
                lock(&self.pages).running.insert(job.id(), (self.start.elapsed(), reason.to_string()));
            }
            Event::Output(job, _, bytes) => lock(&self.pages).logs.add(job.id(), bytes),
            Event::Completed { job, .. } => self.end(job, Ending::Ran, None, None),
            Event::Ignored { job, failure } => self.end(job, Ending::Ran, None, Some(failure.error.to_string())),
            Event::Failed { job, failure, .. } => self.end(job, Ending::Failed, None, Some(failure.error.to_string())),
            Event::Touched(job) => self.end(job, Ending::Touched, Some("--touch".into()), None),
            Event::Cancelled(job, why) => self.end(job, Ending::Cancelled, Some(why.into()), None),
            Event::Restored(job, reason, saved) => {
                self.end(job, Ending::Restored, Some(reason.to_string()), None);
                let mut pages = lock(&self.pages);
                pages.restored += 1;
                pages.saved_ms += saved.as_millis() as u64;
            }
            _ => {}
        }
    }

    pub fn has_steps(&self) -> bool {
        !lock(&self.pages).steps.is_empty()
    }

    pub fn finish(&self) -> Pages {
        std::mem::take(&mut lock(&self.pages))
    }

    fn end(&self, job: Job, outcome: Ending, why: Option<String>, error: Option<String>) {
        let (job_id, now) = (job.id(), self.start.elapsed());
        let mut pages = lock(&self.pages);
        pages.logs.end(&job_id, error.is_some());
        let (start, reason) = pages.running.remove(&job_id).unwrap_or((now, String::new()));
        let (start_us, duration_us) = (start.as_micros() as u64, now.saturating_sub(start).as_micros() as u64);
        if pages.steps.len() < MOST_STEPS {
            let (rule, why) = (job.def.name.clone(), why.unwrap_or(reason));
            pages.steps.push(Step { job_id, rule, outcome, start_us, duration_us, why, error });
        }
    }
}
