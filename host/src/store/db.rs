//! A database that any number of processes use at once, without a daemon.
//!
//! RocksDB admits one writer, and opening it for writing costs several disk flushes. So every process opens it for
//! reading only, and adds its changes to a journal that all of them follow. Whoever finds the journal long moves it
//! into RocksDB. No lock is held for longer than one such step.

use super::disk::{self, is_absent};
pub use super::journal::Batch;
use super::journal::{Changes, Head, Journal};
use super::lock::{Hold, LockFile};
use super::rocks::{self, Found};
use super::row;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::invocation::Invocation;
use crate::sync::Unpoisoned;
use rocksdb::{DB, ReadOptions};
use serde::Deserialize;
use std::cell::RefCell;
use std::fs;
use std::ops::Bound;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, RwLock};
use std::time::Duration;

/// Each process that opens the database reads the journal, so none leaves it longer than this.
const LONGEST_AT_REST: u64 = 256 << 10;
/// During a run the journal may grow to an eighth of the database, within these bounds.
const LONGEST_IN_USE: (u64, u64) = (4 << 20, 64 << 20);

const UNREADABLE: &str = "check the permissions of its files, and the limit on open files; nothing there was changed";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// What a database holds, and the version of its rows. Its `format` file says both.
pub struct Format(pub &'static str, pub u32);

pub struct Db {
    invocation: Arc<Invocation>,
    /// Absolute.
    pub dir: PathBuf,
    format: Format,
    /// With `Read`, the database is not even repaired or compacted.
    pub access: Access,
    /// The mode of the folder above, if other users are meant to share this.
    shared_mode: Option<u32>,
    /// Whether the user chose the folder above, so that `dir` may have been somebody else's before.
    may_be_taken: bool,
    view: RwLock<View>,
}

struct View {
    open: Option<Open>,
    /// The journal's head, as this process last knew it.
    head: Head,
    saw_others: bool,
}

struct Open {
    journal: Journal,
    /// The rows as they were in the journal's era; none until that has been looked up.
    base: Option<Found>,
    longest: u64,
}

/// An open database. A table is the rows whose keys start with one byte.
pub struct Rows<'a> {
    base: Option<&'a DB>,
    changes: &'a Changes,
    written: &'a RefCell<Batch>,
    /// Whether rows are missing through damage that has not been repaired.
    pub is_partial: bool,
}

impl Rows<'_> {
    /// A row that cannot be decoded counts as absent.
    pub fn get<T: for<'de> Deserialize<'de>>(&self, table: u8, key: &[u8]) -> Result<Option<T>, rocksdb::Error> {
        let key = [&[table], key].concat();
        Ok(match (self.changes.get(&key[..]), self.base) {
            (Some(changed), _) => changed.as_deref().and_then(row::decode),
            (None, Some(base)) => base.get_pinned(key)?.as_deref().and_then(row::decode),
            (None, None) => None,
        })
    }

    /// Calls `each` with the key and the encoded value of every row whose key starts with `prefix`, in order.
    pub fn scan(&self, table: u8, prefix: &[u8], mut each: impl FnMut(&[u8], &[u8])) -> Result<(), rocksdb::Error> {
        let start = [&[table], prefix].concat();
        let changes = self.changes.range::<[u8], _>((Bound::Included(&start[..]), Bound::Unbounded));
        let mut changes = changes.take_while(|(key, _)| key.starts_with(&start)).peekable();
        if let Some(base) = self.base {
            let mut options = ReadOptions::default();
            options.fill_cache(false);
            options.set_iterate_range(rocksdb::PrefixRange(&start[..]));
            let mut rows = base.raw_iterator_opt(options);
            rows.seek(&start);
            while let Some((key, value)) = rows.item() {
                let mut is_changed = false;
                while let Some((changed, value)) = changes.next_if(|(changed, _)| &changed[..] <= key) {
                    is_changed = **changed == *key;
                    value.iter().for_each(|value| each(&changed[1..], value));
                }
                if !is_changed {
                    each(&key[1..], value);
                }
                rows.next();
            }
            rows.status()?;
        }
        changes.for_each(|(key, value)| value.iter().for_each(|value| each(&key[1..], value)));
        Ok(())
    }

    /// Decodes every row of a table, and collects the values that `pick` gives for them.
    pub fn pick<R: for<'de> Deserialize<'de>, T>(
        &self,
        table: u8,
        pick: impl Fn(&[u8], R) -> Option<T>,
    ) -> Result<Vec<T>, rocksdb::Error> {
        let mut picked = Vec::new();
        self.scan(table, b"", |key, value| picked.extend(row::decode(value).and_then(|row| pick(key, row))))?;
        Ok(picked)
    }

    /// Adds changes to the journal when the closure of `Db::with` returns. They are dropped without `Access::Write`.
    pub fn write(&self, batch: &Batch) {
        self.written.borrow_mut().append(batch);
    }
}

