//! A path as of a commit, and a stored version of tracked data.

use super::deliver::{deliver_entries, no_file, write_new};
use crate::cli::output;
use crate::cli::progress::Progress;
use crate::cli::tracked;
use crate::data::{Store, Version, git::Commit};
use crate::engine::unspell;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::key::{Content, Digest};
use crate::limits;
use crate::project::{Project, fetch_result, lock_at, pinned_key};
use crate::store::{Entry, Node, Record};
use crate::workspace::path;
use bstr::{BString, ByteSlice};

/// Delivers a version of tracked data, or the `member` of it.
pub fn deliver_data(store: &Store, data: (&[u8], &Version), member: &[u8], target: Option<&BString>) -> Result<()> {
    let (progress, listing) = (Progress::of_transfers(&store.invocation), store.listing(data.0, data.1, None)?);
    let members = listing.below(member);
    let Some(root) = members.first() else {
        return Err(Error::new(format!("that version holds no `{}`", member.as_bstr())).of_kind(ErrorKind::NotFound));
    };
    let Some(target) = target else {
        let mut file = if root.is_folder() { Err(no_file()) } else { store.open(data, root) }?;
        drop(progress);
        output::stdout(|out| std::io::copy(&mut file, out).map(drop));
        return Ok(());
    };
    write_new(&store.workspace, target, |stage| {
        store.obtain(data, members.iter(), None)?;
        members.iter().try_for_each(|one| {
            match (&one.node, stage.member(path::below(member, &one.path).unwrap_or(b"."))) {
                (Node::File { executable, .. }, place) => {
                    let mut copy = place.create_new(if *executable { 0o777 } else { 0o666 })?;
                    std::io::copy(&mut store.open(data, one)?, &mut copy)
                        .map(drop)
                        .context(|| format!("cannot write `{target}`"))
                }
                (_, place) => place.create_folder(),
            }
        })
    })
}

/// Looks among the commit's tracked data, then among its own files, and last among the outputs in its lock file. The
/// project is opened only for an output.
pub fn deliver_at(
    (store, open): (&Store, &dyn Fn() -> Result<Project>),
    commit: &Commit,
    file: &[u8],
    target: Option<&BString>,
) -> Result<()> {
    if let Some((data, version)) = commit.pointers(|data| path::below(data, file).is_some())?.first() {
        let member = path::below(data, file).unwrap_or(b".");
        return deliver_data(store, (data, version), member, target).map_err(|error| tracked::about(data, error));
    }
    let (locked, shown) = (lock_at(commit), commit.shown(file));
    let pinned = locked.iter().flatten().flat_map(|locked| locked.job.values()).find_map(|job| {
        let mut outputs = job.output.iter();
        let (inside, spelt) =
            outputs.find_map(|(output, spelt)| Some((path::below(output.as_bytes(), file)?, spelt)))?;
        Some((job, unspell(spelt)?, inside))
    });
    if let Some(bytes) = commit.read(file, limits::FILE_IN_GIT)? {
        if pinned.is_some_and(|(_, content, inside)| inside == b"." && content.digest() != Some(Digest::of(&bytes))) {
            let warning = Error::new(format!("this is git's `{shown}`, and `ox.lock` pins another version there"));
            output::warning(&warning.hint("commit such a file together with `ox.lock`"));
        }
        return match target {
            Some(target) => write_new(&store.workspace, target, |stage| stage.write(&bytes)),
            None => {
                output::stdout(|out| out.write_all(&bytes));
                Ok(())
            }
        };
    }
    locked.as_ref().map_err(Error::clone)?;
    let Some((job, content, inside)) = pinned else {
        let error = Error::new(format!("`{shown}` is no tracked data, no file of git's, and no output in `ox.lock`"));
        return Err(error
            .hint("a result is found at a commit only if `ox.lock` pins it there")
            .of_kind(ErrorKind::NotFound));
    };
    let (project, entries) = (open()?, |record: &Record| entries(record, content, inside));
    let blob =
        |entry: Entry| if let Node::File { digest, size, .. } = entry.node { Some((digest, size)) } else { None };
    let wanted = |record: &Record| entries(record).into_iter().filter_map(blob).collect();
    let record = pinned_key(&project, job).and_then(|key| fetch_result(&project, &key, wanted));
    let is_here = |entry: &Entry| {
        blob(entry.clone()).is_none_or(|(digest, _)| project.stores.caches.iter().any(|cache| cache.has_blob(&digest)))
    };
    let delivered = match record.as_ref().map(entries).filter(|entries| entries.iter().all(is_here)) {
        Some(entries) if entries.is_empty() => Err(Error::new(format!("`{shown}` is not in the pinned result"))),
        Some(entries) => deliver_entries(&project, &entries, target),
        None => Err(Error::new(format!("`{shown}` is neither in the cache nor on a remote"))
            .hint("`ox push` where it was made, or check that commit out and `ox run`")),
    };
    crate::cli::gc::trim(&project);
    project.close();
    delivered
}

/// The path `inside` the output with this content: itself, as `.`, and then its members.
fn entries(record: &Record, content: Content, inside: &[u8]) -> Vec<Entry> {
    let entries =
        record.outputs.iter().find(|output| output.content() == content).into_iter().flat_map(|it| &it.entries);
    entries
        .filter_map(|entry| Some(Entry { path: path::below(inside, &entry.path)?.into(), ..entry.clone() }))
        .collect()
}
