//! Giving the open jobs of a round their turns: the highest priority first, and then the longest remaining chain.

pub mod admit;
pub mod cancel;

use super::round::Round;
use super::run::load_executors;
use super::{Event, Summary};
use crate::graph::{Facts, JobId};
use crate::sync::{Unpoisoned, lock};
use admit::{Claim, Pool};
use cancel::Switchboard;
use foldhash::{HashMap, HashSet};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

/// How often the run looks for a signal or a request to cancel.
const GLANCE: Duration = Duration::from_millis(25);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Skipped,
    Succeeded,
    Open,
    Cancelled,
    Failed,
}

impl Status {
    /// A job that ran once counts as having run, even if it was up to date when it came up again.
    pub fn after(self, before: Option<Self>) -> Self {
        self.max(before.unwrap_or(self))
    }

    pub fn count_in(self, summary: &mut Summary) {
        *match self {
            Self::Skipped => &mut summary.skipped,
            Self::Succeeded => &mut summary.succeeded,
            Self::Open | Self::Cancelled => &mut summary.cancelled,
            Self::Failed => &mut summary.failed,
        } += 1;
    }
}

pub struct Turn {
    pub job: JobId,
    /// Counted from 1.
    pub attempt: u32,
    /// How often it has found another process at work on it.
    pub waits: u32,
    /// Without one, the job may be restored but not run: a cached result need not wait for resources.
    pub claim: Option<Claim>,
}

/// How a turn ended.
pub enum Outcome {
    /// It was up to date, and has not been reported.
    Fresh,
    Ended(Status),
    /// What follows it must wait for a new plan.
    Replan(Status),
    /// It must run, and has no claim or has used it.
    Unclaimed,
    /// It must run, and these jobs must first put in place what they promised.
    Needs(Vec<JobId>),
    /// Another process is working on it.
    Busy,
    Retry(Duration),
}

type Rank = (u32, u64, Reverse<JobId>);

struct Queue<'q, 'a> {
    round: &'q Round<'a>,
    statuses: Vec<Status>,
    /// By job: the open jobs that wait for it, and for how many it waits.
    waiters: Vec<Vec<JobId>>,
    blockers: Vec<u32>,
    /// By job: how many of the jobs that follow it have yet to succeed.
    readers: Vec<u32>,
    /// By job: the milliseconds from its start to the end of the run, were there no limits.
    chains: Vec<u64>,
    /// By the pool's class of demand.
    ready: Vec<BinaryHeap<Rank>>,
    delayed: BinaryHeap<Reverse<(Instant, JobId)>>,
    /// Jobs that had ended and have another turn, with how they had ended.
    reopened: HashMap<JobId, Status>,
    /// Fresh jobs with outputs that they have only promised. They are reported last, since they may yet have to run.
    unreported: HashSet<JobId>,
    failed_attempts: HashMap<JobId, u32>,
    waits: HashMap<JobId, u32>,
    pool: Pool,
    is_stopping: bool,
    /// How many threads wait for work.
    idle: usize,
}

impl<'q, 'a> Queue<'q, 'a> {
    fn new(round: &'q Round<'a>, fresh: &[bool]) -> Self {
        let (count, pool) = (fresh.len(), Pool::new(round, fresh));
        let (delayed, reopened, unreported, failed_attempts, waits) = Default::default();
        let mut queue = Self {
            round,
            statuses: fresh.iter().map(|&is_fresh| if is_fresh { Status::Skipped } else { Status::Open }).collect(),
            waiters: vec![Vec::new(); count],
            blockers: vec![0; count],
            readers: vec![0; count],
            chains: vec![0; count],
            ready: vec![BinaryHeap::new(); pool.classes()],
            delayed,
            reopened,
            unreported,
            failed_attempts,
            waits,
            pool,
            is_stopping: false,
            idle: 0,
        };
        for job in round.graph.ids().rev().filter(|job| !fresh[job.index()]) {
            queue.chains[job.index()] += 1 + round.likely_duration(round.facts(job));
            for dep in round.graph[job].deps.iter().map(|dep| dep.index()) {
                queue.readers[dep] += 1;
                queue.chains[dep] = queue.chains[dep].max(queue.chains[job.index()]);
                if !fresh[dep] {
                    queue.waiters[dep].push(job);
                    queue.blockers[job.index()] += 1;
                }
            }
            if queue.blockers[job.index()] == 0 {
                queue.offer(job, false);
            }
        }
        round.graph.ids().filter(|job| fresh[job.index()]).for_each(|job| {
            queue.report_fresh(job);
            queue.tidy(job);
        });
        queue
    }

