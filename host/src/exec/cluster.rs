//! The back end that runs commands through a scheduler plugin, on a shared file system. One thread watches all its jobs.
//!
//! A job has worked only if its scheduler has no complaint and its script has written down the exit code 0.

use super::attempt::Attempt;
use super::backend::{Backend, Completion, CompletionQueue, IsCancelled, Spawn, Started};
use super::batcher::{Batcher, Report};
use super::script::script;
use crate::action::{JobId, Manners};
use crate::error::{Context, Error, Result};
use crate::invocation::Invocation;
use crate::plugin::{Kind, Plugin, Plugins, Progress, Submission, ValueView};
use crate::process::{End, Exit, Sink, Stream};
use crate::sync::lock;
use crate::workspace::tree::View;
use crate::workspace::{Stat, path};
use std::io::Read;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// The pause between two looks at the jobs.
const TICK: Duration = Duration::from_millis(25);
/// How long a job may be unknown to its scheduler, or its files be late after its end.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a cancelled job may take to end.
const STOP_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Cluster {
    name: String,
    invocation: Arc<Invocation>,
    plugins: Arc<Plugins>,
    /// The watching thread holds this while it calls the scheduler. So starting and collecting a job do without it.
    batcher: Mutex<Batcher>,
    /// The jobs that the watching thread has yet to take over. It is `None` while there is no such thread.
    arrivals: Mutex<Option<Vec<Watched>>>,
}

/// A job that is with the scheduler.
struct Watched {
    job: JobId,
    attempt: Attempt,
    /// What the batcher is yet to be given.
    submission: Option<Submission>,
    manners: Manners,
    timeout: Option<Duration>,
    is_cancelled: IsCancelled,
    completions: CompletionQueue,
    /// When the job was first seen to have exited with 0.
    succeeded_at: Option<Instant>,
    /// Once the job is being stopped: how it counts as having ended, and how far the stop has come.
    stopping: Option<(Result<End>, Stop)>,
}

struct Stop {
    since: Instant,
    may_be_writing: bool,
    ticket: Option<String>,
}

impl Cluster {
    pub fn new(name: &str, invocation: Arc<Invocation>, plugins: Arc<Plugins>) -> Self {
        Self { name: name.into(), invocation, plugins, batcher: Mutex::default(), arrivals: Mutex::default() }
    }

    fn scheduler(&self) -> Result<&Plugin> {
        self.plugins.get(&self.name, Kind::Scheduler)
    }

    /// Waits for a moment, in which other jobs can join the same calls, and then makes those that are due.
    fn tick(&self) {
        std::thread::sleep(TICK);
        self.scheduler().into_iter().for_each(|scheduler| lock(&self.batcher).flush(&self.invocation, scheduler));
    }

    fn report(&self, attempt: &Attempt) -> Result<Option<Report>> {
        self.scheduler().and_then(|_| lock(&self.batcher).report(attempt))
    }

    /// Writes a new attempt down, with its script.
    fn prepare(&self, spawn: &Spawn) -> Result<(Attempt, Option<Submission>)> {
        self.scheduler()?;
        let (job, attempt) = (spawn.job, Attempt::create(&self.invocation, spawn.job, &self.name)?);
        attempt.write_script(&script(&self.invocation, spawn, &attempt))?;
        let view = |(name, text): &(String, String)| ValueView {
            name: name.clone(),
            text: text.as_bytes().into(),
            json: serde_json::Value::from(&**text).to_string(),
        };
        let mut settings: Vec<_> = spawn.settings.iter().map(view).collect();
        settings.extend(job.rules.scheduler_settings(job.graph, job.index, &self.name));
        settings.sort_by(|a, b| a.name.cmp(&b.name));
        settings.dedup_by(|a, b| a.name == b.name);
        let (script, resources) = (self.invocation.workspace.absolute(&attempt.file("job.sh")), spawn.resources.into());
        let submission = Submission { job: job.id(), rule: job.def.name.clone(), script, resources, settings };
        Ok((attempt, Some(submission)))
    }

    /// Hands a job to the watching thread, and starts that if need be.
    fn watch(self: &Arc<Self>, job: Watched) -> Result<()> {
        let (mut arrivals, this) = (lock(&self.arrivals), self.clone());
        if arrivals.is_none() {
            let started = std::thread::Builder::new().spawn(move || this.watch_all());
            started.context(|| format!("cannot start a thread to watch scheduler `{}`", self.name))?;
        }
        arrivals.get_or_insert_default().push(job);
        Ok(())
    }