impl Db {
    /// The database is opened on first use.
    pub fn new(invocation: Arc<Invocation>, dir: PathBuf, format: Format, access: Access) -> Self {
        // Without a head, any frame that is found later counts as another process's.
        let head = fs::File::open(dir.join("journal")).and_then(|file| Head::of(&file)).unwrap_or_default();
        let view = RwLock::new(View { open: None, head, saw_others: false });
        Self { invocation, dir, format, access, shared_mode: None, may_be_taken: false, view }
    }

    /// Makes the database refuse a folder that holds somebody else's files and no database. Its own get `shared_mode`.
    pub fn among_users_files(mut self, shared_mode: Option<u32>) -> Self {
        self.may_be_taken = !self.dir.starts_with(self.invocation.workspace.os_path(b".oxymake"));
        self.shared_mode = shared_mode;
        self
    }

    /// Runs `act` on the rows as they are now. With `Access::Write`, nobody else writes meanwhile. Reading a database
    /// that does not exist, or is damaged, gives the default. One that cannot be opened is an error.
    pub fn with<T: Default>(&self, access: Access, act: impl FnOnce(Rows) -> Result<T, rocksdb::Error>) -> Result<T> {
        let written = RefCell::default();
        let outcome = if access == Access::Read {
            let view = self.current()?;
            view.open.as_ref().map_or_else(|| Ok(T::default()), |open| act(open.rows(&written)))
        } else {
            self.in_turn(&mut self.view.write().unpoisoned(), Hold::Exclusive, |open| {
                let outcome = act(open.rows(&written));
                if !written.borrow().is_empty() {
                    open.journal.append(written.take()).context(|| self.failed())?;
                }
                if open.journal.length > open.longest {
                    self.try_fold(open);
                }
                Ok(outcome)
            })?
        };
        match outcome {
            Err(error) if error.kind() == rocksdb::ErrorKind::Corruption => {
                rocks::mark_damaged(&self.dir, &error);
                self.view.write().unpoisoned().open = None;
                Ok(T::default())
            }
            other => other.context(|| self.failed()).map_err(|error| error.of_kind(ErrorKind::Io)),
        }
    }

    fn shown(&self) -> &Path {
        self.invocation.workspace.shown(&self.dir)
    }

    fn failed(&self) -> String {
        format!("cannot use the database `{}`", self.shown().display())
    }

