//! A run as people read it: one line for each job that did something, and on a terminal a live line below those.

use super::lines::Lines;
use super::relay::Relay;
use crate::cli::output::{self, printable};
use crate::engine::{Event, Failure, Summary};
use crate::graph::{Facts, JobId};
use crate::process::Log;
use bstr::ByteSlice;
use console::{Color, style};
use indicatif::{ProgressBar, ProgressStyle};
use std::fmt::Display;
use std::io::IsTerminal;
use std::time::Duration;

/// A longer job id pushes the rest of its line along.
pub const WIDEST_ID: usize = 40;

/// How many lines of a failed job's command, and of its log, are shown.
const SHOWN_LINES: usize = 20;

pub struct Reporter {
    /// Stdout is for JSON, so only problems are told.
    is_quiet: bool,
    verbosity: u8,
    lines: Lines,
    relay: Relay,
    id_width: usize,
    bar: Option<ProgressBar>,
    running: Vec<(JobId, String)>,
}

pub fn shows_output(event: Event) -> bool {
    matches!(event, Event::Output(job, ..) if job.is_shown())
}

fn seconds(duration: Duration) -> String {
    format!("{:.1}s", duration.as_secs_f64())
}

/// The first lines of a text, none of them very long.
fn excerpt(text: &str) -> String {
    let clip = |line: &str| console::truncate_str(&printable(line), 400, "…").into_owned();
    let shown = text.trim().lines().take(SHOWN_LINES).map(clip);
    shown.chain(text.trim().lines().nth(SHOWN_LINES).map(|_| "…".into())).collect::<Vec<_>>().join("\n")
}

impl Reporter {
    pub fn new(is_quiet: bool, verbosity: u8) -> Self {
        Self {
            is_quiet,
            verbosity,
            lines: Lines::default(),
            relay: Relay::default(),
            id_width: 0,
            bar: None,
            running: Vec::new(),
        }
    }

    pub fn report(&mut self, event: Event) {
        match event {
            Event::Planned { total, fresh } => self.start_progress(total, fresh),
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
                if self.bar.is_some() {
                    self.running.push((job.index, printable(&job.id()).into_owned()));
                    self.advance(0);
                }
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
            Event::Completed { job, reason, duration } => {
                self.end(job, 1);
                self.line("ran", Color::Green, job, Some(duration), reason);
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
                self.end(job, 1);
                if self.verbosity > 0 {
                    self.line("cancelled", Color::Yellow, job, None, &why);
                }
            }
        }
    }

    fn line(&mut self, verb: &str, color: Color, job: Facts, time: Option<Duration>, why: &dyn Display) {
        if self.is_quiet {
            return;
        }
        let (id, time) = (job.id(), time.map(seconds).unwrap_or_default());
        if self.id_width == 0 {
            // A sample of the ids, so that the columns line up from the start.
            let jobs = job.graph.ids().step_by(job.graph.jobs.len() / 200 + 1);
            self.id_width = jobs.map(|other| job.other(other).id().chars().count()).max().unwrap_or(0).min(WIDEST_ID);
        }
        self.id_width = id.chars().count().clamp(self.id_width, WIDEST_ID);
        let rest =
            format!("{id:<0$}  {time:>5}  {1}", self.id_width, why.to_string().lines().next().unwrap_or_default());
        output::line(format_args!("{} {}", style(format!("{verb:<9}")).fg(color), printable(rest.trim_end())));
    }

    /// Whether what it prints is passed on as it is.
    fn is_relayed(&self, job: Facts) -> bool {
        !self.is_quiet && self.verbosity < 2 && job.is_lone()
    }

    fn job_output(&self, job: Facts, lines: Vec<String>) {
        if !self.is_quiet && !lines.is_empty() {
            let prefix = format!("[{}] ", job.id());
            output::lines(lines.iter().map(|line| format!("{prefix}{line}")));
        }
    }

    fn explain(&self, job: Facts, failure: &Failure) {
        let mut error = failure.error.clone().within(format_args!("job `{}` failed", job.id()));
        if let Some(command) = &failure.command {
            error = error.note(format!("$ {}", excerpt(&command[..command.len().min(1 << 16)].to_str_lossy())));
        }
        if let Some(log) = &failure.log {
            let was_shown = !self.is_quiet && (self.verbosity > 1 || job.is_shown());
            let tail = Log::tail(log, SHOWN_LINES);
            let lines = tail.lines().filter(|line| !was_shown && *line != "--- stderr ---");
            error = lines.fold(error, |error, line| error.note(format!("│ {line}"))).note(format!("log: {log}"));
        }
        output::error(&error);
    }

    fn start_progress(&mut self, total: usize, fresh: usize) {
        self.stop_progress();
        let is_live =
            std::io::stdout().is_terminal() && std::io::stderr().is_terminal() && std::env::var_os("CI").is_none();
        if total > fresh && is_live && !self.is_quiet {
            let style =
                ProgressStyle::with_template("{bar:20.cyan/black.bright} {pos}/{len} {elapsed} {transfers} {wide_msg}");
            let bar = ProgressBar::new(total as u64).with_style(
                crate::cli::transfers::with_key(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
                    .progress_chars("━╸─"),
            );
            bar.enable_steady_tick(Duration::from_millis(100));
            output::set_progress(Some(bar.clone()));
            self.bar = Some(bar);
        }
    }

    fn advance(&self, done: u64) {
        if let Some(bar) = &self.bar {
            bar.inc(done);
            bar.set_message(self.running.iter().take(20).map(|(_, id)| &**id).collect::<Vec<_>>().join(", "));
        }
    }

    fn end(&mut self, job: Facts, done: u64) {
        self.relay.finish();
        let rests = self.lines.finish(job.index).map(|(_, line)| line).collect();
        self.job_output(job, rests);
        self.running.retain(|(running, _)| *running != job.index);
        self.advance(done);
    }

    pub fn stop_progress(&mut self) {
        output::set_progress(None);
        self.bar.take().iter().for_each(ProgressBar::finish_and_clear);
    }

    pub fn run_completed(&self, summary: &Summary, duration: Duration) {
        let &Summary { succeeded, failed, skipped, cancelled, targets, .. } = summary;
        if self.is_quiet {
            return;
        }
        if targets == 0 {
            output::line("No targets: name one, or give a rule called `all` some inputs.");
        }
        if skipped > 0 {
            output::line(format_args!("Cache: {skipped} of {} job(s) up-to-date, skipping.", summary.total()));
        }
        if summary.findings > 0 {
            output::line(format_args!("Audit: {} to see to.", output::count(summary.findings, "warning")));
        }
        let time = seconds(duration);
        output::line(format_args!(
            "Completed: {succeeded} succeeded, {failed} failed, {skipped} skipped, {cancelled} cancelled ({time})"
        ));
    }
}
