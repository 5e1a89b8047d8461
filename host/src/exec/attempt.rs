//! The attempts that are with a scheduler, written down so that a later `ox` finds them.
//!
//! Each has a folder in `.oxymake/submitted/`, which is made before the job is submitted and removed once it can write
//! no more. The script claims its attempt by making the folder `started`, so whoever makes that first has made sure
//! that the script never runs, even if its ticket was lost.

use crate::action::Job;
use crate::error::{Context, Error, Result};
use crate::invocation::Invocation;
use crate::key::Digest;
use crate::workspace::{Workspace, path};
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::io::{ErrorKind, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;

pub(super) const FOLDER: &[u8] = b".oxymake/submitted";
const ENTRY: &[u8] = b"entry.json";

/// What `entry.json` holds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Description {
    pub job: String,
    pub scheduler: String,
    pub identity: BString,
    pub outputs: Vec<BString>,
    /// Names the attempt's own folder, so that a script that starts late never finds a later attempt's files.
    pub token: String,
}

/// One attempt at one job. Only the holder of the job's locks may change it.
#[derive(Clone)]
pub struct Attempt(Arc<(Description, Arc<Invocation>)>);

impl std::ops::Deref for Attempt {
    type Target = Description;

    fn deref(&self) -> &Description {
        &self.0.0
    }
}

fn folder(identity: &[u8]) -> BString {
    path::join(FOLDER, Digest::of(identity).short().as_bytes())
}

impl Attempt {
    pub(super) fn create(invocation: &Arc<Invocation>, job: Job, scheduler: &str) -> Result<Self> {
        let description = Description {
            job: job.id(),
            scheduler: scheduler.into(),
            identity: job.identity().into_owned().into(),
            outputs: job.outputs().map(BString::from).collect(),
            token: crate::sys::random_token(),
        };
        let text = serde_json::to_vec(&description).map_err(|error| Error::new(error.to_string()))?;
        invocation.workspace.claim();
        invocation.workspace.place(&path::join(&folder(&description.identity), ENTRY))?.write(&text)?;
        Ok(Self(Arc::new((description, invocation.clone()))))
    }

