//! The threads of a round. Workers take turns from the queue. The calling thread coordinates: it drains the back ends'
//! completion queue, takes in appended jobs, answers `ox cancel`, and says when the round is over.
//!
//! Workers and the coordinator do all their I/O, and emit all their events, without the scheduler's lock.

use super::capacity::capacity;
use super::pool::Pool;
use super::queue::{Queue, Work};
use crate::action::{Job, JobId};
use crate::engine::event::Event;
use crate::engine::outcome::{Status, Turn};
use crate::engine::round::Round;
use crate::engine::run::load_executors;
use crate::engine::turn::{Parked, TurnEnd, announce_fresh, report_fresh, resume_turn, take_turn, tidy};
use crate::error::{Context, Result};
use crate::exec::{Collect, Completion, CompletionQueue};
use crate::process::{CancelSocket, Selection};
use crate::sync::{Unpoisoned, lock};
use foldhash::HashMap;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Condvar, Mutex, mpsc};
use std::thread::{self, Scope, Thread};
use std::time::{Duration, Instant};

/// How often the coordinator looks for completions, appended jobs and requests to cancel.
const TICK: Duration = Duration::from_millis(25);

struct Scheduler<'r> {
    round: &'r Round<'r>,
    shared: Mutex<Shared<'r>>,
    has_work: Condvar,
    coordinator: Thread,
    completions: CompletionQueue,
}

struct Shared<'r> {
    queue: Queue<'r>,
    /// A turn and its completion meet here, and either may come first.
    parked: HashMap<JobId, (Turn, Parked<'r>)>,
    completed: HashMap<JobId, Collect>,
    resumable: VecDeque<(Turn, Parked<'r>, Collect)>,
    /// How many workers wait for work.
    idle: usize,
    is_over: bool,
}

impl Shared<'_> {
    fn pair_up(&mut self, job: JobId) {
        if self.parked.contains_key(&job) && self.completed.contains_key(&job) {
            let pair = self.parked.remove(&job).zip(self.completed.remove(&job));
            self.resumable.extend(pair.map(|((turn, parked), collect)| (turn, parked, collect)));
        }
    }
}

/// Works through the jobs that are not `fresh`, and gives the status of each job. One that never got a turn stays open.
pub fn schedule(round: &Round, fresh: &[bool], is_expected: &[bool]) -> Result<Vec<Status>> {
    let open = fresh.iter().filter(|is_fresh| !**is_fresh).count();
    let jobs = || Job::all(round.graph).zip(fresh);
    let real = || jobs().filter(|(job, _)| !job.def.is_junction);
    round.emit(Event::Planned { total: real().count(), fresh: real().filter(|(_, is_fresh)| **is_fresh).count() });
    let is_spared = |job: Job| job.def.is_loose() && !is_expected[job.index.index()];
    real()
        .filter(|(job, _)| job.def.is_loose() && !is_spared(*job))
        .for_each(|(job, _)| round.emit(Event::Expected(job)));
    let duration = |job| if is_spared(job) { 0 } else { likely_duration(round, job) };
    let durations: Vec<_> = jobs().map(|(job, is_fresh)| (!is_fresh).then(|| duration(job))).collect();
    let (pool, is_lazy) = (Pool::new(capacity(round, open > 0)), |job: Job| round.demand().is_lazy(job));
    let mut queue = Queue::new(round.graph, &durations, pool, &is_lazy, round.run.options.failures_to_stop());
    queue
        .unreported
        .extend(real().filter(|(job, is_fresh)| **is_fresh && !report_fresh(round, *job)).map(|(job, _)| job.index));

    let ((completions, completed), (parked, early, resumable)) = (mpsc::channel(), Default::default());
    let shared = Mutex::new(Shared { queue, parked, completed: early, resumable, idle: 0, is_over: false });
    let scheduler = Scheduler { round, shared, has_work: Condvar::new(), coordinator: thread::current(), completions };
    let first = jobs().find(|(_, is_fresh)| !**is_fresh).map(|(job, _)| job);
    thread::scope(|scope| scheduler.coordinate(scope, &completed, open, first))?;

    let Queue { statuses, unreported, .. } = scheduler.shared.into_inner().unpoisoned().queue;
    let unreported = unreported.into_iter().filter(|job| statuses[job.index()] == Status::Skipped);
    unreported.for_each(|job| announce_fresh(round, Job::new(round.graph, job)));
    Ok(statuses)
}

/// How many milliseconds the job will take. If it has never run, the size of its inputs is the only clue.
fn likely_duration(round: &Round, job: Job) -> u64 {
    const BYTES_IN_A_MILLISECOND: u64 = 8 << 10;
    let stats = job.inputs().filter_map(|input| round.files.stat(input).ok());
    let guess = || stats.map(|stat| stat.stamp.size / BYTES_IN_A_MILLISECOND).fold(0, u64::saturating_add);
    round.results.get(job).map_or_else(|| guess().min(u32::MAX.into()), |last| last.row.duration_ms)
}