    fn offer(&mut self, job: JobId, must_run: bool) {
        let rule = self.round.graph[job].rule;
        let rank = (self.round.run.project.workflow.rule(rule).priority, self.chains[job.index()], Reverse(job));
        self.ready[self.pool.class(rule, must_run)].push(rank);
    }

    fn next(&mut self) -> Option<Turn> {
        while let Some(&Reverse((_, job))) = self.delayed.peek().filter(|Reverse((time, _))| *time <= Instant::now()) {
            self.delayed.pop();
            self.offer(job, false);
        }
        let class = self.next_class()?;
        let (_, _, Reverse(job)) = self.ready[class].pop()?;
        let attempt = 1 + self.failed_attempts.get(&job).unwrap_or(&0);
        Some(Turn { job, attempt, waits: self.waits.get(&job).copied().unwrap_or(0), claim: self.pool.enter(class) })
    }

    /// That of the best job that may start now.
    fn next_class(&self) -> Option<usize> {
        let mut heads: Vec<_> =
            self.ready.iter().enumerate().filter_map(|(class, ready)| Some((*ready.peek()?, class))).collect();
        heads.sort_by(|a, b| b.cmp(a));
        self.pool.choose(heads.into_iter().map(|(_, class)| class))
    }

    fn is_over(&self) -> bool {
        self.pool.is_idle()
            && (self.is_stopping || (self.delayed.is_empty() && self.ready.iter().all(BinaryHeap::is_empty)))
    }

    fn finish(&mut self, Turn { job, claim, .. }: Turn, outcome: Outcome) {
        self.pool.leave(claim);
        self.pool.limit_lookups(self.round.run.project.sharing.lookups_at_once());
        match outcome {
            Outcome::Fresh => {
                if !self.reopened.contains_key(&job) {
                    self.report_fresh(job);
                }
                self.end(job, Status::Skipped);
            }
            Outcome::Ended(status) => {
                self.unreported.remove(&job);
                self.end(job, status);
            }
            Outcome::Replan(status) => {
                self.round.is_outdated.store(true, std::sync::atomic::Ordering::Relaxed);
                self.waiters[job.index()].clear();
                self.statuses[job.index()] = status;
            }
            Outcome::Unclaimed => self.offer(job, true),
            Outcome::Needs(makers) => makers.into_iter().for_each(|maker| self.reopen(maker, job)),
            Outcome::Busy => {
                *self.waits.entry(job).or_default() += 1;
                self.delayed.push(Reverse((Instant::now() + GLANCE, job)));
            }
            Outcome::Retry(wait) => {
                *self.failed_attempts.entry(job).or_default() += 1;
                self.delayed.push(Reverse((Instant::now() + wait, job)));
            }
        }
    }

    fn end(&mut self, job: JobId, status: Status) {
        self.statuses[job.index()] = status.after(self.reopened.remove(&job));
        if status > Status::Succeeded {
            self.is_stopping |= status == Status::Failed && !self.round.run.keeps_going;
            return;
        }
        for waiter in std::mem::take(&mut self.waiters[job.index()]) {
            self.blockers[waiter.index()] -= 1;
            if self.blockers[waiter.index()] == 0 {
                self.offer(waiter, false);
            }
        }
        self.tidy(job);
        for &dep in &self.round.graph[job].deps {
            self.readers[dep.index()] -= 1;
            self.tidy(dep);
        }
    }

    /// Makes `reader` wait for another turn of `maker`.
    fn reopen(&mut self, maker: JobId, reader: JobId) {
        self.waiters[maker.index()].push(reader);
        self.blockers[reader.index()] += 1;
        let status = self.statuses[maker.index()];
        if status <= Status::Succeeded {
            self.reopened.insert(maker, status);
            self.statuses[maker.index()] = Status::Open;
            self.round.graph[maker].deps.iter().for_each(|dep| self.readers[dep.index()] += 1);
            self.offer(maker, false);
        }
    }