    fn read(invocation: &Arc<Invocation>, folder: &[u8]) -> Result<Option<Self>> {
        let file = path::join(folder, ENTRY);
        let text = match std::fs::read(invocation.workspace.os_path(&file)) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
            text => text.context(|| format!("cannot read `{file}`"))?,
        };
        let hint = "it stands for a job on a cluster: make sure that none is left there, then remove its folder";
        let unreadable = |error| Error::new(format!("cannot read `{file}`: {error}")).hint(hint);
        Ok(Some(Self(Arc::new((serde_json::from_slice(&text).map_err(unreadable)?, invocation.clone())))))
    }

    pub(super) fn of(invocation: &Arc<Invocation>, identity: &[u8]) -> Result<Option<Self>> {
        Self::read(invocation, &folder(identity))
    }

    pub(super) fn may_exist(workspace: &Workspace) -> bool {
        workspace.stat(FOLDER).map_or(true, |stat| stat.is_there())
    }

    pub(super) fn all(invocation: &Arc<Invocation>) -> Result<Vec<Self>> {
        let names = invocation.workspace.list(FOLDER)?;
        names.iter().filter_map(|(name, _)| Self::read(invocation, &path::join(FOLDER, name)).transpose()).collect()
    }

    fn workspace(&self) -> &Workspace {
        &self.0.1.workspace
    }

    pub(super) fn folder(&self) -> BString {
        folder(&self.identity)
    }

    /// One of the attempt's files, from the workspace's root.
    pub(super) fn file(&self, name: &str) -> BString {
        format!("{}/{}/{name}", self.folder(), self.token).into()
    }

    pub(super) fn os_path(&self, name: &str) -> PathBuf {
        self.workspace().os_path(&self.file(name))
    }

    fn text(&self, name: &str) -> Option<String> {
        std::fs::read_to_string(self.os_path(name)).ok()
    }

    /// When one of its files was written, by the file system's own clock.
    pub(super) fn time_of(&self, name: &str) -> Result<i64> {
        Ok(self.workspace().stat(&self.file(name))?.stamp.ctime)
    }

    pub fn submitted_at(&self) -> Result<i64> {
        self.time_of("job.sh")
    }

    pub(super) fn write_script(&self, text: &[u8]) -> Result<()> {
        let place = self.workspace().place(&self.file("job.sh"))?;
        // Only its owner may read it, since it may hold the values of variables.
        place.create_new(0o700)?.write_all(text).context(|| format!("cannot write `{}`", place.path))
    }

    /// The name that the scheduler gave it.
    pub(super) fn ticket(&self) -> Option<String> {
        self.text("ticket")
    }

    pub(super) fn set_ticket(&self, ticket: &str) -> Result<()> {
        self.workspace().place(&self.file("ticket"))?.write(ticket.as_bytes())
    }

    /// See `Handover::seal`.
    pub fn seal(&self) -> Option<Digest> {
        Digest::from_hex(self.text("seal")?)
    }

    pub fn set_seal(&self, seal: Option<Digest>) -> Result<()> {
        let place = self.workspace().place(&self.file("seal"))?;
        seal.map_or_else(|| place.remove(), |seal| place.write(seal.to_string().as_bytes()))
    }

    /// The command's exit code, once the script has written it down.
    pub(super) fn status(&self) -> Option<i32> {
        // A network file system shows a new file once its folder is listed.
        let _ = self.workspace().list(path::split(&self.file("status")).0);
        self.text("status")?.trim().parse().ok()
    }

    /// Whether the script has begun, or has been kept from it.
    pub(super) fn has_started(&self) -> bool {
        self.os_path("started").exists()
    }

    /// Asks the script of its group, if it has one, to end it.
    pub(super) fn ask_to_stop(&self) {
        let _ = std::fs::write(self.os_path("stop"), "");
    }

    /// The attempt at the job with this id that is with a scheduler now.
    pub fn of_job(invocation: &Arc<Invocation>, job: &str) -> Option<Self> {
        Self::all(invocation).ok()?.into_iter().find(|attempt| attempt.job == job)
    }

    /// What it has printed, in pieces as they come. They end with it, or once `goes_on` says no. There are none if it
    /// was gone before its files could be opened.
    pub fn output(&self, goes_on: impl Fn() -> bool) -> impl Iterator<Item = Vec<u8>> {
        let (mut files, mut is_open) = ([("stdout", None), ("stderr", None)], true);
        std::iter::from_fn(move || {
            loop {
                for (name, file) in &mut files {
                    *file = file.take().or_else(|| std::fs::File::open(self.os_path(name)).ok());
                    let mut piece = Vec::new();
                    if file
                        .as_ref()
                        .is_some_and(|file| file.take(1 << 16).read_to_end(&mut piece).is_ok_and(|size| size > 0))
                    {
                        return Some(piece);
                    }
                }
                if !is_open {
                    return None;
                }
                is_open = goes_on() && self.status().is_none() && self.os_path("job.sh").exists();
                std::thread::sleep(std::time::Duration::from_millis(if is_open { 100 } else { 0 }));
            }
        })
    }

    /// Makes sure that the script never starts. Gives false if it has started already.
    pub(super) fn prevent_start(&self) -> bool {
        !std::fs::create_dir(self.os_path("started")).is_err_and(|error| error.kind() == ErrorKind::AlreadyExists)
    }

    pub(super) fn remove(&self) -> Result<()> {
        let folder = self.workspace().place(&self.folder())?;
        folder.member(ENTRY).remove()?;
        // The attempt's folder goes in one step, since a script could start while `started` is gone and that is not.
        let _ = folder.member(self.token.as_bytes()).rename_to(&folder.member(b"over"));
        folder.remove()
    }
}
