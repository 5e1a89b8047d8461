//! The workspace's state: what its files held at which stamps, and how each job last ended.
//!
//! Every row is a shortcut or a courtesy. Without them files are hashed again, and the cache still hits.

use super::db::{Access, Batch, Db, Format, Rows};
use super::lock::LockFile;
use super::other_runs::OtherRuns;
use super::table::Table;
use super::{Aspect, JobLocks, Read, Record, boot};
use crate::error::{Context, Result};
use crate::invocation::Invocation;
use crate::key::{Content, Digest, Parts};
use crate::workspace::{Stamp, Workspace};
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// The folder of a workspace's state, from its root.
pub const DEFAULT_STATE: &str = ".oxymake/state";

/// By path: a `FileRow`.
const FILES: u8 = b'f';
/// By job: a `JobRow`.
const JOBS: u8 = b'j';
/// By its id: a bundle of reads.
const BUNDLES: u8 = b'g';
/// By the digest of a question: what an executor answered.
const ANSWERS: u8 = b'a';
/// By path: a `Made`.
const MADE: u8 = b'm';
/// By job: the `Parts` of its last key.
const PARTS: u8 = b'p';
/// By job: its id, from when it starts until it has succeeded.
const UNFINISHED: u8 = b'u';
/// Under the empty key: the boot in which the rows of `FILES` were written, or last doubted.
const BOOT: u8 = b'b';

/// While a file has this stamp, it has this digest.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FileRow {
    pub stamp: Stamp,
    pub digest: Digest,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct JobRow {
    /// A cheap stand-in for the key: a digest of the job's definition and of what it read. It may be `NO_CHECK`.
    pub check: Digest,
    /// The key of the result, or `None` if the result must not be reused.
    pub key: Option<Digest>,
    /// Each output's content, and whether it may be absent. It may if all are plain, so that no link leads to it.
    pub outputs: Vec<(Content, bool)>,
    /// What a traced task wrote.
    pub written: Vec<(BString, Content)>,
    /// The paths that the job read and then changed or removed.
    pub changed: Vec<BString>,
    pub replay: Option<Digest>,
    pub reads: Vec<Read>,
    pub duration_ms: u64,
    /// The `scope` of its record, or `FORGOTTEN`.
    pub scope: String,
    pub is_committed: bool,
    /// For a task whose effect lies outside what `ox` stores: a number that tells its last run from all others. Else zero.
    #[serde(default)]
    pub effect: u64,
    /// For such a task: the sum of those numbers for the tasks that it needs, as they were when it ran.
    #[serde(default)]
    pub effects_before: u64,
    /// The ids of the bundles that hold the first of a loose job's reads. `reads` then has only the rest.
    #[serde(default)]
    pub bundles: Vec<Digest>,
}

impl JobRow {
    /// The `check` of a row that must never pass for up to date by its check alone. No real digest is all zeros.
    pub const NO_CHECK: Digest = Digest([0; 32]);

    /// Takes the place of the scope until the job has a result again. No scope can have this name.
    const FORGOTTEN: &str = "(forgotten)";

    /// The row of a job that must run again. It still tells what the job read and wrote.
    pub fn invalidated(self) -> Self {
        Self { key: None, check: Self::NO_CHECK, ..self }
    }

    /// The row of a job whose result the user had `ox` forget. A remote still has that result, and must not be asked.
    pub fn forgotten(self) -> Self {
        Self { key: None, scope: Self::FORGOTTEN.into(), ..self }
    }

    pub fn is_forgotten(&self) -> bool {
        self.scope == Self::FORGOTTEN
    }

    pub fn of(record: &Record, check: Digest, key: Option<Digest>, reads: Vec<Read>) -> Self {
        let is_plain = record.outputs.iter().all(|output| output.is_plain());
        let outputs = record.outputs.iter().map(|output| (output.content(), is_plain)).collect();
        let written = record.written.iter().map(super::Written::summary).collect();
        let replay = record.replay.map(|(digest, _)| digest);
        Self {
            check,
            key,
            outputs,
            written,
            replay,
            reads,
            duration_ms: record.duration_ms,
            scope: record.scope.clone(),
            is_committed: record.is_committed,
            ..Self::default()
        }
    }

