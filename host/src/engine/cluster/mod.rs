//! Running a command through a scheduler, on a shared file system.
//!
//! A job has worked only if its scheduler has no complaint and its script has written down the exit code 0.

mod desk;
mod journal;
mod strays;
mod wrapper;

pub use strays::{Posting, sweep};

use super::Event;
use super::execute::launch::{Sink, values};
use super::round::Round;
use super::run::Run;
use crate::error::{Error, Result};
use crate::graph::Facts;
use crate::plugin::{Kind, Progress, Submission, ValueView};
use crate::process::{Command, End, Exit, Launch, Stream};
use crate::sync::lock;
use crate::workspace::path;
use desk::{Desk, Word};
use journal::Entry;
use std::io::Read;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

const GLANCE: Duration = Duration::from_millis(25);
/// How long a job may be unknown to its scheduler, or its files be late after its end.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a cancelled job may take to end.
const LAST_BREATH: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Cluster {
    desk: Mutex<Desk>,
    has_warned: OnceLock<()>,
}

impl Run<'_> {
    fn cluster(&self, entry: &Entry) -> Arc<Cluster> {
        lock(&self.clusters).entry(entry.scheduler.clone()).or_default().clone()
    }

    /// The scheduler's word on a job, after a moment in which other jobs can join the same call.
    fn ask_about(&self, entry: &Entry) -> Result<Option<Word>> {
        std::thread::sleep(GLANCE);
        let scheduler = self.project.plugins.get(&entry.scheduler, Kind::Scheduler)?;
        lock(&self.cluster(entry).desk).ask(self, scheduler, entry)
    }

    /// Begins to stop a job. Says whether it may be writing still.
    fn call_off(&self, entry: &Entry) -> Result<bool> {
        entry.set_seal(&self.project.workspace, None)?;
        // A ticket of a job that is over may have been given out again.
        if entry.status(&self.project.workspace).is_some() {
            return Ok(false);
        }
        let has_started = !entry.forestall(&self.project.workspace);
        lock(&self.cluster(entry).desk).cancel(&self.project.workspace, entry);
        Ok(has_started)
    }

    /// Waits until a job that was called off can write no more.
    fn see_off(&self, entry: &Entry, may_be_writing: bool) -> Result<()> {
        let (start, ticket) = (Instant::now(), entry.ticket(&self.project.workspace));
        let cause = loop {
            self.project.invocation.cancel.note_wait_for_job();
            match self.ask_about(entry) {
                // All that is left in the queue is a script that will do nothing.
                Err(error) if !may_be_writing => {
                    self.project.invocation.warn(format!("cannot cancel {}: {error}", entry.job))
                }
                _ if !may_be_writing || entry.status(&self.project.workspace).is_some() => {}
                Err(error) => break error,
                Ok(Some((Progress::Ended | Progress::Failed(_), _))) => {}
                Ok(Some((Progress::Unknown, since))) if since.elapsed() > PATIENCE => match ticket {
                    Some(_) => {}
                    None => break Error::new("it was started, but ox ended before it learnt the job's number"),
                },
                _ if start.elapsed() > LAST_BREATH => break Error::new("it was cancelled, but has not ended"),
                _ => continue,
            }
            return Ok(());
        };
        let (job, scheduler, folder) = (&entry.job, &entry.scheduler, entry.folder());
        let number = ticket.map(|ticket| format!(" as {ticket}")).unwrap_or_default();
        Err(cause
            .within(format!("job `{job}` may still be running under `{scheduler}`{number}"))
            .hint(format!("try again later; or end it yourself, and then remove `{folder}`")))
    }

    fn stop(&self, entry: &Entry) -> Result<()> {
        self.see_off(entry, self.call_off(entry)?)
    }

    /// For a job that can write no more.
    fn strike_off(&self, entry: &Entry) -> Result<()> {
        lock(&self.cluster(entry).desk).forget(entry);
        entry.remove(&self.project.workspace)
    }
}

