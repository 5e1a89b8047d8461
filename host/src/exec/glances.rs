//! Looking at the files of submitted jobs. They tell of a start or an end, and cost the scheduler nothing.

use super::attempt::Attempt;
use foldhash::HashMap;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// So often, the files of so many jobs are looked at.
const PAUSE: Duration = Duration::from_millis(200);
const AT_ONCE: usize = 64;

#[derive(Default)]
pub struct Glances {
    /// The attempts that have not yet shown an end, in the order in which they are looked at.
    queue: VecDeque<Attempt>,
    /// By the token of each attempt that is watched: when its start was seen.
    started: HashMap<String, Option<Instant>>,
    last: Option<Instant>,
}

impl Glances {
    pub fn watch(&mut self, attempt: &Attempt) {
        if !self.started.contains_key(&attempt.token) {
            self.started.insert(attempt.token.clone(), None);
            self.queue.push_back(attempt.clone());
        }
    }

    pub fn forget(&mut self, attempt: &Attempt) {
        self.started.remove(&attempt.token);
    }

    pub fn started(&self, attempt: &Attempt) -> Option<Instant> {
        *self.started.get(&attempt.token)?
    }

    /// Looks at the next few, if that is due. Says whether one has started or ended.
    pub fn find_news(&mut self) -> bool {
        if self.last.is_some_and(|time| time.elapsed() < PAUSE) {
            return false;
        }
        self.last = Some(Instant::now());
        self.queue.retain(|attempt| self.started.contains_key(&attempt.token));
        let mut has_news = false;
        for attempt in Vec::from_iter(self.queue.drain(..self.queue.len().min(AT_ONCE))) {
            let started = self.started.entry(attempt.token.clone()).or_default();
            if started.is_none() && attempt.has_started() {
                (*started, has_news) = (Some(Instant::now()), true);
            }
            match started.is_some() && attempt.status().is_some() {
                true => has_news = true,
                false => self.queue.push_back(attempt),
            }
        }
        has_news
    }
}