    pub fn first_read(&self, aspect: Aspect) -> Option<&BString> {
        self.reads.iter().find(|read| read.aspect == aspect).map(|read| &read.path)
    }

    /// Whether the result holds only in the workspace that made it, and only while it is the last.
    pub fn is_bound(&self) -> bool {
        self.reads.iter().any(|read| read.aspect.is_binding())
    }

    pub fn files_read(&self) -> impl Iterator<Item = &BString> {
        self.reads.iter().filter(|read| matches!(read.aspect, Aspect::Content | Aspect::Entry)).map(|read| &read.path)
    }
}

/// What `ox` last put at a path. Anything else there is somebody's work.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Made {
    Content(Content),
    /// A digest of stamps, where no content was read.
    Stamps(Digest),
    /// A job was seen to write it. `by` is the digest of that job's identity.
    Traced {
        by: Digest,
        content: Content,
    },
    /// Like `Traced`, but a run may not be able to make it again: the job added to it, or moved a user's file into it.
    Accrued {
        by: Digest,
        content: Content,
    },
}

pub struct State {
    pub other_runs: Arc<OtherRuns>,
    db: Db,
    workspace: Workspace,
    made: OnceLock<Result<Table>>,
    knows_boot: AtomicBool,
}

/// The rows that every run needs, read in bulk and decoded on use.
#[derive(Default)]
pub struct Snapshot {
    files: Table,
    jobs: Table,
    answers: Table,
    bundles: Table,
    doubted_from: Option<i64>,
}

impl Snapshot {
    pub fn is_empty(&self) -> bool {
        self.jobs.rows().next().is_none()
    }

    pub fn file(&self, path: &[u8]) -> Option<FileRow> {
        self.files.get(path).filter(|row: &FileRow| self.doubted_from.is_none_or(|time| row.stamp.ctime < time))
    }

    pub fn job(&self, job: &[u8]) -> Option<JobRow> {
        self.jobs.get(job)
    }

    pub fn bundle(&self, id: &Digest) -> Option<Vec<Read>> {
        self.bundles.get(&id.0)
    }

    /// The path and the aspect of each of a bundle's reads, without a copy. A pair is encoded as a `Read` is.
    pub fn peek_bundle(&self, id: &Digest) -> Vec<(&[u8], Aspect)> {
        self.bundles.get(&id.0).unwrap_or_default()
    }

    /// The ids of the bundles that no row has, and the number of the others.
    pub fn unused_bundles(&self) -> (foldhash::HashSet<&[u8]>, usize) {
        let mut unused: foldhash::HashSet<_> = self.bundles.rows().map(|(id, _)| id).collect();
        let all = unused.len();
        self.rows().take_while(|_| all > 0).flat_map(|row| row.bundles).for_each(|id| _ = unused.remove(&id.0[..]));
        let used = all - unused.len();
        (unused, used)
    }

    pub fn answer<T: for<'de> Deserialize<'de>>(&self, question: &Digest) -> Option<T> {
        self.answers.get(&question.0)
    }

    pub fn answers<T: for<'de> Deserialize<'de>>(&self) -> impl Iterator<Item = T> {
        self.answers.values()
    }

    /// The identities of the jobs that have a last result.
    pub fn identities(&self) -> impl Iterator<Item = &[u8]> {
        self.jobs.rows().map(|(job, _)| job)
    }

    /// The jobs' last results.
    pub fn rows(&self) -> impl Iterator<Item = JobRow> {
        self.jobs.values()
    }

    pub fn keys(&self) -> impl Iterator<Item = Digest> {
        self.rows().filter_map(|row| row.key)
    }
}

/// The time from which on the stamps prove nothing, if they are from an earlier boot.
fn doubted_from(rows: &Rows) -> Result<Option<i64>, rocksdb::Error> {
    if rows.get::<Vec<u8>>(BOOT, b"")?.as_ref() == Some(&*boot::ID) {
        return Ok(None);
    }
    let ctimes = rows.pick(FILES, |_, row: FileRow| Some(row.stamp.ctime))?;
    Ok(Some(boot::doubted_from(ctimes.into_iter())))
}