    fn report_fresh(&mut self, job: JobId) {
        match self.round.facts(job) {
            facts if self.round.has_promised(facts) => drop(self.unreported.insert(job)),
            facts => self.round.report_fresh(facts),
        }
    }

    /// This holds the queue, so that no reader starts while a file is on its way out.
    fn tidy(&self, job: JobId) {
        if self.readers[job.index()] == 0
            && self.statuses[job.index()] <= Status::Succeeded
            && let Err(error) = self.round.remove_passing(self.round.facts(job))
        {
            (self.round.run.observe)(Event::Warning(&error));
        }
    }
}

impl Round<'_> {
    /// Works through the jobs that are not `fresh`. Those that never got their turn stay open.
    pub fn schedule(&self, fresh: &[bool]) -> Vec<Status> {
        let open = fresh.iter().filter(|is_fresh| !**is_fresh).count();
        (self.run.observe)(Event::Planned { total: fresh.len(), fresh: fresh.len() - open });
        let queue = Mutex::new(Queue::new(self, fresh));
        if open > 0 {
            let (work, over) = (Condvar::new(), Condvar::new());
            let switchboard = Switchboard::open(&self.run.project.workspace);
            // A fresh job that has only promised its outputs may have to run too.
            let promising = lock(&queue).unreported.len();
            let width = lock(&queue).pool.width().min(open + promising);
            std::thread::scope(|scope| {
                let spawn =
                    |_: &_| std::thread::Builder::new().spawn_scoped(scope, || self.work(&queue, &work, &over)).is_ok();
                if (0..width).take_while(spawn).count() == 0 {
                    self.work(&queue, &work, &over);
                }
                self.load_first_executor(fresh);
                let mut guard = lock(&queue);
                while !guard.is_over() {
                    guard = over.wait_timeout(guard, GLANCE).unpoisoned().0;
                    switchboard.iter().for_each(|board| guard.is_stopping |= board.answer(self, &guard.statuses));
                    guard.is_stopping |= self.invocation().cancel.is_cancelled();
                    if guard.is_stopping || !guard.delayed.is_empty() {
                        work.notify_all();
                    }
                }
            });
        }
        let queue = queue.into_inner().unpoisoned();
        let mut unreported = Vec::from_iter(queue.unreported);
        unreported.sort();
        unreported
            .into_iter()
            .filter(|job| queue.statuses[job.index()] == Status::Skipped)
            .for_each(|job| self.report_fresh(self.facts(job)));
        queue.statuses
    }

    /// In milliseconds. For a job that has never run, the size of its inputs is the only clue.
    fn likely_duration(&self, job: Facts) -> u64 {
        const BYTES_IN_A_MILLISECOND: u64 = 8 << 10;
        let stats = job.job.inputs.iter().filter_map(|input| self.files.stat(job.path(input.path)).ok());
        let guess = || stats.map(|stat| stat.stamp.size / BYTES_IN_A_MILLISECOND).fold(0, u64::saturating_add);
        self.last(job).map_or_else(|| guess().min(u32::MAX.into()), |last| last.row.duration_ms)
    }

    /// A job whose outputs are there most likely has to run. Loading its executor takes as long as finding that out.
    fn load_first_executor(&self, fresh: &[bool]) {
        let Some(job) = self.graph.ids().find(|job| !fresh[job.index()]).map(|job| self.facts(job)) else { return };
        let is_there = |&output| self.files.stat(job.path(output)).is_ok_and(|stat| stat.is_there());
        if job.job.outputs.iter().all(is_there) {
            load_executors(self.run.project, [job.job.rule]);
        }
    }

    fn work(&self, queue: &Mutex<Queue>, work: &Condvar, over: &Condvar) {
        let mut guard = lock(queue);
        loop {
            guard.is_stopping |= self.invocation().cancel.is_cancelled();
            if let Some(turn) = (!guard.is_stopping).then(|| guard.next()).flatten() {
                if guard.idle > 0 && guard.next_class().is_some() {
                    work.notify_one();
                }
                drop(guard);
                let outcome = self.take_turn(&turn);
                guard = lock(queue);
                guard.finish(turn, outcome);
            } else if guard.is_over() {
                work.notify_all();
                over.notify_all();
                return;
            } else {
                guard.idle += 1;
                guard = work.wait(guard).unpoisoned();
                guard.idle -= 1;
            }
        }
    }
}
