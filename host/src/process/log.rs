//! A job's output on disk: its stdout, then any stderr below a dividing line. Raw bytes go straight to files.

use crate::error::{Error, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::workspace::{Place, Workspace};
use bstr::{BString, ByteSlice};
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

/// So much of a job's stderr waits in memory. A job in a cluster's queue thus holds one file open, and no more.
const MOST_IN_MEMORY: usize = 64 << 10;

pub struct Log {
    invocation: Arc<Invocation>,
    path: BString,
    file: File,
    /// The stderr so far is what is in `spool`, a file without a name, and then what is in `stderr`.
    spool: Option<File>,
    stderr: Vec<u8>,
    ends_in_line: bool,
    failure: Option<io::Error>,
}

impl Log {
    /// The path of a job's log, from the workspace's root.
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

    pub fn create(invocation: &Arc<Invocation>, job: &str) -> Result<Self> {
        let (invocation, path) = (invocation.clone(), Self::path(job));
        invocation.workspace.claim();
        let file = invocation.workspace.place(&path)?.open_own(Place::create)?;
        // The lock only tells readers that more may come.
        let _ = file.try_lock();
        Ok(Self { invocation, path, file, spool: None, stderr: Vec::new(), ends_in_line: false, failure: None })
    }

    /// The jobs that have a log. A very long id comes back shortened, but still leads to its log.
    pub fn jobs(workspace: &Workspace) -> Result<Vec<String>> {
        let job = |(name, _): (BString, _)| Some(name.to_str().ok()?.strip_suffix(".log")?.replace("%2F", "/"));
        Ok(workspace.list(b".oxymake/logs")?.into_iter().filter_map(job).collect())
    }

    /// Whether some process is still writing this job's log.
    pub fn is_growing(workspace: &Workspace, job: &str) -> bool {
        workspace
            .open_file(&Self::path(job))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// A job's log, in pieces no longer than a line. With `follow`, they end only when the log is complete.
    pub fn read(workspace: &Workspace, job: &str, follow: bool) -> impl Iterator<Item = Vec<u8>> {
        let mut reader = workspace.open_file(&Self::path(job)).map(io::BufReader::new).ok();
        let mut is_growing = follow;
        std::iter::from_fn(move || {
            let mut piece = Vec::new();
            while reader.as_mut()?.take(1 << 16).read_until(b'\n', &mut piece).ok()? == 0 && is_growing {
                is_growing = Self::is_growing(workspace, job);
                std::thread::sleep(std::time::Duration::from_millis(if is_growing { 50 } else { 0 }));
            }
            (!piece.is_empty()).then_some(piece)
        })
    }

    /// A log that cannot be written does not fail its job.
    pub fn write(&mut self, stream: Stream, bytes: &[u8]) {
        let Some(&last) = bytes.last() else { return };
        if stream == Stream::Stdout {
            self.ends_in_line = last != b'\n';
            self.failure = self.file.write_all(bytes).err().or(self.failure.take());
            return;
        }
        self.stderr.extend_from_slice(bytes);
        if self.stderr.len() > MOST_IN_MEMORY {
            self.spool = self.spool.take().or_else(|| {
                let spool = self.invocation.workspace.place(&self.path).ok()?.stage();
                spool.create().ok().filter(|_| spool.remove().is_ok())
            });
            let written = self.spool.as_ref().unwrap_or(&self.file).write_all(&std::mem::take(&mut self.stderr));
            self.failure = written.err().or(self.failure.take());
        }
    }

    /// Completes the file.
    pub fn finish(&mut self) {
        let (spool, rest) = (self.spool.take(), std::mem::take(&mut self.stderr));
        if spool.is_some() || !rest.is_empty() {
            let _ = writeln!(self.file, "{}--- stderr ---", if self.ends_in_line { "\n" } else { "" });
            let copied =
                spool.map_or(Ok(0), |mut spool| spool.rewind().and_then(|()| io::copy(&mut spool, &mut self.file)));
            self.failure = copied.and_then(|_| self.file.write_all(&rest)).err().or(self.failure.take());
        }
        // What is missing may be why the job failed, and so may this.
        if let Some(cause) = self.failure.take() {
            self.invocation.warn(&Error::new(format!("a job's log in `.oxymake/logs` is not complete: {cause}")));
        }
    }

    /// The last lines of a log: at most `lines` of them, from its last few kilobytes.
    pub fn tail(workspace: &Workspace, log: &[u8], lines: usize) -> String {
        let read = || -> io::Result<Vec<u8>> {
            let (mut file, mut end) = (workspace.open_file(log)?, Vec::new());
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
