//! The jobs that are with a scheduler, written down so that a later `ox` finds them.
//!
//! Each has a folder in `.oxymake/submitted/`, which is made before the job is submitted and removed once it can write
//! no more. The script claims its attempt by making the folder `started`, so whoever makes that first has made sure
//! that it never runs, even if its ticket was lost.

use crate::error::{Context, Error, Result};
use crate::graph::Facts;
use crate::key::Digest;
use crate::workspace::{Workspace, path};
use bstr::BString;
use serde::{Deserialize, Serialize};
use std::hash::{BuildHasher, RandomState};
use std::io::{ErrorKind, Write};

const FOLDER: &[u8] = b".oxymake/submitted";
const ENTRY: &[u8] = b"entry.json";

/// One attempt at one job. Only who holds the job's locks may change it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub job: String,
    pub scheduler: String,
    pub identity: BString,
    pub outputs: Vec<BString>,
    /// Names the attempt's own folder, so that a script that starts late never finds a later attempt's files.
    pub token: String,
}

fn folder(identity: &[u8]) -> BString {
    path::join(FOLDER, Digest::of(identity).short().as_bytes())
}

impl Entry {
    pub fn create(workspace: &Workspace, job: Facts, scheduler: &str) -> Result<Self> {
        let entry = Self {
            job: job.id(),
            scheduler: scheduler.into(),
            identity: job.identity().into_owned().into(),
            outputs: job.job.outputs.iter().map(|&output| job.path(output).into()).collect(),
            token: format!("{:016x}", RandomState::new().hash_one(std::process::id())),
        };
        let text = serde_json::to_vec(&entry).map_err(|error| Error::new(error.to_string()))?;
        workspace.claim();
        workspace.place(&path::join(&entry.folder(), ENTRY))?.write(&text)?;
        Ok(entry)
    }

    fn read(workspace: &Workspace, folder: &[u8]) -> Result<Option<Self>> {
        let file = path::join(folder, ENTRY);
        let text = match workspace.read(&file) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => return Ok(None),
            text => text.context(|| format!("cannot read `{file}`"))?,
        };
        let hint = "it stands for a job on a cluster: make sure that none is left there, then remove its folder";
        serde_json::from_slice(&text)
            .map_err(|error| Error::new(format!("cannot read `{file}`: {error}")).hint(hint))
            .map(Some)
    }

    pub fn of(workspace: &Workspace, identity: &[u8]) -> Result<Option<Self>> {
        Self::read(workspace, &folder(identity))
    }

    /// Whether any job has ever been submitted from this workspace.
    pub fn may_exist(workspace: &Workspace) -> bool {
        workspace.stat(FOLDER).map_or(true, |stat| stat.is_there())
    }

    pub fn all(workspace: &Workspace) -> Result<Vec<Self>> {
        let names = workspace.list(FOLDER)?;
        names.iter().filter_map(|(name, _)| Self::read(workspace, &path::join(FOLDER, name)).transpose()).collect()
    }

    pub fn folder(&self) -> BString {
        folder(&self.identity)
    }

    /// One of the attempt's files, from the workspace's root.
    pub fn file(&self, name: &str) -> BString {
        format!("{}/{}/{name}", self.folder(), self.token).into()
    }

    fn text(&self, workspace: &Workspace, name: &str) -> Option<String> {
        String::from_utf8(workspace.read(&self.file(name)).ok()?).ok()
    }

    /// When one of its files was written, by the file system's own clock.
    pub fn time_of(&self, workspace: &Workspace, name: &str) -> Result<i64> {
        Ok(workspace.stat(&self.file(name))?.stamp.ctime)
    }

    pub fn write_script(&self, workspace: &Workspace, text: &[u8]) -> Result<()> {
        let place = workspace.place(&self.file("job.sh"))?;
        // It may hold the values of variables.
        place.create_new(0o700)?.write_all(text).context(|| format!("cannot write `{}`", place.path))
    }

    pub fn ticket(&self, workspace: &Workspace) -> Option<String> {
        self.text(workspace, "ticket")
    }

    pub fn set_ticket(&self, workspace: &Workspace, ticket: &str) -> Result<()> {
        workspace.place(&self.file("ticket"))?.write(ticket.as_bytes())
    }

    /// What a later run must find unchanged to take the attempt over. Without one, none may.
    pub fn seal(&self, workspace: &Workspace) -> Option<Digest> {
        Digest::from_hex(self.text(workspace, "seal")?)
    }

    pub fn set_seal(&self, workspace: &Workspace, seal: Option<Digest>) -> Result<()> {
        let place = workspace.place(&self.file("seal"))?;
        seal.map_or_else(|| place.remove(), |seal| place.write(seal.to_string().as_bytes()))
    }

    /// The command's exit code, once the script has written it down.
    pub fn status(&self, workspace: &Workspace) -> Option<i32> {
        // A network file system shows a new file once its folder is listed.
        let _ = workspace.list(path::split(&self.file("status")).0);
        self.text(workspace, "status")?.trim().parse().ok()
    }

    /// Makes sure that the script never starts. False if it has started already.
    pub fn forestall(&self, workspace: &Workspace) -> bool {
        let claim = std::fs::create_dir(workspace.os_path(&self.file("started")));
        !claim.is_err_and(|error| error.kind() == ErrorKind::AlreadyExists)
    }

    pub fn remove(&self, workspace: &Workspace) -> Result<()> {
        let folder = workspace.place(&self.folder())?;
        folder.member(ENTRY).remove()?;
        // In one step, since a script could start while `started` is gone and its folder is not.
        let _ = folder.member(self.token.as_bytes()).rename_to(&folder.member(b"over"));
        folder.remove()
    }
}