impl Round<'_> {
    pub fn run_elsewhere(
        &self,
        job: Facts,
        scheduler: &str,
        posting: &Posting,
        command: &Command,
        launch: Launch,
        sink: Sink,
    ) -> Result<Exit> {
        let entry = match &posting.adopted {
            Some(entry) => entry.clone(),
            None => self.submit(job, scheduler, command, launch)?,
        };
        let end = entry.set_seal(&self.run.project.workspace, posting.seal).and_then(|()| self.wait_for(job, &entry));
        let stopped = if matches!(end, Ok(End::Code(_))) { Ok(()) } else { self.run.stop(&entry) };
        for (stream, name) in [(Stream::Stdout, "stdout"), (Stream::Stderr, "stderr")] {
            let (mut kept, mut buffer) = (self.workspace().open_file(&entry.file(name)).ok(), vec![0; 1 << 16]);
            while let Some(length @ 1..) = kept.as_mut().and_then(|kept| kept.read(&mut buffer).ok()) {
                sink(stream, &buffer[..length]);
            }
        }
        if matches!(end, Ok(End::Code(0))) {
            self.wait_for_outputs(job);
        }
        // If it stays in the journal, the next run deals with it.
        if let Err(error) = stopped.and_then(|()| self.run.strike_off(&entry)) {
            (self.run.observe)(Event::Warning(&error));
        }
        end.map(Exit::from)
    }

    fn submit(&self, job: Facts, scheduler: &str, command: &Command, launch: Launch) -> Result<Entry> {
        let workspace = &self.run.project.workspace;
        self.run.project.plugins.get(scheduler, Kind::Scheduler)?;
        let entry = Entry::create(workspace, job, scheduler)?;
        entry.write_script(workspace, &wrapper::script(workspace, job, &entry, command, launch))?;
        let (cluster, settings) = (self.run.cluster(&entry), self.scheduler_settings(job, scheduler));
        if let Some(warning) = self.run.project.workflow.scheduler_warning(scheduler) {
            cluster.has_warned.get_or_init(|| (self.run.observe)(Event::Warning(&warning)));
        }
        let (script, resources) = (workspace.absolute(&entry.file("job.sh")), values(job, &job.rule.resources));
        let submission = Submission { job: job.id(), rule: job.rule.name.clone(), script, resources, settings };
        lock(&cluster.desk).submit(&entry, submission);
        Ok(entry)
    }

    fn wait_for(&self, job: Facts, entry: &Entry) -> Result<End> {
        let trouble = |what: &str| Error::new(format!("scheduler `{}` {what}", entry.scheduler));
        // Time in the queue does not count.
        let is_overdue = |since: Instant| job.rule.timeout.is_some_and(|limit| since.elapsed() > limit);
        loop {
            let word = self.run.ask_about(entry);
            if self.is_cancelled(job) {
                return Ok(End::Cancelled);
            }
            match word? {
                Some((Progress::Running, since)) if is_overdue(since) && entry.status(self.workspace()).is_none() => {
                    return Ok(End::TimedOut);
                }
                None | Some((Progress::Waiting | Progress::Running, _)) => {}
                Some((Progress::Failed(why), _)) => return Err(trouble(&format!("gave up on it: {why}"))),
                Some((Progress::Ended | Progress::Unknown, since)) => match entry.status(self.workspace()) {
                    Some(code) => return Ok(End::Code(code)),
                    None if since.elapsed() < PATIENCE => {}
                    None => {
                        let error = trouble("no longer has it, and it left no exit status");
                        return Err(error.hint("see the scheduler's own log, and that its machines share this folder"));
                    }
                },
            }
        }
    }

    /// A file that another machine wrote may take a while to show here. Listing its folder hastens that.
    fn wait_for_outputs(&self, job: Facts) {
        let start = Instant::now();
        for file in job.job.outputs.iter().map(|&output| job.path(output)) {
            let is_missing = || self.workspace().stat(file).is_ok_and(|stat| !stat.is_there());
            while is_missing() && start.elapsed() < PATIENCE && !self.is_cancelled(job) {
                let _ = self.workspace().list(path::split(file).0);
                std::thread::sleep(4 * GLANCE);
            }
        }
    }

    /// The flags, then the profile, then `[executor.NAME]`.
    fn scheduler_settings(&self, job: Facts, name: &str) -> Vec<ValueView> {
        let workflow = &self.run.project.workflow;
        let text = |(name, text): &(String, String)| ValueView {
            name: name.clone(),
            text: text.as_bytes().into(),
            json: serde_json::Value::from(&**text).to_string(),
        };
        let mut all: Vec<_> =
            self.run.options.scheduler_settings.iter().chain(&workflow.profile.scheduler_settings).map(text).collect();
        all.extend(
            workflow
                .scheduler_settings
                .iter()
                .filter(|(table, _)| table == name)
                .flat_map(|(_, settings)| values(job, settings)),
        );
        all.sort_by(|a, b| a.name.cmp(&b.name));
        all.dedup_by(|a, b| a.name == b.name);
        all
    }
}
