//! Cancelling from another terminal. A run with jobs to do listens on a socket in `.oxymake/runs/`.

use crate::error::{Context, Error, Result};
use crate::workspace::{Place, Workspace, path};
use bstr::{BString, ByteSlice};
use serde::{Deserialize, Serialize};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

const FOLDER: &[u8] = b".oxymake/runs";

/// So many runs may have the same process id, each in a container of its own.
const MOST_NAMESAKES: usize = 100;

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

pub struct CancelSocket {
    listener: UnixListener,
    place: Place,
}

impl CancelSocket {
    /// Where a file system has no sockets, a run can only be signalled.
    pub fn open(workspace: &Workspace) -> Option<Self> {
        let open = || -> Result<Self> {
            // A run that was killed has left its socket behind. One that is alive may be about to listen.
            let is_gone = |id: u32| id == std::process::id() || !crate::sys::is_running(id);
            for (_, socket) in sockets(workspace)?
                .iter()
                .filter(|(id, socket)| is_gone(*id) && matches!(connect(workspace, socket), Ok(None)))
            {
                workspace.place(socket)?.remove()?;
            }
            for number in 0..MOST_NAMESAKES {
                let suffix = if number == 0 { String::new() } else { format!("-{number}") };
                let place = workspace.own_place(format!("runs/{}{suffix}.sock", std::process::id()))?;
                let failed = || format!("cannot listen on `{}`", place.path);
                match UnixListener::bind(workspace.socket_path(&place.path)) {
                    Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                    bound => {
                        let board = Self { listener: bound.context(failed)?, place: place.clone() };
                        return board.listener.set_nonblocking(true).context(failed).map(|()| board);
                    }
                }
            }
            Err(Error::new("every name for this run's socket is taken"))
        };
        open().inspect_err(|error| log::debug!("{error}")).ok()
    }

    /// Serves those who are waiting: `cancel` gives the ids of the jobs that it cancels. Says whether all were selected.
    pub fn answer(&self, cancel: impl Fn(&Selection) -> Vec<String>) -> bool {
        let mut is_over = false;
        for mut asker in self.listener.incoming().map_while(Result::ok) {
            let _ = asker
                .set_read_timeout(Some(Duration::from_secs(1)))
                .and(asker.set_write_timeout(Some(Duration::from_secs(1))));
            let Ok(asked) = serde_json::from_reader::<_, Selection>(&asker) else { continue };
            is_over |= asked.rules.is_empty() && asked.names.is_empty() && asked.tags.is_empty();
            let _ = asker.write_all(&serde_json::to_vec(&cancel(&asked)).unwrap_or_default());
        }
        is_over
    }
}

impl Drop for CancelSocket {
    fn drop(&mut self) {
        let _ = self.place.remove();
    }
}

/// Each with the id of its process. A name is `ID.sock`, or `ID-NUMBER.sock`.
fn sockets(workspace: &Workspace) -> Result<Vec<(u32, BString)>> {
    let socket = |(name, kind): (BString, rustix::fs::FileType)| {
        let stem = name.strip_suffix(b".sock").filter(|_| kind.is_socket())?.to_str().ok()?;
        let (id, number) = stem.split_once('-').unwrap_or((stem, "0"));
        Some((number.parse::<u32>().and(id.parse()).ok()?, path::join(FOLDER, &name)))
    };
    Ok(workspace.list(FOLDER)?.into_iter().filter_map(socket).collect())
}

/// Gives None for the errors that mean that the run is over.
fn unless_over<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use ErrorKind::{BrokenPipe, ConnectionRefused, ConnectionReset, NotConnected, NotFound};
    match result {
        Err(error)
            if matches!(error.kind(), NotFound | ConnectionRefused | ConnectionReset | BrokenPipe | NotConnected) =>
        {
            Ok(None)
        }
        other => other.map(Some),
    }
}

fn connect(workspace: &Workspace, socket: &[u8]) -> io::Result<Option<UnixStream>> {
    unless_over(UnixStream::connect(workspace.socket_path(socket)))
}

/// How many runs are at work. One that cannot be reached, such as another user's, counts.
pub fn live_runs(workspace: &Workspace) -> Result<usize> {
    Ok(sockets(workspace)?.iter().filter(|(_, socket)| !matches!(connect(workspace, socket), Ok(None))).count())
}

/// Asks the workspace's runs, or only that of one process. Gives the jobs that they are cancelling. If a run cannot be
/// asked, the others still are, and then this fails.
pub fn cancel(workspace: &Workspace, selection: &Selection, process: Option<u32>) -> Result<Vec<String>> {
    let ask = |socket: &[u8]| -> io::Result<Vec<String>> {
        let (mut run, mut answer) = (UnixStream::connect(workspace.socket_path(socket))?, Vec::new());
        run.set_read_timeout(Some(Duration::from_secs(10)))?;
        run.write_all(&serde_json::to_vec(selection)?)?;
        run.shutdown(std::net::Shutdown::Write)?;
        // A run that ends before its answer has nothing left to cancel.
        if run.read_to_end(&mut answer)? == 0 { Ok(Vec::new()) } else { Ok(serde_json::from_slice(&answer)?) }
    };
    let (mut cancelled, mut errors) = (Vec::new(), Vec::new());
    for (id, socket) in sockets(workspace)?.into_iter().filter(|(id, _)| process.is_none_or(|process| process == *id)) {
        match unless_over(ask(&socket)).context(|| format!("the run at `{socket}` does not answer")) {
            Ok(jobs) => cancelled.extend(jobs.into_iter().flatten()),
            Err(error) => errors.push(error.hint(format!("`kill {id}` stops it, if its user runs that"))),
        }
    }
    Error::all(errors).map(|()| cancelled)
}
