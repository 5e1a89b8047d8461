//! The log of what traced commands write, which all runs in a workspace add to.
//!
//! Nobody declares those paths, so no lock keeps two commands apart. The log shows afterwards whether another wrote the
//! same path meanwhile, and what a command had begun to write when `ox` was killed.
//!
//! An entry is the job and the attempt in 16 hex digits each, `+` for a new path or else `=`, the path, and a NUL.

use crate::error::{Context, Result};
use crate::key::Digest;
use crate::workspace::{Place, Workspace};
use bstr::{BString, ByteSlice};
use foldhash::HashSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Seek, SeekFrom, Write};

const NAME: &str = "writes";
const PATH: &str = ".oxymake/writes";

/// From this size on, the log is emptied when no command is running.
const FULL: u64 = 1 << 20;

const DIGITS: usize = 16;

/// One attempt's share of the log.
pub struct WriteLog {
    /// The open log. Its shared lock keeps other runs from emptying it.
    file: File,
    start: u64,
    author: String,
}

fn job_digits(identity: &[u8]) -> String {
    Digest::of(identity).to_string()[..DIGITS].to_owned()
}

/// Calls `see` with each entry's author, whether its path was new, and that path.
fn read(workspace: &Workspace, start: u64, mut see: impl FnMut(&[u8], bool, &[u8])) -> io::Result<()> {
    let mut file = workspace.open_file(PATH.as_bytes())?;
    file.seek(SeekFrom::Start(start))?;
    for entry in BufReader::new(file).split(0) {
        if let Some((author, [mark, path @ ..])) = entry?.split_at_checked(2 * DIGITS) {
            see(author, *mark == b'+', path);
        }
    }
    Ok(())
}

impl WriteLog {
    pub fn open(workspace: &Workspace, identity: &[u8]) -> Result<Self> {
        let file = workspace.own_place(NAME)?.open_own(Place::append)?;
        let join = || {
            if file.metadata()?.len() >= FULL && file.try_lock().is_ok() {
                file.set_len(0)?;
            }
            // Without locks, nobody empties it.
            let _ = file.lock_shared();
            // This ends an entry that a crash has cut short.
            (&file).write_all(b"\0")?;
            file.metadata().map(|found| found.len())
        };
        let start = join().context(|| format!("cannot write `{PATH}`"))?;
        let author = job_digits(identity) + &crate::sys::random_token();
        Ok(Self { file, start, author })
    }

    pub fn add(&self, path: &[u8], is_new: bool) -> io::Result<()> {
        (&self.file).write_all(&[self.author.as_bytes(), if is_new { b"+" } else { b"=" }, path, b"\0"].concat())
    }

    /// The paths that others have written since this was opened, of those that `is_own` picks.
    pub fn written_by_others(&self, workspace: &Workspace, is_own: impl Fn(&[u8]) -> bool) -> io::Result<Vec<BString>> {
        let mut found = HashSet::<BString>::default();
        let see = |author: &[u8], _, path: &[u8]| {
            found.extend((author != self.author.as_bytes() && is_own(path)).then(|| path.into()));
        };
        read(workspace, self.start, see).map(|()| found.into_iter().collect())
    }

    /// The paths that the job's latest attempt made.
    pub fn made_by(workspace: &Workspace, identity: &[u8]) -> Result<Vec<BString>> {
        let (job, mut latest, mut made) = (job_digits(identity), Vec::new(), Vec::new());
        let see = |author: &[u8], is_new: bool, path: &[u8]| {
            if author.starts_with_str(&job) {
                if author != latest {
                    (latest, made) = (author.to_vec(), Vec::new());
                }
                made.extend(is_new.then(|| BString::from(path)));
            }
        };
        match read(workspace, 0, see) {
            Err(error) if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::IsADirectory) => {
                Err(error).context(|| format!("cannot read `{PATH}`"))
            }
            _ => Ok(made),
        }
    }
}
