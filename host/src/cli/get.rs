//! `ox get`: a cached file or tree, or rescued content.

use super::flags::{WorkflowArgs, bytes};
use super::{describe, output};
use crate::error::{Context, Error, Result};
use crate::key::Digest;
use crate::project::{Project, Stored};
use crate::store::{Access, Entry, Node, Record, Rescue};
use crate::workspace::{Kind, Place, Workspace, path};
use bstr::{BString, ByteSlice};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// An output, a job's id, or the start of a key or a digest; add ~1 for the result before it
    #[arg(value_name = "RESULT", value_parser = bytes())]
    name: BString,
    /// Write it to this new file or folder, instead of to stdout
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    #[command(flatten)]
    workflow: WorkflowArgs,
}

enum Source {
    /// Rescued content, or a blob.
    Path(BString),
    /// An output of a result, or something inside one: first itself, as `.`, and then its members.
    Recorded(Box<Record>, Vec<Entry>),
}

pub fn run(args: Args) -> Result<()> {
    let location = args.workflow.file.locate()?;
    let (workspace, target) = (location.workspace.clone(), args.output.as_ref().map(|typed| location.resolve(typed)));
    let name = &args.name[..];
    let prefix = crate::project::hex_prefix(name);
    let rescued =
        prefix.as_ref().map(|prefix| Rescue::new(&location.invocation).find(prefix)).transpose()?.unwrap_or_default();
    // Only the workflow knows where the caches are, but rescued content must not depend on its being sound.
    let project = match (args.workflow.open_cache_at(location.clone(), Access::Read), &rescued[..]) {
        (Err(_), [(digest, only)]) => return deliver(&workspace, &checked(&workspace, digest, only)?, target.as_ref()),
        (project, _) => project?,
    };
    let (record, entries) = match find(&project, name, prefix.as_deref(), rescued)? {
        Source::Path(source) => return deliver(&workspace, &source, target.as_ref()),
        Source::Recorded(record, entries) => (record, entries),
    };
    let is_lacking = |entry: &Entry| match entry.node {
        Node::File { digest, .. } => !project.stores.caches.iter().any(|cache| cache.has_blob(&digest)),
        _ => false,
    };
    let mut downloader = None;
    if entries.iter().any(is_lacking) {
        let writer = args.workflow.open_cache_at(location, Access::Write)?;
        if writer.stores.remotes.is_empty() || !writer.download(&record)? {
            let error = Error::new(format!("the cache has the record of `{}`, but not its files", name.as_bstr()));
            return Err(
                error.hint(format!("they were not kept, or were lost; `ox run {}` makes them again", record.job))
            );
        }
        downloader = Some(writer);
    }
    match (&target, &entries[..]) {
        (Some(target), _) => write_new(&workspace, target, |stage| unpack(&project, &entries, stage))?,
        (None, [Entry { node: Node::File { digest, .. }, .. }]) => print(&workspace, &blob(&project, digest)?)?,
        (None, _) => return Err(no_file()),
    }
    downloader.iter().for_each(super::gc::trim);
    Ok(())
}

fn find(project: &Project, name: &[u8], prefix: Option<&str>, rescued: Vec<(Digest, BString)>) -> Result<Source> {
    if let Some(prefix) = prefix {
        let blobs: Vec<_> = project.stores.caches.iter().flat_map(|cache| cache.find_blobs(prefix)).collect();
        let mut candidates = project.keys(prefix);
        candidates.extend(blobs.iter().map(|blob| (*blob, "a cached file".into())));
        candidates.extend(rescued.iter().map(|(digest, _)| (*digest, "rescued content".into())));
        // A tree is no blob, so only reading every record finds it. A long prefix that has a match is spared that.
        let outputs = if candidates.is_empty() || prefix.len() < 16 { outputs(project, prefix) } else { Vec::new() };
        candidates
            .extend(outputs.iter().map(|(digest, index, record)| (*digest, record.outputs[*index].path.to_string())));
        let digest = crate::project::only(prefix, candidates)?;
        if let Some((digest, source)) = rescued.first() {
            return Ok(Source::Path(checked(&project.workspace, digest, source)?));
        } else if let Some(digest) = digest.filter(|digest| blobs.contains(digest)) {
            return Ok(Source::Path(blob(project, &digest)?));
        } else if let Some((_, index, record)) = outputs.into_iter().next() {
            let entries = record.outputs[index].entries.clone();
            return Ok(Source::Recorded(record.into(), entries));
        }
    }
    let named = project.result(name)?;
    let (entries, Stored { key, record }) = (named.entries(), named.result);
    match entries {
        Some(entries) if !entries.is_empty() => Ok(Source::Recorded(record.into(), entries)),
        Some(_) => {
            let error = Error::new(format!("result {} does not hold `{}`", key.short(), name.as_bstr()));
            Err(error.hint(format!("`ox show {}` lists its outputs", key.short())))
        }
        None => {
            let error = Error::new(format!("`{}` has {} outputs", name.as_bstr(), record.all_outputs().count()));
            let listed =
                record.all_outputs().map(|made| format!("{}  {}", describe::content(made.content()), made.path));
            Err(listed.take(20).fold(error.hint("name one by its digest"), Error::note))
        }
    }
}

/// The outputs whose digests start with `prefix`, each with its position in its record.
fn outputs(project: &Project, prefix: &str) -> Vec<(Digest, usize, Record)> {
    let pick = |key, record: Record| {
        let digests = record.outputs.iter().map(|made| made.content().digest()).enumerate();
        let (index, digest) = digests
            .filter_map(|(index, digest)| Some((index, digest?)))
            .find(|(_, digest)| digest.starts_with(prefix))?;
        record.is_sound_for(&key).then_some((digest, index, record))
    };
    project.stores.caches.iter().flat_map(|cache| cache.pick_records(pick)).collect()
}

/// A rescued file, unless it is no longer what its digest says.
fn checked(workspace: &Workspace, digest: &Digest, source: &BString) -> Result<BString> {
    let stat = workspace.stat(source)?;
    if stat.kind == Kind::File && !stat.is_link && workspace.hash_file(source, &stat)?.0 != *digest {
        let error = Error::new(format!("`{source}` has been changed or damaged since it was rescued"));
        return Err(error.hint("take what you can use from that file"));
    }
    Ok(source.clone())
}

fn blob(project: &Project, digest: &Digest) -> Result<BString> {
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

fn deliver(workspace: &Workspace, source: &[u8], target: Option<&BString>) -> Result<()> {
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

fn write_new(workspace: &Workspace, target: &BString, fill: impl FnOnce(&Place) -> Result<()>) -> Result<()> {
    if workspace.os_path(target).symlink_metadata().is_ok() {
        return Err(Error::new(format!("`{target}` exists already")).hint("remove it first, or name another path"));
    }
    workspace.place(target)?.replace_with(fill)
}

fn no_file() -> Error {
    Error::new("that is a folder or a link").hint("say where to put it, with `-o PATH`")
}

fn print(workspace: &Workspace, source: &[u8]) -> Result<()> {
    let mut file = workspace.open_file(source).context(|| format!("cannot read `{}`", source.as_bstr()))?;
    output::stdout(|out| std::io::copy(&mut file, out).map(drop));
    Ok(())
}
