//! Which job is next: the highest priority first, and then the longest critical path. This is a state machine. It
//! does no I/O and reads no clock, so holding its lock never takes long.

use super::pool::Pool;
use crate::action::{Graph, Job, JobId};
use crate::engine::outcome::{Outcome, Status, Turn};
use foldhash::{HashMap, HashSet};
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::time::{Duration, Instant};

/// How long a job waits before it tries its locks again.
const BUSY_WAIT: Duration = Duration::from_millis(25);

pub enum Work {
    Turn(Turn),
    /// The job's readers are done, so its passing outputs can go. No turn starts until that has been reported.
    Tidy(JobId),
}

/// What the queue knows of one job.
#[derive(Default)]
struct Links {
    /// The open jobs that wait for it, and for how many jobs it waits.
    waiters: Vec<JobId>,
    blockers: u32,
    /// How many of the jobs that follow it have yet to succeed.
    readers: u32,
    /// The length of the critical path from this job to the end of the run, in milliseconds.
    critical_path: u64,
}

pub struct Queue<'a> {
    graph: &'a Graph,
    /// Tells the jobs that may have outputs to tidy away.
    is_lazy: &'a (dyn Fn(Job) -> bool + Sync),
    /// No more turns are given once so many further jobs have failed.
    failures_left: usize,
    pub pool: Pool,
    /// `statuses` and `links` have one item for each job.
    pub statuses: Vec<Status>,
    links: Vec<Links>,
    /// The jobs that may start, by their classes in the pool.
    ready: Vec<BinaryHeap<(u32, u64, Reverse<JobId>)>>,
    delayed: BinaryHeap<Reverse<(Instant, JobId)>>,
    untidy: Vec<JobId>,
    tidying: usize,
    /// The jobs that had ended and have another turn, with how they had ended.
    reopened: HashMap<JobId, Status>,
    /// The jobs whose followers wait for a new plan.
    replanned: HashSet<JobId>,
    /// The fresh jobs with deferred outputs. They are reported last, since they may yet have to run.
    pub unreported: BTreeSet<JobId>,
    /// For each job that has been put back: how many of its attempts have failed, and how often its locks were taken.
    retries: HashMap<JobId, (u32, u32)>,
    /// No more turns are given.
    pub is_stopping: bool,
}

impl<'a> Queue<'a> {
    /// For each job, `durations` has the milliseconds that it is likely to take, or none if it is fresh.
    pub fn new(
        graph: &'a Graph,
        durations: &[Option<u64>],
        pool: Pool,
        is_lazy: &'a (dyn Fn(Job) -> bool + Sync),
        failures_left: usize,
    ) -> Self {
        let status = |duration: &Option<u64>| if duration.is_some() { Status::Open } else { Status::Skipped };
        let (statuses, links) = durations.iter().map(|duration| (status(duration), Links::default())).unzip();
        let (ready, delayed, untidy, tidying, reopened, replanned, unreported, retries, is_stopping) =
            Default::default();
        let mut queue = Self {
            graph,
            is_lazy,
            failures_left,
            pool,
            statuses,
            links,
            ready,
            delayed,
            untidy,
            tidying,
            reopened,
            replanned,
            unreported,
            retries,
            is_stopping,
        };
        for (index, duration) in durations.iter().enumerate().rev() {
            match duration {
                Some(duration) => queue.open(JobId::new(index), *duration),
                None => queue.tidy_if_unread(JobId::new(index)),
            }
        }
        queue
    }

    /// Takes in the jobs that have been appended to the graph, and gives their number.
    pub fn grow(&mut self) -> usize {
        let new = self.statuses.len()..self.graph.job_count();
        for job in new.clone().map(JobId::new) {
            self.statuses.push(Status::Open);
            self.links.push(Links::default());
            self.open(job, 0);
        }
        new.len()
    }

    /// Links an open job to those before it. The jobs after it that the queue knows of have been linked already.
    fn open(&mut self, job: JobId, duration: u64) {
        let (critical_path, mut blockers) = (self.links[job.index()].critical_path + 1 + duration, 0);
        for dep in &self.graph[job].deps {
            let links = &mut self.links[dep.index()];
            (links.readers, links.critical_path) = (links.readers + 1, links.critical_path.max(critical_path));
            if !self.statuses[dep.index()].is_success() || self.replanned.contains(dep) {
                links.waiters.push(job);
                blockers += 1;
            }
        }
        (self.links[job.index()].critical_path, self.links[job.index()].blockers) = (critical_path, blockers);
        if blockers == 0 {
            self.offer(job, false);
        }
    }

