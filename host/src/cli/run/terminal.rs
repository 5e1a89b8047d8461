//! A run as people read it: one line for each job that did something, and on a terminal a live line below those.

use super::lines::Lines;
use super::relay::Relay;
use crate::action::{Job, JobId};
use crate::cli::output::{self, printable};
use crate::cli::progress::Progress;
use crate::cli::words::{count, took};
use crate::engine::{Event, Failure, Summary};
use crate::invocation::Invocation;
use crate::process::Log;
use crate::workflow::Workflow;
use bstr::ByteSlice;
use console::{Color, style};
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

/// How many lines of a failed job's command, and of its log, are shown.
const SHOWN_LINES: usize = 20;

pub struct Reporter {
    invocation: Arc<Invocation>,
    /// Stdout is for JSON, so only problems are told.
    is_quiet: bool,
    verbosity: u8,
    lines: Lines,
    relay: Relay,
    id_width: usize,
    progress: Option<Progress>,
    running: Vec<(JobId, String)>,
}

pub fn shows_output(event: Event) -> bool {
    matches!(event, Event::Output(job, ..) if job.is_shown())
}

/// The first lines of a text, none of them very long.
fn excerpt(text: &str) -> String {
    let clip = |line: &str| console::truncate_str(&printable(line), 400, "…").into_owned();
    let shown = text.trim().lines().take(SHOWN_LINES).map(clip);
    shown.chain(text.trim().lines().nth(SHOWN_LINES).map(|_| "…".into())).collect::<Vec<_>>().join("\n")
}

fn no_targets(workflow: &Workflow) -> String {
    match workflow.default_rule.map(|id| workflow.rule(id)).filter(|rule| rule.is_task()) {
        Some(task) => format!("No targets: a task runs only when it is named, as in `ox run {}`.", task.name),
        None => "No targets: name one, or give a rule called `all` some inputs.".into(),
    }
}

impl Reporter {
    pub fn new(invocation: Arc<Invocation>, is_quiet: bool, verbosity: u8) -> Self {
        let (lines, relay, id_width, progress, running) = Default::default();
        Self { invocation, is_quiet, verbosity, lines, relay, id_width, progress, running }
    }

    pub fn report(&mut self, event: Event) {
        match event {
            Event::Planned { total, fresh } => self.start_progress(total, fresh),
            Event::Expected(_) => {}
            Event::Warning(warning) => {
                self.relay.finish();
                output::warning(warning);
            }
            Event::Waiting(job) => self.line("waiting", Color::Cyan, job, None, &"another ox is working on it"),
            Event::Started(job, reason) => {
                if self.verbosity > 0 {
                    self.line("started", Color::Cyan, job, None, reason);
                }
                if self.is_relayed(job) {
                    self.stop_progress();
                    self.relay.is_live = true;
                }
                self.running.push((job.index, printable(&job.id()).into_owned()));
                self.advance(0);
            }
            Event::Output(job, stream, bytes) if self.is_relayed(job) => {
                self.stop_progress();
                self.relay.pass(stream, bytes);
            }
            Event::Output(job, stream, bytes) if self.verbosity > 1 || shows_output(event) => {
                let lines = self.lines.push(job.index, stream, bytes);
                self.job_output(job, lines);
            }
            Event::Output(..) => {}
            Event::Completed { job, reason, duration, rests_on } => {
                self.end(job, 1);
                let note = rests_on.map(|file| format!(" (incremental: it found {file} in place)")).unwrap_or_default();
                self.line("ran", Color::Green, job, Some(duration), &format_args!("{reason}{note}"));
            }
            Event::Ignored { job, failure } => {
                self.end(job, 1);
                self.line("ignored", Color::Yellow, job, Some(failure.duration), &failure.error);
            }
            Event::Failed { job, failure, retry_in: Some(wait) } => {
                self.end(job, 0);
                let what = format!("{}; trying again in {}s", failure.error, wait.as_secs());
                self.line("failed", Color::Yellow, job, Some(failure.duration), &what);
            }
            Event::Failed { job, failure, retry_in: None } => {
                self.end(job, 1);
                self.line("failed", Color::Red, job, failure.log.is_some().then_some(failure.duration), &failure.error);
                self.explain(job, failure);
            }
            Event::Fresh(job) if job.is_shown() => {
                self.end(job, 1);
                self.line("cached", Color::Blue, job, None, &"");
            }
            Event::Fresh(_) => self.advance(1),
            Event::Restored(job, reason, _) => {
                self.end(job, 1);
                self.line("restored", Color::Blue, job, None, reason);
            }
            Event::Touched(job) => {
                self.advance(1);
                self.line("touched", Color::Blue, job, None, &"");
            }
            Event::Cancelled(job, why) => {
                let was_running = self.running.iter().any(|(running, _)| *running == job.index);
                self.end(job, 1);
                if was_running || self.verbosity > 0 {
                    self.line("cancelled", Color::Yellow, job, None, &why);
                }
            }
        }
    }