    /// Brings the view up to date with what any process has written, and returns it.
    fn current(&self) -> Result<std::sync::RwLockReadGuard<'_, View>> {
        let is_current = |view: &View| match &view.open {
            Some(open) => open.base.is_some() && open.journal.peek().is_ok_and(|head| head == open.journal.head),
            None => is_absent(&self.dir.join("journal")) && is_absent(&self.dir.join("CURRENT")),
        };
        let view = self.view.read().unpoisoned();
        if is_current(&view) {
            return Ok(view);
        }
        drop(view);
        let mut view = self.view.write().unpoisoned();
        let is_damaged = self.in_turn(&mut view, Hold::Shared, |open| Ok(open.is_damaged()))?;
        if is_damaged && self.access == Access::Write {
            // What cannot be repaired now can still be read, in part.
            let _ = self.in_turn(&mut view, Hold::Exclusive, |_| Ok(()));
        }
        Ok(std::sync::RwLockWriteGuard::downgrade(view))
    }

    /// Takes the journal's lock, catches up, and acts. An exclusive turn repairs the database first.
    fn in_turn<T>(&self, view: &mut View, hold: Hold, act: impl FnOnce(&mut Open) -> Result<T>) -> Result<T> {
        let open = match &mut view.open {
            Some(open) => open,
            closed => closed.insert(Open { journal: Journal::new(self.lock_file()?), base: None, longest: 0 }),
        };
        open.journal.lock(hold)?;
        let turn = || {
            let head = open.journal.peek().context(|| self.failed())?;
            view.saw_others |= head != view.head;
            if head != open.journal.head {
                open.base.take_if(|_| head.era != open.journal.head.era);
                open.journal.follow(head).context(|| self.failed())?;
            }
            self.look_up_base(open)?;
            if hold == Hold::Exclusive && open.is_damaged() && open.longest < u64::MAX {
                self.try_fold(open);
                self.look_up_base(open)?;
            }
            act(open)
        };
        let outcome = { turn }();
        open.journal.unlock();
        view.head = open.journal.head;
        outcome
    }

    fn look_up_base(&self, open: &mut Open) -> Result<()> {
        if open.base.is_none() {
            let found = rocks::open(&self.dir).context(|| self.failed());
            let base = open.base.insert(found.map_err(|error| error.hint(UNREADABLE).or_kind(ErrorKind::Io))?);
            let size = if let Found::Rows(rows) = base { rocks::size(rows) } else { 0 };
            open.longest = (size / 8).clamp(LONGEST_IN_USE.0, LONGEST_IN_USE.1);
        }
        Ok(())
    }

    /// If folding fails, as on a full disk, the rows stay in the journal, and this process does not try again.
    fn try_fold(&self, open: &mut Open) {
        if let Err(error) = self.fold(open, false) {
            log::debug!("{}: {error}", self.failed());
            open.longest = u64::MAX;
        }
    }

    /// Moves the journal into RocksDB, which also repairs both.
    fn fold(&self, open: &mut Open, compacts: bool) -> Result<(), Box<dyn std::error::Error>> {
        // The loss is dated before its traces go; see `complete_since`.
        if open.is_damaged() {
            self.write_format()?;
        }
        let moved = rocks::take_in(&self.dir, &open.journal.changes, compacts);
        self.share();
        let damage = moved?.or(open.loss().map(Into::into));
        if damage.is_some() {
            self.write_format()?;
        }
        open.journal.empty()?;
        open.base = None;
        if let Some(cause) = damage {
            self.invocation.warn(&Error::damaged(format!(
                "the database `{}` was damaged, and is rebuilt: {cause}",
                self.shown().display()
            )));
        }
        Ok(())
    }

    /// Gives back the room of deleted rows, and that of a RocksDB that was set aside.
    pub fn compact(&self) -> Result<()> {
        self.in_turn(&mut self.view.write().unpoisoned(), Hold::Exclusive, |open| {
            let aside = self.dir.join(rocks::SET_ASIDE);
            disk::found(fs::remove_dir_all(&aside))
                .context(|| format!("cannot remove `{}`", self.shown().join(rocks::SET_ASIDE).display()))?;
            self.fold(open, true).context(|| self.failed()).map_err(|error| error.or_kind(ErrorKind::Io))
        })
    }

    /// The size that `du` reports for the database's folder.
    pub fn disk_size(&self) -> Result<u64> {
        disk::usage(&self.dir).context(|| self.failed())
    }

    /// When the database was begun, or last lost rows through damage: the time at which `format` was written.
    pub fn complete_since(&self) -> Duration {
        self.dir.join("format").metadata().map_or(Duration::MAX, |format| disk::modified(&format))
    }

    /// The journal's file, which is made if need be. The bytes from 1 on are free for other locks.
    pub fn lock_file(&self) -> Result<LockFile> {
        let stated = self.read_format().context(|| self.failed()).map_err(|error| error.hint(UNREADABLE))?;
        match &stated {
            Some(stated) if stated.starts_with(self.format.0) => self.check_stated(stated)?,
            _ => self.check_folder()?,
        }
        if stated.is_none() && self.access == Access::Write {
            fs::create_dir_all(&self.dir).and_then(|()| self.write_format()).context(|| self.failed())?;
        }
        let file = LockFile::open(&self.invocation.workspace, &self.dir.join("journal"))?;
        self.share();
        Ok(file)
    }

    /// Refuses a folder that has no sound `format` and is somebody else's. RocksDB would delete files there by their names.
    fn check_folder(&self) -> Result<()> {
        let entries = disk::entries(&self.dir).context(|| self.failed())?;
        // Another process may be making the database right now, and writes `format` first.
        let is_begun = self.read_format().context(|| self.failed())?.is_some_and(|stated| {
            stated.starts_with(self.format.0)
                || (stated.is_empty() && entries.iter().all(|entry| is_own(entry) && entry.path().is_file()))
        });
        if !self.may_be_taken || entries.is_empty() || is_begun || Head::opens(&self.dir.join("journal")) {
            return Ok(());
        }
        let error = Error::invalid(format!("`{}` holds files that ox did not make", self.shown().display()));
        Err(error.hint("move them, or give the cache a folder of its own"))
    }

    fn write_format(&self) -> std::io::Result<()> {
        let (Format(name, version), file) = (&self.format, self.dir.join("format"));
        if file.is_dir() {
            fs::remove_dir_all(&file)?;
        }
        fs::write(file, format!("{name} {version}\n"))
    }

    fn read_format(&self) -> std::io::Result<Option<String>> {
        match disk::found(fs::read(self.dir.join("format"))) {
            Err(error) if error.kind() == std::io::ErrorKind::IsADirectory => Ok(None),
            stated => Ok(stated?.map(|bytes| String::from_utf8_lossy(&bytes).into_owned())),
        }
    }

    /// Refuses a database that a later `ox` wrote. One whose format cannot be read is refused when it is opened.
    pub fn check_format(&self) -> Result<()> {
        self.read_format().ok().flatten().map_or(Ok(()), |stated| self.check_stated(&stated))
    }

    fn check_stated(&self, stated: &str) -> Result<()> {
        let Format(name, version) = self.format;
        match stated.strip_prefix(name).and_then(|rest| rest.trim().parse::<u32>().ok()) {
            Some(found) if found > version => {
                let dir = self.shown().display();
                let what = format!("`{dir}` has the format `{name} {found}`, and this ox reads `{name} {version}`");
                Err(Error::new(what).hint("upgrade ox; nothing there was changed").of_kind(ErrorKind::Unsupported))
            }
            _ => Ok(()),
        }
    }

    /// Whether another process has written since this one began, or that cannot be ruled out.
    pub fn saw_others(&self) -> bool {
        let knows_others = self.view.read().unpoisoned().saw_others;
        knows_others || !self.current().is_ok_and(|view| !view.saw_others)
    }

    /// Whether closing the database will move its journal into RocksDB, which takes a while.
    pub fn is_untidy(&self) -> bool {
        self.access == Access::Write && self.view.read().unpoisoned().open.as_ref().is_some_and(Open::is_untidy)
    }

    pub fn close(&self) {
        if self.is_untidy() {
            let mut view = self.view.write().unpoisoned();
            let _ = self.in_turn(&mut view, Hold::Exclusive, |open| Ok(open.is_untidy().then(|| self.try_fold(open))));
        }
    }

    /// Gives the shared mode to RocksDB's files, which it makes private. Other users have done so for their own files.
    fn share(&self) {
        let Some(mode) = self.shared_mode else { return };
        let _ = fs::set_permissions(&self.dir, fs::Permissions::from_mode(mode));
        for entry in disk::entries(&self.dir).unwrap_or_default().iter().filter(|entry| is_own(entry)) {
            let mode = if entry.file_type().is_ok_and(|kind| kind.is_dir()) { mode } else { mode & 0o666 };
            let _ = fs::set_permissions(entry.path(), fs::Permissions::from_mode(mode));
        }
    }
}

