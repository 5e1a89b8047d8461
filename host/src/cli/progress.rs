//! The live line at the foot of a terminal: how far a run is, and what moves to and from remotes.

use super::output;
use super::words::{count, size, took};
use crate::invocation::{Invocation, Traffic};
use crate::sync::lock;
use console::{Term, style};
use std::io::IsTerminal;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(100);
const WIDEST_BAR: usize = 20;

/// Dropping it takes the line off the screen.
pub struct Progress {
    jobs: Arc<Mutex<Jobs>>,
    /// The thread that draws, which ends once the sender is gone.
    painter: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

#[derive(Default)]
struct Jobs {
    done: usize,
    total: usize,
    running: String,
}

impl Progress {
    /// None where no such line is wanted. If stdout is a pipe, its reader may be writing to the same screen.
    pub fn of_jobs(invocation: &Arc<Invocation>, total: usize) -> Option<Self> {
        if output::is_plain() || !std::io::stdout().is_terminal() || !std::io::stderr().is_terminal() {
            return None;
        }
        let jobs = Arc::new(Mutex::new(Jobs { total, ..Jobs::default() }));
        let (shown, invocation, start) = (jobs.clone(), invocation.clone(), Instant::now());
        let (sender, receiver) = mpsc::channel();
        output::set_live_line(Some(String::new()));
        let paint = move || {
            while receiver.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                let line = lock(&shown).line(&invocation, start.elapsed(), Term::stderr().size().1.into());
                output::set_live_line(Some(line));
            }
        };
        Some(Self { jobs, painter: thread::Builder::new().spawn(paint).ok().map(|thread| (sender, thread)) })
    }

    pub fn of_transfers(invocation: &Arc<Invocation>) -> Option<Self> {
        Self::of_jobs(invocation, 0)
    }

    /// Counts `done` more jobs, and names those that are `running` now.
    pub fn advance(&self, done: usize, running: String) {
        let mut jobs = lock(&self.jobs);
        jobs.done += done;
        jobs.running = running;
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.painter.take() {
            drop(sender);
            let _ = thread.join();
        }
        output::set_live_line(None);
    }
}

impl Jobs {
    fn line(&self, invocation: &Invocation, elapsed: Duration, columns: usize) -> String {
        let mut parts = Vec::new();
        let width = (columns / 4).min(WIDEST_BAR);
        if let Some(filled) = (width * self.done.min(self.total)).checked_div(self.total) {
            let done = style("━".repeat(filled)).cyan().for_stderr();
            let left = style("─".repeat(width - filled)).dim().for_stderr();
            parts.push(format!("{done}{left} {}/{}", self.done, self.total));
        }
        let [settled, expected] =
            [&invocation.traffic.settled, &invocation.traffic.expected].map(|it| it.load(Relaxed));
        if settled < expected {
            parts.push(format!("{} of {} ({}%)", size(settled), size(expected), settled * 100 / expected));
        }
        parts.push(took(elapsed.as_millis() as u64));
        parts.extend(invocation.cancel.is_cancelled().then(|| "stopping".into()));
        parts.extend(transfers(&invocation.traffic));
        parts.push(self.running.replace(['\n', '\t'], " "));
        console::truncate_str(parts.join("  ").trim_end(), columns.saturating_sub(1), "…").into_owned()
    }
}

pub fn print_transfers(invocation: &Invocation) {
    transfers(&invocation.traffic).inspect(|moved| output::line(format_args!("Remote: {moved}.")));
}

/// Such as `2.0 MiB down, 12 B up`, once something has moved.
fn transfers(traffic: &Traffic) -> Option<String> {
    let moved = [(&traffic.received, "down"), (&traffic.sent, "up")].map(|(bytes, way)| (bytes.load(Relaxed), way));
    let mut parts: Vec<_> =
        moved.iter().filter(|(bytes, _)| *bytes > 0).map(|(bytes, way)| format!("{} {way}", size(*bytes))).collect();
    let waiting = traffic.waiting.load(Relaxed);
    parts.extend((waiting > 0).then(|| format!("{} to upload", count(waiting as usize, "result"))));
    (!parts.is_empty()).then(|| parts.join(", "))
}
