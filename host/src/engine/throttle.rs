//! What holds a job back although the run's own `-j` has room for it: a jobserver, and the machine's load.

use crate::process::{Jobserver, Token};
use crate::sys;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

const LOAD_PAUSE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub struct Throttle {
    pub jobserver: Option<Jobserver>,
    /// Above this load, a job starts only if no other is running.
    most_load: Option<f64>,
    running: AtomicUsize,
    is_closed: AtomicBool,
}

/// A running job's share. Dropping it lets another job start.
pub struct Pass<'a> {
    running: &'a AtomicUsize,
    _tokens: Vec<Token<'a>>,
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        self.running.fetch_sub(1, SeqCst);
    }
}

impl Throttle {
    pub fn new(jobserver: Option<Jobserver>, most_load: Option<f64>) -> Self {
        Self { jobserver, most_load, ..Self::default() }
    }

    /// Ends all waits, since no more jobs are to start.
    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
    }

    /// Waits until a job may start, or gives none if none is to start any more. A job with several threads takes further
    /// tokens only if they are free: two such jobs might otherwise wait for each other.
    pub fn pass(&self, threads: u32) -> Option<Pass<'_>> {
        let is_closed = || self.is_closed.load(SeqCst);
        let has_room = |running| running == 0 || self.most_load.is_none_or(|most| sys::load_average() <= most);
        while self.running.fetch_update(SeqCst, SeqCst, |running| has_room(running).then_some(running + 1)).is_err() {
            std::thread::sleep(LOAD_PAUSE);
        }
        let mut pass = Pass { running: &self.running, _tokens: Vec::new() };
        if let Some(server) = &self.jobserver {
            pass._tokens.push(server.take(is_closed)?);
            pass._tokens.extend((1..threads).map_while(|_| server.try_take()));
        }
        let may_have_waited = self.jobserver.is_some() || self.most_load.is_some();
        (!(may_have_waited && is_closed())).then_some(pass)
    }
}
