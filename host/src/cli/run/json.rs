//! A run's events as JSON lines, on stdout and in a file.

use super::args::Args;
use super::lines::Lines;
use crate::action::{Job, Placement};
use crate::cli::output;
use crate::engine::{Event, Failure, Reason, Summary};
use crate::error::{Context, Error, Result};
use crate::process::{Log, Stream};
use crate::project::Project;
use crate::workspace::Workspace;
use bstr::{BString, ByteSlice};
use serde_json::{Value, json};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

/// So many failures in a row that end on the same line have one cause.
const SAME_CAUSE: usize = 3;

pub struct Reporter<'a> {
    workspace: &'a Workspace,
    pub is_on_stdout: bool,
    /// The file, or why it could not be written.
    file: Option<(BString, std::io::Result<File>)>,
    scheduler: &'a str,
    lines: Option<Lines>,
    has_started: bool,
    /// The jobs that went to a scheduler.
    submitted: foldhash::HashSet<String>,
    /// The last line of the latest failures, and their jobs.
    streak: (String, Vec<String>),
}

pub fn outputs(job: Job) -> Vec<String> {
    let declared = job.outputs().zip(&job.def.outputs).filter(|(_, slot)| !slot.is_hidden);
    declared.map(|(output, _)| output.to_str_lossy().into_owned()).collect()
}

fn category(reason: &Reason) -> Value {
    match reason {
        Reason::Changed { is_upstream: true, .. } | Reason::Follows(_) | Reason::NeededTaskRan => {
            json!("upstream_rebuilt")
        }
        Reason::OutputMissing(file) => json!({"output_missing": {"path": file.to_string()}}),
        Reason::OutputEdited(file) => json!({"output_stale": {"path": file.to_string()}}),
        Reason::CacheDisabled => json!("cache_disabled"),
        Reason::NotCacheable(_) => json!("not_cacheable"),
        _ => json!("cache_miss"),
    }
}

impl<'a> Reporter<'a> {
    pub fn new(project: &'a Project, args: &Args, scheduler: &'a str, verbosity: u8) -> Result<Self> {
        let create = |typed: &Path| -> Result<_> {
            let name = project.location.resolve(typed);
            let file = File::create(project.workspace.os_path(&name)).context(|| format!("cannot write `{name}`"))?;
            Ok((name, Ok(file)))
        };
        Ok(Self {
            workspace: &project.workspace,
            is_on_stdout: args.json,
            file: args.report_json.as_deref().map(create).transpose()?,
            scheduler,
            lines: (verbosity > 1).then(Lines::default),
            has_started: false,
            submitted: Default::default(),
            streak: Default::default(),
        })
    }

    pub fn is_heard(&self) -> bool {
        self.is_on_stdout || self.file.is_some()
    }

    /// The event's name comes first, for people who read along.
    pub fn send(&mut self, name: &str, fields: Value) {
        let line = format!("{{\"event\":\"{name}\",{}\n", &fields.to_string()[1..]);
        if self.is_on_stdout {
            output::stdout(|out| out.write_all(line.as_bytes()));
        }
        if let Some((_, state)) = &mut self.file
            && let Ok(file) = state
            && let Err(error) = file.write_all(line.as_bytes())
        {
            *state = Err(error);
        }
    }