impl<'r> Scheduler<'r> {
    fn coordinate<'s>(
        &'s self,
        scope: &'s Scope<'s, '_>,
        completed: &mpsc::Receiver<Completion>,
        mut open: usize,
        mut first: Option<Job>,
    ) -> Result<()> {
        let (run, mut socket, mut threads, mut ended) = (self.round.run, None, 0, Ok(()));
        loop {
            // A job's last event may add an action. So the round is over only if none comes after the queue has drained.
            let was_drained = lock(&self.shared).queue.is_drained();
            let (graph, known) = (self.round.graph, self.round.graph.job_count());
            ended = ended.and_then(|()| run.request.frontend.extend(graph));
            // Whoever added an action may have written its inputs first.
            self.round.files.invalidate_if(graph.job_count() > known);
            if open > 0 {
                ended = ended.and_then(|()| run.invocation.workspace.check_root());
            }
            let asked = (open > 0)
                .then(|| socket.get_or_insert_with(|| CancelSocket::open(&run.invocation.workspace)).as_ref());
            let is_cancelled = asked.flatten().is_some_and(|socket| socket.answer(|selection| self.cancel(selection)));

            let mut shared = lock(&self.shared);
            open += shared.queue.grow();
            self.stop_if(&mut shared.queue, is_cancelled || run.is_cancelled() || ended.is_err());
            for Completion { job, collect } in completed.try_iter() {
                shared.completed.insert(job, collect);
                shared.pair_up(job);
            }
            let is_drained = shared.queue.is_drained();
            if (was_drained && is_drained) || (threads == 0 && ended.is_err()) || shared.is_over {
                shared.is_over = true;
                self.has_work.notify_all();
                return ended;
            }
            // A fresh job with deferred outputs may have to run too.
            let mut wanted = shared.queue.pool.capacity.threads.min(open + shared.queue.unreported.len()).max(1);
            drop(shared);
            self.has_work.notify_one();
            while threads < wanted {
                match thread::Builder::new().spawn_scoped(scope, || self.work_or_end_round()) {
                    Ok(_) => threads += 1,
                    Err(_) if threads > 0 => break,
                    // With no thread, the next pass ends the round.
                    failed => (ended, wanted) = (failed.map(drop).context(|| "cannot start a thread".into()), 0),
                }
            }
            // A job whose outputs are there most likely has to run. Loading its executor takes as long as finding that out.
            let is_there = |output| self.round.files.stat(output).is_ok_and(|stat| stat.is_there());
            first
                .take()
                .filter(|job| job.outputs().all(is_there))
                .inspect(|job| load_executors(run.runtime, [*job].into_iter()));
            if !is_drained {
                thread::park_timeout(TICK);
            }
        }
    }

    /// A queue that is stopping, for this reason or its own, must not leave a job waiting to start.
    fn stop_if(&self, queue: &mut Queue, is_wanted: bool) {
        queue.is_stopping |= is_wanted;
        if queue.is_stopping {
            self.round.throttle().close();
        }
    }

    /// Cancels the open jobs that `ox cancel` has selected, and gives their ids.
    fn cancel(&self, Selection { rules, names, tags, start }: &Selection) -> Vec<String> {
        let (graph, statuses) = (self.round.graph, lock(&self.shared).queue.statuses.clone());
        let mut named = match rules.is_empty() && names.is_empty() {
            true => graph.ids().collect(),
            false => self.round.run.request.frontend.find(graph, rules, names, start),
        };
        named.sort();
        named.dedup();
        named.retain(|job| statuses.get(job.index()).is_none_or(|status| *status == Status::Open));
        named.retain(|&job| tags.iter().all(|(name, value)| Job::new(graph, job).tags().get(name) == Some(value)));
        self.round.cancelled.write().unpoisoned().extend(&named);
        named.into_iter().map(|job| Job::new(graph, job).id()).collect()
    }

    /// A worker that panics, as a library's user may in an event, never finishes its turn. So the round must not wait.
    fn work_or_end_round(&self) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.work())) {
            lock(&self.shared).is_over = true;
            resume_unwind(panic);
        }
    }

    fn work(&self) {
        let (round, mut shared) = (self.round, lock(&self.shared));
        while !shared.is_over {
            self.stop_if(&mut shared.queue, round.run.is_cancelled());
            let resumed =
                shared.resumable.pop_front().map(|(turn, parked, collect)| (Work::Turn(turn), Some((parked, collect))));
            let Some((work, resumed)) = resumed.or_else(|| Some((shared.queue.next(Instant::now())?, None))) else {
                if shared.queue.is_drained() {
                    self.coordinator.unpark();
                }
                shared.idle += 1;
                shared = self.has_work.wait(shared).unpoisoned();
                shared.idle -= 1;
                continue;
            };
            if shared.idle > 0 && (!shared.resumable.is_empty() || shared.queue.has_next()) {
                self.has_work.notify_one();
            }
            drop(shared);
            let turn = match work {
                Work::Turn(turn) => turn,
                Work::Tidy(job) => {
                    tidy(round, Job::new(round.graph, job)).unwrap_or_else(|error| round.run.warn(error));
                    shared = lock(&self.shared);
                    shared.queue.finish_tidying();
                    continue;
                }
            };
            let end = match resumed {
                Some((parked, collect)) => TurnEnd::Over(resume_turn(round, &turn, parked, collect)),
                None => take_turn(round, &turn, &self.completions),
            };
            // More may be known of the remotes by now.
            let (lookups, job) = (round.run.runtime.stores.lookups_at_once(), turn.job);
            shared = lock(&self.shared);
            shared.queue.pool.capacity.lookups = lookups.min(shared.queue.pool.capacity.lookups);
            match end {
                TurnEnd::Over(outcome) => shared.queue.finish(turn, outcome, Instant::now()),
                TurnEnd::Parked(parked) => {
                    shared.parked.insert(job, (turn, parked));
                    shared.pair_up(job);
                }
            }
        }
    }
}