    fn offer(&mut self, id: JobId, must_run: bool) {
        let job = Job::new(self.graph, id);
        let class = self.pool.class(job, 1 + self.retries.get(&id).map_or(0, |(failures, _)| *failures), must_run);
        self.ready.resize_with(self.ready.len().max(class + 1), BinaryHeap::new);
        self.ready[class].push((job.def.policy.priority, self.links[id.index()].critical_path, Reverse(id)));
    }

    pub fn next(&mut self, now: Instant) -> Option<Work> {
        if let Some(job) = self.untidy.pop() {
            self.tidying += 1;
            return Some(Work::Tidy(job));
        }
        while let Some(&Reverse((_, job))) = self.delayed.peek().filter(|Reverse((time, _))| *time <= now) {
            self.delayed.pop();
            self.offer(job, false);
        }
        let class = self.next_class()?;
        let (_, _, Reverse(job)) = self.ready[class].pop()?;
        let ((failures, waits), is_reopened) =
            (self.retries.get(&job).copied().unwrap_or_default(), self.reopened.contains_key(&job));
        Some(Work::Turn(Turn { job, attempt: 1 + failures, waits, is_reopened, reservation: self.pool.enter(class) }))
    }

    /// The class of the best job that may start now.
    fn next_class(&self) -> Option<usize> {
        let heads = self.ready.iter().enumerate().filter(|_| !self.is_stopping && self.tidying == 0);
        let mut heads: Vec<_> = heads.filter_map(|(class, ready)| Some((*ready.peek()?, class))).collect();
        heads.sort_by(|a, b| b.cmp(a));
        self.pool.choose(heads.into_iter().map(|(_, class)| class))
    }

    pub fn has_next(&self) -> bool {
        !self.untidy.is_empty() || self.next_class().is_some()
    }

    /// Whether nothing is under way, and nothing more will start unless jobs are appended.
    pub fn is_drained(&self) -> bool {
        let is_empty = || self.delayed.is_empty() && self.ready.iter().all(BinaryHeap::is_empty);
        self.pool.is_idle() && self.tidying + self.untidy.len() == 0 && (self.is_stopping || is_empty())
    }

    pub fn finish_tidying(&mut self) {
        self.tidying -= 1;
    }

    pub fn finish(&mut self, Turn { job, reservation, .. }: Turn, outcome: Outcome, now: Instant) {
        self.pool.leave(reservation);
        match outcome {
            Outcome::Fresh { is_reported } => {
                self.unreported.extend((!is_reported).then_some(job));
                self.end(job, Status::Skipped);
            }
            Outcome::Ended(status) => {
                self.unreported.remove(&job);
                self.end(job, status);
            }
            Outcome::Replan(status) => {
                self.replanned.insert(job);
                self.links[job.index()].waiters.clear();
                self.statuses[job.index()] = status;
            }
            Outcome::NeedsReservation => self.offer(job, true),
            Outcome::Needs(producers) => producers.into_iter().for_each(|producer| self.reopen(producer, job)),
            Outcome::Busy => {
                self.retries.entry(job).or_default().1 += 1;
                self.delayed.push(Reverse((now + BUSY_WAIT, job)));
            }
            Outcome::Retry(wait) => {
                self.retries.entry(job).or_default().0 += 1;
                self.delayed.push(Reverse((now + wait, job)));
            }
        }
    }

    fn end(&mut self, job: JobId, status: Status) {
        self.statuses[job.index()] = status.after(self.reopened.remove(&job));
        if !status.is_success() {
            self.failures_left = self.failures_left.saturating_sub(usize::from(status == Status::Failed));
            self.is_stopping |= self.failures_left == 0;
            return;
        }
        for waiter in std::mem::take(&mut self.links[job.index()].waiters) {
            self.links[waiter.index()].blockers -= 1;
            if self.links[waiter.index()].blockers == 0 {
                self.offer(waiter, false);
            }
        }
        self.tidy_if_unread(job);
        for &dep in &self.graph[job].deps {
            self.links[dep.index()].readers -= 1;
            self.tidy_if_unread(dep);
        }
    }

    /// Makes `reader` wait for another turn of `producer`.
    fn reopen(&mut self, producer: JobId, reader: JobId) {
        self.links[producer.index()].waiters.push(reader);
        self.links[reader.index()].blockers += 1;
        if self.statuses[producer.index()].is_success() {
            self.reopened.insert(producer, std::mem::replace(&mut self.statuses[producer.index()], Status::Open));
            self.graph[producer].deps.iter().for_each(|dep| self.links[dep.index()].readers += 1);
            self.offer(producer, false);
        }
    }

    fn tidy_if_unread(&mut self, job: JobId) {
        let is_unread = self.links[job.index()].readers == 0 && self.statuses[job.index()].is_success();
        self.untidy.extend((is_unread && (self.is_lazy)(Job::new(self.graph, job))).then_some(job));
    }
}