    fn watch_all(self: Arc<Self>) {
        let mut jobs = Vec::new();
        loop {
            let mut arrivals = lock(&self.arrivals);
            jobs.append(arrivals.get_or_insert_default());
            if jobs.is_empty() {
                return *arrivals = None;
            }
            drop(arrivals);
            self.tick();
            jobs = jobs.into_iter().filter_map(|job| self.advance(job)).collect();
        }
    }

    /// Takes a job one step further. Gives it back, unless it has gone to the completion queue.
    fn advance(&self, mut job: Watched) -> Option<Watched> {
        job.manners.poll_interval.take().inspect(|pause| lock(&self.batcher).pace.set_shortest(*pause));
        if let Some(submission) = job.submission.take() {
            lock(&self.batcher).outbox.add(&job.attempt, submission, job.manners.group);
        }
        let (end, stopped) = match job.stopping.take() {
            None => match self.end_of(&mut job) {
                None => return Some(job),
                Some(Ok(End::Code(code))) => (Ok(End::Code(code)), Ok(())),
                Some(end) => match self.begin_stop(&job.attempt) {
                    Ok(stop) => return Some(Watched { stopping: Some((end, stop)), ..job }),
                    Err(error) => (end, Err(error)),
                },
            },
            Some((end, stop)) => match self.end_of_stop(&job.attempt, &stop) {
                None => return Some(Watched { stopping: Some((end, stop)), ..job }),
                Some(stopped) => (end, stopped),
            },
        };
        let (invocation, Watched { job, attempt, completions, .. }) = (self.invocation.clone(), job);
        lock(&self.batcher).forget(&invocation, &attempt);
        let collect = Box::new(move |sink: Sink| {
            copy_output(&attempt, sink);
            // An attempt that stays written down is dealt with by the next run.
            stopped.and_then(|()| attempt.remove()).unwrap_or_else(|error| invocation.warn(&error));
            end.map(Exit::from)
        });
        let _ = completions.send(Completion { job, collect });
        None
    }

    /// How the job has ended, if it has, or why it is to be stopped.
    fn end_of(&self, job: &mut Watched) -> Option<Result<End>> {
        let trouble = |what: &str| Error::new(format!("scheduler `{}` {what}", self.name));
        // Time in the queue does not count.
        let is_overdue = |since: Instant| job.timeout.is_some_and(|limit| since.elapsed() > limit);
        match self.report(&job.attempt) {
            _ if (job.is_cancelled)() => Some(Ok(End::Cancelled)),
            Err(error) => Some(Err(error)),
            Ok(Some((Progress::Running, since))) if is_overdue(since) && job.attempt.status().is_none() => {
                Some(Ok(End::TimedOut))
            }
            Ok(None | Some((Progress::Waiting | Progress::Running, _))) => None,
            Ok(Some((Progress::Failed(why), _))) => Some(Err(trouble(&format!("gave up on it: {why}")))),
            Ok(Some((Progress::Ended | Progress::Unknown, since))) => match job.attempt.status() {
                Some(0) if self.awaits_outputs(job) => None,
                Some(code) => Some(Ok(End::Code(code))),
                None if since.elapsed() < PATIENCE => None,
                None => Some(Err(trouble("no longer has it, and it left no exit status")
                    .hint("see the scheduler's own log, and that its machines share this folder"))),
            },
        }
    }

    fn begin_stop(&self, attempt: &Attempt) -> Result<Stop> {
        self.invocation.cancel.note_wait_for_job();
        attempt.set_seal(None)?;
        // The ticket of a job that is over may have been given out again.
        let is_over = attempt.status().is_some();
        let may_be_writing = !is_over && !attempt.prevent_start();
        if may_be_writing {
            attempt.ask_to_stop();
        }
        if !is_over {
            lock(&self.batcher).cancel(attempt);
        }
        Ok(Stop { since: Instant::now(), may_be_writing, ticket: attempt.ticket() })
    }

    /// Whether a job that is being stopped can write no more, once that is known.
    fn end_of_stop(&self, attempt: &Attempt, stop: &Stop) -> Option<Result<()>> {
        self.invocation.cancel.note_wait_for_job();
        let cause = match self.report(attempt) {
            // All that is left in the queue is a script that will do nothing.
            Err(error) if !stop.may_be_writing => {
                self.invocation.warn(&error.within(format!("cannot cancel {}", attempt.job)));
                return Some(Ok(()));
            }
            _ if !stop.may_be_writing || attempt.status().is_some() => return Some(Ok(())),
            Err(error) => error,
            Ok(Some((Progress::Ended | Progress::Failed(_), _))) => return Some(Ok(())),
            Ok(Some((Progress::Unknown, since))) if since.elapsed() > PATIENCE => match stop.ticket {
                Some(_) => return Some(Ok(())),
                None => Error::new("it was started, but ox ended before it learnt the job's number"),
            },
            _ if stop.since.elapsed() > STOP_TIMEOUT => Error::new("it was cancelled, but has not ended"),
            _ => return None,
        };
        let number = stop.ticket.as_ref().map(|ticket| format!(" as {ticket}")).unwrap_or_default();
        Some(Err(cause
            .within(format!("job `{}` may still be running under `{}`{number}", attempt.job, self.name))
            .hint(format!("try again later; or end it yourself, and then remove `{}`", attempt.folder()))))
    }

