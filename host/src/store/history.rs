//! Past runs, one JSON line each. Appending a line needs no database, so a run with nothing to do can afford it.
//!
//! A run that did something also leaves a file of its steps, and its details. Only the latest of those files are kept.

use super::disk;
use super::disk::now;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::key::Digest;
use crate::workspace::{Place, Workspace, path, tree};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

const FILE: &str = "history.jsonl";
const STEPS: &str = "runs";

/// When the history passes this size, its older half is dropped.
const LONGEST: u64 = 1 << 20;

/// The steps of so many runs are kept, as far as they fit in so many bytes. The latest always stay.
const MOST_WITH_STEPS: usize = 50;
const ROOM_FOR_STEPS: u64 = 32 << 20;

/// A staged file of steps that is older than this was left by a run that was killed.
const LONGEST_WRITE: Duration = Duration::from_secs(3600);

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RunEntry {
    pub run_id: String,
    /// When the run started, in seconds since 1970.
    pub started: u64,
    pub duration_ms: u64,
    pub targets: Vec<String>,
    /// The folder in which the user typed the targets, from the workspace's root.
    pub folder: String,
    pub note: Option<String>,
    pub succeeded: usize,
    pub failed: usize,
    pub skipped: usize,
    pub cancelled: usize,
    /// Those of the skipped jobs that came from the cache, and how long they had taken to run.
    pub restored: usize,
    pub saved_ms: u64,
    /// What ended the run, if that was not a job.
    pub error: Option<String>,
}

/// One thing that a run did to a job. A job that was up to date has none, and one that was retried has several.
#[derive(Clone, Serialize, Deserialize)]
pub struct Step {
    pub job_id: String,
    pub rule: String,
    pub outcome: Ending,
    /// When the step began, in microseconds from the start of the run.
    pub start_us: u64,
    pub duration_us: u64,
    /// Why the job was not up to date, or why it was cancelled.
    pub why: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Ran,
    Restored,
    Touched,
    Failed,
    Cancelled,
}

impl Ending {
    pub fn word(self) -> &'static str {
        match self {
            Self::Ran => "ran",
            Self::Restored => "restored",
            Self::Touched => "touched",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

pub struct History<'a>(pub &'a Workspace);

impl History<'_> {
    pub fn append(&self, entry: &RunEntry, steps: &[Step]) -> Result<()> {
        let place = self.0.own_place(FILE)?;
        let failed = || format!("cannot write `{}`", place.path);
        let mut line = serde_json::to_vec(entry).context(failed)?;
        line.push(b'\n');
        let mut file = open_in_turn(&place)?;
        // A full disk may have cut the last line short.
        let gap: &[u8] = if last_byte(&place).is_none_or(|byte| byte == b'\n') { b"" } else { b"\n" };
        file.write_all(&[gap, &line].concat()).context(failed)?;
        if file.metadata().context(failed)?.len() > LONGEST {
            let all = own_file(self.0, FILE)?;
            place.write(all[all.len() / 2..].split_once_str("\n").map_or(&line[..], |(_, newer)| newer))?;
        }
        drop(file);
        if !steps.is_empty() {
            self.make_room()?;
            self.0.own_place(steps_file(entry))?.replace_with(|stage| {
                let mut file = BufWriter::new(stage.create()?);
                serde_json::to_writer(&mut file, steps).context(failed)?;
                file.flush().context(failed)
            })?;
        }
        Ok(())
    }

    /// `append` has made room for these.
    pub fn keep_details(&self, run: &RunEntry, bytes: &[u8]) -> Result<()> {
        self.0.own_place(details_file(run))?.write(bytes)
    }

    pub fn details(&self, run: &RunEntry) -> Result<Vec<u8>> {
        own_file(self.0, &details_file(run))
    }

    /// Has `write` give a graph, unless an earlier run has left it.
    pub fn keep_graph(&self, digest: &Digest, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let place = self.0.own_place(graph_file(digest))?;
        place.touch().or_else(|_| {
            place.replace_with(|stage| {
                let mut file = BufWriter::new(stage.create()?);
                write(&mut file).and_then(|()| file.flush()).context(|| format!("cannot write `{}`", place.path))
            })
        })
    }

    pub fn graph(&self, digest: &Digest) -> Result<Vec<u8>> {
        own_file(self.0, &graph_file(digest))
    }

    fn make_room(&self) -> Result<()> {
        let (mut files, mut size) = (Vec::new(), 0);
        for file in files_of_steps(self.0)? {
            let stamp = self.0.stat(&file)?.stamp;
            files.push((stamp.mtime, stamp.size, file));
        }
        files.sort_by_cached_key(|(time, _, file)| (*time, !file.ends_with(b".json"), file.clone()));
        let mut newer = 0;
        for (_, bytes, file) in files.iter().rev() {
            size += bytes;
            if newer + 1 >= MOST_WITH_STEPS || size > ROOM_FOR_STEPS {
                self.0.place(file)?.remove()?;
            }
            // A run's steps are written before its other files.
            newer += usize::from(file.ends_with(b".json"));
        }
        Ok(())
    }