fn forget_doubted(rows: &Rows) -> Result<(), rocksdb::Error> {
    let (Some(time), mut batch) = (doubted_from(rows)?, Batch::default()) else { return Ok(()) };
    let doubted = rows.pick(FILES, |path, row: FileRow| (row.stamp.ctime >= time).then(|| path.to_vec()))?;
    doubted.iter().for_each(|path| batch.delete(FILES, path));
    batch.put(BOOT, b"", &*boot::ID);
    rows.write(&batch);
    Ok(())
}

/// Changes to write together, with the bundles that their rows need.
#[derive(Clone, Default)]
pub struct Update(Batch, Vec<(Digest, Arc<[Read]>)>);

impl Update {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds changes that are to be made after these.
    pub fn append(&mut self, later: &Self) {
        self.0.append(&later.0);
        self.1.extend_from_slice(&later.1);
    }

    pub fn file(&mut self, path: &[u8], row: &FileRow) {
        self.0.put(FILES, path, row);
    }

    pub fn made(&mut self, path: &[u8], made: Made) {
        self.0.put(MADE, path, &made);
    }

    pub fn answer(&mut self, question: &Digest, answer: &impl Serialize) {
        self.0.put(ANSWERS, &question.0, answer);
    }

    pub fn started(&mut self, job: &[u8], id: &str) {
        self.0.put(UNFINISHED, job, &id);
    }

    pub fn finished(&mut self, job: &[u8]) {
        self.0.delete(UNFINISHED, job);
    }

    pub fn job(&mut self, job: &[u8], row: &JobRow) {
        self.0.put(JOBS, job, row);
    }

    pub fn parts(&mut self, job: &[u8], parts: &Parts) {
        self.0.put(PARTS, job, parts);
    }

    pub fn forget_parts(&mut self, job: &[u8]) {
        self.0.delete(PARTS, job);
    }

    pub fn bundle(&mut self, id: Digest, reads: Arc<[Read]>) {
        self.1.push((id, reads));
    }
}

impl State {
    /// The state is opened on first use. With `Access::Read`, nothing is ever written.
    pub fn new(invocation: Arc<Invocation>, folder: &str, access: Access) -> Self {
        // Several workspaces may name the same folder.
        let workspace = invocation.workspace.clone();
        let dir = match invocation.variables.get("OX_STATE_DIR").filter(|dir| !dir.is_empty()) {
            Some(dir) if folder == DEFAULT_STATE => workspace.os_path(dir).join(Digest::of(&workspace.root).short()),
            Some(dir) => workspace.os_path(dir).join(Digest::of(&workspace.absolute(folder.as_bytes())).short()),
            None => workspace.os_path(folder.as_bytes()),
        };
        let other_runs = Arc::new(OtherRuns::new(workspace.clone()));
        let db = Db::new(invocation, dir, Format("ox-state", 1), access);
        Self { other_runs, db, workspace, made: OnceLock::new(), knows_boot: AtomicBool::new(false) }
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        self.db.with(Access::Read, |rows| {
            let (files, jobs) = (Table::read(&rows, FILES)?, Table::read(&rows, JOBS)?);
            let (answers, bundles) = (Table::read(&rows, ANSWERS)?, Table::read(&rows, BUNDLES)?);
            Ok(Snapshot { files, jobs, answers, bundles, doubted_from: doubted_from(&rows)? })
        })
    }

    /// Whether another process may have written rows that a snapshot lacks.
    pub fn is_shared(&self) -> bool {
        self.db.saw_others()
    }

    fn get<T: for<'de> Deserialize<'de>>(&self, table: u8, key: &[u8]) -> Result<Option<T>> {
        self.db.with(Access::Read, |rows| rows.get(table, key))
    }

    pub fn job(&self, job: &[u8]) -> Result<Option<JobRow>> {
        self.get(JOBS, job)
    }

    pub fn bundle(&self, id: &Digest) -> Result<Option<Vec<Read>>> {
        self.get(BUNDLES, &id.0)
    }

    pub fn is_unfinished(&self, job: &[u8]) -> Result<bool> {
        self.get::<String>(UNFINISHED, job).map(|id| id.is_some())
    }

    /// The paths that `ox` has put in place as declared outputs.
    pub fn outputs(&self) -> Result<Vec<BString>> {
        let output = |path: &[u8], made| matches!(made, Made::Content(_)).then(|| BString::from(path));
        self.db.with(Access::Read, |rows| rows.pick(MADE, output))
    }