    fn line(&mut self, verb: &str, color: Color, job: Job, time: Option<Duration>, why: &dyn Display) {
        if self.is_quiet {
            return;
        }
        let (id, time) = (job.id(), time.map(|time| took(time.as_millis() as u64)).unwrap_or_default());
        if self.id_width == 0 {
            // A sample of the ids, so that the columns line up from the start.
            let jobs = job.graph.ids().step_by(job.graph.jobs.len() / 200 + 1);
            self.id_width = output::column_width(jobs.map(|other| job.other(other).id()));
        }
        self.id_width = self.id_width.max(output::column_width([&id]));
        let why = why.to_string();
        let rest =
            format!("{}  {time:>5}  {}", output::pad(&id, self.id_width), why.lines().next().unwrap_or_default());
        output::line(format_args!("{} {}", style(format!("{verb:<9}")).fg(color), printable(rest.trim_end())));
    }

    /// Whether what it prints is passed on as it is.
    fn is_relayed(&self, job: Job) -> bool {
        !self.is_quiet && self.verbosity < 2 && job.is_lone()
    }

    fn job_output(&self, job: Job, lines: Vec<String>) {
        if !self.is_quiet && !lines.is_empty() {
            let prefix = format!("[{}] ", job.id());
            output::lines(lines.iter().map(|line| format!("{prefix}{line}")));
        }
    }

    fn explain(&self, job: Job, failure: &Failure) {
        let mut error = failure.error.clone().within(format_args!("job `{}` failed", job.id()));
        if let Some(command) = &failure.command {
            error = error.note(format!("$ {}", excerpt(&command[..command.len().min(1 << 16)].to_str_lossy())));
        }
        if let Some(log) = &failure.log {
            let was_shown = !self.is_quiet && (self.verbosity > 1 || job.is_shown());
            let tail = Log::tail(&self.invocation.workspace, log, SHOWN_LINES);
            let lines = tail.lines().filter(|line| !was_shown && *line != "--- stderr ---");
            error = lines.fold(error, |error, line| error.note(format!("│ {line}"))).note(format!("log: {log}"));
        }
        output::error(&error);
    }

    fn start_progress(&mut self, total: usize, fresh: usize) {
        self.stop_progress();
        if total > fresh && !self.is_quiet {
            self.progress = Progress::of_jobs(&self.invocation, total);
        }
    }

    fn advance(&self, done: usize) {
        if let Some(progress) = &self.progress {
            let running: Vec<_> = self.running.iter().take(20).map(|(_, id)| &**id).collect();
            progress.advance(done, running.join(", "));
        }
    }

    fn end(&mut self, job: Job, done: usize) {
        self.relay.finish();
        let rests = self.lines.finish(job.index).map(|(_, line)| line).collect();
        self.job_output(job, rests);
        self.running.retain(|(running, _)| *running != job.index);
        self.advance(done);
    }

    pub fn stop_progress(&mut self) {
        self.progress = None;
    }

    pub fn run_completed(&self, workflow: &Workflow, summary: &Summary, duration: Duration) {
        let &Summary { succeeded, failed, skipped, cancelled, targets, .. } = summary;
        if self.is_quiet {
            return;
        }
        if targets == 0 {
            output::lines([no_targets(workflow)]);
        }
        if skipped > 0 {
            output::line(format_args!("Cache: {skipped} of {} job(s) up-to-date, skipping.", summary.total()));
        }
        if summary.findings > 0 {
            output::line(format_args!("Audit: {} to see to.", count(summary.findings, "warning")));
        }
        let time = duration.as_secs_f64();
        output::line(format_args!(
            "Completed: {succeeded} succeeded, {failed} failed, {skipped} skipped, {cancelled} cancelled ({time:.1}s)"
        ));
    }
}