    /// A file that another machine wrote may take a while to show here. Listing its folder hastens that.
    fn awaits_outputs(&self, job: &mut Watched) -> bool {
        let (workspace, since) = (&self.invocation.workspace, *job.succeeded_at.get_or_insert_with(Instant::now));
        let missing = job.attempt.outputs.iter().find(|file| workspace.stat(file).is_ok_and(|stat| !stat.is_there()));
        missing.inspect(|file| drop(workspace.list(path::split(file).0))).is_some() && since.elapsed() < PATIENCE
    }
}

fn copy_output(attempt: &Attempt, sink: Sink) {
    for (stream, name) in [(Stream::Stdout, "stdout"), (Stream::Stderr, "stderr")] {
        let (mut kept, mut buffer) = (std::fs::File::open(attempt.os_path(name)).ok(), vec![0; 1 << 16]);
        while let Some(length @ 1..) = kept.as_mut().and_then(|kept| kept.read(&mut buffer).ok()) {
            sink(stream, &buffer[..length]);
        }
    }
}

impl Backend for Cluster {
    fn start(self: Arc<Self>, spawn: Spawn, _: Sink, completions: &CompletionQueue) -> Result<Started> {
        let resumed = spawn.handover.resumed.as_ref().map(|(attempt, _)| Ok((attempt.clone(), None)));
        let (attempt, submission) = resumed.unwrap_or_else(|| self.prepare(&spawn))?;
        let job = Watched {
            job: spawn.job.index,
            attempt: attempt.clone(),
            submission,
            manners: spawn.job.rules.manners(spawn.job.graph, spawn.job.index, &self.name),
            timeout: spawn.job.def.policy.timeout,
            is_cancelled: spawn.is_cancelled,
            completions: completions.clone(),
            succeeded_at: None,
            stopping: None,
        };
        let watched = attempt.set_seal(spawn.handover.seal).and_then(|()| self.watch(job));
        watched.inspect_err(|_| self.stop(&[attempt]).unwrap_or_else(|error| self.invocation.warn(&error)))?;
        Ok(Started::Queued)
    }

    fn follow(&self, attempt: &Attempt) {
        lock(&self.batcher).follow(attempt);
    }

    fn can_resume(&self, attempt: &Attempt, is_cancelled: &dyn Fn() -> bool) -> Result<bool> {
        self.follow(attempt);
        let progress = loop {
            self.tick();
            match self.report(attempt) {
                Ok(Some((progress, _))) => break progress,
                Ok(None) if !is_cancelled() => {}
                _ => return Ok(false),
            }
        };
        match (progress, attempt.status()) {
            (Progress::Waiting | Progress::Running, None) => return Ok(true),
            (Progress::Failed(_), _) | (_, None | Some(..0 | 1..)) => return Ok(false),
            (_, Some(0)) => {}
        }
        // Its outputs count only if nobody has touched them since it ended.
        let (workspace, ended) = (&self.invocation.workspace, attempt.time_of("status")?);
        for output in &attempt.outputs {
            let (stat, is_newer) = (workspace.stat(output)?, |stat: &Stat| stat.stamp.ctime > ended);
            let members =
                stat.is_real_folder().then(|| workspace.walk(output, View::Output, &|_| false)).transpose()?;
            if !stat.is_there() || is_newer(&stat) || members.iter().flatten().any(|(_, stat)| is_newer(stat)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn stop(&self, attempts: &[Attempt]) -> Result<()> {
        let stops = attempts.iter().map(|attempt| self.begin_stop(attempt)).collect::<Result<Vec<_>>>()?;
        self.tick();
        for (attempt, stop) in attempts.iter().zip(&stops) {
            while self.end_of_stop(attempt, stop).transpose()?.is_none() {
                self.tick();
            }
            lock(&self.batcher).forget(&self.invocation, attempt);
            attempt.remove()?;
        }
        Ok(())
    }
}