    pub fn report(&mut self, event: Event) {
        if !self.is_heard() {
            return;
        }
        if let Event::Completed { job, .. }
        | Event::Ignored { job, .. }
        | Event::Failed { job, .. }
        | Event::Fresh(job)
        | Event::Restored(job, ..)
        | Event::Cancelled(job, _) = event
        {
            let rests = self.lines.as_mut().map(|lines| lines.finish(job.index));
            rests.into_iter().flatten().for_each(|(stream, line)| self.job_output(job, stream, &line));
        }
        match event {
            Event::Planned { total, fresh } if !std::mem::replace(&mut self.has_started, true) => {
                self.send("run_started", json!({"total_jobs": total, "to_run": total - fresh, "cached": fresh}));
            }
            Event::Planned { .. } | Event::Expected(_) | Event::Warning(_) | Event::Waiting(_) => {}
            Event::Started(job, reason) => self.job_started(job, reason),
            Event::Output(job, stream, bytes) => {
                let lines = self.lines.as_mut().map(|lines| lines.push(job.index, stream, bytes));
                lines.into_iter().flatten().for_each(|line| self.job_output(job, stream, &line));
            }
            Event::Completed { job, duration, rests_on, .. } => {
                self.streak.1.clear();
                let mut fields =
                    json!({"job_id": job.id(), "duration_ms": duration.as_millis(), "outputs": outputs(job)});
                if rests_on.is_some() {
                    fields["incremental"] = true.into();
                }
                self.send("job_completed", fields);
            }
            Event::Ignored { job, failure } => {
                let fields = json!({
                    "job_id": job.id(), "duration_ms": failure.duration.as_millis(), "outputs": [],
                    "ignored_error": failure.error.message,
                });
                self.send("job_completed", fields);
            }
            Event::Failed { job, failure, retry_in } => self.job_failed(job, failure, retry_in.is_some()),
            Event::Fresh(job) | Event::Touched(job) => {
                self.send("job_skipped", json!({"job_id": job.id(), "reason": "cached", "restored": false}))
            }
            Event::Restored(job, reason, _) => {
                let why = reason.to_string();
                self.send("job_skipped", json!({"job_id": job.id(), "reason": "cached", "restored": true, "why": why}));
            }
            Event::Cancelled(job, why) => self.send("job_cancelled", json!({"job_id": job.id(), "reason": why})),
        }
    }

    fn job_started(&mut self, job: Job, reason: &Reason) {
        let executor = match &job.def.placement {
            Placement::Anywhere => self.scheduler,
            Placement::Local => "local",
            Placement::Plugin(name) => name,
        };
        if self.scheduler != "local" && executor != "local" {
            self.submitted.insert(job.id());
        }
        let fields = json!({
            "job_id": job.id(), "executor": executor, "reason": category(reason), "why": reason.to_string(),
        });
        self.send("job_started", fields);
    }

    fn job_output(&mut self, job: Job, stream: Stream, line: &str) {
        let stream = if stream == Stream::Stdout { "stdout" } else { "stderr" };
        self.send("job_output", json!({"job_id": job.id(), "line": line, "stream": stream}));
    }

    fn job_failed(&mut self, job: Job, failure: &Failure, will_retry: bool) {
        let tail = failure.log.as_ref().map(|log| Log::tail(self.workspace, log, 20)).unwrap_or_default();
        let fields = json!({
            "job_id": job.id(), "error_message": failure.error.message, "exit_code": failure.exit_code,
            "stderr_tail": tail, "will_retry": will_retry,
        });
        self.send("job_failed", fields);
        let Some(last_line) = tail.lines().next_back().filter(|_| !will_retry) else { return };
        if self.streak.0 != last_line {
            self.streak = (last_line.into(), Vec::new());
        }
        self.streak.1.push(job.id());
        if self.streak.1.len() == SAME_CAUSE {
            let fields = json!({"root_cause": last_line, "failure_count": SAME_CAUSE, "job_ids": self.streak.1});
            self.send("root_cause_detected", fields);
        }
    }

    pub fn run_failed(&mut self, error: &Error) {
        self.send("run_failed", json!({"error_message": error.message}));
    }

    pub fn run_completed(&mut self, summary: &Summary, duration: Duration) {
        let Summary { succeeded, failed, skipped, cancelled, .. } = summary;
        let (total, duration) = (summary.total(), duration.as_millis());
        if self.scheduler != "local" {
            let fields = json!({
                "executor": self.scheduler, "submitted_jobs": self.submitted.len(), "cached_jobs": skipped,
                "total_jobs": total,
            });
            self.send("run_submitted", fields);
        }
        let fields = json!({
            "total": total, "total_jobs": total, "succeeded": succeeded, "failed": failed, "skipped": skipped,
            "cancelled": cancelled, "duration_ms": duration,
        });
        self.send("run_completed", fields);
    }

    pub fn finish(&mut self) -> Result<()> {
        self.file.take().map_or(Ok(()), |(name, state)| state.map(drop).context(|| format!("cannot write `{name}`")))
    }
}