    /// Reads all runs, oldest first. Lines that are damaged are passed over.
    pub fn read(&self) -> Result<Vec<RunEntry>> {
        Ok(own_file(self.0, FILE)?.lines().filter_map(|line| serde_json::from_slice(line).ok()).collect())
    }

    /// The one run whose id is `id`, or starts with it.
    pub fn find(&self, id: &str) -> Result<RunEntry> {
        let mut runs = self.read()?;
        runs.retain(|run| run.run_id.starts_with(id));
        if let Some(index) = runs.iter().position(|run| run.run_id == id || runs.len() == 1) {
            return Ok(runs.swap_remove(index));
        }
        let error = match runs.len() {
            0 => Error::new(format!("there is no run `{id}`"))
                .hint("`ox history` lists the runs")
                .of_kind(ErrorKind::NotFound),
            _ => Error::invalid(format!("the ids of several runs start with `{id}`")).hint("give more of the id"),
        };
        Err(runs.into_iter().rev().take(10).fold(error, |error, run| error.note(run.run_id)))
    }

    /// A run's steps, in the order in which they ended. It is None if the run had steps that are no longer kept.
    pub fn steps(&self, run: &RunEntry) -> Result<Option<Vec<Step>>> {
        let steps = serde_json::from_slice(&own_file(self.0, &steps_file(run))?).ok();
        Ok(steps.or_else(|| (!run.did_something()).then(Vec::new)))
    }

    pub fn clear(&self) -> Result<()> {
        self.0.own_place(FILE)?.remove()?;
        files_of_steps(self.0)?.iter().try_for_each(|file| self.0.place(file)?.remove())
    }
}

/// Opens the history for appending, once no other run is adding to it or replacing it by its newer half.
fn open_in_turn(place: &Place) -> Result<File> {
    loop {
        let file = place.open_own(Place::append)?;
        // Without locks, the worst is that a line is lost while the file is halved.
        let is_replaced = file.lock().is_ok() && file.metadata().is_ok_and(|metadata| metadata.nlink() == 0);
        if !is_replaced {
            return Ok(file);
        }
    }
}

/// The files of steps and details, and those that a kill left unfinished. Their folder also holds the sockets of live runs.
fn files_of_steps(workspace: &Workspace) -> Result<Vec<BString>> {
    let folder = format!(".oxymake/{STEPS}");
    let own = |(name, _): (BString, _)| {
        let (file, name) = (path::join(folder.as_bytes(), &name), name.to_str().ok()?);
        let is_old = |staged: std::fs::Metadata| now().saturating_sub(disk::modified(&staged)) > LONGEST_WRITE;
        let is_litter = name.starts_with(tree::STAGED) && workspace.os_path(&file).metadata().is_ok_and(is_old);
        let is_own = match name.rsplit_once('.') {
            Some((run, "json" | "details")) => disk::is_number_pair(run),
            Some((digest, "graph")) => Digest::from_hex(digest).is_some(),
            _ => false,
        };
        (is_litter || is_own).then_some(file)
    };
    Ok(workspace.list(folder.as_bytes())?.into_iter().filter_map(own).collect())
}

impl RunEntry {
    /// The note of a session of the Python package. Its targets are the functions that were called.
    pub const OF_CALLS: &str = "import ox";

    pub fn is_of_calls(&self) -> bool {
        self.note.as_deref() == Some(Self::OF_CALLS)
    }

    pub fn did_something(&self) -> bool {
        self.succeeded + self.failed + self.cancelled + self.restored > 0
    }
}

fn last_byte(place: &Place) -> Option<u8> {
    let (mut file, mut byte) = (place.workspace.open_file(&place.path).ok()?, [0]);
    file.seek(SeekFrom::End(-1)).and_then(|_| file.read_exact(&mut byte)).ok().map(|()| byte[0])
}

fn steps_file(run: &RunEntry) -> String {
    format!("{STEPS}/{}.json", run.run_id)
}

fn details_file(run: &RunEntry) -> String {
    format!("{STEPS}/{}.details", run.run_id)
}

fn graph_file(digest: &Digest) -> String {
    format!("{STEPS}/{digest}.graph")
}

/// Reads a file in `.oxymake`. One that does not exist, or whose name a folder has taken, counts as empty.
fn own_file(workspace: &Workspace, name: &str) -> Result<Vec<u8>> {
    match disk::found(workspace.read(format!(".oxymake/{name}").as_bytes())) {
        Err(error) if error.kind() == io::ErrorKind::IsADirectory => Ok(Vec::new()),
        read => read.map(Option::unwrap_or_default).context(|| format!("cannot read `.oxymake/{name}`")),
    }
}