/// Whether a database gives a file such a name.
fn is_own(entry: &fs::DirEntry) -> bool {
    let name = entry.file_name();
    rocks::is_own(&name) || name == "journal" || name == "format"
}

impl Drop for Db {
    fn drop(&mut self) {
        self.close();
    }
}

impl Open {
    fn rows<'a>(&'a self, written: &'a RefCell<Batch>) -> Rows<'a> {
        let base = if let Some(Found::Rows(rows)) = &self.base { Some(rows) } else { None };
        Rows { base, changes: &self.journal.changes, written, is_partial: self.is_damaged() }
    }

    fn is_damaged(&self) -> bool {
        self.loss().is_some() || matches!(self.base, Some(Found::Damage))
    }

    /// Says which rows are lost. A journal has a head before RocksDB exists, and its second era begins after that.
    fn loss(&self) -> Option<&'static str> {
        match (&self.base, self.journal.head.era) {
            _ if self.journal.is_damaged() => Some("its latest changes are lost"),
            (Some(Found::Rows(_)), 0) => Some("its journal is lost"),
            (Some(Found::Nothing), 2..) => Some("its earlier rows are lost"),
            _ => None,
        }
    }

    fn is_untidy(&self) -> bool {
        self.journal.length > if matches!(self.base, Some(Found::Nothing)) { 0 } else { LONGEST_AT_REST }
    }
}
