//! Handing a file or a folder to the user: on stdout, or at a new path.

use crate::cli::output;
use crate::error::{Context, Error, Result};
use crate::key::Digest;
use crate::project::Project;
use crate::store::{Entry, Node};
use crate::workspace::{Kind, Place, Workspace, path};
use bstr::{BString, ByteSlice};

pub fn blob(project: &Project, digest: &Digest) -> Result<BString> {
    let damaged = || Error::new(format!("the cached file {} is damaged", digest.short())).hint("`ox verify` drops it");
    let cache = project.stores.caches.iter().find(|cache| cache.is_intact(digest)).ok_or_else(damaged)?;
    Ok(path::bytes(project.workspace.shown(&cache.blob(digest))).into())
}

fn unpack(project: &Project, entries: &[Entry], stage: &Place) -> Result<()> {
    entries.iter().try_for_each(|entry| match (&entry.node, stage.member(&entry.path)) {
        (Node::File { digest, .. }, member) => member.copy_file(&blob(project, digest)?, entry.mode()),
        (Node::Folder, member) => member.create_folder(),
        (Node::Link(text), member) => member.symlink(text),
        (Node::Special, _) => Ok(()),
    })
}

pub fn deliver(workspace: &Workspace, source: &[u8], target: Option<&BString>) -> Result<()> {
    let stat = workspace.stat(source)?;
    let is_file = stat.kind == Kind::File && !stat.is_link;
    // A blob is read-only, but its copy is the user's.
    let mode = u32::from(stat.mode) | 0o200;
    match target {
        Some(target) if is_file => write_new(workspace, target, |stage| stage.copy_file(source, mode)),
        Some(target) => write_new(workspace, target, |stage| stage.copy_from(source)),
        None if is_file => print(workspace, source),
        None => Err(no_file()),
    }
}

pub fn write_new(workspace: &Workspace, target: &BString, fill: impl FnOnce(&Place) -> Result<()>) -> Result<()> {
    if workspace.os_path(target).symlink_metadata().is_ok() {
        return Err(Error::new(format!("`{target}` exists already")).hint("remove it first, or name another path"));
    }
    workspace.place(target)?.replace_with(fill)
}

pub fn no_file() -> Error {
    Error::new("that is a folder or a link").hint("say where to put it, with `-o PATH`")
}

fn print(workspace: &Workspace, source: &[u8]) -> Result<()> {
    let mut file = workspace.open_file(source).context(|| format!("cannot read `{}`", source.as_bstr()))?;
    output::stdout(|out| std::io::copy(&mut file, out).map(drop));
    Ok(())
}

/// The cache has the blobs of these entries.
pub fn deliver_entries(project: &Project, entries: &[Entry], target: Option<&BString>) -> Result<()> {
    match (target, entries) {
        (Some(target), _) => write_new(&project.workspace, target, |stage| unpack(project, entries, stage)),
        (None, [Entry { node: Node::File { digest, .. }, .. }]) => print(&project.workspace, &blob(project, digest)?),
        (None, _) => Err(no_file()),
    }
}
