//! A job's output on disk: its stdout, then any stderr below a dividing line. Raw bytes go straight to files.

use crate::error::Result;
use crate::key::Digest;
use crate::workspace::{Place, Workspace, path, tree};
use bstr::{BString, ByteSlice};
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

pub struct Log {
    place: Place,
    file: File,
    /// It has a name only while it is being opened.
    stderr: Option<File>,
    ends_in_line: bool,
    is_empty: bool,
    failure: Option<io::Error>,
}

impl Log {
    /// From the workspace's root.
    pub fn path(job: &str) -> BString {
        let name = job.replace('/', "%2F");
        match name.len() {
            0..=200 => format!(".oxymake/logs/{name}.log"),
            _ => format!(
                ".oxymake/logs/{}~{}.log",
                &name[..name.floor_char_boundary(180)],
                Digest::of(job.as_bytes()).short()
            ),
        }
        .into()
    }

    pub fn create(workspace: &Workspace, job: &str) -> Result<Self> {
        workspace.claim();
        let place = workspace.place(&Self::path(job))?;
        let file = place.open_own(Place::create)?;
        // The lock only tells readers that more may come.
        let _ = file.try_lock();
        Ok(Self { file, place, stderr: None, ends_in_line: false, is_empty: true, failure: None })
    }

    /// The jobs that have a log. A very long id comes back shortened, but still leads to its log.
    pub fn jobs() -> Result<Vec<String>> {
        let job = |(name, _): (BString, _)| Some(name.to_str().ok()?.strip_suffix(".log")?.replace("%2F", "/"));
        Ok(tree::list(b".oxymake/logs")?.into_iter().filter_map(job).collect())
    }

    /// Whether some process is still writing this job's log.
    pub fn is_growing(job: &str) -> bool {
        File::open(path::os(&Self::path(job)))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// A job's log, in pieces no longer than a line. With `follow`, they end only when the log is complete.
    pub fn read(job: &str, follow: bool) -> impl Iterator<Item = Vec<u8>> {
        let mut reader = File::open(path::os(&Self::path(job))).map(io::BufReader::new).ok();
        let mut is_growing = follow;
        std::iter::from_fn(move || {
            let mut piece = Vec::new();
            while reader.as_mut()?.take(1 << 16).read_until(b'\n', &mut piece).ok()? == 0 && is_growing {
                is_growing = Self::is_growing(job);
                std::thread::sleep(std::time::Duration::from_millis(if is_growing { 50 } else { 0 }));
            }
            (!piece.is_empty()).then_some(piece)
        })
    }

    /// A log that cannot be written does not fail its job.
    pub fn write(&mut self, stream: Stream, bytes: &[u8]) {
        let Some(&last) = bytes.last() else { return };
        self.is_empty = false;
        if stream == Stream::Stdout {
            self.ends_in_line = last != b'\n';
            self.failure = self.file.write_all(bytes).err().or(self.failure.take());
            return;
        }
        if self.stderr.is_none() {
            let spool = self.place.stage();
            self.stderr = spool.create().ok().filter(|_| spool.remove().is_ok());
        }
        self.failure = self.stderr.as_ref().unwrap_or(&self.file).write_all(bytes).err().or(self.failure.take());
    }

    /// Completes the file, and says whether there is anything in it.
    pub fn finish(&mut self) -> bool {
        if let Some(mut stderr) = self.stderr.take() {
            let _ = writeln!(self.file, "{}--- stderr ---", if self.ends_in_line { "\n" } else { "" });
            let copied = stderr.rewind().and_then(|()| io::copy(&mut stderr, &mut self.file));
            self.failure = copied.err().or(self.failure.take());
        }
        // What is missing may be why the job failed, and so may this.
        if let Some(cause) = self.failure.take() {
            log::warn!("a job's log in `.oxymake/logs` is not complete: {cause}");
        }
        !self.is_empty
    }

    /// The last lines of a log: at most `lines` of them, from its last few kilobytes.
    pub fn tail(log: &[u8], lines: usize) -> String {
        let read = || -> io::Result<Vec<u8>> {
            let (mut file, mut end) = (File::open(path::os(log))?, Vec::new());
            let start = file.metadata()?.len().saturating_sub(lines as u64 * 200);
            file.seek(SeekFrom::Start(start))?;
            file.take(lines as u64 * 200).read_to_end(&mut end)?;
            Ok(end)
        };
        let end = read().unwrap_or_default();
        let all: Vec<_> = ByteSlice::lines(&end[..]).collect();
        bstr::join("\n", &all[all.len().saturating_sub(lines)..]).to_str_lossy().into_owned()
    }
}
