//! `ox get`: a cached file or tree, a version of tracked data, or rescued content.

mod deliver;
mod versions;

use super::flags::{WorkflowArgs, bytes};
use super::{describe, tracked};
use crate::data::{self, git::Git};
use crate::error::{Error, Result};
use crate::key::Digest;
use crate::project::{Project, Stored};
use crate::store::{Access, Entry, Node, Record, Rescue};
use crate::workspace::{Kind, Workspace, path};
use bstr::{BString, ByteSlice};
use deliver::{blob, deliver, deliver_entries};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// An output, a job's id, or the start of a key or a digest; add ~1 for the result before it
    #[arg(value_name = "RESULT", value_parser = bytes())]
    name: BString,
    /// Write it to this new file or folder, instead of to stdout
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Take RESULT for a path, and give it as of this branch, tag or commit
    #[arg(long, value_name = "COMMIT")]
    rev: Option<String>,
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
    if get_data(&args)? {
        return Ok(());
    }
    let location = args.workflow.file.locate_store()?;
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
    deliver_entries(&project, &entries, target.as_ref())?;
    downloader.iter().for_each(super::gc::trim);
    Ok(())
}

/// Delivers what is asked for if that is a path at a commit, tracked data, or a stored version of such. Says whether it is.
fn get_data(args: &Args) -> Result<bool> {
    let location = args.workflow.file.locate_data()?;
    let (file, target) = (location.resolve(path::os(&args.name)), args.output.as_ref().map(|it| location.resolve(it)));
    if let Some(name) = &args.rev {
        let open = || args.workflow.open_beside_data(&location, Access::Write, true);
        let (store, commit) = (args.workflow.open_data()?.1, Git(&location.invocation).commit(name)?);
        return versions::deliver_at((&store, &open), &commit, &file, target.as_ref()).map(|()| true);
    }
    let local = data::Store::new(location.invocation.clone());
    let found = match (data::tracked_above(&local.workspace, &file)?, crate::project::hex_prefix(&args.name)) {
        (Some((data, version)), _) => Some((path::below(&data, &file).unwrap_or(b".").into(), data, version)),
        // A shorter prefix is too likely to fit something in the cache too.
        (None, Some(prefix)) if prefix.len() >= 8 => {
            let all = local.versions(&prefix)?;
            crate::project::only(&prefix, all.iter().map(|(data, it)| (it.digest(), data.to_string())).collect())?;
            all.into_iter().next().map(|(data, version)| (BString::from("."), data, version))
        }
        _ => None,
    };
    let Some((member, data, version)) = found else { return Ok(false) };
    let delivered = versions::deliver_data(&args.workflow.open_data()?.1, (&data, &version), &member, target.as_ref());
    delivered.map(|()| true).map_err(|error| tracked::about(&data, error))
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
