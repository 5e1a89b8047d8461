//! Cancelling from another terminal. A run with jobs to do listens on a socket in `.oxymake/runs/`.

use super::Status;
use crate::engine::round::Round;
use crate::graph::RulePattern;
use crate::workspace::{Place, Workspace, path, tree};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::io::Write;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const FOLDER: &[u8] = b".oxymake/runs";

/// The jobs to cancel: those with all of `tags`, among the named ones if any are named.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Selection {
    pub rules: Vec<String>,
    /// Job ids and outputs.
    pub names: Vec<BString>,
    pub tags: Vec<(String, String)>,
    /// The asker's folder, from the workspace's root.
    pub start: BString,
}

pub struct Switchboard {
    listener: UnixListener,
    place: Place,
}

impl Switchboard {
    /// Where a file system has no sockets, a run can only be signalled.
    pub fn open(workspace: &Workspace) -> Option<Self> {
        let place = workspace.own_place(format!("runs/{}.sock", std::process::id())).ok()?;
        place.remove().ok()?;
        // A run that was killed has left its socket behind.
        for (_, socket) in sockets()
            .filter(|(id, socket)| !path::os(format!("/proc/{id}").as_bytes()).exists() && connect(socket).is_none())
        {
            let _ = workspace.place(&socket).and_then(|socket| socket.remove());
        }
        let listener = UnixListener::bind(path::os(&place.path)).ok()?;
        listener.set_nonblocking(true).ok()?;
        Some(Self { listener, place })
    }

    /// Serves those who are waiting. Says whether the whole run was cancelled.
    pub fn answer(&self, round: &Round, statuses: &[Status]) -> bool {
        let mut is_over = false;
        for mut asker in self.listener.incoming().map_while(Result::ok) {
            let _ = asker
                .set_read_timeout(Some(Duration::from_secs(1)))
                .and(asker.set_write_timeout(Some(Duration::from_secs(1))));
            let Ok(Selection { rules, names, tags, start }) = serde_json::from_reader(&asker) else { continue };
            let (project, graph) = (round.run.project, round.graph);
            let mut marks = vec![rules.is_empty() && names.is_empty(); graph.jobs.len()];
            for pattern in rules.chunks(1).filter_map(|rule| RulePattern::new(&project.workflow, rule).ok()) {
                marks.iter_mut().zip(pattern.marks(graph)).for_each(|(mark, is_named)| *mark |= is_named);
            }
            let named = names
                .iter()
                .filter_map(|name| graph.find(&project.workflow, &project.workspace.root, &start, name).ok());
            named.flatten().for_each(|job| marks[job.index()] = true);
            is_over |= rules.is_empty() && names.is_empty() && tags.is_empty();

            let open = graph
                .ids()
                .filter(|job| marks[job.index()] && statuses[job.index()] == Status::Open)
                .map(|job| round.facts(job));
            let chosen: Vec<_> =
                open.filter(|job| tags.iter().all(|(name, value)| job.tags().get(name) == Some(value))).collect();
            chosen.iter().for_each(|job| round.cancelled[job.index.index()].store(true, Relaxed));
            let ids: Vec<_> = chosen.iter().map(|job| job.id()).collect();
            let _ = asker.write_all(&serde_json::to_vec(&ids).unwrap_or_default());
        }
        is_over
    }
}

impl Drop for Switchboard {
    fn drop(&mut self) {
        let _ = self.place.remove();
    }
}

/// Each with the id of its process.
fn sockets() -> impl Iterator<Item = (u32, BString)> {
    let socket = |(name, _): (BString, _)| {
        Some((name.strip_suffix(b".sock")?.to_str().ok()?.parse().ok()?, path::join(FOLDER, &name)))
    };
    tree::list(FOLDER).unwrap_or_default().into_iter().filter_map(socket)
}

fn connect(socket: &[u8]) -> Option<UnixStream> {
    UnixStream::connect(path::os(socket)).ok()
}

/// Each live run's process id, with a line to it.
fn runs() -> impl Iterator<Item = (u32, UnixStream)> {
    sockets().filter_map(|(id, socket)| Some((id, connect(&socket)?)))
}

pub fn live_runs() -> usize {
    runs().count()
}

/// Asks the workspace's runs, or only that of one process. Gives the jobs that they are cancelling.
pub fn cancel(selection: &Selection, process: Option<u32>) -> Vec<String> {
    let ask = |(_, mut run): (u32, UnixStream)| {
        run.set_read_timeout(Some(Duration::from_secs(10))).ok()?;
        run.write_all(&serde_json::to_vec(selection).ok()?).ok()?;
        run.shutdown(std::net::Shutdown::Write).ok()?;
        serde_json::from_reader::<_, Vec<String>>(std::io::BufReader::new(run)).ok()
    };
    runs().filter(|(id, _)| process.is_none_or(|process| process == *id)).filter_map(ask).flatten().collect()
}
