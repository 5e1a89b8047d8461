//! The engine's events, as Ninja would print them. A restored edge looks like one that has run.

use super::args::Args;
use super::counts::Counts;
use super::screen::{Screen, without_colour};
use crate::action::{Job, JobId};
use crate::cli::{interrupt, output};
use crate::engine::{Event, Failure, Reason};
use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::Tag;
use crate::ninja::Goal;
use crate::process::{End, Streams};
use foldhash::{HashMap, HashSet};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

pub struct Reporter<'a> {
    args: &'a Args,
    goal: &'a Goal<'a>,
    screen: Screen,
    pub counts: Counts,
    /// The jobs of the latest plan that are likely to need work, and have not begun.
    expected: HashSet<JobId>,
    /// By its id: what each running job has printed.
    printed: HashMap<String, Vec<u8>>,
    pub failures: usize,
    /// That of the latest job to fail.
    pub exit_code: u8,
}

pub fn warning(warning: &Error) {
    for problem in warning.each() {
        let hint = problem.hint.as_ref().map(|hint| format!("; {hint}")).unwrap_or_default();
        output::message(format_args!("ninja: warning: {}", output::printable(&format!("{}{hint}", problem.message))));
    }
}

impl<'a> Reporter<'a> {
    pub fn new(args: &'a Args, goal: &'a Goal<'a>, invocation: &Invocation, width: usize) -> Result<Self> {
        let counts = Counts::new(invocation.variables.get("NINJA_STATUS"), width)?;
        let screen = Screen::new(!(args.is_verbose || args.is_quiet));
        Ok(Self {
            args,
            goal,
            screen,
            counts,
            expected: HashSet::default(),
            printed: HashMap::default(),
            failures: 0,
            exit_code: 0,
        })
    }

    pub fn report(&mut self, event: Event) {
        match event {
            Event::Planned { .. } => self.expected.clear(),
            Event::Expected(job) => drop(self.expected.insert(job.index)),
            Event::Fresh(job) => drop(self.expected.remove(&job.index)),
            Event::Warning(problem) => (self.screen.text(b""), warning(problem)).0,
            Event::Started(job, reason) => self.start(job, reason),
            Event::Output(job, _, bytes) => self.printed.entry(job.id()).or_default().extend(bytes),
            Event::Completed { job, .. } => self.finish(job, None),
            Event::Restored(job, reason, _) => self.pass(job, reason),
            // A job that dies of a request to stop has most likely got one that was meant for the whole build.
            Event::Failed {
                failure: Failure { end: Some(End::Signal(SIGINT | SIGTERM | SIGHUP) | End::Code(130)), .. },
                ..
            } => {
                interrupt::CANCEL.cancel();
            }
            Event::Failed { job, failure, .. } => self.finish(job, Some(failure)),
            _ => {}
        }
    }

    /// Reports a job that takes no time: it is restored, or the run is a dry one.
    pub fn pass(&mut self, job: Job, reason: &Reason) {
        self.start(job, reason);
        self.finish(job, None);
    }

    fn status(&mut self, job: Job) {
        self.counts.total = self.counts.started + self.expected.len();
        if !self.args.is_quiet {
            let [description, command] = self.goal.texts(job);
            let text = if description.is_empty() || self.args.is_verbose { command } else { description };
            self.screen.status([self.counts.prefix().unwrap_or_default(), text.into()].concat());
        }
    }

    fn start(&mut self, job: Job, reason: &Reason) {
        self.counts.started += 1;
        self.expected.remove(&job.index);
        if self.args.explains {
            self.screen.text(b"");
            output::message(format_args!("ninja explain: {}", output::printable(&self.explanation(job, reason))));
        }
        let uses_console = job.def.policy.streams == Streams::Inherited;
        if uses_console || self.screen.overwrites {
            self.status(job);
        }
        if uses_console {
            self.screen.lend();
        }
    }

    /// Ninja's words where it has any for the case, and otherwise those of `ox`.
    fn explanation(&self, job: Job, reason: &Reason) -> String {
        let outputs = self.goal.outputs(job);
        let first = outputs.first().cloned().unwrap_or_default();
        match reason {
            Reason::OutputMissing(file) => format!("output {file} doesn't exist"),
            Reason::Changed { change, .. } if change.tag == Tag::Code => format!("command line changed for {first}"),
            _ if let Some(absent) = outputs.iter().find(|output| self.goal.is_absent(output)) => {
                format!("output {absent} doesn't exist")
            }
            Reason::BuiltElsewhere => format!("output {first} doesn't exist"),
            Reason::NeverBuilt => format!("command line not found in log for {first}"),
            _ => format!("{first} is dirty: {reason}"),
        }
    }

    fn finish(&mut self, job: Job, failure: Option<&Failure>) {
        self.counts.finish_one();
        // A job may fail before it has started.
        self.counts.started =
            (self.counts.started + usize::from(self.expected.remove(&job.index))).max(self.counts.finished);
        if job.def.policy.streams == Streams::Inherited {
            self.screen.take_back()
        } else {
            self.status(job)
        }
        let mut printed = self.printed.remove(&job.id()).unwrap_or_default();
        if let Some(failure) = failure {
            (self.failures, self.exit_code) = (self.failures + 1, failure.exit_code.map_or(1, |code| code as u8));
            let [red, plain] = if self.screen.has_colour { ["\x1b[31m", "\x1b[0m"] } else { [""; 2] };
            let (head, outputs) =
                (format!("{red}FAILED: [code={}] {plain}", self.exit_code), bstr::join(" ", self.goal.outputs(job)));
            self.screen.text(&[head.as_bytes(), &outputs, b" \n", &self.goal.texts(job)[1], b"\n"].concat());
            if matches!(failure.end, None | Some(End::Code(0))) {
                printed.extend(format!("{}\n", output::printable(&failure.error.message)).bytes());
            }
            // A note says what tracing may have to do with the failure.
            if !failure.error.notes.is_empty() {
                printed.extend(b"ninja: it was traced, and did what a trace may hinder; OX_TRACE=0 builds without\n");
            }
        }
        if !printed.is_empty() {
            self.screen.text(&if self.screen.has_colour { printed } else { without_colour(&printed) });
        }
    }

    /// Leaves the cursor at the start of a line.
    pub fn close(&mut self) {
        self.screen.take_back();
        self.screen.text(b"");
    }
}