    pub fn parts(&self, job: &[u8]) -> Result<Option<Parts>> {
        self.get(PARTS, job)
    }

    pub fn made(&self, path: &[u8]) -> Result<Option<Made>> {
        self.get(MADE, path)
    }

    /// The paths that the job whose identity has this digest was the last to be seen writing.
    pub fn traced_by(&self, jobs: &[Digest]) -> Result<Vec<BString>> {
        let is_own =
            |made: Made| matches!(made, Made::Traced { by, .. } | Made::Accrued { by, .. } if jobs.contains(&by));
        self.db.with(Access::Read, |rows| rows.pick(MADE, |path, made: Made| is_own(made).then(|| BString::from(path))))
    }

    /// Whether `ox` had ever made this path, when this was first asked. Few workflows need to know.
    pub fn ever_made(&self, path: &[u8]) -> Result<bool> {
        let table = self.made.get_or_init(|| self.db.with(Access::Read, |rows| Table::read(&rows, MADE)));
        table.as_ref().map(|table| table.get::<Made>(path).is_some()).map_err(Clone::clone)
    }

    /// The jobs that failed, were stopped or are running, each with its id.
    pub fn unfinished(&self) -> Result<foldhash::HashMap<Vec<u8>, String>> {
        let jobs =
            self.db.with(Access::Read, |rows| rows.pick(UNFINISHED, |job, id: String| Some((job.to_vec(), id))))?;
        Ok(jobs.into_iter().collect())
    }

    pub fn write(&self, update: &Update) -> Result<()> {
        if self.db.access == Access::Read || update.0.is_empty() {
            return Ok(());
        }
        self.workspace.claim();
        self.db
            .with(Access::Write, |rows| {
                if !self.knows_boot.load(Relaxed) {
                    forget_doubted(&rows)?;
                }
                let mut new = Batch::default();
                for (id, reads) in &update.1 {
                    if rows.get::<()>(BUNDLES, &id.0)?.is_none() {
                        new.put(BUNDLES, &id.0, reads);
                    }
                }
                rows.write(&new);
                rows.write(&update.0);
                Ok(true)
            })
            .map(|is_written| _ = self.knows_boot.fetch_or(is_written, Relaxed))
    }

    /// Forgets results and stamps. What `ox` made stays known, so that it is still told from other content.
    pub fn clear(&self) -> Result<()> {
        self.remove(&[FILES, JOBS, ANSWERS, PARTS, BUNDLES], |_, _| true)
    }

    /// Forgets the bundles that no row has, unless they are few beside the others.
    pub fn prune_bundles(&self, snapshot: &Snapshot) -> Result<()> {
        let (unused, used) = snapshot.unused_bundles();
        if unused.len() <= used { Ok(()) } else { self.remove(&[BUNDLES], |_, id| unused.contains(id)) }
    }

    /// Forgets the stamps of files that are gone, and the executors' answers, which are asked for again.
    pub fn prune(&self) -> Result<()> {
        self.remove(&[FILES, ANSWERS], |table, key| {
            table == ANSWERS || self.workspace.stat(key).is_ok_and(|stat| !stat.is_there())
        })
    }

    fn remove(&self, tables: &[u8], is_dead: impl Fn(u8, &[u8]) -> bool) -> Result<()> {
        let mut update = Update::default();
        for &table in tables {
            let mut each = |key: &[u8], _: &[u8]| {
                if is_dead(table, key) {
                    update.0.delete(table, key);
                }
            };
            self.db.with(Access::Read, |rows| rows.scan(table, b"", &mut each))?;
        }
        self.write(&update)
    }

    pub fn job_locks(&self) -> Result<JobLocks> {
        self.workspace.claim();
        let dir = &self.db.dir;
        std::fs::create_dir_all(dir).context(|| format!("cannot make `{}`", self.workspace.shown(dir).display()))?;
        Ok(JobLocks::new(LockFile::open(&self.workspace, &dir.join("jobs"))?, self.other_runs.clone()))
    }

    /// Whether closing the state will take a while.
    pub fn is_untidy(&self) -> bool {
        self.db.is_untidy()
    }

    pub fn close(&self) {
        self.db.close();
    }
}
