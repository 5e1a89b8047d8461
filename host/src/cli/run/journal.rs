//! What a run did to each job, gathered from its events for the history and for `--trace-file`.

use crate::engine::Event;
use crate::error::{Context, Result};
use crate::graph::Facts;
use crate::store::{Ending, Step};
use crate::sync::lock;
use crate::workspace::path;
use bstr::BString;
use serde_json::json;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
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
    pub restored: usize,
    pub saved_ms: u64,
    /// By id: when each running job started, and why.
    running: foldhash::HashMap<String, (Duration, String)>,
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

    pub fn finish(self) -> Pages {
        std::mem::take(&mut lock(&self.pages))
    }

    fn end(&self, job: Facts, outcome: Ending, why: Option<String>, error: Option<String>) {
        let (job_id, now, mut pages) = (job.id(), self.start.elapsed(), lock(&self.pages));
        let (start, reason) = pages.running.remove(&job_id).unwrap_or((now, String::new()));
        let (start_us, duration_us) = (start.as_micros() as u64, now.saturating_sub(start).as_micros() as u64);
        if pages.steps.len() < MOST_STEPS {
            let (rule, why) = (job.rule.name.clone(), why.unwrap_or(reason));
            pages.steps.push(Step { job_id, rule, outcome, start_us, duration_us, why, error });
        }
    }
}

/// For each step, the first lane that is free when it starts.
pub fn lanes(steps: &[Step]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..steps.len());
    order.sort_by_key(|&index| steps[index].start_us);
    let (mut lanes, mut free, mut busy) = (vec![0; steps.len()], BinaryHeap::new(), BinaryHeap::new());
    for index in order {
        let step = &steps[index];
        while let Some(&Reverse((_, lane))) = busy.peek().filter(|Reverse((end, _))| *end <= step.start_us) {
            busy.pop();
            free.push(Reverse(lane));
        }
        lanes[index] = free.pop().map_or(busy.len(), |Reverse(lane)| lane);
        busy.push(Reverse((step.start_us.saturating_add(step.duration_us), lanes[index])));
    }
    lanes
}

/// Chrome's trace format, with a thread for each lane. A step that took no time is an instant.
pub fn write_trace(file: &BString, steps: &[Step]) -> Result<()> {
    let event = |(step, lane): (&Step, usize)| {
        json!({
            "name": step.job_id, "cat": step.rule, "ph": if step.duration_us > 0 { "X" } else { "i" },
            "ts": step.start_us, "dur": step.duration_us, "pid": 1, "tid": lane + 1,
            "args": { "outcome": step.outcome, "why": step.why, "error": step.error },
        })
    };
    let process = json!({ "name": "process_name", "ph": "M", "pid": 1, "args": { "name": "ox run" } });
    let events = Vec::from_iter([process].into_iter().chain(steps.iter().zip(lanes(steps)).map(event)));
    let trace = json!({ "traceEvents": events, "displayTimeUnit": "ms" });
    std::fs::write(path::os(file), format!("{trace}\n")).context(|| format!("cannot write `{file}`"))
}
