//! Other processes at work in the same workspace, whatever state they use.
//!
//! The locks here are on the workspace's root folder, which `OX_STATE_DIR` does not move and `rm -r .oxymake` does not
//! remove. A folder takes only shared locks. So each side takes its own, and then looks for the other's.

use super::lock::{Hold, LockFile};
use crate::sync::lock;
use crate::workspace::{Place, Stamp, Workspace};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, Once};

/// Each process adds a byte to this file before its first job, so that it is noticed even after it has ended.
const VISITS: &[u8] = b".oxymake/visits";
const MOST_VISITS: u64 = 4096;

/// A process that runs jobs holds this byte while it lives. Each lock of a job has two of the bytes after it.
const PRESENCE: i64 = 0;

pub struct OtherRuns {
    workspace: Workspace,
    /// The workspace's root folder. If it cannot be opened, only the locks in the state's folder keep runs apart.
    folder: Option<LockFile>,
    /// The stamp that `VISITS` has unless another process has added to it.
    visits: Mutex<Stamp>,
    has_arrived: Once,
    was_seen: AtomicBool,
}

fn visits(workspace: &Workspace) -> Stamp {
    workspace.stat(VISITS).unwrap_or_default().stamp
}

impl OtherRuns {
    /// Begins to watch for others. It writes nothing.
    pub fn new(workspace: Workspace) -> Self {
        let (folder, visits) = (LockFile::of_root(&workspace), Mutex::new(visits(&workspace)));
        let this = Self { workspace, folder, visits, has_arrived: Once::new(), was_seen: AtomicBool::new(false) };
        this.was_seen.store(this.is_present(), SeqCst);
        this
    }

    fn is_present(&self) -> bool {
        self.folder.as_ref().is_some_and(|folder| folder.is_contended(PRESENCE, Hold::Exclusive))
    }

    /// Whether another process may have written to the workspace since this began to watch, or since `forget`.
    pub fn was_seen(&self) -> bool {
        let known = *lock(&self.visits);
        if !self.was_seen.load(SeqCst) && known != visits(&self.workspace) {
            // This process may have been in the middle of its own visit.
            let known = lock(&self.visits);
            self.was_seen.fetch_or(*known != visits(&self.workspace), SeqCst);
        }
        self.was_seen.load(SeqCst)
    }

    /// Starts to watch anew, so that processes that have ended no longer count.
    pub fn forget(&self) {
        *lock(&self.visits) = visits(&self.workspace);
        self.was_seen.store(self.is_present(), SeqCst);
    }

    /// Lets others know of this process. If the file cannot be written, neither can an output.
    fn arrive(&self) {
        self.folder.iter().for_each(|folder| drop(folder.attempt(PRESENCE, Hold::Shared)));
        self.workspace.claim();
        let (mut known, before) = (lock(&self.visits), visits(&self.workspace));
        let is_full = before.size >= MOST_VISITS;
        let open = if is_full { Place::create } else { Place::append };
        let file = self.workspace.place(VISITS).and_then(|at| at.open_own(open));
        let is_written = file.is_ok_and(|mut file| file.write_all(b".").is_ok());
        let (expected, after) = (if is_full { 1 } else { before.size + 1 }, visits(&self.workspace));
        self.was_seen.fetch_or(before != *known || (is_written && after.size != expected) || self.is_present(), SeqCst);
        *known = after;
    }

    /// Takes one of a job's locks, unless another process is in the way. Both may then step back, and try again later.
    pub(super) fn attempt(&self, byte: i64, hold: Hold) -> bool {
        self.has_arrived.call_once(|| self.arrive());
        let Some(folder) = &self.folder else { return true };
        // On a file system without locks, no other process can hold one either.
        let is_held = folder.attempt(place(byte, hold), Hold::Shared).unwrap_or(false);
        let is_blocked = is_held && self.is_contended(byte, hold);
        if is_blocked {
            self.release(byte, hold);
        }
        !is_blocked
    }

    /// Whether another process holds a conflicting lock. A reader conflicts with writers, and a writer with everyone.
    pub(super) fn is_contended(&self, byte: i64, hold: Hold) -> bool {
        let last = place(byte, if hold == Hold::Shared { Hold::Exclusive } else { Hold::Shared });
        let others = place(byte, Hold::Exclusive)..last + 1;
        self.folder.as_ref().is_some_and(|folder| folder.probe(others, Hold::Exclusive).unwrap_or(false))
    }

    pub(super) fn release(&self, byte: i64, hold: Hold) {
        self.folder.iter().for_each(|folder| folder.release(place(byte, hold)));
    }
}

fn place(byte: i64, hold: Hold) -> i64 {
    PRESENCE + 1 + 2 * byte + i64::from(hold == Hold::Shared)
}
